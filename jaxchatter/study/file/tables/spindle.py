"""[spindle]."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.study.file._choices import TEETH
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._formula import Formula, parse_formula
from jaxchatter.study.file._parameter import Parameter, non_negative
from jaxchatter.study.file._table import StudyTable

SPEED, CUTTING_SPEED = SPEEDS = "spindle.speed", "spindle.cutting_speed"
RVA, SWING = "spindle.variation_amplitude", "spindle.variation_speed"
RVF, PERIOD = "spindle.variation_frequency", "spindle.variation_period"
# Two ways to say one thing. The solvers take the first.
ALTERNATIVES = {SPEED: CUTTING_SPEED, RVA: SWING, RVF: PERIOD}

MAX_REVOLUTIONS = 200
_MAX_BLOCKS, _SIMULATED_REVOLUTIONS = 4096, 100
_NEAR, _FURTHEST = 1e-3, 0.0101  # by which a period is changed if that will do, and at most


@dataclass(frozen=True)
class _Repeating:
    """The simplest RVF near a given one with which the cut repeats within `longest` revolutions, or else NaN."""

    longest: int

    def __call__(self, xp: Any, frequency: Any) -> Any:
        revolutions = xp.arange(1.0, self.longest + 1)
        cycles = frequency[..., None] * revolutions
        error = xp.abs(xp.round(cycles) / cycles - 1)
        best = revolutions[xp.argmin(xp.maximum(error, _NEAR) + 1e-12 * revolutions, axis=-1)]
        return xp.where(error.min(-1) <= _FURTHEST, xp.round(frequency * best) / best, xp.nan)


class SpindleTable(StudyTable):
    key = "spindle"

    speed: Annotated[float | None, Parameter("rpm", "spindle speed")] = None
    cutting_speed: Annotated[float | None, Parameter("m/s", "cutting speed")] = None
    variation_amplitude: Annotated[float | None, Parameter("1", "RVA", 0.0, high=1, closed=(True, False))] = None
    variation_speed: Annotated[float | None, non_negative("rpm", "speed variation")] = None
    variation_frequency: Annotated[float | None, Parameter("1", "RVF")] = None
    variation_period: Annotated[float | None, Parameter("s", "period of speed variation")] = None
    variation_model: Literal["speed", "delay"] = "speed"
    variation_shape: Literal["sine", "triangle"] = "sine"

    def formulas(self, description: Description, prefix: str) -> dict[str, Formula]:
        """Of two alternatives, one that varies overrides one that is only given."""
        around = f"(pi * {diameter_of(description)})"
        texts = {
            SPEED: f"{CUTTING_SPEED} / {around}",
            RVA: f"{SWING} / {SPEED}",
            RVF: f"1 / ({PERIOD} * {SPEED})",
            CUTTING_SPEED: f"{SPEED} * {around}",
            SWING: f"{RVA} * {SPEED}",
            PERIOD: f"1 / ({RVF} * {SPEED})",
        }
        used = {path for formula in description.formulas.values() for path in formula.paths}
        found, units = {}, description.units
        for own, other in ALTERNATIVES.items():
            if description.rank(own) == description.rank(other) > 0:
                raise InputError(f"{other}: cannot be used here. {own} is given too, and only one may be. Remove one.")
            weak, strong = sorted((own, other), key=description.rank)
            if description.rank(strong) and (weak == own or weak in used):
                found[weak] = parse_formula(texts[weak], units, units[weak])[0]
        if RVF in found and (description.rank(RVA) or description.rank(SWING)):
            found[RVF] = found[RVF].then((_Repeating(longest_period(description)), 1))
        return found

    def check(self, description: Description, prefix: str) -> None:
        description.require(SPEED, "Every study")
        if description.has(CUTTING_SPEED):
            description.require(diameter_of(description), "A cutting speed")
        if RVA in description.derived:
            description.require_less(SWING, SPEED)
        if description.has(RVA) and not description.has(RVF):
            description.require(PERIOD if description.has(SWING) else RVF, "Varying speed")
        if RVF not in description.derived or not description.has(RVA):
            return
        fit: Any = description.tables["fit"]
        varied = {"solve.limit": [description.limit], "solve.sensitivity": description.solve.sensitivity}
        for key, paths in (varied | {"fit.free": fit.free}).items():
            for path in description.sources(RVF) & {*paths}:
                raise InputError(
                    f"{key}: RVF changes with {path}, and the principal period jumps with it. Sweep {path}, or give "
                    f"{RVF} as a number."
                )
        if RVF not in description.formulas:
            _report_rounding(description)


def diameter_of(description: Description) -> str:
    """The diameter at which the cutting speed is taken."""
    return "cutter.diameter" if description.operation == "milling" else "cut.workpiece_diameter"


def longest_period(description: Description) -> int:
    """The most revolutions in a principal period."""
    teeth = np.max(description.swept.get(TEETH, getattr(description.tables.get("cutter"), "teeth", None) or 1))
    most = _SIMULATED_REVOLUTIONS if description.solve.method == "simulation" else MAX_REVOLUTIONS
    return min(most, _MAX_BLOCKS // int(teeth))


def _report_rounding(description: Description) -> None:
    grid, longest = description.grid_of(RVF), longest_period(description)
    if RVF not in grid:
        return
    period, speed, frequency = (array.ravel() for array in np.broadcast_arrays(grid[PERIOD], grid[SPEED], grid[RVF]))
    revolutions = period * speed / 60
    if (revolutions > longest * (1 + _FURTHEST)).all():
        raise InputError(
            f"{PERIOD}: {period[0]:g} s is {revolutions[0]:.0f} revolutions at {speed[0]:.6g} rpm, and the longest "
            f"period that can be solved is {longest}. Shorten it."
        )
    change = np.nan_to_num(np.abs(1 / (frequency * revolutions) - 1))
    if change[worst := np.argmax(change)] > 1e-9:
        description.warn(
            f"{PERIOD} is rounded, by {100 * change[worst]:.2g} % at most, so that the cut repeats within {longest} "
            f"revolutions: at {speed[worst]:.6g} rpm, {period[worst]:.6g} s is solved as "
            f"{60 / (frequency * speed)[worst]:.6g} s."
        )
