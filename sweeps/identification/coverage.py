"""How often the 95 % intervals of a fit hold the truth, in seeded trials on synthetic cuts.

Each trial draws its own true values and cuts, and starts from a C that is 10 times too large or too small. Labels
come from a count of the roots, which the fit does not use.

    python sweeps/identification/coverage.py [--trials 100] [SCENARIO ...]
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxchatter
from jaxchatter.identify import fit_study

RESULT = Path(__file__).parents[2] / "results" / "identification" / "coverage.csv"
C, K, DAMPING = "force.process_damping", "force.coefficient", "modes.tool.damping_ratio"
NOMINAL = {C: 2e5, K: 2e9, DAMPING: 0.03}
STUDY = {
    "operation": "turning",
    "modes": {"tool": {"frequency": "600 Hz", "stiffness": "7 N/um", "damping_ratio": NOMINAL[DAMPING]}},
    "cut": {"workpiece_diameter": "75 mm", "width": "1 mm"},
    "spindle": {"speed": "1000 rpm"},
    "force": {"coefficient": f"{NOMINAL[K]} Pa", "angle": "70 deg", "process_damping": f"{NOMINAL[C]} N/m"},
}


class Scenario(NamedTuple):
    """`flips` is the share of wrong labels, and `scatter` that of the limit from cut to cut."""

    free: tuple[str, ...]
    cuts: int
    flips: float = 0.0
    scatter: float = 0.0
    limits: bool = False
    loss: str = "likelihood"


SCENARIOS = {
    "wrong_labels": Scenario((C,), 120, flips=0.05),
    "scattered_labels": Scenario((C,), 120, flips=0.05, scatter=0.1),
    "joint_labels": Scenario((C, K), 120, flips=0.05, scatter=0.05),
    "limits": Scenario((C, DAMPING), 12, scatter=0.05, limits=True),
    "limits_rss": Scenario((C,), 12, scatter=0.05, limits=True, loss="rss"),
}


def measure(scenario: Scenario, truth: dict[str, float], rng: np.random.Generator) -> str:
    """A table of cuts."""
    study, count = jaxchatter.Study(STUDY), scenario.cuts
    scatter = np.exp(scenario.scatter * rng.normal(size=count))
    if scenario.limits:
        speed = rng.uniform(700, 2500, count)
        limit = study.replace({"solve.limit": "cut.width"}).evaluate(NOMINAL | truth | {"spindle.speed": speed})[
            "limit"
        ]
        return "rpm,limit (m)\n" + "".join(f"{n},{b}\n" for n, b in zip(speed, limit * scatter, strict=True))
    speed, width = np.exp(rng.uniform(np.log(300), np.log(2500), count)), rng.uniform(0.4e-3, 3e-3, count)
    stable = study.evaluate(NOMINAL | truth | {"spindle.speed": speed, "cut.width": width * scatter})["stable"]
    words = np.where(np.asarray(stable) ^ (rng.random(count) < scenario.flips), "stable", "chatter")
    return "rpm,width (m),result\n" + "".join(f"{n},{b},{w}\n" for n, b, w in zip(speed, width, words, strict=True))


def trial(scenario: Scenario, seed: int, folder: Path) -> list[tuple[bool, float, float]]:
    """For each free parameter: whether it is covered, its relative error, and the interval's relative width."""
    rng = np.random.default_rng(seed)
    truth = {path: NOMINAL[path] * rng.uniform(0.8, 1.25) for path in scenario.free}
    (folder / "cuts.csv").write_text(measure(scenario, truth, rng))
    options = {"data": "cuts.csv", "free": list(scenario.free), "loss": scenario.loss, "seed": seed}
    study = jaxchatter.Study(STUDY | {"fit": options}, folder).replace({C: truth[C] * 10.0 ** rng.choice([-1, 1])})
    found = [(truth[path], estimate) for path, estimate in fit_study(study).parameters.items()]
    return [(e.low <= true <= e.high, abs(e.value / true - 1), (e.high - e.low) / true) for true, e in found]


def record(name: str, rows: list[str]) -> None:
    """Replace one scenario's rows in the result."""
    kept = RESULT.read_text().splitlines()[1:] if RESULT.exists() else []
    rows = rows + [row for row in kept if not row.startswith(f"{name},")]
    RESULT.parent.mkdir(parents=True, exist_ok=True)
    RESULT.write_text("\n".join(["scenario,parameter,trials,covered,median_error,median_width", *sorted(rows), ""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", help=f"of {', '.join(SCENARIOS)}; by default all")
    parser.add_argument("--trials", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.scenarios or SCENARIOS:
        with tempfile.TemporaryDirectory() as folder:
            found = np.array([trial(SCENARIOS[name], seed, Path(folder)) for seed in range(arguments.trials)])
        rows = [
            f"{name},{path},{len(found)},{covered.sum():.0f},{np.median(error):.3f},{np.median(width):.3f}"
            for path, (covered, error, width) in zip(SCENARIOS[name].free, found.transpose(1, 2, 0), strict=True)
        ]
        print(*rows, sep="\n", flush=True)
        record(name, rows)


if __name__ == "__main__":
    main()
