"""Park's nonlinear charts, Figures 6-13 to 6-18, and his Tables 6-10 and 6-11."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from shared import Claim, evaluate, example, listed, save

from jaxchatter.analysis import find_jumps
from jaxchatter.plots._style import SERIES, new_figure

SPEEDS = np.array([6.0, 9.0, 12.0, 15.0])  # rev/s
# (5-2) through Table 6-8's rows at 76.2 and 101.6 mm, which bracket the limit, with its columns put right.
_RATIOS = 772 / np.array([13000, 6600])
_BETA_1, _BETA_2 = np.polyfit(_RATIOS, [-16e3, -2e3], 1), np.polyfit(_RATIOS, [120e6, -21e6], 1)
TERMS = {
    "stiffness_quadratic": _BETA_1[1],
    "stiffness_quadratic_slope": _BETA_1[0],
    "stiffness_cubic": _BETA_2[1],
    "stiffness_cubic_slope": _BETA_2[0],
    "force_quadratic": -7.8e3,
    "force_cubic": -229e6,
}
STUDY = example("limit_cycles", {"wear.length": 5e-5, "wear.exponent": 0.5, "cut.workpiece_diameter": 0.041})


def balance(speed: Any, amplitude: Any, wear: float = 0.0, without: str = " ") -> tuple[np.ndarray, np.ndarray]:
    """k_c / k_m, and whether the cycle is stable, without the terms whose names start so."""
    point = {f"nonlinear.{name}": 0.0 if name.startswith(without) else value for name, value in TERMS.items()}
    found = evaluate(
        STUDY, point | {"spindle.speed": 60 * speed, "nonlinear.amplitude": amplitude, "wear.length": wear}
    )
    return found["limit"] * 0.127e-3 / 6.6e6, found["stable_cycle"]


def location(ratio: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """In mm, from (6-5) and Table 6-9."""
    stiffness = [900, 1400, 1900, 2900, 4400, 5600, 9700]
    return np.interp((741 - 18 * speed) / ratio, stiffness, 25.4 * np.arange(8, 1, -1), left=np.nan, right=np.nan)


def charts() -> Iterator[Claim]:
    figure = new_figure(11, 6.6)
    (surface, lines, section), (ratios, fresh, worn) = figure.subplots(2, 3)
    speed, amplitude = np.linspace(11.5, 12.5, 65), np.linspace(0, 20e-6, 21)
    shades = surface.pcolormesh(speed, 1e6 * amplitude, balance(speed, amplitude[:, None])[0], shading="nearest")
    figure.colorbar(shades, label="Stiffness ratio")
    surface.set(title="Figure 6-13", xlabel="Spindle speed (rev/s)", ylabel="Amplitude (µm)")

    speed, means = np.linspace(6, 17, 1101), []
    for size in (0, 4, 10):
        ratio = balance(speed, size * 1e-6)[0]
        lines.plot(speed, ratio, linewidth=1, label=f"{size} µm")
        means.append(ratio.mean())
    lines.set(
        title="Figure 6-14", xlabel="Spindle speed (rev/s)", ylabel="Stiffness ratio", xlim=(11, 13), ylim=(0.07, 0.1)
    )
    lines.legend(ncols=3, columnspacing=0.8, handlelength=1)
    yield Claim(
        "Figure 6-14: stable area at 4 and 10 µm, against the linear (%)",
        "Larger, then smaller",
        listed(100 * (np.array(means[1:]) / means[0] - 1), "+.1f"),
        "The softening force raises the limit at every amplitude. Table 6-10 itself has a smaller area at 4 µm.",
    )

    amplitude = np.linspace(0, 20e-6, 101)
    (ratio, stable), (worn_ratio, worn_stable) = (balance(SPEEDS[:, None], amplitude, wear) for wear in (0.0, 5e-5))
    places, worn_places = (location(ratios, SPEEDS[:, None]) for ratios in (ratio, worn_ratio))
    drawn = (
        (section, ratio, stable, [2]),
        (ratios, ratio, stable, range(4)),
        (fresh, places, stable, range(4)),
        (worn, worn_places, worn_stable, range(4)),
    )
    for number, (panel, values, solid, rows) in enumerate(drawn, 15):
        for row in rows:
            panel.plot(values[row], 1e6 * amplitude, "--", color=SERIES[row], linewidth=1)
            panel.plot(
                np.where(solid[row], values[row], np.nan),
                1e6 * amplitude,
                color=SERIES[row],
                linewidth=2,
                label=f"{SPEEDS[row]:g} rev/s",
            )
        panel.set(
            title=f"Figure 6-{number}",
            xlabel="Stiffness ratio" if number < 17 else "Chatter location (mm)",
            ylabel="Amplitude (µm)",
        )
    figure.legend(
        *ratios.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        title="Stable cycles solid, unstable ones dashed",
    )
    section.locator_params(axis="x", nbins=4)
    save(figure, "park_cycles")

    def folds(row: int) -> str:
        jumps = find_jumps(
            xr.Dataset({"limit": ("nonlinear_amplitude", ratio[row])}, {"nonlinear_amplitude": amplitude})
        )
        turns = listed([1e6 * jump.start for jump in jumps if jump.start > 0], ".1f")
        return ("stable" if stable[row, 0] else "unstable") + (
            f", then turning at {turns} µm" if turns else " to 20 µm"
        )

    sensitive = (
        "A branch's slope depends on where the speed lies in its lobe. With 36 to 90 lobes, 1 % in "
        "frequency changes that, and the coefficients of (5-2) are not printed."
    )
    yield Claim(
        "Figure 6-15, at 12 rev/s",
        "Stable to 2.8 µm, unstable, then stable again, with jumps",
        folds(2).capitalize(),
        sensitive,
    )
    yield Claim(
        "Figure 6-16, at 6 and 9 rev/s", "Unstable to 2 and 1 µm", f"{folds(0).capitalize()}; {folds(1)}", "As above."
    )
    yield Claim(
        "Figure 6-17: location at 4 µm, at 6, 9, 12 and 15 rev/s (mm)", "Rises with speed", listed(places[:, 20])
    )
    yield Claim(
        "Figure 6-18: its shift with slight wear (mm)",
        "Positive, and rises with speed",
        listed((worn_places - places)[:, 20]),
    )


def areas() -> Iterator[Claim]:
    speed = np.linspace(6, 17, 1101)
    cases = ("", "stiffness", "force", " ", "force_quadratic", "stiffness_quadratic")
    linear, force, structure, both, odd_force, odd_structure = (
        np.trapezoid(location(balance(speed, 4e-6, without=terms)[0], speed), speed) for terms in cases
    )
    yield Claim(
        "Table 6-10: change of the area with a nonlinear force, structure, and both (%)",
        listed(100 * (np.array([1474, 1463, 1464]) / 1472 - 1), "+.2f"),
        listed(100 * (np.array([force, structure, both]) / linear - 1), "+.2f"),
        "Does not follow: the structure's terms only slide the lobes along the speed axis, which leaves "
        "their area. The table gives neither units nor speeds.",
    )
    yield Claim(
        "Table 6-11: change of the area without the force's, or the structure's, even term (%)",
        listed(100 * (np.array([1464, 1475]) / 1464 - 1), "+.2f"),
        listed(100 * (np.array([odd_force, odd_structure]) / both - 1), "+.2f"),
        "As above.",
    )


def reproduce() -> Iterator[Claim]:
    yield from charts()
    yield from areas()
