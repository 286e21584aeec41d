"""A variable over two axes: maps of limits, of stability with its boundary, and of sensitivities."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchatter._lobes import speed_among
from jaxchatter.plots._between import ONLY_AT_SPEEDS, read_steps
from jaxchatter.plots._curves import Drawn, Legend
from jaxchatter.plots._display import display
from jaxchatter.plots._meaning import Meaning, flag_names, meaning_of
from jaxchatter.plots._scales import apply_axis, chart_axis, is_wide, plain_log_ticks
from jaxchatter.plots._slice import ascending, read_slice
from jaxchatter.plots._slopes import shade_slopes
from jaxchatter.plots._style import (
    COARSE,
    DIVERGING,
    FLAGGED,
    INK,
    SEQUENTIAL,
    SERIES,
    STABLE,
    UNFINISHED,
    UNSTABLE,
    plain,
)
from jaxchatter.plots._view import View, dimension_of
from jaxchatter.solvers.status import Status

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MAX_CELLS = 1000
_MAX_CASES = 20_000


def colour_range(values: np.ndarray, meaning: Meaning) -> tuple[float, float]:
    """The ends of the colour scale. A few extreme points, as at the lobes' cusps, must not wash out the rest."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        finite = np.array([meaning.centre])
    if meaning.kind not in ("growth", "slope"):
        low, high = float(finite.min()), float(np.quantile(finite, 0.99, method="higher"))
        return (low, high) if high > low else (low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(low) or 1))
    offsets = finite - meaning.centre
    stable = -offsets[offsets < 0]
    # Growth far past the boundary is of no interest, so the stable side sets the scale.
    sizes = stable if meaning.kind == "growth" and stable.size else np.abs(offsets)
    reach = float(np.quantile(sizes, 0.98) or sizes.max() or 1.0)
    return meaning.centre - reach, meaning.centre + reach


def looks_stable(values: np.ndarray, meaning: Meaning) -> np.ndarray:
    """The cells of a map that have the colour of stability."""
    if meaning.kind == "limit":
        return np.isinf(values)
    return values == 1 if meaning.kind == "stable" else values < meaning.centre


def flag_colours(meaning: Meaning) -> list[str]:
    if meaning.kind == "stable":
        return [UNSTABLE, STABLE]
    return [UNFINISHED if code < 0 else SERIES[code % len(SERIES)] for code, _ in meaning.flags]


class _Painter:
    """Colours the cells of a grid, or the markers of cases that give both coordinates."""

    def __init__(self, axes: "Axes", dataset: "xr.Dataset", view: View, y: str) -> None:
        across, up = dimension_of(dataset, view.x), dimension_of(dataset, y)
        self.axes, self.scattered = axes, across == up
        picks = {up: ascending(dataset[y]), across: ascending(dataset[view.x])}
        cells = dict.fromkeys(picks, _MAX_CASES if self.scattered else _MAX_CELLS)
        self.part = read_slice(dataset, view.variable, picks, view.fixed, cells)
        self.steps, self.coarse = None, np.zeros(self.part.values.shape, bool)
        speed = speed_among(picks)
        if speed in picks and (steps := read_steps(dataset, view.variable, speed, self.part, picks, view.fixed, cells)):
            self.steps, self.coarse = steps, np.moveaxis(steps.beside_coarse, -1, list(picks).index(speed))
        self.x = chart_axis(dataset, view.x, self.part.indices[-1])
        self.y = chart_axis(dataset, y, self.part.indices[0])
        apply_axis(axes.xaxis, self.x)
        apply_axis(axes.yaxis, self.y)

    def shade(self, values: np.ndarray, **colours: Any) -> Any:
        if self.scattered:
            return self.axes.scatter(
                self.x.positions, self.y.positions, c=values, edgecolors=INK, linewidths=0.5, **colours
            )
        return self.axes.pcolormesh(
            self.x.edges, self.y.edges, np.ma.masked_invalid(values), rasterized=True, **colours
        )

    def fill(self, where: np.ndarray, label: str, colour: str, marker: str) -> Legend:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        if not where.any():
            return {}
        if self.scattered:
            x, y = self.x.positions[where], self.y.positions[where]
            return {label: self.axes.scatter(x, y, color=colour, marker=marker, edgecolors=INK, linewidths=0.5)}
        self.shade(np.where(where, 1.0, np.nan), cmap=ListedColormap([colour]))
        return {label: Patch(facecolor=colour, edgecolor=FLAGGED, linewidth=0.5)}

    def unfinished(self, where: np.ndarray) -> Legend:
        """Hatching behind the map shows through the cells that nothing has coloured."""
        if self.scattered or not where.any():
            return self.fill(where, "Unfinished", "white", "s")
        style: dict[str, Any] = {
            "facecolor": "white",
            "edgecolor": FLAGGED,
            "hatch": "///",
            "linewidth": 0,
            "zorder": 0,
        }
        return {"Unfinished": self.axes.fill_between([0, 1], 0, 1, transform=self.axes.transAxes, **style)}

    def boundary(self, values: np.ndarray, level: float) -> Legend:
        from matplotlib.lines import Line2D

        continuous = not self.scattered and self.x.names is None and self.y.names is None and min(values.shape) > 1
        if not (continuous and (values < level).any() and (values > level).any()):
            return {}
        lines: dict[str, Any] = {"colors": INK, "linewidths": 1.1, "linestyles": "solid"}
        self.axes.contour(self.x.positions, self.y.positions, np.ma.masked_invalid(values), [level], **lines)
        return {"Stability boundary": Line2D([], [], color=INK, linewidth=1.1)}


