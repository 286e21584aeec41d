"""The resonances of a bar in its holder, over a sample of a study's points, and how many of them to keep."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter._devices import power_of_two
from jaxchatter.solvers._lone_mode import milling_drive, turning_drive
from jaxchatter.study.file._choices import TEETH
from jaxchatter.study.file._description import Description
from jaxchatter.study.file.tables.spindle import RVA, SPEED
from jaxchatter.study.model._bar import (
    bar_conditions,
    cutting_arc,
    moves_bar,
    passing_period,
    spectrum_of,
    tool_alone,
    tool_numbers,
)
from jaxchatter.study.model._bar_modes import LOOKAHEAD
from jaxchatter.study.model._geometries import as_row, row_key, table_name
from jaxchatter.study.model._milling import milling_cut
from jaxchatter.study.model._tool import moves_tool, spindle_modes
from jaxchatter.study.model._turning import turning_cut
from jaxchatter.study.model._values import BarModes, Setup, Values
from jaxchatter.study.review._causes import all_hold
from jaxchatter.study.run._sizing import over_sample, sample_of
from jaxchatter.sweep._compile import Bound, Use
from jaxchatter.sweep._executor import map_rows

# So few counts are compiled for that an edited number seldom changes the program.
COUNTS = (2, 4, 6, 8, 12, 16, 24, 32)
_FIRST_LOOK = 8
_SAMPLE, _BATCH = 64, 8
_FEWEST_TOOLS, _MOST_TOOLS = 8, 2**14
_ROOM = 1.25  # for the points between those of the sample
_ALONG_RANGE = np.linspace(0.02, 0.98, 9)  # an end may be no tool at all
_ANY_OMEGA = np.geomspace(1e2, 1e6, 17)
_BENDING = {"deflection", "surface_location_error"}
_STEPPED_IN_TIME = ("simulation", "finite_difference")


class SurveyedPoles(NamedTuple):
    """Each has shape (tools, poles). `frequency` and `half_bandwidth` are in Hz, and `peak` in m/N.

    A pole is `needed` if it can matter at the highest speed, or if a higher one can. An impossible tool peaks at NaN.
    """

    frequency: Any
    half_bandwidth: Any
    peak: Any
    needed: Any


def _resonances(setup: Setup, count: int, constants: Mapping[str, Any], numbers: Mapping[str, Any]) -> SurveyedPoles:
    spectrum = spectrum_of(setup, numbers, count)
    poles = spectrum.poles
    pocket = jnp.maximum(spectrum.pocket(constants["period"]), 1 / constants["drive"])
    highest = spectrum.highest_needed(
        pocket / _ROOM, constants.get("arc"), constants["bends"] > 0, bool(setup.names("clamp"))
    )
    peak = poles.strength / (2 * poles.decay * poles.omega)
    peak = jnp.where(all_hold(bar_conditions(Values(setup, numbers))), peak, jnp.nan)
    return SurveyedPoles(poles.damped / (2 * jnp.pi), poles.decay / (2 * jnp.pi), peak, poles.omega <= highest)


def _sampled(description: Description, points: Mapping[str, Any] | None) -> dict[str, Any]:
    """The values at some of the `points`, or else of the grid, and along the range of any limit."""
    axes = [points] if points else [dimension.values for dimension in description.dimensions]
    if description.limit:
        start, end = description.limit_range or (0.0, 1e-3)
        axes = [*axes, {description.limit: start + (end - start) * _ALONG_RANGE}]
    return description.at(sample_of(axes, _SAMPLE))


def _survey(description: Description, values: Mapping[str, Any], count: int) -> SurveyedPoles:
    setup = description.setup
    numbers = tool_numbers(setup, values)
    rows = np.unique(np.column_stack(np.broadcast_arrays(*numbers.values())).astype(float), axis=0)
    function, tools = Bound(_resonances, (tool_alone(setup), count)), dict(zip(numbers, rows.T, strict=True))
    return map_rows(function, _hardest_cut(description, values), tools, len(rows), _BATCH, Use.ONCE)


def _hardest_cut(description: Description, values: Mapping[str, Any]) -> dict[str, Any]:
    """What asks for most modes, among these points. A search with no end, or a caller, may go to any cut."""
    setup, periods = description.setup, np.ravel(passing_period(description.setup, values))
    found = {"period": periods[periods > 0].min(initial=1e3), "bends": float(_bends(description)), "drive": np.inf}
    bounded = (description.limit is None or description.limit_range is not None) and not _supplied(description)
    if bounded or description.operation == "milling":
        arcs, drives = over_sample(Bound(_arc_and_drive, (setup, bounded)), values, _SAMPLE)
        found |= {"arc": arcs[arcs > 0].min(initial=np.pi)} if description.operation == "milling" else {}
        found["drive"] = drives[drives > 0].max(initial=1.0)
    return found


def _arc_and_drive(setup: Setup, bounded: bool, _: Any, point: Mapping[str, Any]) -> tuple[Array, Array]:
    values = Values(setup, point)
    arc = cutting_arc(values) if setup.operation == "milling" else 0.0
    return jnp.asarray(arc), jnp.nanmax(drive_of(values)(_ANY_OMEGA) if bounded else jnp.inf)


def drive_of(values: Values, rough: bool = False) -> Callable[..., Array]:
    """How hard the point's cut can drive a mode, as a function of its ω and its shape. `rough` allows a bound."""
    if values.setup.operation == "milling":
        return partial(milling_drive, milling_cut(values))
    return partial(turning_drive, turning_cut(values), rough=rough)


