"""Lines for what bounds a cut besides chatter, over a chart whose vertical axis is the width or depth of cut."""

from collections.abc import Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxchatter.analysis.speeds._spindle import spindle_ceilings
from jaxchatter.plots._curves import Legend
from jaxchatter.plots._meaning import meaning_of
from jaxchatter.plots._scales import chart_axis
from jaxchatter.plots._slice import ascending
from jaxchatter.plots._style import FLAGGED, GREEN, INK, ORANGE, PURPLE, SERIES, STABLE
from jaxchatter.plots._view import View, dimension_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MAX_POINTS = 4000
_VEIL = 0.65
_ROOM = 1.5


class Look(NamedTuple):
    label: str
    colour: str
    dashes: tuple[float, ...]


LOOKS = {
    "power": Look("Spindle power", INK, (9, 2.5)),
    "torque": Look("Spindle torque", PURPLE, (5, 1.5, 1, 1.5)),
    "surface_location_error": Look("Surface error", GREEN, (2.5, 1)),
    "deflection": Look("Deflection", ORANGE, (1, 1)),
    "flute_length": Look("Flute length", FLAGGED, (6, 2)),
    "max_load": Look("Greatest load", FLAGGED, (3, 3)),
}


def load_of(dataset: "xr.Dataset", variable: str, y: str | None) -> object:
    """The parameter along the vertical axis, of a limit's curve or of a map."""
    limit = dataset[variable].rename(variable.removesuffix("_percentile"))
    return dataset[y or variable].attrs.get("parameter") if y or meaning_of(limit).kind == "limit" else None


def draw_ceilings(axes: "Axes", x: np.ndarray, ceilings: Mapping[str, np.ndarray], veil: bool) -> Legend:
    """Each has a row for each series, in the chart's unit. A `veil` pales what they rule out, as does their NaN."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    legend: Legend = {}
    low, high = axes.get_ylim()
    for name, rows in ceilings.items():
        look, alike = LOOKS[name], np.allclose(rows, rows[0], equal_nan=True)
        style: dict[str, Any] = {"dashes": look.dashes, "linewidth": 1.5}
        for colour, row in zip([look.colour] if alike else SERIES, rows, strict=False):
            axes.plot(x, np.where(np.isinf(row), np.nan, row), color=colour, scalex=False, scaley=False, **style)
        if (rows < high).any():
            legend[look.label] = Line2D([], [], color=look.colour, **style)
    if veil and ceilings:
        least = np.nan_to_num(reduce(np.minimum, ceilings.values()).min(0)).clip(low, high)
        if (least < high).any():
            axes.fill_between(x, least, high, color=("white", _VEIL), linewidth=0, zorder=0.2)
            legend["Stable, but out of bounds"] = Patch(color=(STABLE, 1 - _VEIL), linewidth=0)
    return legend


def room_for(ceilings: Mapping[str, np.ndarray]) -> float:
    """How high a chart must reach to show them, where no limit sets its scale. NaN if there is nothing to show."""
    least = reduce(np.minimum, ceilings.values(), np.array([np.inf]))
    return _ROOM * float(np.median(least[np.isfinite(least)])) if np.isfinite(least).any() else np.nan


def spindle_lines(dataset: "xr.Dataset", view: View) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Positions along x, and in metres what the [machine] of the result's study allows there, if it has one."""
    dim, order = dimension_of(dataset, view.x), ascending(dataset[view.x])
    order = order[np.unique(np.linspace(0, order.size - 1, _MAX_POINTS).round().astype(int))]
    picks = {view.series: np.arange(dataset.sizes[view.series])} if view.series else {}
    load = None if view.y and dimension_of(dataset, view.y) == dim else load_of(dataset, view.variable, view.y)
    if not (found := spindle_ceilings(dataset, load, picks | {dim: order}, view.fixed)):
        return np.array([]), {}
    side = chart_axis(dataset, view.x, order)
    ceilings = {name: np.atleast_2d(ceiling) for name, ceiling in found.items()}
    if side.names is None and order.size > 1:
        return side.positions, ceilings
    return np.repeat(side.edges, 2)[1:-1], {name: np.repeat(ceiling, 2, -1) for name, ceiling in ceilings.items()}
