"""Turning: three large grids against the NumPy scan, their derivatives, lobe numbers, and roots against tdcpy.

python sweeps/benchmarks/turning.py
"""

import importlib.util
import resource
import sys
import time
from pathlib import Path

import baselines
import numpy as np
from arithmetic import best_seconds, operations_per_point, peak_rate

import jaxchatter

STUDIES = Path(__file__).parents[1] / "studies"
TEN = [
    *(f"bar.{name}" for name in ("length", "diameter", "youngs_modulus", "density", "damping_ratio")),
    *("cut.nose_radius", "cut.depth", "cut.feed", "wear.length", "spindle.speed"),
]


def timed(study: jaxchatter.Study) -> tuple[float, float]:
    """Seconds for each point once warm, and what the first run took beyond that."""
    start = time.perf_counter()
    status = study.run().status
    first = time.perf_counter() - start
    if status.any():
        raise SystemExit(f"{int((status != 0).sum())} points are flagged, so the time means nothing.")
    warm = best_seconds(study.run)
    return warm / status.size, first - warm


def boring_bar() -> None:
    axes = {
        "bar.length": ("80 mm", "180 mm", 16),
        "cut.nose_radius": ("0.2 mm", "1.2 mm", 8),
        "wear.length": ("0 um", "200 um", 4),
        "bar.damping_ratio": (0.01, 0.04, 8),
        "spindle.speed": ("500 rpm", "3000 rpm", 256),
    }
    sweep = {path: {"start": start, "stop": stop, "num": count} for path, (start, stop, count) in axes.items()}
    sloped = jaxchatter.load_study(Path(__file__).with_name("everyday") / "boring.toml").replace({"sweep": sweep})
    plain = sloped.replace({"solve.sensitivity": None, "solve.elasticity": None})
    print(f"An insert's depth and its floor, {plain.to_sweep().size:,} points:")
    for label, study, target in (("alone", plain, 100), ("with four derivatives of each", sloped, 30)):
        seconds, compiling = timed(study)
        ratio = baselines.seconds_per_point()["turning"] / seconds
        print(f"  {label}: {seconds * 1e6:.2f} us a point, {ratio:.0f} x the scan (target {target})")
        print(f"    compiling {compiling:.1f} s")


def five_axis() -> None:
    speeds = {"start": "300 rpm", "stop": "3000 rpm", "num": 256}  # as the target has them: down to lobe 560
    study = jaxchatter.load_study(STUDIES / "five_axis.toml").replace({"sweep.spindle.speed": speeds})
    seconds, compiling = timed(study)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    baseline = baselines.seconds_per_point()["turning"]
    print(f"Five axes, {study.to_sweep().size:,} points: {seconds * 1e6:.3f} us a point")
    print(f"  {baseline / seconds:.0f} x the scan's {baseline * 1e6:.0f} us")
    print(f"  compiling {compiling:.1f} s, peak memory {memory / 1e9:.2f} GB")

    sample = study.run().limit.to_series().sample(256, random_state=0)
    scanned = baselines.turning_scan(*sample.index.to_frame().to_numpy().T)
    print(f"  the scan differs by {np.median(np.abs(scanned / sample - 1)):.0e} at the median")

    with_slopes, _ = timed(study.replace({"solve.sensitivity": TEN}))
    print(f"  with ten derivatives: {with_slopes / best_seconds(study.run) * study.to_sweep().size:.2f} x the cost")

    operations, peak = operations_per_point(study.to_sweep()), peak_rate()
    print(f"  {operations:.0f} operations a point: {operations / seconds / peak:.0%} of {peak / 1e9:.0f} GFLOP/s")