def _supplied(description: Description) -> frozenset[str]:
    return description.free - {*description.solve.sensitivity}


def _bends(description: Description) -> bool:
    return not _BENDING.isdisjoint([*(description.solve.outputs or ()), *(description.solve.sensitivity_of or ())])


def resonances(description: Description) -> SurveyedPoles:
    """Those that the study keeps, with no peak where it does not."""
    modes, values = description.setup.bar_modes, _sampled(description, None)
    if not modes.automatic:
        return _survey(description, values, modes.kept)
    found = _survey(description, values, max(modes.kept, _FIRST_LOOK) + LOOKAHEAD)
    return found._replace(peak=np.where(found.needed, found.peak, 0))


def _count(description: Description, points: Mapping[str, Any] | None) -> int:
    """The least of `COUNTS` that holds every mode that is needed."""
    values, directions = _sampled(description, points), len(spindle_modes(description.setup)) or 1
    for solved in (_FIRST_LOOK, COUNTS[-1]):
        found = _survey(description, values, solved + LOOKAHEAD)
        unneeded = (~found.needed).sum(1)[np.isfinite(found.peak).all(1)] // directions
        needed = solved + LOOKAHEAD - unneeded.min(initial=solved + LOOKAHEAD)
        if needed <= solved:
            return next(count for count in COUNTS if count >= needed)
    return COUNTS[-1]


def with_bar_modes(description: Description, points: Mapping[str, Any] | None = None) -> Description:
    """With room for every mode that can matter at these `points`, or else over the grid, if [bar] sets no count.

    A caller who supplies the tool or the speed may go far from the study's values, and gets the next count.
    """
    if not description.uses("bar") or description.setup.option("bar.modes") is not None:
        return description
    count = _count(description, points)
    speed = {*description.sources(SPEED), TEETH}
    if points is None and any(moves_tool(description, path) or path in speed for path in _supplied(description)):
        count = min(2 * count, COUNTS[-1])
    stepped = description.operation == "milling" or description.has(RVA) or description.solve.method in _STEPPED_IN_TIME
    # Along one search, the modes must not come and go.
    per_point = stepped and description.limit not in speed and not moves_bar(description.setup)
    return replace(description, bar_modes=BarModes(count, True, per_point, _bends(description)))


def with_bending_modes(description: Description) -> Description:
    """With the modes that a deflection needs as well, in a study that does not ask for one."""
    solve = description.solve.model_copy(update={"outputs": [*(description.solve.outputs or ()), "deflection"]})
    return with_bar_modes(replace(description, tables={**description.tables, "solve": solve}))


def _row(setup: Setup, count: int, _: Any, numbers: Mapping[str, Any]) -> Array:
    return as_row(spectrum_of(setup, numbers, count))


def solved_geometries(description: Description) -> dict[str, np.ndarray]:
    """A sweep's constant for `_geometries.py`, if the grid has enough tools on a spindle to repay another program."""
    setup, modes = description.setup, description.setup.bar_modes
    dimensions = [x for x in description.dimensions if any(moves_tool(description, path) for path in x.values)]
    count = math.prod(dimension.size for dimension in dimensions)
    if not setup.names("clamp") or moves_bar(setup) or not _FEWEST_TOOLS <= count <= _MOST_TOOLS:
        return {}
    places = np.unravel_index(np.arange(count), [dimension.size for dimension in dimensions])
    others = {path: x[0] for path, x in description.swept.items()}
    points = {path: x[at] for axis, at in zip(dimensions, places, strict=True) for path, x in axis.values.items()}
    numbers = tool_numbers(setup, description.at(others | points))
    numbers = {path: np.broadcast_to(numbers[path], count).astype(float) for path in sorted(numbers)}
    solved, own = modes.kept + (LOOKAHEAD if modes.automatic else 0), np.column_stack(list(numbers.values()))
    rows = map_rows(Bound(_row, (tool_alone(setup), solved)), {}, numbers, count, _BATCH, Use.FIT)
    table = np.column_stack([row_key(own, np), own, rows])
    return {table_name(solved): np.resize(table, (power_of_two(count), table.shape[1]))}  # few shapes compile
