"""Bar length, nose radius, wear, damping and speed, ranked by their effect on a boring bar's limit.

The limit spans decades and is nearly a product of powers, so the Sobol indices are of its logarithm. Beside them
stands the median elasticity of the lobes' floor. That of the limit mostly tells which flank of a lobe a point is on.

python sweeps/sensitivity/ranking.py [FOLDER]
"""

import sys
from pathlib import Path

import pandas as pd

import jaxchatter
from jaxchatter.analysis import global_sensitivity
from jaxchatter.plots import plot_effects, save_figure

ROOT = Path(__file__).parents[2]
SWEEP = {
    "bar.length": {"start": "40 mm", "stop": "100 mm", "num": 12},
    "cut.nose_radius": {"start": "100 um", "stop": "1 mm", "num": 8, "scale": "log"},
    "wear.length": {"start": "0 um", "stop": "50 um", "num": 5},
    "bar.damping_ratio": {"start": 0.005, "stop": 0.05, "num": 8, "scale": "log"},
    "spindle.speed": {"start": "300 rpm", "stop": "3000 rpm", "num": 64},
}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    study = jaxchatter.load_study(ROOT / "sweeps/studies/five_axis.toml").replace({"sweep": SWEEP})
    effects = global_sensitivity(study, "limit", scale="log")
    coarse = {path: axis | {"num": 3} for path, axis in SWEEP.items()}
    slopes = {"solve.outputs": ["limit_floor"], "solve.sensitivity": list(SWEEP), "solve.elasticity": True}
    floor = study.replace({"sweep": coarse, **slopes}).run()
    save_figure(plot_effects(effects), folder / "ranking.png", force=True)
    rows = [
        (factor.name, factor.first_order, factor.total, float(floor[f"elasticity_limit_floor_{factor.name}"].median()))
        for factor in effects.factors
    ]
    table = pd.DataFrame(rows, columns=["factor", "first_order", "total", "floor_elasticity"])
    table.to_csv(folder / "ranking.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False, float_format="{:.4f}".format))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results/sensitivity")
