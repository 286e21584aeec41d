"""A fitted tool over the tap tests or the load test that it was fitted to."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchatter.plots._display import display
from jaxchatter.plots._measurements import draw_frf
from jaxchatter.plots._scales import plain_log_ticks
from jaxchatter.plots._style import BLUE, INK, VERMILION, new_figure, plain, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxchatter.identify.tool._fit import ToolFit


def _draw_taps(figure: "Figure", taps: Any) -> None:
    columns = figure.subplots(3, len(taps), sharex="col", squeeze=False).T
    for panels, (title, (tap, fitted)) in zip(columns, taps.items(), strict=True):
        draw_frf(panels, tap.frequency, tap.receptance, tap.frequency, {"The fitted tool": fitted})
        panels[0].set_title(plain(title))
        panels[-1].set(xlabel="Frequency (Hz)", xlim=tap.frequency[[0, -1]])


def _draw_load(figure: "Figure", load: Any, point: Any) -> None:
    axes, unit = figure.add_subplot(), display("", {"units": "N/m"}, load.stiffness)
    varying = [path for path, values in load.settings.items() if np.ptp(values)] or list(load.settings)[:1]
    settings, style = dict(load.settings), "x"
    if len(varying) == 1:
        tested, parameter = settings[varying[0]], load.setup.parameter[varying[0]]
        shown = display("", {"units": parameter.unit, "long_name": parameter.long_name}, tested)
        along = np.linspace(0.8 * tested.min(), 1.2 * tested.max(), 100)
        settings = {path: along if path in varying else np.full(100, x[0]) for path, x in settings.items()}
        x, line, style = tested * shown.factor, along * shown.factor, "-"
        axes.set_xlabel(plain(shown.label.replace("Bar length", "Distance along the bar to the load")))
    else:
        x = line = np.arange(1.0, len(load.stiffness) + 1)
        axes.set_xlabel("Test, in the table's order")
        axes.locator_params("x", integer=True)
    axes.plot(x, load.stiffness * unit.factor, "o", color=BLUE, label="Measured", zorder=3)
    curves = {"The fitted tool": (point, VERMILION, style)}
    if rigid := {path: np.inf for path in point if path.startswith("clamp.") and path.endswith("stiffness")}:
        curves["In a rigid clamp"] = (point | rigid, INK, style.replace("-", ":"))
    for label, (values, colour, dashes) in curves.items():
        stiffness = np.broadcast_to(load.predicted(values, settings)[0], line.shape)
        axes.plot(line, stiffness * unit.factor, dashes, color=colour, label=label)
    axes.set(yscale="log", ylabel=f"Static stiffness ({unit.unit})")
    plain_log_ticks(axes.yaxis, *axes.get_ylim())


@styled()
def plot_tool_fit(fit: "ToolFit") -> "Figure":
    if fit.load:
        _draw_load(figure := new_figure(8, 4.8), fit.load[0], dict(fit.load[1]))
    else:
        _draw_taps(figure := new_figure(4 + 4 * len(fit.taps), 7), fit.taps)
    for axes in figure.axes:
        axes.grid()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
