"""How far a limit can dip between two speeds, and how close speeds must be to show the lobes.

A mode of frequency f makes a lobe each time that fτ passes a whole number, where τ is the time between two teeth. Two
bounds hold for the least limit between two speeds, as a share of the lower of their own limits:

- The reciprocal of a lobe is close to a sine of the phase 2πfτ. With n lobes in a step, the share is cos πn.
- Lobes are 1/τ apart in chatter frequency, and a resonance has the half width ζf. Where they crowd well within it,
  their tops stand little above their floor, and the share is 1 / (1 + s²/4) with s = 1 / (ζfτ), whatever the step.
"""

import math
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# With a lower share, as from fewer than six speeds in a deep lobe, the points say too little of what is between them.
LEAST_SHARE = math.cos(math.pi / 6)
SPEED, CUTTING_SPEED = SPEEDS = ("spindle_speed", "spindle_cutting_speed")
WIDEST_STEP = 0.005  # between two speeds of a scan, relative to the speed
_ADVISED = 8  # speeds in a lobe
_SHALLOW = 2 * math.sqrt(1 / LEAST_SHARE - 1)  # the s that gives the least share


def speed_among(dims: Container[Any]) -> str:
    """The name of the dimension along which the lobes lie, if there is one."""
    return CUTTING_SPEED if CUTTING_SPEED in dims else SPEED


def share_by_phase(lobes_in_step: ArrayLike) -> np.ndarray:
    return np.cos(np.pi * np.minimum(lobes_in_step, 0.5))


class Lobes(NamedTuple):
    """What sets the lobes' spacing and depth. These are attributes of a result's coordinate `spindle_speed`.

    Of the modes that matter, `natural_frequency` is the highest f and `half_bandwidth` the least ζf, both in Hz.
    Milling has two `lobes_per_wave`, since one of period doubling may stand between any two others. Along a cutting
    speed, the frequencies are divided by the rpm that one m/s gives, so that m/s can stand for rpm.
    """

    natural_frequency: float
    half_bandwidth: float = 0.0
    teeth: int = 1
    lobes_per_wave: int = 1

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Lobes | None":
        return cls(*(attrs[name] for name in cls._fields)) if set(cls._fields) <= attrs.keys() else None

    def times(self, factor: float) -> "Lobes":
        """For speeds in another unit, whose numbers are `factor` times as large."""
        return Lobes(self.natural_frequency * factor, self.half_bandwidth * factor, *self[2:])

    def lobes_at_one_rpm(self, frequency: ArrayLike) -> np.ndarray:
        return 60 * np.asarray(frequency) * self.lobes_per_wave / self.teeth

    def share(self, faster: np.ndarray, step: np.ndarray, frequency: ArrayLike | None = None) -> np.ndarray:
        """For a `step` in 1/rpm that ends at the speed `faster`. A chatter `frequency` replaces the natural one."""
        lobes = self.lobes_at_one_rpm(self.natural_frequency if frequency is None else frequency)
        width = 2 * self.half_bandwidth
        return np.maximum(share_by_phase(lobes * step), width**2 / (width**2 + (self.teeth * faster / 60) ** 2))

    def shares(self, speeds: np.ndarray) -> np.ndarray:
        """The `share` of each step between rising speeds."""
        return self.share(speeds[1:], -np.diff(1 / speeds))

    def needed(self, slowest: float, fastest: float) -> tuple[int, int]:
        """How many speeds show the lobes well: evenly spaced, and on a logarithmic scale."""
        deep = max(slowest, _SHALLOW * 60 * self.half_bandwidth / self.teeth)
        per_ratio = _ADVISED * float(self.lobes_at_one_rpm(self.natural_frequency)) / deep * (deep < fastest)
        return _round_up(per_ratio * (fastest - slowest) / deep), _round_up(per_ratio * math.log(fastest / slowest))

    def advice(self, slowest: float, fastest: float) -> str:
        even, logarithmic = self.needed(slowest, fastest)
        fewer = f' ({logarithmic} with scale = "log")' if logarithmic < 0.7 * even else ""
        return f"Sweep {even} speeds{fewer}, or a narrower range."


def speed_step(lobes: Lobes | None, speed: float, per_lobe: int, shallow: float) -> float:
    """The step, relative to the speed, that puts `per_lobe` speeds in a lobe. Every scan along the lobes takes it.

    Lobes whose s is under `shallow` stand so little above their floor that they need not be followed.
    """
    if lobes is None or speed * lobes.teeth / 60 <= shallow * lobes.half_bandwidth:
        return WIDEST_STEP
    return min(WIDEST_STEP, speed / (per_lobe * float(lobes.lobes_at_one_rpm(lobes.natural_frequency))))


def speeds_text(dimension: str, slowest: float, fastest: float) -> str:
    factor, unit = (1, "rpm") if dimension == SPEED else (60, "m/min")
    return f"{factor * slowest:.0f} to {factor * fastest:.0f} {unit}"


def _round_up(steps: float) -> int:
    """The points for so many steps, to two digits."""
    unit = 10 ** max(len(str(math.ceil(steps))) - 2, 0)
    return math.ceil((steps + 1) / unit) * unit


def too_few(what: str, span: str) -> str:
    return f"Too few {what} for the lobes from {span}: chatter may lie between the points."
