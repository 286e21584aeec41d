"""What every table of a study file can do."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from jaxchatter._errors import InputError, did_you_mean
from jaxchatter.study.file._formula import Formula
from jaxchatter.study.file._parameter import Parameter, parse_value

if TYPE_CHECKING:
    from jaxchatter.study.file._description import Description


# A list of words, for which a single word may stand.
Words = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class StudyTable(BaseModel):
    """A field annotated with a `Parameter` is real: a number, or nested lists of them. Any other is an option.

    Real fields default to None, as a value may be swept or solved for: `check` says which are needed.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)

    key: ClassVar[str]
    operations: ClassVar[tuple[str, ...]] = ("turning", "milling")
    named: ClassVar[bool] = False  # [key.NAME], any number of times
    shapes_kernel: ClassVar[bool] = True  # whether a point's function sees the options

    @classmethod
    def with_inner(cls, key: str, given: Any) -> Iterator[tuple[type["StudyTable"], str, Any]]:
        """The class, the prefix and the content of each table that the file has under this key."""
        if not cls.named:
            yield cls, key, given
            return
        if not isinstance(given, dict) or not all(isinstance(entry, dict) for entry in given.values()):
            raise InputError(
                f"{key}: each of these tables needs a name of your choice. Write [{key}.first], and so on."
            )
        for name, content in given.items():
            if not re.fullmatch(r"[\w-]+( [\w-]+)*", name):
                raise InputError(
                    f"{key}.{name}: the name is part of parameter paths. Use letters, digits, _ and - only."
                )
            yield cls, f"{key}.{name}", content

    @classmethod
    def parse(cls, prefix: str, given: Any) -> Self:
        if not isinstance(given, dict):
            raise InputError(f"{prefix}: this must be a table. Write [{prefix}] on a line, with its keys below.")
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            # A misspelt key is also a missing one, and the misspelling is the cause.
            first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise InputError(cls._explain(prefix, first)) from None

    def check(self, description: "Description", prefix: str) -> None:
        """Refuse what is missing or contradictory. It is called for tables that the file leaves out too."""

    def formulas(self, description: "Description", prefix: str) -> dict[str, Formula]:
        """For the parameters that follow from others of the table. It may ask only what needs no formula."""
        return {}

    def parameters(self, prefix: str) -> dict[str, Parameter]:
        """Every real parameter that the table can have, given or not."""
        found = {}
        for name, parameter in self._reals().items():
            if isinstance(getattr(self, name), list) or not self._takes(name, float):
                for index, _ in _leaves(getattr(self, name)):
                    found[f"{prefix}.{name}{index}"] = replace(
                        parameter, long_name=f"{parameter.long_name} {index[1:]}"
                    )
            elif self.named:
                long_name = f"{parameter.long_name} of {prefix.partition('.')[2]}"
                found[f"{prefix}.{name}"] = replace(parameter, long_name=long_name)
            else:
                found[f"{prefix}.{name}"] = parameter
        return found

    def values(self, prefix: str) -> dict[str, float]:
        return {f"{prefix}.{name}{i}": value for name in self._reals() for i, value in _leaves(getattr(self, name))}

    def options(self, prefix: str) -> dict[str, Any]:
        names = [name for name in type(self).model_fields if name not in self._reals()]
        return {f"{prefix}.{name}": _frozen(getattr(self, name)) for name in names}

    def chosen(self, prefix: str) -> list[str]:
        """The options that are not at their defaults."""
        reals, fields = self._reals(), type(self).model_fields.items()
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields if name not in reals}
        return [f"{prefix}.{name}" for name, default in defaults.items() if getattr(self, name) != default]

    @classmethod
    def _reals(cls) -> dict[str, Parameter]:
        fields = cls.model_fields.items()
        return {name: note for name, field in fields for note in field.metadata if isinstance(note, Parameter)}

    @classmethod
    def _takes(cls, name: str, kind: type) -> bool:
        return any((get_origin(option) or option) is kind for option in get_args(cls.model_fields[name].annotation))

    @field_validator("*", mode="before")
    @classmethod
    def _convert(cls, given: Any, info: ValidationInfo) -> Any:
        name = str(info.field_name)
        parameter = cls._reals().get(name)
        if parameter is None:
            return given

        def convert(item: Any) -> Any:
            nested = isinstance(item, list) and cls._takes(name, list)
            return [convert(element) for element in item] if nested else parse_value(parameter, item)

        return convert(given)

    @classmethod
    def _explain(cls, prefix: str, error: ErrorDetails) -> str:
        path = ".".join([prefix, *map(str, error["loc"])])
        context = error.get("ctx", {})
        if error["type"] == "extra_forbidden":
            return f"{path}: unknown key. {did_you_mean(str(error['loc'][-1]), cls.model_fields)}"
        if error["type"] == "missing":
            return f"{path}: missing. Add it to [{prefix}]."
        if error["type"] == "value_error":
            return f"{path}: {context['error']}"
        if error["type"] == "literal_error":
            choices = context["expected"].split("'")[1::2]
            return f"{path}: {error['input']!r} is not a choice. {did_you_mean(str(error['input']), choices)}"
        return f"{path}: {error['input']!r} is not valid. {error['msg']}."


class FileKeys(StudyTable):
    """How to read the file that a table names."""

    units: dict[str, str] = Field(default_factory=dict)
    columns: dict[str, str] = Field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    @property
    def reading(self) -> dict[str, Any]:
        """As the readers' keyword arguments."""
        return {name: getattr(self, name) for name in FileKeys.model_fields}


class TapKeys(FileKeys):
    """How to read a tap test."""

    record: str | int | None = None
    unit: str | None = None
    axis_unit: str | None = None
    sample_rate: str | None = None
    first_frequency: str | None = None
    frequency_step: str | None = None
    band: list[Any] | None = Field(None, min_length=2, max_length=2)
    accelerometer_mass: str | None = None

    @property
    def tap_reading(self) -> dict[str, Any]:
        """As the keyword arguments of `read_measurement`."""
        return self.model_dump(include=TapKeys.model_fields.keys() - {"record", "band", "accelerometer_mass"})


def _leaves(value: Any, index: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(value, list):
        for position, item in enumerate(value):
            yield from _leaves(item, f"{index}.{position}")
    elif value is not None:
        yield index, value


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return tuple((key, _frozen(item)) for key, item in value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
