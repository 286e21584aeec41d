"""Figure 6 of Gilsinn, Davies and Balachandran, with its derivative and elasticity surfaces.

python sweeps/sensitivity/gilsinn_figure6.py [FOLDER]
"""

import sys
from pathlib import Path

import jaxchatter
from jaxchatter.plots import plot_result, save_figure

ROOT = Path(__file__).parents[2]
SURFACES = {
    "": "limit_floor",
    "_d_length": "d_limit_floor_d_bar_length",
    "_d_radius": "d_limit_floor_d_cut_nose_radius",
    "_elasticity_radius": "elasticity_limit_floor_cut_nose_radius",
}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    result = jaxchatter.load_study(ROOT / "sweeps/studies/bar_sensitivity.toml").run()
    for suffix, variable in SURFACES.items():
        figure = plot_result(result, variable, x="bar.length", y="cut.nose_radius")
        save_figure(figure, folder / f"gilsinn_figure6{suffix}.png", force=True)
    result.to_dataframe().to_csv(folder / "gilsinn_figure6.csv", float_format="%.5g")
    for name in ("limit_floor", "elasticity_limit_floor_bar_length", "elasticity_limit_floor_cut_nose_radius"):
        print(f"{name}: {float(result[name].min()):.4g} to {float(result[name].max()):.4g}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results/sensitivity")
