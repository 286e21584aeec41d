"""Sastry, Kapoor, DeVor and Dullerud, "Chatter Stability Analysis of the Variable Speed Face-Milling Process"."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from shared import Claim, listed, save, save_table

import jaxchatter
from jaxchatter.plots._style import INK, new_figure

SPEEDS = np.arange(500.0, 3501, 250)
DEEPEST = 10  # mm, the end of the range that is searched
STUDY = """
operation = "milling"
modes.fixture = { frequency = "210 Hz", mass = "1.895 kg", damping_ratio = 0.03, direction = "y" }
cutter = { teeth = 8, diameter = "101.6 mm" }
force = { tangential = "800 N/mm^2", radial = "240 N/mm^2" }
cut = { radial_depth = "75 mm", direction = "symmetric" }
spindle = { speed = "1000 rpm", variation_amplitude = 0.1, variation_frequency = 0.5 }
solve = { limit = "cut.depth", limit_range = ["0 mm", "10 mm"], outputs = ["limit"] }
"""


def apart(limit: np.ndarray, other: np.ndarray) -> np.ndarray:
    """In per cent, at the speeds where either is within the range. One that is beyond it is put at its end."""
    within = ~(np.isinf(limit) & np.isinf(other))
    return 100 * np.abs(np.minimum(limit, DEEPEST) / np.minimum(other, DEEPEST) - 1)[within]


def reproduce() -> Iterator[Claim]:
    one = jaxchatter.Study(STUDY)
    study = one.replace({"spindle.speed": None, "sweep.spindle.speed": [f"{rpm} rpm" for rpm in SPEEDS]})
    delay = study.replace({"spindle.variation_model": "delay"})
    analysed, simulated, exact = (
        1e3 * variant.run().limit.values for variant in (delay, delay.replace({"solve.method": "simulation"}), study)
    )
    columns = {"analysis (mm)": analysed, "simulation (mm)": simulated, "analysis with the true delay (mm)": exact}
    save_table(pd.DataFrame({"spindle speed (rpm)": SPEEDS, **columns}), "sastry_figure3")
    figure = new_figure(7.5, 4)
    panel = figure.subplots()
    panel.plot(SPEEDS, analysed, marker=".", label="Analysis, with the delay (2)")
    panel.plot(SPEEDS, simulated, "o", color=INK, fillstyle="none", label="Simulation, with the delay (2)")
    panel.plot(SPEEDS, exact, "--", marker=".", label="Analysis, with the true delay")
    panel.set(
        title="Figure 3",
        xlabel="Nominal spindle speed (rpm)",
        ylabel="Limiting depth of cut (mm)",
        ylim=(0, 1.05 * DEEPEST),
    )
    panel.plot(
        SPEEDS[np.isinf(analysed)],
        np.full(np.isinf(analysed).sum(), DEEPEST),
        "^",
        color=INK,
        label=f"Over {DEEPEST} mm, with the delay (2)",
    )
    figure.legend(loc="outside lower center", ncols=2)
    save(figure, "sastry")

    error = apart(simulated, analysed)
    yield Claim(
        "Figure 3: analysis against simulation",
        "Under 10 % on average",
        f"{error.mean():.1f} % on average, {error.max():.1f} % at most",
        "The paper's (8) is forward Euler, which adds an error of its own.",
    )
    error = apart(analysed, exact)
    yield Claim(
        "The delay (2) against the true delay",
        "Roughly equivalent",
        f"The limits differ by {error.mean():.0f} % on average, {error.max():.0f} % at most",
        '(2) lets the teeth turn uniformly. Use `variation_model = "speed"`, the default.',
    )
    yield Claim(
        "The limit at 1000 rpm (mm)",
        "Measured: 1.0 to 1.4",
        listed(analysed[SPEEDS == 1000]),
        "Cannot be predicted from the paper, which gives neither the force coefficients nor the workpiece's gaps.",
    )

    contact = {
        "solve": {"method": "simulation"},
        "nonlinear.loss_of_contact": True,
        "cut.depth": 1e-3,
        "cut.feed": 1e-4,
    }
    cuts = one.replace({**contact, "spindle.speed": 500.0})
    speeds, depths = SPEEDS[np.isfinite(exact)], 0.95e-3 * exact[np.isfinite(exact)]
    points = [
        {"spindle.speed": n, "cut.depth": a, "cut.feed": 0.6 / (8 * n)} for n, a in zip(speeds, depths, strict=True)
    ]
    chatter = speeds[[found["status"].item() == 0 and not found["stable"] for found in map(cuts.evaluate, points)]]
    yield Claim(
        "At 0.95 of the limit, from rest at 600 mm/min, when teeth can leave the cut",
        "Not considered",
        f"Chatter at {listed(chatter, '.0f')} rpm",
        "A linearly stable cut can chatter once it is disturbed enough. Simulate it.",
    )
