"""A variable along one axis: lobe diagrams, other curves, and tables of cases."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxchatter.plots._between import Steps, read_steps
from jaxchatter.plots._display import display
from jaxchatter.plots._meaning import Meaning, flag_names, meaning_of
from jaxchatter.plots._scales import ChartAxis, apply_axis, chart_axis, is_wide, plain_log_ticks
from jaxchatter.plots._slice import ascending, read_slice
from jaxchatter.plots._style import COARSE, DASHES, FLAGGED, INK, SERIES, STABLE, UNFINISHED, plain
from jaxchatter.plots._view import View, dimension_of, is_table, value_labels
from jaxchatter.signals._runs import runs
from jaxchatter.solvers.status import Status

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

Legend = dict[str, Any]

_MAX_POINTS = 20_000
_MARKED_POINTS = 40
_MARKERS = "osD^vPX"
_HATCHES = ("", "xx", "..", "\\\\")


class Drawn(NamedTuple):
    """The legend's entries, whether points had to be merged, what is known between them, and the vertical scale."""

    legend: Legend
    merged: bool
    steps: Steps | None
    factor: float


def value_range(values: np.ndarray, meaning: Meaning, log: bool, room: float = np.nan) -> tuple[float, float]:
    """It reaches `room` too, if any value is infinite."""
    values = np.append(values, room) if np.isinf(values).any() else values
    finite = values[np.isfinite(values) & ((values > 0) | (not log))]
    if meaning.kind == "growth" and not log:
        finite = np.append(finite, meaning.centre)
    if not finite.size:
        ends = [end for end in (meaning.start, meaning.end) if np.isfinite(end) and (end > 0 or not log)]
        finite = np.array(ends if meaning.kind == "limit" and len(ends) == 2 else [1.0])
    low, high = finite.min(), finite.max()
    if log:
        return low / 1.5, high * 1.5
    if meaning.kind == "limit" and min(meaning.start, meaning.end) == 0:
        return 0.0, 1.12 * high or 1.0
    margin = 0.1 * (high - low or abs(high) or 1.0)
    return low - margin, high + margin


def set_value_axis(axes: "Axes", low: float, high: float, log: bool) -> None:
    if log:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis, low, high)
    axes.set_ylim(low, high)


def shade_decay(axes: "Axes", meaning: Meaning) -> Any:
    """Where a growth rate or a spectral radius is stable."""
    low = min(axes.get_ylim()[0], meaning.centre)
    return axes.axhspan(low, meaning.centre, color=STABLE, linewidth=0, zorder=-2, label="Stable")


def shade_stable(axes: "Axes", side: ChartAxis, limits: np.ndarray, meaning: Meaning, joined: bool) -> Any:
    """From the start of the range to the nearest limit of any curve. Nothing past the range's end is claimed.

    Points that are `joined` give the `Steps.reach` of each step between them in place of their own limits.
    """
    low, high = axes.get_ylim()
    nearest = limits.max(0) if meaning.downward else limits.min(0)
    reach = np.clip(np.where(np.isinf(nearest), meaning.end, nearest), low, high)
    start = np.clip(meaning.start, low, high)
    if joined:
        corners = np.repeat(side.positions, 2)[1:-1]
        return axes.fill_between(corners, start, np.repeat(reach, 2), color=STABLE, linewidth=0, zorder=0)
    width = 0.5 if side.names else 0.012 * (np.ptp(side.positions) or side.positions[0])
    return axes.bar(side.positions, np.nan_to_num(reach - start), width, start, color=STABLE, zorder=0)


def mark_coarse(axes: "Axes", side: ChartAxis, steps: Steps | None) -> Legend:
    """Bands over the steps that are too long for the lobes of any curve."""
    if steps is None or not steps.doubt:
        return {}
    x, coarse = side.positions, np.asarray(np.atleast_2d(steps.coarse).any(0))
    bands = [(x[first], x[last] - x[first]) for first, last in runs(coarse)]
    style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": COARSE, "linewidth": 0, "zorder": -1}
    return {"Unknown between the points": axes.broken_barh(bands, (0, 1), **style)}


def mark_missing(axes: "Axes", side: ChartAxis, status: np.ndarray, names: dict[int, str]) -> Legend:
    """Bands over the positions where any curve is flagged or unfinished."""
    legend, edges = {}, side.edges
    for code in np.unique(status[status != Status.TRUSTED.value]).tolist():
        unfinished = code == Status.UNFINISHED.value
        label = "Unfinished" if unfinished else f"Flagged: {names.get(code, f'status {code}')}"
        legend[label] = axes.broken_barh(
            [(edges[first], edges[last] - edges[first]) for first, last in runs((status == code).any(0))],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            facecolor="white" if unfinished else (FLAGGED, 0.45),
            edgecolor=FLAGGED if unfinished else UNFINISHED,
            hatch="///" if unfinished else _HATCHES[(code - 1) % len(_HATCHES)],
            linewidth=0,
            zorder=0.5,
        )
    return legend


