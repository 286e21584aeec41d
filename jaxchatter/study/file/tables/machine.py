"""[machine]: what the spindle can give. It bounds the cuts that are recommended, and changes no output."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationInfo, field_validator

from jaxchatter._errors import InputError, prefixed
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import Parameter, non_negative, parse_value, with_ends
from jaxchatter.study.file._table import StudyTable

_QUANTITIES = {"power": Parameter("W", "power"), "torque": Parameter("N*m", "torque")}
_EXAMPLES = {"power": '"7.5 kW"', "torque": '"48 N*m"'}
_MOST_PAIRS = 1000
_ROUNDING = 1e-12  # by which a speed that was worked out may miss a curve's end


@dataclass(frozen=True)
class Curve:
    """Straight lines between `values` at rising `speeds` in rpm. One value with no speeds holds at every speed."""

    speeds: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, speed: Any) -> np.ndarray:
        """NaN beyond the ends, where nothing is known."""
        if not self.speeds:
            return np.full(np.shape(speed), self.values[0])
        covered = (speed >= self.speeds[0] * (1 - _ROUNDING)) & (speed <= self.speeds[-1] * (1 + _ROUNDING))
        return np.where(covered, np.interp(speed, self.speeds, self.values), np.nan)


def _value(parameter: Parameter, given: Any) -> float:
    """Data sheets write "ft-lb" and "N-m"."""
    return parse_value(parameter, re.sub(r"(?<=[a-zA-Z])-(?=[a-zA-Z])", "*", given) if type(given) is str else given)


class Machine(StudyTable):
    key = "machine"
    shapes_kernel = False

    power: Any = None
    torque: Any = None

    @field_validator("power", "torque")
    @classmethod
    def _curve(cls, given: Any, info: ValidationInfo) -> Curve:
        parameter, example = _QUANTITIES[str(info.field_name)], _EXAMPLES[str(info.field_name)]
        if not isinstance(given, list | dict):
            return Curve((), (_value(parameter, given),))
        if not 2 <= len(given) <= _MOST_PAIRS or any(not isinstance(entry, list) or len(entry) != 2 for entry in given):
            raise InputError(
                f"give one value, or from 2 to {_MOST_PAIRS} pairs of a speed and a value, such as "
                f'[["1500 rpm", {example}], ["12000 rpm", {example}]].'
            )
        pairs: dict[float, float] = {}
        for number, (speed, value) in enumerate(given, 1):
            with prefixed(f"pair {number}"):
                if (rpm := parse_value(non_negative("rpm", "spindle speed"), speed)) in pairs:
                    raise InputError(f"{speed} is listed twice. For a step in the curve, set its ends 1 rpm apart.")
                pairs[rpm] = _value(with_ends(parameter), value)
        return Curve(*zip(*sorted(pairs.items()), strict=True))

    @property
    def curves(self) -> dict[str, Curve]:
        return {name: curve for name in _QUANTITIES if (curve := getattr(self, name)) is not None}

    def check(self, description: Description, prefix: str) -> None:
        if description.uses(prefix) and not self.curves:
            raise InputError('machine: it is empty. Give power = "7.5 kW" or torque = "48 N*m", or remove the table.')
