"""Chapters 2 to 4 of Park, "The Prediction of Chatter Stability in Hard Turning"."""

from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
import xarray as xr
from shared import PUBLISHED, Claim, evaluate, example, listed, save, save_table

from jaxchatter.analysis import stable_area, tangential_line
from jaxchatter.physics.chip import straight_edge
from jaxchatter.physics.hard_turning import Conversion, absolute_stiffness_ratio
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.turning import Turning
from jaxchatter.physics.wear import Wear
from jaxchatter.plots import plot_root_locus
from jaxchatter.plots._style import DASHES, INK, SERIES, new_figure
from jaxchatter.solvers.root_locus import root_locus

WEAR = np.array([25.4, 76.2, 127.0])  # µm
WIDTH = Conversion(2.6, 0.031, -0.3, 0.02)  # (3-1), in mm and rev/s
STIFFNESS, DAMPING = 5.6e6, 0.054


def locus() -> Iterator[Claim]:
    modes = Modes(*(np.array([value]) for value in (2 * np.pi * 111, DAMPING, STIFFNESS, 0.0)))
    cut = Turning(modes, straight_edge(0.508e-3), 1.0, 20 * np.pi, 0.0, 0.0412, wear=Wear(76.2e-6, 0.5))
    found = jax.device_get(jax.jit(root_locus)(cut, np.arange(8, 18), 2e8))
    figure = plot_root_locus(found)
    for panel, title in zip(figure.axes, ("Figure 2-5", "Figure 2-6"), strict=True):
        panel.set_title(title)
    save(figure, "park_root_locus")
    yield Claim("Figure 2-5: branches that cross the axis", "n ≥ 12", f"n ≥ {found.branches[found.crosses].min()}")
    first = found.crossing.argmin()
    yield Claim(
        "Figure 2-6: the first to cross",
        "n = 12, above 111 Hz",
        f"n = {found.branches[first]}, at {found.omega[first] / (2 * np.pi):.1f} Hz and k_c / k_m = "
        f"{found.crossing[first] * 0.508e-3 / STIFFNESS:.3f}",
    )


