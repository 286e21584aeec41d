"""A milling robot's tap test and 80 slots, by Zhen Zhu and Heng Wu (github.com/zhenzhuzz/CNC-Robot-THU).

Modes are fitted to the FRF. Only y was tapped, and perhaps not at the tool's tip, so each direction has those modes
with a factor on their stiffness, which is fitted. The authors give no force coefficients, so the priors are usual
for aluminium 7075. The averaged force of the zero-order method suits a slot, and is far quicker with this many modes.

    python sweeps/identification/robot.py FOLDER [--folds 4] [--rigid-x] [--count N] [--method periodic]

FOLDER holds FRF3y3y.txt, and cuts.csv with the columns rpm, depth_mm and label.
"""

import argparse
import tomllib
from pathlib import Path

from jaxchatter.identify import fit_modes, fit_study, predict_cuts
from jaxchatter.plots import plot_fit, save_figure

BAND = (70.0, 1250.0)  # in Hz, from above the drift to the end of the analyser's span
STUDY = """
operation = "milling"
cutter = { teeth = 3, diameter = "8 mm" }
cut = { radial_depth = "8 mm" }
force = { tangential = "800 N/mm^2", radial = "200 N/mm^2" }

[fit]
data = "cuts.csv"
particles = 128

[fit.priors]
"force.tangential" = { distribution = "lognormal", relative_std = 0.15 }
"force.radial" = { distribution = "lognormal", relative_std = 0.3 }
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument("--rigid-x", action="store_true")
    parser.add_argument("--count", type=int, default=8, help="how many modes to fit")
    parser.add_argument("--method", default="zero_order")
    parser.add_argument("--plot", type=Path, help="draw the fit to all cuts")
    arguments = parser.parse_args()

    modes = fit_modes(arguments.folder / "FRF3y3y.txt", count=arguments.count, band=BAND)
    axes = "y" if arguments.rigid_x else "xy"
    print(f"{len(modes.modes)} modes, within {modes.error:.1%} of the FRF")
    study = tomllib.loads("\n".join([STUDY, *(modes.to_toml(direction=axis) for axis in axes)]))
    study.pop("unmeasured", None)  # the tap's scale is fitted below, so its bounds on other modes say nothing
    study["solve"] = {"method": arguments.method}
    unfitted = {key: table for key, table in study.items() if key != "fit"}
    print("Unfitted:", predict_cuts(unfitted, arguments.folder / "cuts.csv").score, flush=True)

    study |= {"variables": {f"stiffer_{axis}": 1.0 for axis in axes}, "derived": {}}
    for name, mode in study["modes"].items():
        study["variables"][f"tapped_{name}"] = mode.pop("stiffness")
        study["derived"][f"modes.{name}.stiffness"] = f"variables.tapped_{name} * variables.stiffer_{mode['direction']}"
    for axis in axes:
        study["fit"]["priors"][f"variables.stiffer_{axis}"] = {"distribution": "lognormal", "median": 1, "std": 1}
    fit = fit_study(study, folder=arguments.folder, folds=arguments.folds, progress=True)
    for path, estimate in fit.parameters.items():
        print(f"{path}: {estimate.value:.3g} ({estimate.low:.3g} to {estimate.high:.3g}) {estimate.units}")
    print(fit.convergence, *fit.notes, *fit.warnings, sep="\n")
    assert fit.held_out
    print(f"Fitted to all cuts: {fit.cuts - fit.misclassified} of {fit.cuts} right")
    print(f"Held-out speeds: {fit.held_out.score}", *fit.held_out.calibration, sep="\n")
    if arguments.plot:
        save_figure(plot_fit(fit), arguments.plot, force=True)


if __name__ == "__main__":
    main()
