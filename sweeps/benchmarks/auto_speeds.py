"""How far the line between automatic speeds lies above the limit, against dense sweeps at random speeds.

python sweeps/benchmarks/auto_speeds.py [NAME ...]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

from jaxchatter import load_study

ROOT = Path(__file__).parents[2]
SPEED = "spindle.speed"
DEPTH = {"cut.depth": None, "solve": {"limit": "cut.depth"}}

# A study, its range of speeds in rpm, the speeds of the dense sweep, and changes to the study.
CASES = {
    "one mode": ("sweeps/studies/lobes", 100, 60000, 200_000, {}),
    "light damping": ("sweeps/studies/lobes", 60, 12000, 400_000, {"sweep.modes.tool.damping_ratio": [0.002, 0.01]}),
    "crowded modes": ("tests/reference/crowded_modes", 200, 40000, 100_000, {}),
    "boring bar": ("tests/reference/boring_bar", 300, 30000, 20_000, {}),
    "process damping": ("sweeps/studies/process_damping", 150, 10000, 100_000, {}),
    "worn insert": ("sweeps/studies/facing", 180, 900, 30_000, {}),
    "location": ("sweeps/studies/outward_turning", 360, 1020, 10_000, {}),
    "samples": ("sweeps/studies/uncertain_lobes", 4000, 14000, 5000, {"uncertainty.samples": 100}),
    "measured FRF": ("sweeps/studies/lobes", 300, 20000, 20_000, {"modes": None, "frf.x.file": "tap_x.csv"}),
    "least damping": (
        "sweeps/studies/lobes",
        2000,
        12000,
        5000,
        {"cut.width": "1 mm", "solve": {"limit": "modes.tool.damping_ratio", "limit_range": [0.3, 0.001]}},
    ),
    "flip lobes": (
        "sweeps/studies/milling_chart",
        2000,
        40000,
        20_000,
        DEPTH | {"sweep.cut.direction": ["up", "down"]},
    ),
    "islands": ("sweeps/studies/milling_chart", 4000, 30000, 4000, DEPTH | {"cutter.helix_angle": "45 deg"}),
    "end mill": ("sweeps/studies/milling_lobes", 3000, 18000, 2000, {}),
    "high lobes": ("sweeps/benchmarks/everyday/teeth", 6000, 18000, 2000, {}),
    "slow end mill": ("sweeps/studies/milling_chart", 600, 2000, 4000, DEPTH | {"cutter.helix_angle": "20 deg"}),
    "uneven pitch": ("tests/reference/end_mill_pitch", 4000, 16000, 1500, DEPTH),
    "tapped end mill": ("sweeps/studies/tap_test", 4000, 12000, 1000, {}),
    "varying speed": ("sweeps/studies/face_mill", 1500, 3500, 600, {}),
    "varying lathe": ("sweeps/benchmarks/studies/lathe_varying_speed", 1500, 2000, 2000, {}),
    "stick-out": ("sweeps/studies/stick_out", 20000, 21500, 128, {}),
}


def check(name: str) -> float:
    file, slowest, fastest, count, changes = CASES[name]
    study = load_study(ROOT / f"{file}.toml").replace(changes)
    started = time.process_time()
    auto = {"start": f"{slowest} rpm", "stop": f"{fastest} rpm", "num": "auto"}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = study.replace({f"sweep.{SPEED}": auto}).run()
    placed, slowest = result["limit"].transpose(..., "spindle_speed"), result.attrs["lobes_resolved_from"]
    seconds, speeds = time.process_time() - started, placed["spindle_speed"].values
    between = np.sort(np.exp(np.random.default_rng(0).uniform(np.log(slowest), np.log(fastest), count)))
    with warnings.catch_warnings(action="ignore"):
        dense = study.replace({f"sweep.{SPEED}": {"values": between, "unit": "rpm"}}).run()["limit"]
    true = dense.transpose(*placed.dims).values.reshape(-1, count)
    lines = np.array([np.interp(between, speeds, limits) for limits in placed.values.reshape(-1, speeds.size)])
    start, end = placed.attrs.get("limit_range", (0, np.inf))  # a least value is unsafe on the other side
    with np.errstate(invalid="ignore"):
        excess = np.nan_to_num(lines / true - 1 if start < end else 1 - lines / true, nan=0, posinf=np.inf)
    worst = excess.max(0)
    print(
        f"{name:16} {len(true):4} curves {speeds.size:6,} speeds {seconds:5.1f} s of CPU. At most "
        f"{100 * worst.max():.2f} % above, at {between[worst.argmax()]:.3f} rpm; {(excess > 0.02).sum()} of "
        f"{excess.size:,} points over 2 %",
        *(f"  {warning.message}" for warning in said),
        sep="\n",
        flush=True,
    )
    return float(worst.max())


if __name__ == "__main__":
    sys.exit(max([check(name) for name in sys.argv[1:] or CASES]) > 0.02)
