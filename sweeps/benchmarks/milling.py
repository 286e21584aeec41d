"""Textbook milling: charts against NumPy semi-discretization, and their derivatives.

python sweeps/benchmarks/milling.py [charts] [general] [showcase] [derivatives]
"""

import sys
import time
from pathlib import Path

import baselines
import numpy as np
import xarray as xr
from arithmetic import operations_per_point, peak_rate, timed

import jaxchatter

STUDIES = Path(__file__).parents[1] / "studies"
CHART = jaxchatter.load_study(STUDIES / "milling_chart.toml")
CUTS = {"5 % immersion": ("milling", 0.05), "Slot": ("slot", 1.0)}
FIVE = ["modes.tool.frequency", "modes.tool.damping_ratio", "modes.tool.mass", "force.tangential", "spindle.speed"]


def worst_error(study: jaxchatter.Study, result: xr.Dataset) -> float:
    """Over every point, against the general solver, which shares the chart's model but not its method."""
    sweep = study.to_sweep()
    sweep.passes, sweep.batch = sweep.passes[1:], sweep.batches[1]  # without the first pass, the series in depth
    exact = sweep.run().spectral_radius
    return float(np.max((np.abs(result.spectral_radius - exact) / np.maximum(exact, 1)).values))


def charts() -> None:
    peak = peak_rate()
    for name, (key, immersion) in CUTS.items():
        study = CHART.replace({"cut.radial_depth": immersion * 0.01})
        seconds, result = timed(study)
        seconds, baseline = seconds / result.status.size, baselines.seconds_per_point()[key]
        print(f"{name}, 400 x 200: {seconds * 1e6:.2f} us a point")
        print(f"  {baseline / seconds:.0f} x the baseline's {baseline * 1e6:.0f} us")
        operations = operations_per_point(study.to_sweep(), shared_work=True)
        print(f"  {operations:.0f} operations a point: {operations / seconds / peak:.0%} of {peak / 1e9:.0f} GFLOP/s")
        print(f"  none flagged; the worst error of any point is {worst_error(study, result):.0e}")
        sample = result.spectral_radius.to_series().sample(512, random_state=0)
        crude = baselines.milling_semi_discretization(*sample.index.to_frame().to_numpy().T, immersion)
        print(f"  the baseline's worst of 512 is {np.max(np.abs(crude - sample) / np.maximum(sample, 1)):.0e}")


def general() -> None:
    """With a helix no series in depth holds, so every point is solved alone."""
    for name, (key, immersion) in CUTS.items():
        seconds, result = timed(
            CHART.replace({"cut.radial_depth": immersion * 0.01, "cutter.helix_angle": "30 deg"}), 2
        )
        seconds, baseline = seconds / result.status.size, baselines.seconds_per_point()[key]
        print(f"{name} with a helix: {seconds * 1e6:.0f} us a point, {baseline / seconds:.1f} x the baseline")


def showcase() -> None:
    """The y mode has the x mode's mass and damping ratio."""
    cross = {"frequency": f"{1.05 * 922} Hz", "mass": "0.03993 kg", "damping_ratio": 0.011, "direction": "y"}
    speeds, depths = {"start": "5000 rpm", "stop": "25000 rpm"}, {"start": "0 mm", "stop": "5 mm"}
    grid = {"spindle.speed": speeds | {"num": 256}, "cut.depth": depths | {"num": 128}}
    study = CHART.replace({"modes.cross": cross, "sweep": grid})
    start = time.perf_counter()
    study.run()
    first = time.perf_counter() - start
    seconds, result = timed(study)
    print(f"SOSD.jl's showcase, 256 x 128 in two directions: {seconds:.3f} s warm, {first:.1f} s the first time")
    print(f"  the worst error of any point is {worst_error(study, result):.0e}")
    print("  SOSD.jl publishes 65 s on 16 CPU threads and 2.4 s on an A100. The machines differ.")


def derivatives() -> None:
    speeds, depths = {"start": "500 rpm", "stop": "3500 rpm", "num": 64}, {"start": "0 mm", "stop": "4 mm", "num": 8}
    varying = {"spindle.variation_amplitude": 0.1, "solve": {}, "sweep": {"spindle.speed": speeds, "cut.depth": depths}}
    studies = {name: CHART.replace({"cut.radial_depth": immersion * 0.01}) for name, (_, immersion) in CUTS.items()}
    studies["Varying speed"] = jaxchatter.load_study(STUDIES / "face_mill.toml").replace(varying)
    print("The spectral radius with five derivatives, over its cost alone:")
    for name, study in studies.items():
        five = [path if path in study.parameters else path.replace("tool", "fixture") for path in FIVE]
        print(f"  {name}: {timed(study.replace({'solve.sensitivity': five}))[0] / timed(study)[0]:.1f} x")


if __name__ == "__main__":
    for part in (charts, general, showcase, derivatives):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
