"""A milling robot's tap test and 80 slots, by Zhen Zhu and Heng Wu (github.com/zhenzhuzz/CNC-Robot-THU).

Modes are fitted to the FRF, and the two force coefficients to the cuts. Each speed's cuts are then predicted by a fit
that has not seen them. Only y was tapped, so x is taken to be the same, or rigid. The averaged force of the zero-order
method suits a slot, and is far quicker than the exact method with this many modes.

    python sweeps/identification/robot.py FOLDER [--rigid-x] [--count N] [--method periodic]

FOLDER holds FRF3y3y.txt, and cuts.csv with the columns rpm, depth_mm and label.
"""

import argparse
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from jaxchatter.identify import fit_modes, fit_study
from jaxchatter.plots import plot_fit, save_figure
from jaxchatter.readers import read_table

# The guesses are usual for aluminium 7075: the authors give no coefficients.
STUDY = """
operation = "milling"
cutter = { teeth = 3, diameter = "8 mm" }
cut = { radial_depth = "8 mm" }
force = { tangential = "800 N/mm^2", radial = "200 N/mm^2" }
fit = { data = "cuts.csv", free = ["force.tangential", "force.radial"] }
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rigid-x", action="store_true")
    parser.add_argument("--count", type=int, help="how many modes to fit; by default it is found")
    parser.add_argument("--method", default="zero_order")
    parser.add_argument("--plot", type=Path, help="draw the fit to all cuts")
    arguments = parser.parse_args()

    modes = fit_modes(arguments.folder / "FRF3y3y.txt", count=arguments.count)
    tables = [modes.to_toml(direction=axis) for axis in ("y" if arguments.rigid_x else "xy")]
    study = tomllib.loads("\n".join([STUDY, *tables])) | {"solve": {"method": arguments.method}}
    print(f"{len(modes.modes)} modes, within {modes.error:.1%} of the FRF")
    whole = fit_study(study, folder=arguments.folder)
    for path, each in whole.parameters.items():
        print(f"{path}: {each.value / 1e6:.0f} N/mm^2 ({each.low / 1e6:.0f} to {each.high / 1e6:.0f})")
    print(*whole.notes, f"fitted to all cuts: {whole.cuts - whole.misclassified} of {whole.cuts} right", sep="\n")
    if arguments.plot:
        save_figure(plot_fit(whole), arguments.plot, force=True)

    table = read_table(arguments.folder / "cuts.csv")
    speed, depth = table.column("rpm").to("rpm"), table.column("depth").to("m")
    labels = np.array(table.column("label").strings())
    predicted = np.zeros(len(speed), bool)
    judge = whole.study.replace(
        {"solve": {"method": arguments.method, "outputs": ["stable"]}, "sweep.cut.depth": [f"{depth.max()} m"]}
    )
    with tempfile.TemporaryDirectory() as folder:
        for left_out in np.unique(speed):
            held = speed == left_out
            rows = (f"{n},{a},{label}\n" for n, a, label in zip(speed[~held], depth[~held], labels[~held], strict=True))
            (Path(folder) / "cuts.csv").write_text("rpm,depth (m),label\n" + "".join(rows))
            values = {path: each.value for path, each in fit_study(study, folder=folder).parameters.items()}
            predicted[held] = judge.evaluate(values | {"spindle.speed": speed[held], "cut.depth": depth[held]})[
                "stable"
            ]
            right = (predicted == (labels == "stable"))[held].sum()
            print(f"without {left_out:.0f} rpm: {right} of its {held.sum()} cuts right", flush=True)

    stable = labels == "stable"
    print(f"leave one speed out: {(predicted == stable).sum()} of {len(stable)} right")
    print(f"  chatter called stable: {(predicted & ~stable).sum()} of {(~stable).sum()}")
    print(f"  stable called chatter: {(~predicted & stable).sum()} of {stable.sum()}")
    print(f'always "stable":     {stable.sum()} of {len(stable)} right')


if __name__ == "__main__":
    main()
