"""Tyler and Schmitz, "Process Damping Identification for Multiple Degree of Freedom Turning Operations"."""

from collections.abc import Iterator

import numpy as np
from shared import Claim, evaluate, example, listed, save

from jaxchatter.plots._style import BLUE, FLAGGED, INK, VERMILION, new_figure

MODES = ("first_low", "first_high", "second_low", "second_high")
# Table 1: frequency, stiffness, damping ratio and angle.
FLEXURE = ((703, 37.1e6, 0.0721, 90), (303, 8e6, 0.0623, 0), (405, 9.6e6, 0.0901, 0), (1433, 18.8e6, 0.0168, 0))


def reproduce() -> Iterator[Claim]:
    study = example("process_damping")
    figure = new_figure(11, 4.2)
    example_chart, tests = figure.subplots(1, 2, width_ratios=(3, 2))

    rpm = np.linspace(400, 5000, 2301)
    example_chart.plot(
        rpm, 1e3 * evaluate(study, {"spindle.speed": rpm})["limit"], color=INK, linewidth=1, label="Limit"
    )
    speeds, widths = np.arange(500.0, 5001, 250), np.arange(0.25, 3.1, 0.25)
    grid = {"spindle.speed": [f"{value} rpm" for value in speeds], "cut.width": [f"{value} mm" for value in widths]}
    simulated = study.replace({"sweep": grid, "solve": {"method": "simulation"}}).run()
    counted = study.replace({"sweep": grid, "solve": None}).run().stable.values
    stable, decided = simulated.stable.values, simulated.status.values == 0
    x, y = np.meshgrid(speeds, widths, indexing="ij")
    kinds = (
        (stable, "o", BLUE, "stable"),
        (~stable & decided, "s", VERMILION, "unstable"),
        (~decided, "x", FLAGGED, "undecided"),
    )
    for chosen, marker, colour, label in kinds:
        if chosen.any():
            example_chart.plot(
                x[chosen], y[chosen], marker, color=colour, fillstyle="none", markersize=4, label=f"Simulated, {label}"
            )
    example_chart.set(title="Figure 2", xlabel="Spindle speed (rpm)", ylabel="Chip width (mm)", ylim=(0, 3.2))
    yield Claim(
        "Figure 2: analysis against simulation",
        "Good agreement",
        f"{np.sum((stable == counted) & decided)} of {stable.size} cuts agree, with {np.sum(~decided)} undecided",
        "A simulation does not decide a cut within about 1 % of its limit.",
    )

    iteration = study.replace({"solve.method": "iteration", "solve.tolerance": 1e-3})
    found = evaluate(iteration, {"spindle.speed": np.array([5000.0, 1000.0, 600.0, 400.0])})
    counts = [
        str(count) if status == 0 else "diverges"
        for count, status in zip(found["iterations"], found["status"], strict=True)
    ]
    yield Claim(
        "Iterations to 0.1 % at 5000, 1000, 600 and 400 rpm",
        "Typically 20 or fewer",
        ", ".join(counts),
        "Convergence slows as the damping grows. At 400 rpm no width chatters.",
    )

    changes = {
        "cut.workpiece_diameter": 0.087,
        "force.coefficient": 1343e6,
        "force.angle": 55,
        "force.process_damping": 1.3e5,
    }
    for name, row in zip(MODES, FLEXURE, strict=True):
        keys = ("frequency", "stiffness", "damping_ratio", "angle")
        changes |= {f"modes.{name}.{key}": value for key, value in zip(keys, row, strict=True)}
    rpm = np.linspace(300, 1000, 1401)
    limit = 1e3 * evaluate(study.replace(changes), {"spindle.speed": rpm})["limit"]
    tests.plot(rpm, limit, color=INK, linewidth=1)
    tests.axhspan(1, 3, color=FLAGGED, alpha=0.15, linewidth=0, label="Tested widths")
    tests.set(title="Figure 4", xlabel="Spindle speed (rpm)", ylabel="Chip width (mm)", ylim=(0, 4))
    figure.legend(loc="outside lower center", ncols=5)
    save(figure, "tyler")
    yield Claim(
        "Figure 4: the boundary at 300 and 1000 rpm (mm)",
        "Between tests of 1 to 3",
        listed(limit[[0, -1]]),
        "The tests' outcomes are only in the figure.",
    )