def charts() -> Iterator[Claim]:
    study, speed = example("facing"), np.linspace(3, 15, 1201)

    def widths(wear: np.ndarray, exponent: float | np.ndarray, speed: np.ndarray = speed) -> np.ndarray:
        point = {"wear.length": wear * 1e-6, "wear.exponent": exponent, "spindle.speed": speed * 60}
        return 1e3 * evaluate(study, point)["limit"]

    def chart(limit: np.ndarray) -> xr.Dataset:
        return xr.Dataset({"limit": (("wear", "spindle_speed"), limit)}, {"spindle_speed": speed})

    worn, by_alpha = chart(widths(WEAR[:, None], 0.5)), chart(widths(WEAR[:, None], 25.4 / WEAR[:, None]))
    sharp, tangential = widths(np.zeros(1), 0.5), tangential_line(worn).values
    absolute = WIDTH.length(absolute_stiffness_ratio(DAMPING), speed)
    bands = [(3, 6), (6, 9), (9, 12), (12, 15)]
    areas = [np.array([stable_area(worn, *band, tangential=kind) for band in bands]) for kind in (False, True)]

    figure = new_figure(11, 6.4)
    (lines, area, tests), (tangent, tangent_area, compared) = figure.subplots(2, 3)
    for index, wear in enumerate(WEAR):
        label = f"Wear {wear:g} µm"
        lines.plot(speed, worn.limit[index], DASHES[index], linewidth=1, label=label)
        for panel, values in zip((area, tangent_area), areas, strict=True):
            panel.bar(np.arange(4) + (index - 1) * 0.27, values[:, index], 0.25, label=label)
    for panel, title in ((area, "Figure 3-7"), (tangent_area, "Figure 3-9")):
        panel.set(title=title, xlabel="Spindle speed (rev/s)", ylabel="Stable area (mm rev/s)")
        panel.set_xticks(range(4), [f"{low} to {high}" for low, high in bands])
    tangent.plot(speed, worn.limit[1], color=SERIES[1], linewidth=1, label="Wear 76.2 µm")
    tangent.plot(speed, tangential[1], "--", color=INK, label="Tangential line")
    compared.plot(speed, worn.limit[0], linewidth=1, label="Wear 25.4 µm")
    compared.plot(speed, sharp, "-.", color=SERIES[4], linewidth=1, label="Sharp")
    compared.plot(speed, absolute, "--", color=INK, label="Absolute line")
    cuts = pd.read_csv(PUBLISHED / "park_facing_limits.csv")
    cuts["predicted limit (mm)"] = predicted = widths(np.full(1, 50.0), 0.5, cuts.values[:, 0].astype(float))
    tests.plot(speed, widths(np.full(1, 50.0), 0.5), color=INK, linewidth=1, label="Wear 50 µm")
    for outcome, marker in (("stable", "o"), ("chatter", "x")):
        tests.plot(*cuts[cuts.result == outcome].values[:, :2].T, marker, fillstyle="none", label=f"Test: {outcome}")
    titles = {lines: "Figure 3-6", tangent: "Figure 3-8", compared: "Figure 3-10", tests: "The tests of 4.2"}
    for panel, title in titles.items():
        panel.set(title=title, xlabel="Spindle speed (rev/s)", ylabel="Width of cut (mm)", ylim=(0, None))
    for panel in figure.axes:
        panel.legend(loc="upper left")
    save(figure, "park_facing")
    save_table(cuts, "park_facing_tests")

    yield Claim(
        "(3-1) at Table 3-1's 985 N/mm and 14 rev/s (mm)",
        "0.508",
        listed(WIDTH.length(985e3 / STIFFNESS, 14.0)),
        "With Table 3-1's k_m of 5600 N/mm. The text says 5320.",
    )
    alpha = listed(stable_area(by_alpha))
    yield Claim(
        "Figures 3-6 and 3-7: stable area at 25.4, 76.2 and 127 µm of wear (mm rev/s)",
        "Rises with wear, for n = 0.5",
        listed(stable_area(worn)),
        f"Does not follow: at a fixed n more wear lowers the limit slightly. With n = 25.4 µm / l it rises: {alpha}.",
    )
    gains = np.array([np.diff(stable_area(by_alpha, *band)[::2]).item() for band in bands])
    yield Claim(
        "Figure 3-7: where wear gains most",
        "12 to 15 rev/s",
        "{} to {} rev/s, with n = 25.4 µm / l".format(*bands[gains.argmax()]),
    )
    yield Claim(
        "Figures 3-8 and 3-9: area under the tangential line (mm rev/s)",
        "The same tendency as the limit",
        listed(stable_area(worn, tangential=True)),
    )
    yield Claim(
        "Figure 3-10: stable area at 25.4 µm, over a sharp tool's",
        "Very similar",
        f"{worn.limit[0].sum() / sharp.sum():.2f} for n = 0.5, and "
        f"{by_alpha.limit[0].sum() / sharp.sum():.2f} for n = 1",
        "Holds only for n = 1. For n = 0.5 the load adds up to 0.595, however short the land.",
    )
    yield Claim(
        "Figure 3-10: least width, over that of the absolute line 2ζ(1 + ζ)",
        "Never below it",
        f"{np.min(sharp / absolute):.3f} when sharp, and {np.min(widths(WEAR[2:], 1.0) / absolute):.3f} at "
        "127 µm with n = 1",
        "The short delay takes damping away, so a worn tool can chatter below the line.",
    )
    yield Claim(
        "Section 4.3: the limit at 6, 8.5 and 10 rev/s (mm)",
        "Agrees with the measured 0.762, 0.762, 1.016",
        listed(predicted[[0, 2, 4]], ".2f"),
        "Does not follow from (2-9), Table 3-1 and (3-1), which give about half the measured widths.",
    )


def reproduce() -> Iterator[Claim]:
    yield from locus()
    yield from charts()