def mark_infinite(axes: "Axes", side: ChartAxis, values: np.ndarray, meaning: Meaning) -> Legend:
    """Arrowheads along the edge that each curve leaves by, in a row of its own."""
    legend: Legend = {}
    for number, curve in enumerate(values):
        for sign, marker, height in ((1, "^", 0.98 - 0.03 * number), (-1, "v", 0.02 + 0.03 * number)):
            where = side.positions[curve == sign * np.inf]
            if where.size:
                where = where[:: max(1, min(where.size // 3, curve.size // 70))]
                style: dict[str, Any] = {"color": SERIES[number], "markersize": 5, "clip_on": False}
                lines = axes.plot(where, [height] * where.size, marker, transform=axes.get_xaxis_transform(), **style)
                legend.setdefault("No limit in the range" if meaning.kind == "limit" else "Infinite", lines[0])
    return legend


def draw_curves(axes: "Axes", dataset: "xr.Dataset", view: View, log: bool | None, room: float) -> Drawn:
    variable, dim = dataset[view.variable], dimension_of(dataset, view.x)
    picks = {view.series: np.arange(dataset.sizes[view.series])} if view.series else {}
    picks[dim] = ascending(dataset[view.x])
    part = read_slice(dataset, view.variable, picks, view.fixed, {dim: _MAX_POINTS})
    steps = read_steps(dataset, view.variable, view.x, part, picks, view.fixed, {dim: _MAX_POINTS})
    side = chart_axis(dataset, view.x, part.indices[-1])
    shown, meaning = display(view.variable, variable.attrs, part.values), meaning_of(variable)
    meaning = meaning.scaled(shown.factor)
    values, joined = np.atleast_2d(part.values) * shown.factor, not is_table(dataset, dim) and side.positions.size > 1

    floor = steps.floor * shown.factor if steps and steps.floor is not None and not view.series else None
    apply_axis(axes.xaxis, side)
    axes.set_ylabel(plain(shown.label))
    axes.grid(axis="both" if joined else "y")
    log = is_wide(values) and meaning.kind in ("limit", "other") if log is None else log
    low, high = value_range(values if floor is None else np.append(values, floor), meaning, log, room * shown.factor)
    set_value_axis(axes, low, high, log)
    if meaning.flags:
        axes.set_yticks([code for code, _ in meaning.flags], [plain(name.capitalize()) for _, name in meaning.flags])
        axes.set_ylabel("")

    legend: Legend = {}
    labels = [shown.title]
    if view.series:
        name = display(view.series, dataset[view.series].attrs, []).title
        labels = [f"{name} {level}" for level in value_labels(dataset, view.series, picks[view.series])]
    gaps = np.atleast_2d(steps.coarse) if steps else np.zeros((len(values), 0), bool)
    for number, (label, points, coarse) in enumerate(zip(labels, values, gaps, strict=True)):
        breaks = np.flatnonzero(coarse) + 1  # a line across a coarse step would show lobes that are not there
        curve = np.insert(np.where(np.isfinite(points), points, np.nan), breaks, np.nan)
        marked = _isolated(curve) if joined and points.size > _MARKED_POINTS and not meaning.flags else None
        (line,) = axes.plot(
            np.insert(side.positions.astype(float), breaks, np.nan),
            curve,
            color=SERIES[number],
            linestyle=DASHES[number % len(DASHES)] if joined and not meaning.flags else "",
            linewidth=1.4 if curve.size <= 2000 else 0.9,
            marker="" if marked == [] else _MARKERS[number],
            markersize=4 if breaks.size < 100 else 2,
            markevery=marked,
        )
        if view.series or meaning.kind == "limit":
            legend[label] = line
    if floor is not None:
        (legend["Floor of the lobes"],) = axes.plot(side.positions, floor, "--", color=INK, linewidth=0.9)
    if meaning.kind == "limit":
        legend |= _mark_cuts(axes, dataset, view, side, part.indices[-1], shown.factor)
        reach = np.atleast_2d(steps.reach(part.values, meaning_of(variable))) * shown.factor if steps else values
        if not (steps and steps.doubt and np.isnan(reach.sum(0)).all()):
            label = "Stable for every curve" if view.series else "Stable"
            legend[label] = shade_stable(axes, side, reach, meaning, joined)
    elif meaning.kind == "growth":
        legend["Stable"] = shade_decay(axes, meaning)
    elif meaning.kind == "slope":
        axes.axhline(meaning.centre, color=INK, linewidth=0.8)
    legend |= mark_coarse(axes, side, steps) | mark_infinite(axes, side, values, meaning)
    names = flag_names(dataset["status"]) if "status" in dataset else {}
    legend |= mark_missing(axes, side, np.atleast_2d(part.status), names)
    ends = side.positions[[0, -1]] if joined else side.edges[[0, -1]]
    if ends[0] < ends[1] and (joined or side.names):
        axes.set_xlim(*ends)
    return Drawn(legend, part.merged, steps, shown.factor)


def _isolated(curve: np.ndarray) -> list[int]:
    """The points with no neighbour to draw a line to."""
    return [first for first, stop in runs(np.isfinite(curve)) if stop == first + 1]


def _mark_cuts(
    axes: "Axes", dataset: "xr.Dataset", view: View, side: ChartAxis, indices: np.ndarray, factor: float
) -> Legend:
    """Each case's own value of the parameter whose limit is drawn."""
    name = str(dataset[view.variable].attrs.get("parameter", "")).replace(".", "_")
    if name == view.x or name not in dataset.coords or dataset[name].dims != dataset[view.x].dims:
        return {}
    own = dataset[name].values[indices] * factor
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.9 * own.min()), max(high, 1.1 * own.max()))
    return {"The cut itself": axes.plot(side.positions, own, "x", color=INK, markersize=5)[0]}