def _shade_numbers(painter: _Painter, values: np.ndarray, meaning: Meaning, label: str, log: bool | None) -> None:
    from matplotlib.colors import LogNorm, Normalize

    finite = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(finite).all():
        painter.shade(finite, vmin=0, vmax=1)
        return
    if meaning.kind == "slope":
        shade_slopes(painter.shade, finite, label, log)
        return
    diverging = meaning.kind == "growth"
    low, high = colour_range(values, meaning)
    log = not diverging and low > 0 and (is_wide(values) if log is None else log)
    norm = (LogNorm if log else Normalize)(low, high)
    mesh = painter.shade(finite, cmap=DIVERGING if diverging else SEQUENTIAL, norm=norm)
    extend = (("neither", "max"), ("min", "both"))[bool((finite < low).any())][bool((finite > high).any())]
    bar = painter.axes.figure.colorbar(mesh, ax=painter.axes, extend=extend, pad=0.02)
    note = f"; stable below {meaning.centre:g}" if meaning.kind == "growth" else ""
    bar.set_label(plain(textwrap.fill(label + note, 48)))
    if log:
        plain_log_ticks(bar.ax.yaxis, low, high)
    if meaning.kind == "growth":
        bar.ax.axhline(meaning.centre, color=INK, linewidth=1.1)


def draw_map(axes: "Axes", dataset: "xr.Dataset", view: View, y: str, log: bool | None) -> Drawn:
    painter, variable = _Painter(axes, dataset, view, y), dataset[view.variable]
    shown, meaning = display(view.variable, variable.attrs, painter.part.values), meaning_of(variable)
    values, status = painter.part.values * shown.factor, painter.part.status
    legend: Legend = {}
    if meaning.flags:
        for (code, name), colour, marker in zip(meaning.flags, flag_colours(meaning), "XosD^vP" * 40, strict=False):
            legend |= painter.fill(values == code, name[:1].upper() + name[1:], colour, marker)
    else:
        _shade_numbers(painter, values, meaning, shown.label, log)
    if meaning.kind in ("growth", "stable"):
        legend |= painter.boundary(values, 0.5 if meaning.kind == "stable" else meaning.centre)
    limit = meaning.kind == "limit"
    legend |= painter.fill(
        np.isinf(values), "No limit in the range" if limit else "Infinite", STABLE if limit else INK, "^"
    )
    legend |= painter.fill(painter.coarse & looks_stable(values, meaning), ONLY_AT_SPEEDS, COARSE, "o")
    legend |= painter.fill(np.isnan(values) & (status == Status.TRUSTED.value), "No value", "white", ".")
    names = flag_names(dataset["status"]) if "status" in dataset else {}
    kinds = ", ".join(names.get(code, f"status {code}") for code in np.unique(status[status > 0]).tolist())
    legend |= painter.fill(status > 0, f"Flagged: {kinds}", FLAGGED, "D")
    legend |= painter.unfinished(status < 0)
    return Drawn(legend, painter.part.merged, painter.steps, display(y, dataset[y].attrs, dataset[y].values).factor)
