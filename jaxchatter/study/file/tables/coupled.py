"""[variables] and [derived]. Their keys are the user's, which `study/file/_coupled.py` reads."""

from dataclasses import dataclass
from typing import Any

from pydantic import ConfigDict

from jaxchatter._errors import InputError
from jaxchatter.study.file._choices import MATERIAL
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._formula import Formula
from jaxchatter.study.file._materials import MATERIALS, Material
from jaxchatter.study.file._parameter import bounds_text
from jaxchatter.study.file._table import StudyTable


class Variables(StudyTable):
    model_config = ConfigDict(extra="allow")

    key = "variables"
    shapes_kernel = False

    def check(self, description: Description, prefix: str) -> None:
        for path in description.taking_part(prefix):
            if description.fed_by(path) or path in description.derived:
                continue
            if path == description.limit:
                raise InputError(f"solve.limit: no formula uses {path}, so it has no limit. Use it in [derived].")
            if path in description.swept or path in description.free:
                description.warn(f"{path} has no effect, as no formula in [derived] uses it.")


@dataclass(frozen=True)
class _Property:
    name: str

    def __call__(self, xp: Any, material: Any) -> Any:
        return xp.asarray([getattr(known, self.name) for known in MATERIALS.values()])[material.astype(int)]


class Derived(StudyTable):
    model_config = ConfigDict(extra="allow")

    key = "derived"
    shapes_kernel = False

    def formulas(self, description: Description, prefix: str) -> dict[str, Formula]:
        """A swept material supplies the properties that have no value of their own."""
        return {
            f"bar.{name}": Formula(f"that of {MATERIAL}", ((MATERIAL, 1.0), (_Property(name), 1)))
            for name in Material._fields * (MATERIAL in description.swept)
            if getattr(description.tables["bar"], name) is None and description.rank(f"bar.{name}") < 2
        }

    def check(self, description: Description, prefix: str) -> None:
        own = [path for name in Material._fields[:2] if (path := f"bar.{name}") not in description.fed_by(MATERIAL)]
        if MATERIAL in description.swept and own:
            description.warn(f"The swept {MATERIAL} does not set {' and '.join(own)}, which the study gives itself.")
        for path, formula in description.derived.items():
            key, parameter = description.line_of(path), description.parameters[path]
            if path in description.swept or path in description.solve.sensitivity:
                raise InputError(f"{key}: it follows from this formula, so it cannot vary by itself. Remove one.")
            for source in formula.paths:
                if source in description.parameters and not (description.has(source) or description.has_value(source)):
                    raise InputError(f"{key}: {source} has no value. Give it one, or sweep it.")
            found = description.reached(path)
            if (
                path in description.formulas
                and found.size
                and not parameter.allows(found).any()
                and not description.may_vary(path)
            ):
                unit = "" if parameter.unit == "1" else f" {parameter.unit}"
                raise InputError(
                    f"{key}: it gives {found[0]:.6g}{unit}, which is out of range. The {parameter.long_name} must be "
                    f"{bounds_text(parameter)}."
                )
        if fed := description.fed_by(description.limit):
            if description.limit_range is None:
                raise InputError(
                    f"solve.limit_range: missing. {fed[0]} changes with {description.limit}, so the limit must be "
                    "searched for: give [from, to]."
                )
            if description.uses("correction") and any(
                path.startswith(("correction.", "spindle.speed")) for path in fed
            ):
                raise InputError(
                    f"solve.limit: the factor of [correction] changes with {description.limit}. Remove one."
                )
