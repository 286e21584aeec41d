"""The fitting picture of a result."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from jaxchatter._errors import prefixed
from jaxchatter.plots._bands import draw_bands, has_bands, is_uncertain, uncertain_view
from jaxchatter.plots._curves import draw_curves
from jaxchatter.plots._maps import draw_map
from jaxchatter.plots._meaning import meaning_of
from jaxchatter.plots._style import new_figure, plain, styled
from jaxchatter.plots._view import View, choose_view, value_labels
from jaxchatter.sweep import open_result

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_LINE_LENGTH = 105


def merging_note(dataset: "xr.Dataset", variable: str) -> str:
    if meaning_of(dataset[variable]).kind in ("limit", "growth", "stable"):
        return "Neighbouring points are merged, and the least stable of them is shown."
    return "An even sample of the points is shown."


def _caption(dataset: "xr.Dataset", view: View, merged: bool) -> str:
    """Where the other dimensions are cut."""
    cuts = [
        f"{dataset[dim].attrs.get('long_name', dim)} {value_labels(dataset, dim, [index])[0]}".replace(" ", "\0")
        for dim, index in view.fixed.items()
    ]
    text = ", ".join(cuts)
    lines = [line.replace("\0", " ") for line in textwrap.wrap(text[:1].upper() + text[1:], _LINE_LENGTH, max_lines=4)]
    return "\n".join(lines + [merging_note(dataset, view.variable)] * merged)


def plot_result(
    result: "xr.Dataset | str | Path",
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    series: str | None = None,
    at: Mapping[str, float | str] | None = None,
    title: str | None = None,
    log: bool | None = None,
) -> "Figure":
    """A lobe diagram, a stability map, a map or curves, whichever fits. Only the part that is drawn is read.

    The samples of an uncertain study are summed up, as percentile bands or as the probability of chatter.

    Args:
        result: A dataset, or the path of a `.nc` or `.zarr` result.
        variable: What to draw. By default the limit, or else the measure of stability.
        x, y: The axes, by path or by dataset name. With `y` the picture is a map.
        series: A dimension with one curve for each of its values.
        at: Where to cut other dimensions: text with a unit, or a number in dataset units. The nearest value on the
            grid is taken, and the middle one by default.
        title: Shown above the picture.
        log: Whether the variable's scale is logarithmic. By default it is for values that span a wide range.
    """

    def choose(dataset: "xr.Dataset") -> tuple["xr.Dataset", View]:
        if is_uncertain(dataset, variable, x, y, series, *(at or ())):
            return uncertain_view(dataset, variable, x, y, series, at or {})
        return dataset, choose_view(dataset, variable, x, y, series, at)

    if isinstance(result, str | Path):
        with open_result(result) as dataset:
            with prefixed(result):
                chosen = choose(dataset)
            return _draw(*chosen, title, log)
    return _draw(*choose(result), title, log)


@styled()
def _draw(dataset: "xr.Dataset", view: View, title: str | None, log: bool | None) -> "Figure":
    figure = new_figure()
    axes = figure.add_subplot()
    curves = draw_bands if has_bands(dataset, view) else draw_curves
    legend, merged = draw_map(axes, dataset, view, view.y, log) if view.y else curves(axes, dataset, view, log)
    axes.set_ylabel(textwrap.fill(axes.get_ylabel(), 48))
    axes.set_title(plain(_caption(dataset, view, merged)), loc="left", fontsize=9)
    if title:
        figure.suptitle(plain(textwrap.fill(title, 80)))
    if legend:
        labels = [plain(label if len(label) <= 70 else label[:69] + "…") for label in legend]
        columns = max(1, _LINE_LENGTH // (max(map(len, labels)) + 6))
        figure.legend(legend.values(), labels, loc="outside lower center", ncols=columns)
    return figure
