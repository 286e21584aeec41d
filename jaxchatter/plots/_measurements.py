"""What was identified, drawn over the measurement."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchatter.plots._display import display
from jaxchatter.plots._style import BLUE, DASHES, INK, SERIES, UNFINISHED, VERMILION, new_figure, plain, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxchatter.identify import Regression
    from jaxchatter.signals import ModalFit

_MOST_PANELS = 24
_PARTS: dict[str, Any] = {"Magnitude": np.abs, "Real part": np.real, "Imaginary part": np.imag}
_MODEL_STYLES = ({"color": VERMILION, "linewidth": 1.1}, {"color": INK, "linewidth": 0.9, "linestyle": "--"})


def draw_frf(panels: Any, frequency: np.ndarray, measured: np.ndarray, lines: np.ndarray, models: Any) -> float:
    """A receptance, and up to two `models` by name at the frequencies `lines`. Returns the factor from m/N."""
    unit = display("", {"units": "m/N"}, np.abs(next(iter(models.values()))).max())
    for axes, (name, part) in zip(panels, _PARTS.items(), strict=True):
        axes.plot(frequency, part(measured) * unit.factor, color=BLUE, linewidth=2.2, alpha=0.55, label="Measured")
        for (label, model), style in zip(models.items(), _MODEL_STYLES, strict=False):
            axes.plot(lines, part(model) * unit.factor, label=label, **style)
        axes.set_ylabel(f"{name} ({unit.unit})")
    panels[0].set_yscale("log")
    return unit.factor


@styled()
def plot_modes(fit: "ModalFit") -> "Figure":
    """The magnitude and the two parts of the measured receptance, of the fitted one, and of that of the tables."""
    figure = new_figure(8, 7)
    heights = [2, 2, 2] if fit.coherence is None else [2, 2, 2, 1]
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    natural = np.array([mode.frequency.value for mode in fit.modes])
    inside = fit.frequency[(fit.frequency >= fit.band[0]) & (fit.frequency <= fit.band[1])]
    models = {"Fitted": fit.fitted(inside), "The tables alone": fit._of_tables(inside)}
    factor = draw_frf(panels[:3], fit.frequency, fit.receptance, inside, models)
    for axes in panels[:3]:
        axes.grid()
        if fit.band[1] < fit.frequency[-3]:
            axes.axvspan(fit.band[1], fit.frequency[-1], color=UNFINISHED, label="Not passive: left out")
    panels[0].plot(natural, np.abs(fit.fitted(natural)) * factor, "v", color=INK, markersize=4, label="Modes")
    if fit.coherence is not None:
        panels[-1].plot(fit.frequency, fit.coherence, color=BLUE, linewidth=1)
        panels[-1].set(ylabel="Coherence", ylim=(0, 1.05))
        panels[-1].grid()
    panels[-1].set(xlabel="Frequency (Hz)", xlim=fit.frequency[[0, -1]])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


@styled()
def plot_regressions(fits: "Sequence[Regression]") -> "Figure":
    """The measured forces and each fitted model, with a panel for each of the first 24 conditions."""
    panels: dict[tuple[tuple[str, str], ...], list[Regression]] = {}
    for fit in fits:
        panels.setdefault(tuple(fit.conditions.items()), []).append(fit)
    count = min(len(panels), _MOST_PANELS)
    across = min(math.ceil(math.sqrt(count)), 4)
    down = math.ceil(count / across)
    figure = new_figure(max(3.2 * across, 6.4), max(2.8 * down + 0.5, 4.5))
    if count < len(panels):
        figure.supxlabel(f"The first {count} of {len(panels)} conditions")
    for number, (condition, models) in enumerate(list(panels.items())[:count], 1):
        axes = figure.add_subplot(down, across, number)
        for series, colour, marker in zip(models[0].series, SERIES, "os^", strict=False):
            axes.plot(
                series.x * 1e3,
                series.y,
                marker,
                color=colour,
                markersize=4,
                zorder=3,
                label=plain(series.name.capitalize()),
            )
        for fit, dashes, colour in zip(models, DASHES, (INK, VERMILION), strict=False):
            for index, series in enumerate(fit.series):
                label = None if index else fit.model.capitalize()
                axes.plot(
                    series.line_x * 1e3,
                    series.line_y,
                    dashes,
                    color=colour,
                    linewidth=1,
                    marker="" if np.ptp(series.x) else "_",
                    label=label,
                )
        axes.set_title(plain("\n".join(f"{name[:30]}: {value[:20]}" for name, value in condition)), fontsize=8)
        axes.set(xlabel=f"{models[0].abscissa.capitalize()} (mm)", ylabel="Force (N)")
        axes.grid()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
