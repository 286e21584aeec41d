"""Gilsinn, Davies and Balachandran, "Stability of Diamond Turning Processes That Use Round Nosed Tools"."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from shared import PUBLISHED, Claim, evaluate, listed, save, save_table

import jaxchatter
from jaxchatter.physics.bar import Bar, bar_modes
from jaxchatter.physics.chip import circular_area, feed_ratio, half_width, parabolic_area, round_nose
from jaxchatter.physics.turning import Turning
from jaxchatter.plots._style import DASHES, FLAGGED, INK, SERIES, new_figure
from jaxchatter.solvers.perturbation import PerturbedLobes, perturbed_lobes

COPPER, FRACTION, DIAMETER = 2.35e9, 0.1, 6.35e-3
BAR = {"length": 0.1016, "depth": 2e-6, "radius": 5e-4, "feed": 1e-7, "damping": 0.001}
ENERGY = "Critical cutting energy (GPa)"
STUDY = jaxchatter.Study(
    {
        "operation": "turning",
        "bar": {"length": "0.1 m", "diameter": "6.35 mm", "youngs_modulus": "200 GPa", "density": "7850 kg/m^3"}
        | {"modes": 2, "shear": False}
        | {"damping_ratio": 0.001},
        "cut": {"nose_radius": "500 um", "depth": "2 um", "feed": "0.1 um"},
        "force": {"fraction": FRACTION},
        "spindle": {"speed": "600 rpm"},
        "solve": {"limit": "force.coefficient", "outputs": ["limit", "limit_floor"]},
    }
)
_PATHS = ("bar.length", "cut.depth", "cut.nose_radius", "cut.feed", "bar.damping_ratio")


def exact(rpm: Any, **changes: Any) -> dict[str, np.ndarray]:
    return evaluate(STUDY, dict(zip(_PATHS, (BAR | changes).values(), strict=True)) | {"spindle.speed": rpm})


@jax.jit(static_argnums=2)
def _lobes(bar: dict[str, float], numbers: np.ndarray, order: int) -> PerturbedLobes:
    modes = bar_modes(Bar(bar["length"], DIAMETER, 200e9, 7850.0, bar["damping"]), 2, bar["radius"])
    cut = Turning(modes, round_nose(bar["radius"], bar["depth"], bar["feed"]), 1.0, 1.0)
    lobes = perturbed_lobes(cut, numbers, order, points=2000)
    return lobes._replace(coefficient=lobes.coefficient / FRACTION)


def perturbed(numbers: Any = (3,), order: int = 1, **changes: float) -> PerturbedLobes:
    return jax.device_get(_lobes(BAR | changes, np.array(numbers), order))


def table_1() -> Iterator[Claim]:
    table = pd.read_csv(PUBLISHED / "gilsinn_table1.csv")
    cuts = dict(
        zip(("length", "depth", "radius", "feed"), table.values.T[:4] * np.c_[[1e-3, 1e-6, 1e-6, 1e-6]], strict=True)
    )
    printed, floor = table.values[:, 4], exact(600.0, **cuts)["limit_floor"] / 1e9
    zeroth = (
        np.array([np.nanmin(perturbed(order=0, **row).coefficient) for row in pd.DataFrame(cuts).to_dict("records")])
        / 1e9
    )
    epsilon = np.asarray(feed_ratio(cuts["radius"], cuts["depth"], cuts["feed"]))
    ours = {"feed ratio": epsilon, "zeroth order (GPa)": zeroth, "exact floor (GPa)": floor}
    save_table(table.assign(**ours), "gilsinn_table1")
    wide = cuts["radius"] > 1e-4
    fine = wide & (cuts["feed"] < 1.5e-7)

    def apart(values: np.ndarray, rows: np.ndarray) -> str:
        return f"{100 * np.abs(values / printed - 1)[rows].max():.1f} %"

    yield Claim(
        "Table 1, first five columns at 0.1 µm feed (GPa)",
        listed(printed[fine]),
        listed(floor[fine]),
        "The table holds lobe floors.",
    )
    yield Claim(
        "The same columns, all feeds",
        "Falls with feed",
        f"The exact floor rises with feed, and is up to {apart(floor, wide)} higher",
        f"The table follows the zeroth order −1 / (2 α₁ G), within {apart(zeroth, wide)}. The 2001 brief "
        "reports a rise too.",
    )
    yield Claim(
        "Table 1, last three columns (GPa)",
        f"{printed[~wide].min():.3g} to {printed[~wide].max():.3g}",
        f"{floor[~wide].min():.3g} to {floor[~wide].max():.3g}",
        f"ε is {epsilon[~wide].min():.2f} to {epsilon[~wide].max():.2f}, too large for the expansion.",
    )
    lengths = np.linspace(0.0127, 0.0254, 128)
    longest = np.interp(-COPPER, -exact(600.0, length=lengths)["limit_floor"], lengths)
    yield Claim(
        "Longest bar for copper",
        "The rule of 2.5 diameters is conservative: 19.1 mm is stable",
        f"{1e3 * longest:.1f} mm, or {longest / DIAMETER:.1f} diameters",
    )


def expansion() -> Iterator[Claim]:
    error = 1 - parabolic_area(5e-4, 2e-6) / circular_area(5e-4, 2e-6)
    yield Claim(
        "Area error (6)",
        "d / (8R − d) = 0.05 %",
        f"{100 * error:.3f} %",
        "Two terms of the arcsine are too few. The error tends to d / 10R.",
    )
    yield Claim("ε at 2 µm feed", "0.0224", f"{feed_ratio(5e-4, 2e-6, 2e-6):.4f}")

    figure = new_figure(11, 3.6)
    ratios, denominator, errors = figure.subplots(1, 3)
    phase, epsilon = 2 * np.pi + np.linspace(-1.5, 1.5, 6000), 0.001
    regular = (epsilon - 1) * np.sin(phase) / (1 + epsilon + (epsilon - 1) * np.cos(phase))
    singular = -np.sin(phase) / (1 - np.cos(phase))
    ratios.plot(phase, regular, label="ε = 0.001")
    ratios.plot(phase, np.where(np.abs(singular) < 40, singular, np.nan), "--", label="ε = 0")
    ratios.set(title="Figure 3", xlabel="Phase ωτ (rad)", ylabel="H / G")
    ratios.legend()
    near = np.abs(phase - 2 * np.pi)[np.abs(regular / singular - 1) > 0.01].max()
    yield Claim("Figure 3", "The two sides differ only near 2π", f"They agree to 1 % beyond {near:.2f} rad from it")

    lobes = perturbed()
    denominator.plot(lobes.omega, lobes.denominator[0] / lobes.denominator[0, 0])
    denominator.axhline(0, color=FLAGGED, linewidth=0.8)
    denominator.set(title="Figure 4", xlabel="Frequency (rad/s)", ylabel="(2G + εP) / static value", xlim=(0, 25000))
    denominator.set_yscale("symlog", linthresh=0.1)
    negative = np.isfinite(lobes.coefficient[0])
    ends = lobes.omega[1:][negative[1:] != negative[:-1]]
    yield Claim("Figure 4: ends of the negative intervals (10³ rad/s)", "2.73, 12.3, 17.1", listed(ends / 1e3))
    yield Claim(
        "ω₁ by the formula after (19), with the missing 1/L⁴ (10³ rad/s)",
        "2.73",
        f"{(np.pi / 2 / 0.1016) ** 2 * DIAMETER / 4 * np.sqrt(200e9 / 7850) / 1e3:.2f}",
        "The formula is 30 % low for the first mode. We use the exact eigenvalues, as the figure does.",
    )

    epsilons, orders = np.geomspace(1e-3, 0.03, 7), []
    variants = (
        ("First order, at 1/τ₀", 1, "speed"),
        ("First order, at (51)", 1, "printed_speed"),
        ("Zeroth order", 0, "speed"),
    )
    for (label, order, speed), dashes in zip(variants, DASHES, strict=False):
        error = []
        for feed in epsilons * 2 * float(half_width(5e-4, 2e-6)):
            lobes = perturbed(order=order, feed=feed, damping=0.02)
            at = np.searchsorted(lobes.omega, 1.04 * ends[0])
            truth = exact(getattr(lobes, speed)[0, at] * 30 / np.pi, feed=feed, damping=0.02)["limit"]
            error.append(abs(lobes.coefficient[0, at] / truth - 1))
        errors.loglog(epsilons, error, dashes, label=label)
        orders.append(np.polyfit(np.log(epsilons[:4]), np.log(error[:4]), 1)[0])
    errors.set(title="Error of (52)", xlabel="Feed ratio ε", ylabel="Relative error")
    errors.legend()
    save(figure, "gilsinn_expansion")
    yield Claim(
        "Order in ε of the error of (52): at 1/τ₀, at (51), and without P",
        "First-order accurate at (51)",
        listed(orders, ".2f"),
        "K(ε) belongs to the speed 1/τ₀. Against (51) it is no better in order than the zeroth.",
    )


def charts() -> Iterator[Claim]:
    figure = new_figure(11, 3.8)
    slow, fast, brief = figure.subplots(1, 3)
    rpm = np.linspace(235, 265, 1501)
    found = exact(rpm, feed=1e-6)
    slow.plot(rpm, found["limit"] / 1e9)
    slow.set(title="Figure 5", xlabel="Spindle speed (rpm)", ylabel=ENERGY, ylim=(0, None))
    yield Claim(
        "Figure 5 at 240 and 250 rpm (MPa)",
        "About 20, 40",
        listed(exact(np.array([240.0, 250.0]), feed=1e-6)["limit"] / 1e6),
        "For the caption's depth of 2 µm. The text says 0.1 µm.",
    )
    yield Claim(
        "Figure 5, lobe minima (MPa)",
        "41.7",
        listed(found["limit_floor"][0] / 1e6),
        "Does not follow: it contradicts the printed 20 MPa at the bottom of a lobe.",
    )
    coarse = exact(600.0, feed=66.6e-6)
    yield Claim(
        "Limit at 66.6 µm feed (MPa)",
        "7.92",
        listed(coarse["limit_floor"] / 1e6),
        "Does not follow: ε = 0.75 is far beyond the expansion. Copper chatters either way.",
    )

    lobes, rpm = perturbed(np.arange(17)), np.linspace(10000, 30000, 1001)
    for mode in (1, 2):
        own = lobes.mode == mode
        lines = fast.plot(
            lobes.speed[:, own].T * 30 / np.pi,
            lobes.coefficient[:, own].T / 1e9,
            DASHES[mode - 1],
            color=SERIES[mode - 1],
            linewidth=1,
        )
        lines[0].set_label(f"Mode {mode}")
    limit = exact(rpm)["limit"] / 1e9
    fast.fill_between(rpm, 0.01, limit, color=FLAGGED, alpha=0.2, linewidth=0, label="Stable, exactly")
    fast.set(
        title="Figure 8", xlabel="Spindle speed (rpm)", ylabel=ENERGY, yscale="log", xlim=rpm[[0, -1]], ylim=(0.01, 30)
    )
    figure.legend(ncols=3, loc="outside lower center")
    second = STUDY.replace({"solve.method": "perturbation", "solve.outputs": ["mode"], "bar.length": 0.1016})
    share = np.mean(evaluate(second, {"spindle.speed": rpm})["mode"] == 2)
    yield Claim(
        "Figure 8",
        "Lobes of mode 2 enter the pockets of mode 1",
        f"Mode 2 sets the limit at {100 * share:.0f} % of the speeds from 10,000 to 30,000 rpm",
    )

    rpm = np.linspace(3000, 20000, 1701)
    found = exact(rpm, depth=1e-6, feed=1e-6, damping=0.04)
    width, floor = (
        1e6 * float(round_nose(5e-4, 1e-6, 1e-6).present) * found[name] / COPPER for name in ("limit", "limit_floor")
    )
    brief.plot(rpm, width)
    brief.plot(rpm, floor, "--", color=INK, linewidth=0.8)
    brief.set(
        title="The brief's Figure 1", xlabel="Spindle speed (rpm)", ylabel="Critical chip width (µm)", ylim=(0, None)
    )
    save(figure, "gilsinn_charts")
    yield Claim(
        "The brief's least chip width (µm)",
        "19 to 23",
        f"{floor[0]:.1f}, at ε = 0.016",
        "The brief gives neither its feeds and radii nor K. The width rises with ε, as it says.",
    )
    yield Claim(
        "The brief's pocket",
        "About 70 µm more at 13,500 rpm",
        f"{width.max() - floor[0]:.0f} µm more at {rpm[width.argmax()]:,.0f} rpm",
        "As above.",
    )


def reproduce() -> Iterator[Claim]:
    yield from table_1()
    yield from expansion()
    yield from charts()
