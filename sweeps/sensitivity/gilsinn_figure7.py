"""Figure 7 of Gilsinn, Davies and Balachandran: the critical cutting energy is a ζ + b ζ² in the damping ratio.

One mode with a straight edge has the floor 2 k ζ (1 + ζ) / width, for which b = a.

python sweeps/sensitivity/gilsinn_figure7.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np

import jaxchatter
from jaxchatter.plots import save_figure
from jaxchatter.plots._style import BLUE, INK, VERMILION, new_figure, styled

ROOT = Path(__file__).parents[2]
CHANGES = {
    "bar.length": "101.6 mm",
    "cut.nose_radius": "500 um",
    "cut.depth": "2 um",
    "bar.damping_ratio": None,
    "sweep.bar.damping_ratio": {"start": 0.001, "stop": 0.2, "num": 25},
    "solve.sensitivity": ["bar.damping_ratio"],
}


@styled()
def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    result = jaxchatter.load_study(ROOT / "sweeps/studies/bar_sensitivity.toml").replace(CHANGES).run()
    zeta = result["bar_damping_ratio"].values
    floor, slope = (result[name].values / 1e6 for name in ("limit_floor", "d_limit_floor_d_bar_damping_ratio"))
    (a, b), *_ = np.linalg.lstsq(np.c_[zeta, zeta**2], floor)
    law, error = f"{a:,.0f} ζ + {b:,.0f} ζ²", np.abs((a * zeta + b * zeta**2) / floor - 1).max()

    figure = new_figure(9.0, 4.2)
    left, right = figure.subplots(1, 2)
    for axes, exact, fitted, linear in (
        (left, floor, a * zeta + b * zeta**2, a * zeta),
        (right, slope, a + 2 * b * zeta, np.full_like(zeta, a)),
    ):
        axes.plot(zeta, exact, "o", color=BLUE, markersize=4, label="Exact")
        axes.plot(zeta, fitted, color=VERMILION, label=f"Fit: {law}")
        axes.plot(zeta, linear, ":", color=INK, label="Its linear term")
        axes.set_xlabel("Damping ratio ζ")
        axes.grid()
    left.set_ylabel("Critical cutting energy (N/mm²)")
    right.set_ylabel("Its derivative by ζ (N/mm²)")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save_figure(figure, folder / "gilsinn_figure7.png", force=True)
    result.to_dataframe().to_csv(folder / "gilsinn_figure7.csv", float_format="%.7g")
    print(f"Critical cutting energy = {law} N/mm², within {100 * error:.2g} %; b / a = {b / a:.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results/sensitivity")
