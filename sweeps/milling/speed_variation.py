"""What a varying speed gains on Sastry's face mill: lobes against constant speed, and a map over RVA and RVF.

python sweeps/milling/speed_variation.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

import jaxchatter
from jaxchatter.plots import plot_result, save_figure

ROOT = Path(__file__).parents[2]
RVA, RVF = "spindle_variation_amplitude", "spindle_variation_frequency"


def gain_map(result: xr.Dataset) -> Figure:
    constant = result.limit.sel({RVA: 0})
    gain = (100 * (result.limit / constant - 1)).transpose(RVA, RVF)
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    panel = figure.subplots()
    cells = panel.pcolormesh(gain[RVF], gain[RVA], gain, cmap="RdBu", norm=CenteredNorm(0))
    lines = panel.contour(
        gain[RVF], gain[RVA], result.peak_acceleration.transpose(RVA, RVF), 5, colors="k", linewidths=0.7
    )
    panel.clabel(lines, fmt="%.0f rpm/s", fontsize=8)
    figure.colorbar(cells, label="Gain in limiting depth (%)").ax.set_ylim(float(gain.min()), float(gain.max()))
    title = f"Over {1e3 * float(constant[0]):.2f} mm at constant speed, with the peak acceleration"
    panel.set(xlabel="RVF", ylabel="RVA", title=title)
    return figure


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lobes, grid = (
        jaxchatter.load_study(ROOT / f"sweeps/studies/{name}.toml").run() for name in ("face_mill", "speed_variation")
    )
    if grid.status.any() or not np.isfinite(grid.limit).all():
        raise SystemExit("Some limits are flagged or out of range, so the map would have holes.")
    save_figure(plot_result(lobes), folder / "face_mill.png", force=True)
    save_figure(gain_map(grid), folder / "speed_variation.png", force=True)
    for name, result in (("face_mill", lobes), ("speed_variation", grid)):
        result.to_dataframe().to_csv(folder / f"{name}.csv", float_format="%.5g")
    lowest = 1e3 * lobes.limit.min("spindle_speed").values
    print(f"Lowest limit from 500 to 3500 rpm: {lowest[0]:.2f} mm at constant speed, {lowest[1]:.2f} mm with RVA 0.1")
    print(f"Best gain on the map: {float(grid.limit.max() / grid.limit.sel({RVA: 0})[0] - 1):.0%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results/milling")
