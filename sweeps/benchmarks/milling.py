"""Milling: charts against NumPy semi-discretization, their derivatives, and how the cost grows.

python sweeps/benchmarks/milling.py [charts] [general] [showcase] [derivatives] [growth]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import baselines
import jax
import numpy as np
import xarray as xr
from arithmetic import best_seconds, operations_per_point, peak_rate

import jaxchatter
from jaxchatter.physics.milling import Cutter, Milling, engagement_arc, even_pitch
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.spindle import Variation
from jaxchatter.solvers import periodic

STUDIES = Path(__file__).parents[1] / "studies"
CHART = jaxchatter.load_study(STUDIES / "milling_chart.toml")
CUTS = {"5 % immersion": ("milling", 0.05), "Slot": ("slot", 1.0)}
FIVE = ["modes.tool.frequency", "modes.tool.damping_ratio", "modes.tool.mass", "force.tangential", "spindle.speed"]


def timed(study: jaxchatter.Study, repeats: int = 5) -> tuple[float, xr.Dataset]:
    """Seconds for the whole grid once warm, and the result."""
    result = study.run()
    if result.status.any():
        raise SystemExit(f"{int((result.status != 0).sum())} points are flagged, so the time means nothing.")
    return best_seconds(study.run, repeats), result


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


def face_mill(depth: float, modes: int, rvf: float) -> Milling:
    """Sastry's, at 1000 rpm and RVA 0.1. Further modes are stiffer and lower, so the mesh can stay the same."""
    number = np.arange(modes)
    structure = Modes(
        2 * np.pi * 210 * 0.93**number, np.full(modes, 0.03), 3.3e6 * (1.0 + 2 * number), np.pi / 2 * (1 - number % 2)
    )
    cutter, arc = Cutter(even_pitch(8), 0.1016), engagement_arc(75 / 101.6, "symmetric")
    return Milling(structure, cutter, arc, depth, 8e8, 2.4e8, 1000 * np.pi / 30, variation=Variation(0.1, rvf))


def growth() -> None:
    depths = np.linspace(0.2e-3, 2e-3, 64)
    base = replace(periodic.choose_resolution(face_mill(2e-3, 6, 0.5)), elements=8)

    def cost(modes: int = 6, rvf: float = 0.5, elements: int = 8) -> float:
        resolution = replace(base, elements=elements, blocks=round(8 / rvf))
        solve = jax.jit(jax.vmap(lambda depth: periodic.stability(face_mill(depth, modes, rvf), resolution).status))
        if solve(depths).any():
            raise SystemExit("Points are flagged, so the time means nothing.")
        return best_seconds(lambda: solve(depths).block_until_ready(), 3) / len(depths)

    six = cost()
    print(f"Six modes at a varying speed, 64 nodes a tooth, 16 teeth a period: {six * 1e3:.2f} ms a point")
    for name, sizes, change in (
        ("nodes a tooth", (64, 128, 256), lambda size: {"elements": size // 8}),
        ("modes", (2, 6, 12), lambda size: {"modes": size}),
        ("teeth a period", (16, 64, 256), lambda size: {"rvf": 8 / size}),
    ):
        costs = [cost(**change(size)) for size in sizes]
        listed = ", ".join(f"{size}: {seconds * 1e3:.2f} ms" for size, seconds in zip(sizes, costs, strict=True))
        print(f"  {name}: {listed}; the cost goes as the power {np.polyfit(np.log(sizes), np.log(costs), 1)[0]:.2f}")


if __name__ == "__main__":
    for part in (charts, general, showcase, derivatives, growth):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
