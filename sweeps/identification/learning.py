"""How many suggested cuts do the work of a regular grid, on simulated tools.

Each tool is fitted to grids of several shapes, and in a loop that makes the six cuts which `suggest` names and fits
again. Both have the same priors and ranges. The error is the mean |log(fitted limit / true limit)| over 48 speeds and
over the tools, with limits held within the range of loads: the area between the two lobe diagrams.

    python sweeps/identification/learning.py [--tools N] [turning] [milling]
"""

import argparse
import csv
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from simulated_tools import KINDS, RESULTS, SPEED, Tool, record, solved

from jaxchatter import ChatterWarning
from jaxchatter.identify import fit_study, suggest_cuts

BATCH = 6
# The tools, the rounds of the loop, and the grids as speeds by loads. A milling fit takes ten times as long.
PLANS = {
    "turning": (24, 5, [(4, 3), (6, 4), (4, 6), (9, 4), (6, 6), (12, 5), (8, 8), (16, 6)]),
    "milling": (10, 3, [(4, 3), (6, 4), (6, 6), (9, 6)]),
}


def limits(tool: Tool, values: dict[str, float]) -> np.ndarray:
    kind = tool.kind
    solve = {"limit": kind.load, "limit_range": ["0 m", f"{kind.loads[1]} m"], "outputs": ["limit"]}
    found = solved(kind, solve, values, np.linspace(*kind.speeds, 48), np.full(48, kind.loads[0]))
    return np.log(np.clip(found["limit"], *kind.loads))


def errors(name: str, seed: int, folder: Path) -> list[float]:
    """Before any cut, after each round of the loop, and after each grid."""
    kind, (_, rounds, grids) = KINDS[name], PLANS[name]
    tool = Tool(kind, 1000 + seed)
    true, known, made = limits(tool, tool.truth), kind.study(), np.zeros((3, 0))

    def fitted(cuts: np.ndarray) -> float:
        tool.write(folder / "cuts.csv", *cuts)
        fit = fit_study(kind.study(data="cuts.csv", particles=128, seed=seed), folder=folder)
        fit.write(folder / "calibrated.toml", posterior=folder / "posterior.nc", force=True)
        return np.abs(limits(tool, {path: estimate.value for path, estimate in fit.parameters.items()}) - true).mean()

    found = [np.abs(limits(tool, {path: prior[0] for path, prior in kind.priors.items()}) - true).mean()]
    for _ in range(rounds):
        cuts = np.array([[cut.settings[path] for path in (SPEED, kind.load)] for cut in suggest_cuts(known, BATCH)]).T
        made, known = np.hstack([made, [*cuts, tool.cut(*cuts)]]), folder / "calibrated.toml"
        found.append(fitted(made))
    return found + [fitted(np.array([*cuts, tool.cut(*cuts)])) for cuts in (kind.grid(*shape) for shape in grids)]


def draw() -> None:
    with (RESULTS / "learning.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    names = list(dict.fromkeys(row[0] for row in rows))
    figure = plt.figure(figsize=(2 + 4 * len(names), 3.6), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        own = [row for row in rows if row[0] == name]
        for looped, style, label in ((True, "o-", "suggested cuts"), (False, "s", "regular grid (speeds × loads)")):
            points = [row for row in own if (row[2] == "suggested") == looped]
            cuts, error, spread = np.array([row[3:] for row in points], float).reshape(-1, 3).T
            axes.errorbar(cuts, 100 * error, 100 * spread, fmt=style, markersize=4, label=label)
            for row, x, y in zip(points, cuts, error, strict=True) if not looped else ():
                lift = 4 if y >= error[np.abs(cuts - x) < 6].mean() else -8  # clear of a neighbour's label
                axes.annotate(row[2], (x, 100 * y), (5, lift), textcoords="offset points", fontsize=8)
        axes.set(title=f"{name.capitalize()}, {own[0][1]} tools", xlabel="test cuts")
        axes.margins(x=0.1)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="mean error of the limit (%)", ylim=(0, None))
    panels[0].legend()
    figure.savefig(RESULTS / "learning.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*")
    parser.add_argument("--tools", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ChatterWarning)
    for name in arguments.kinds or PLANS:
        tools, rounds, grids = PLANS[name]
        with tempfile.TemporaryDirectory() as folder:
            found = np.array([errors(name, seed, Path(folder)) for seed in range(arguments.tools or tools)])
        designs = [f"suggested,{BATCH * done}" for done in range(rounds + 1)] + [f"{a} x {b},{a * b}" for a, b in grids]
        rows = [
            f"{len(errors)},{design},{errors.mean():.4f},{errors.std(ddof=1) / np.sqrt(len(errors)):.4f}"
            for design, errors in zip(designs, found.T, strict=True)
        ]
        record("learning.csv", "tools,design,cuts,error,standard error", name, rows)
    draw()


if __name__ == "__main__":
    main()
