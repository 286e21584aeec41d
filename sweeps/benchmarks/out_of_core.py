"""Five-axis sweeps streamed to Zarr: their rate against a run in memory, and their peak memory against their size.

    python sweeps/benchmarks/out_of_core.py                  # 1e8 points, and a tenth of that
    python sweeps/benchmarks/out_of_core.py --reduced 1e9    # the best speed of each design, and nothing else

Each run has a process of its own, on whatever devices JAX finds. Compilation is timed apart.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jaxchatter
from jaxchatter._devices import cores, local_device

SPEEDS = 256
WARM_UP_POINTS = 2**20


class Measured(NamedTuple):
    points: int
    seconds: float
    warm_up: float
    peak_bytes: int
    stored_bytes: int
    flagged: int
    device: str

    @property
    def rate(self) -> float:
        return self.points / self.seconds


def five_axis(points: float) -> "jaxchatter.Study":
    """Length x nose radius x wear x damping x speed, with at least this many points."""
    side = max(2, round((points / SPEEDS) ** 0.25))
    lengths = -int(-points // (SPEEDS * side**3))

    def span(start: Any, stop: Any, num: int = side, **options: str) -> dict[str, Any]:
        return {"start": start, "stop": stop, "num": num, **options}

    return jaxchatter.Study(
        {
            "operation": "turning",
            "bar": {"diameter": "6.35 mm", "youngs_modulus": "200 GPa", "density": "7850 kg/m^3"}
            | {"modes": 2, "shear": False},
            "cut": {"depth": "2 um", "feed": "0.5 um", "workpiece_diameter": "100 mm"},
            "force": {"fraction": 0.1},
            "sweep": {
                "bar.length": span("40 mm", "100 mm", lengths),
                "cut.nose_radius": span("100 um", "1 mm", scale="log"),
                "wear.length": span("0 um", "50 um"),
                "bar.damping_ratio": span(0.005, 0.05),
                "spindle.speed": span("300 rpm", "3000 rpm", SPEEDS),
            },
            "solve": {"limit": "force.coefficient"},
        }
    )


def measure(points: float, store: Path | None, reduce: str | None) -> Measured:
    import jax

    start = time.perf_counter()
    five_axis(WARM_UP_POINTS).run()
    warm_up, sweep = time.perf_counter() - start, five_axis(points).to_sweep()
    start = time.perf_counter()
    if store is None:
        status = sweep.run()["status"]
        seconds, flagged, stored = time.perf_counter() - start, int((status != 0).sum()), 0
    else:
        summary = sweep.write(store, reduce=reduce, progress=True)
        seconds, flagged = time.perf_counter() - start, sum(summary.flagged.values())
        stored = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    local = local_device()
    room = f"{local.memory / 1e9:.1f} GB each" if local.memory else f"{cores()} cores"
    device = f"{local.count} x {jax.local_devices()[0].device_kind} ({room}, JAX {jax.__version__})"
    return Measured(sweep.size, seconds, warm_up, peak, stored, flagged, device)


def run(title: str, points: float, store: Path | None = None, reduce: str | None = None) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        found = process.submit(measure, points, store, reduce).result()
    print(
        f"{title}: {found.points:,} points in {found.seconds:.1f} s on {found.device}, "
        f"{found.rate / 1e6:.2f} million/s (warm-up {found.warm_up:.1f} s), "
        f"peak memory {found.peak_bytes / 1e9:.2f} GB, {found.stored_bytes / 1e6:,.0f} MB on disk, "
        f"{found.flagged:,} flagged",
        flush=True,
    )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=float, default=1e8, help="of the large run to Zarr")
    parser.add_argument("--reduced", type=float, metavar="POINTS", help="run this many points with a reduction")
    parser.add_argument("--folder", type=Path, help="where the temporary stores go; it should be on a real disk")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        if options.reduced:
            run("Best speeds", options.reduced, Path(name, "best.zarr"), "max,argmax:spindle.speed:limit")
            return
        try:
            memory = run("In memory", options.points)
        except jaxchatter.InputError:  # too large for this machine
            memory = run("In memory, a tenth", options.points / 10)
        small = run("To Zarr, a tenth", options.points / 10, Path(name, "small.zarr"))
        large = run("To Zarr", options.points, Path(name, "large.zarr"))
    print(f"Rate to Zarr: {large.rate / memory.rate:.0%} of the rate in memory (target: 80 % or more)")
    print(f"Peak memory: {large.peak_bytes / 1e9:.2f} GB (target: under 1.5 GB)")
    print(f"Peak memory: {large.peak_bytes / small.peak_bytes - 1:+.0%} on a tenth of the points (target: within 25 %)")


if __name__ == "__main__":
    main()