def clamped_bar() -> None:
    sweep = {
        "bar.length": {"start": "75 mm", "stop": "250 mm", "num": 64},
        "clamp.stiffness": {"start": "2e7 N/m", "stop": "2e9 N/m", "num": 16, "scale": "log"},
        "spindle.speed": {"start": "300 rpm", "stop": "3000 rpm", "num": 1024},
    }
    bar = {"diameter": "25 mm", "material": "steel", "damping_ratio": 0.02, "modes": 2}
    changes = {"bar": bar, "clamp.rotational_stiffness": "6e5 N*m/rad", "modes": None, "sweep": sweep}
    study = jaxchatter.load_study(STUDIES / "lobes.toml").replace(changes | {"solve.outputs": None})
    seconds, compiling = timed(study)
    baseline = baselines.seconds_per_point()["turning"]
    print(f"A bar with shear on a clamp, {study.to_sweep().size:,} points: {seconds * 1e6:.3f} us a point")
    print(f"  {baseline / seconds:.0f} x the scan's {baseline * 1e6:.0f} us (target 100), compiling {compiling:.1f} s")
    with_slopes, _ = timed(study.replace({"solve.sensitivity": ["bar.length", "bar.diameter", "clamp.stiffness"]}))
    print(f"  with three derivatives: {with_slopes / seconds:.2f} x the cost")


def lobe_numbers() -> None:
    study = jaxchatter.load_study(STUDIES / "process_damping.toml").replace({"force.process_damping": "100 N/m"})
    print("The full search, with four modes and process damping:")
    for rpm in (10_000, 1000, 100, 10, 1):
        speeds = {"start": f"{rpm} rpm", "stop": f"{2 * rpm} rpm", "num": 16_384}
        seconds, _ = timed(study.replace({"sweep.spindle.speed": speeds}))
        print(f"  near lobe {round(600 * 60 / rpm):>5}: {seconds * 1e6:.1f} us a point")


def against_tdcpy() -> None:
    import tdcpy

    speeds = {"start": "2000 rpm", "stop": "12000 rpm", "num": 16_384}
    changes = {"cut.width": "1 mm", "sweep.spindle.speed": speeds, "solve": {"outputs": ["growth_rate"]}}
    study = jaxchatter.load_study(STUDIES / "lobes.toml").replace(changes)
    seconds, _ = timed(study)
    ours, values = study.run().growth_rate[::512], study.values
    omega, zeta = 2 * np.pi * values["modes.tool.frequency"], values["modes.tool.damping_ratio"]
    ratio = values["force.coefficient"] * values["cut.width"] / values["modes.tool.stiffness"]
    # In units of 1 / omega. Every dominant root here lies to the right of the mode's own decay rate.
    matrices = np.stack([[[0, 1], [-1 - ratio, -2 * zeta]], [[0, 0], [ratio, 0]]], axis=2)
    delays = omega * 60 / ours.spindle_speed.values
    start = time.perf_counter()
    roots = [tdcpy.roots(tdcpy.RDDE(matrices, np.array([0, delay])), r=-zeta)[0] for delay in delays]
    theirs = (time.perf_counter() - start) / len(roots)
    s = np.array([found[np.argmax(found.real)] for found in roots])
    # tdcpy also returns guesses that its Newton step did not bring to a root.
    solved = np.abs(s**2 + 2 * zeta * s + 1 + ratio * (1 - np.exp(-s * delays))) < 1e-6
    difference = np.abs(omega * s.real - ours.values)[solved].max()
    print(f"growth_rate: {seconds * 1e6:.1f} us a point, {theirs / seconds:.0f} x tdcpy's {theirs * 1e3:.1f} ms")
    print(f"  they differ by at most {difference:.0e} 1/s, in rates of up to {np.abs(ours.values).max():.0f} 1/s")
    print(f"  left out: {np.sum(~solved)} of {len(s)} speeds, where tdcpy's answer does not satisfy the equation")


if __name__ == "__main__":
    five_axis()
    boring_bar()
    clamped_bar()
    lobe_numbers()
    if importlib.util.find_spec("tdcpy"):
        against_tdcpy()
    else:
        print('tdcpy is not installed, so growth_rate is not compared. Install the "bench" extra.')
