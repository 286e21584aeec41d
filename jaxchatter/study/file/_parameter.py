"""A real parameter: its unit, its name in plots and the values it may take."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from jaxchatter._errors import InputError
from jaxchatter.readers.units._units import parse_quantity


@dataclass(frozen=True)
class Parameter:
    """`unit` is the dataset's, as are the `default` and the bounds. A bound is allowed itself where it is `closed`."""

    unit: str
    long_name: str
    default: float | None = None
    low: float = 0.0
    high: float = math.inf
    closed: tuple[bool, bool] = (False, False)

    def allows(self, value: Any) -> Any:
        """Whether a number, or each element of an array, is within bounds. NaN is not."""
        above = value >= self.low if self.closed[0] else value > self.low
        below = value <= self.high if self.closed[1] else value < self.high
        return above & below


def non_negative(unit: str, long_name: str, default: float | None = None) -> Parameter:
    return Parameter(unit, long_name, default, closed=(True, False))


def signed(unit: str, long_name: str, default: float | None = None) -> Parameter:
    return Parameter(unit, long_name, default, low=-math.inf)


def any_angle(long_name: str, default: float | None = None) -> Parameter:
    return Parameter("degree", long_name, default, -360, 360, (True, True))


def with_ends(parameter: Parameter) -> Parameter:
    """The same parameter with its finite bounds allowed, as the ends of a range to search are."""
    return replace(parameter, closed=(math.isfinite(parameter.low), math.isfinite(parameter.high)))


def dataset_name(path: str) -> str:
    return path.replace(".", "_")


def quantity_text(parameter: Parameter, value: float) -> str | float:
    """A value in dataset units, as a study file holds it."""
    return float(value) if parameter.unit == "1" else f"{float(value)!r} {parameter.unit}"


def bounds_text(parameter: Parameter) -> str:
    unit = "" if parameter.unit == "1" else f" {parameter.unit}"
    low = f"{'at least' if parameter.closed[0] else 'greater than'} {parameter.low:g}"
    high = f"{'at most' if parameter.closed[1] else 'less than'} {parameter.high:g}"
    parts = [text for text, bound in ((low, parameter.low), (high, parameter.high)) if math.isfinite(bound)]
    return " and ".join(parts) + unit if parts else "finite"


def out_of_range(parameter: Parameter, given: object) -> str:
    return f"{given} is out of range. The {parameter.long_name} must be {bounds_text(parameter)}."


def parse_value(parameter: Parameter, given: Any) -> float:
    """What a study file gives for a parameter, in dataset units."""
    if isinstance(given, list | tuple | dict):
        raise InputError("takes a single value. To try several, put them in the [sweep] table.")
    if isinstance(given, bool) or not isinstance(given, Real | str):
        raise InputError(f"{given!r} is not a number. Give a number{'' if parameter.unit == '1' else ' with a unit'}.")
    value = parse_quantity(str(given), parameter.unit)
    if not parameter.allows(value):
        raise InputError(out_of_range(parameter, given))
    return value
