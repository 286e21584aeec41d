"""[sweep] and [cases]: the dimensions of a study."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from jaxchatter._errors import InputError, prefixed
from jaxchatter._lobes import SPEEDS
from jaxchatter.readers.units._units import convert
from jaxchatter.study.file._choices import parse_choices
from jaxchatter.study.file._description import Description, Dimension
from jaxchatter.study.file._parameter import Parameter, dataset_name, out_of_range, parse_value
from jaxchatter.study.file._table import StudyTable

MAX_POINTS = 10**12
MAX_AXIS = 10**7

_DIGITS = 12
_POWERS = np.array([float(10**power) for power in range(23)])


def _clean(values: np.ndarray, size: float | np.ndarray) -> np.ndarray:
    """Values that miss a short decimal by rounding alone become that decimal, so that 0.06 selects 60 mm.

    Their errors are relative to `size`. The ends stay as they were given.
    """
    places = _DIGITS - np.ceil(np.log10(np.maximum(size, 1e-100)))
    # Powers of ten up to 1e22 are exact, so that each result is rounded once, as the decimal itself is.
    up, down = (_POWERS[np.clip(power, 0, 22).astype(int)] for power in (places, -places))
    short = np.rint(values * up / down) * down / up + 0.0  # adding zero takes the sign off −0.0
    near = np.abs(short - values) <= 1e-14 * size
    near[[0, -1]] = False
    return np.where(near, short, values)


class _Range(StudyTable):
    start: Any
    stop: Any
    num: int = Field(ge=1)
    scale: Literal["linear", "log"] = "linear"

    def expand(self, parameter: Parameter) -> np.ndarray:
        start, stop = parse_value(parameter, self.start), parse_value(parameter, self.stop)
        if self.scale == "linear":
            return _clean(np.linspace(start, stop, self.num), max(abs(start), abs(stop)))
        if start * stop <= 0:
            raise InputError('a log scale cannot reach or cross zero. Move that end, or use scale = "linear".')
        values = np.geomspace(start, stop, self.num)
        return _clean(values, np.abs(values))


class _Auto(_Range):
    """Speeds for `num = "auto"`, which stand in for the real ones while the study is checked and sized."""

    def expand(self, parameter: Parameter) -> np.ndarray:
        speeds = np.unique(_Range(start=self.start, stop=self.stop, num=self.num, scale="log").expand(parameter))
        if not 1.001 <= speeds[-1] / speeds[0] <= 1e6:
            raise InputError('num = "auto" needs a stop that is 1.001 to a million times the start.')
        return speeds


class _List(StudyTable):
    """Values with their own units, or bare numbers that share `unit`."""

    items: list[Any] = Field(alias="values", min_length=1)
    unit: str | None = None

    def expand(self, parameter: Parameter) -> np.ndarray:
        if self.unit is None:
            return np.array([parse_value(parameter, item) for item in self.items])
        if not all(type(item) in (int, float) for item in self.items):
            raise InputError("with a shared unit, every value must be a bare number.")
        values = np.array(convert(self.items, self.unit, parameter.unit))
        if not parameter.allows(values).all():
            raise InputError(out_of_range(parameter, self.items[np.argmin(parameter.allows(values))]))
        return values


def parse_grid(sweep: Any, description: Description) -> tuple[Dimension, ...]:
    """The cases, if any, then one dimension for each swept path. The size is checked before any array is made."""
    if not isinstance(sweep, dict):
        raise InputError("sweep: this must be a table. Write [sweep] on a line, with a path on each line below.")
    dimensions = []
    if description.tables["cases"].options("cases")["cases.file"] is not None:
        from jaxchatter.study.file._cases import read_cases

        dimensions.append(read_cases(description))
    axes: dict[str, _Range | _List] = {}
    chosen = {}
    for path, given in path_entries(sweep, "", description):
        if path in description.choices:
            with prefixed(f'sweep."{path}"'):
                chosen[path] = parse_choices(path, given.get("values") if isinstance(given, dict) else given)
        else:
            description.parameter(path, "sweep")
        if path in axes or any(path in dimension.values for dimension in dimensions):
            raise InputError(f"sweep: {path} varies twice, in [sweep] or as a column of the cases. Remove one.")
        axes[path] = _axis(f'sweep."{path}"', given)
        if isinstance(axes[path], _Auto) and dataset_name(path) not in SPEEDS:
            raise InputError(
                f'sweep."{path}": num = "auto" is for spindle.speed and spindle.cutting_speed. Give a whole number.'
            )

    sizes = {path: axis.num if isinstance(axis, _Range) else len(axis.items) for path, axis in axes.items()}
    points = math.prod(sizes.values()) * math.prod(dimension.size for dimension in dimensions)
    if points > MAX_POINTS or max(sizes.values(), default=0) > MAX_AXIS:
        raise InputError(
            f"sweep: the grid has {points:,} points. The limit is {MAX_POINTS:,}, and {MAX_AXIS:,} along one "
            "dimension. Use a smaller num."
        )
    for path, axis in axes.items():
        with prefixed(f'sweep."{path}"'):
            values = chosen[path] if path in chosen else axis.expand(description.parameters[path])
        dimensions.append(
            Dimension(dataset_name(path), {path: values}, auto=axis.scale if isinstance(axis, _Auto) else "")
        )
    return tuple(dimensions)


def path_entries(table: dict[str, Any], prefix: str, description: Description) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted path as nested tables.

    Under a path that may be a list, such as cutter.helix_angle, only the numbered keys go on to its items.
    """
    for key, given in table.items():
        path = prefix + key
        below = [known.removeprefix(f"{path}.") for known in description.parameters if known.startswith(f"{path}.")]
        if not isinstance(given, dict) or not below:
            yield path, given
            continue
        is_list = all(rest[0].isdigit() for rest in below) and (path in description.parameters or "." in path)
        own = {name: value for name, value in given.items() if is_list and not name[:1].isdigit()}
        if own:
            yield path, own
        yield from path_entries({name: given[name] for name in given if name not in own}, f"{path}.", description)


def _axis(key: str, given: Any) -> _Range | _List:
    if isinstance(given, list) and given:
        return _List.parse(key, {"values": given})
    if isinstance(given, dict) and isinstance(num := given.get("num"), str) and num.strip().lower() == "auto":
        return _Auto.parse(key, given | {"num": 256})
    if isinstance(given, dict):
        return (_List if "values" in given else _Range).parse(key, given)
    raise InputError(f"{key}: {given!r} cannot be swept. Give a list of values, or {{ start, stop, num }}.")
