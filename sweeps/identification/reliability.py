"""Whether fits with priors mean what they say, on simulated tools.

Each tool is fitted to a grid of 6 speeds by 6 loads. Its posterior is written, and predicts 96 cuts at 8 other speeds.
This counts how often a 95 % interval holds the truth, and how often the cuts of each rating are noted as chatter.

    python sweeps/identification/reliability.py [--tools 100] [turning] [milling] [wrong_model]
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from simulated_tools import KINDS, Kind, Tool, record

from jaxchatter import ChatterWarning
from jaxchatter.identify import fit_study, predict_cuts

EDGES = np.array([0, 5, 15, 25, 40, 60, 75, 85, 95, 100])  # of the ratings, in per cent


def trial(kind: Kind, seed: int, folder: Path) -> tuple[list[bool], bool, np.ndarray]:
    """Which parameters are covered, whether the fit converged, and the ratings and results of the other cuts."""
    tool, grid = Tool(kind, seed), kind.grid(6, 6)
    tool.write(folder / "cuts.csv", *grid, tool.cut(*grid))
    fit = fit_study(kind.study(data="cuts.csv", particles=128, seed=seed), folder=folder)
    fit.write(folder / "calibrated.toml", posterior=folder / "posterior.nc", force=True)

    speeds, loads = np.repeat(tool.rng.uniform(*kind.speeds, 8), 12), np.exp(tool.rng.uniform(*np.log(kind.loads), 96))
    tool.write(folder / "other.csv", speeds, loads, chattered := tool.cut(speeds, loads))
    rated = predict_cuts(folder / "calibrated.toml", folder / "other.csv").chatter_probability
    covered = [fit.parameters[path].low <= true <= fit.parameters[path].high for path, true in tool.truth.items()]
    return covered, fit.convergence.converged, np.array([rated, chattered])


def ratings(rated: np.ndarray, chattered: np.ndarray) -> list[str]:
    """Both are (tools, cuts). One tool's cuts err together, so the standard error is over the tools."""
    rows, bins = [], np.digitize(100 * rated, EDGES[1:-1])
    for number in np.unique(bins):
        own = bins == number
        share = chattered[own].mean()
        error = np.linalg.norm((own * (chattered - share)).sum(1)) / own.sum()
        rows.append(f"{EDGES[number]},{EDGES[number + 1]},{own.sum()},{rated[own].mean():.3f},{share:.3f},{error:.3f}")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*")
    parser.add_argument("--tools", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ChatterWarning)
    for name in arguments.kinds or KINDS:
        with tempfile.TemporaryDirectory() as folder:
            trials = [trial(KINDS[name], seed, Path(folder)) for seed in range(arguments.tools)]
        covered, converged, cuts = map(np.array, zip(*trials, strict=True))
        counts = zip(KINDS[name].priors, covered.sum(0), strict=True)
        rows = [f"{path},{len(trials)},{converged.sum()},{count}" for path, count in counts]
        record("intervals.csv", "parameter,tools,converged,covered", name, rows)
        rated, chattered = cuts.swapaxes(0, 1)
        score = f"{((rated >= 0.5) == chattered).mean():.3f},{((rated - chattered) ** 2).mean():.4f}"
        record("scores.csv", "share right,Brier score", name, [score])
        heading = "from (%),to (%),cuts,mean rating,share that chattered,standard error"
        record("reliability.csv", heading, name, ratings(rated, chattered))


if __name__ == "__main__":
    main()
