"""What power, force, deflection and the wall's error cost, each as a share of the limit's. The target is under 1.

python sweeps/benchmarks/loads.py
"""

from pathlib import Path

from arithmetic import timed

import jaxchatter

SWEEPS = Path(__file__).parents[1]
END_MILL = {"cut.depth": "0.5 mm", "cut.feed": "0.08 mm", "force.tangential_edge": "20 N/mm"}
LATHE = {"cut.width": "1 mm", "cut.feed": "0.1 mm", "cut.workpiece_diameter": "50 mm"}
SPEEDS = {"sweep.spindle.speed": {"start": "2000 rpm", "stop": "12000 rpm", "num": 2**18}}
NO_PATTERN = {"cutter.pitch": ["80 deg", "97 deg", "86 deg", "97 deg"]}
STUDIES = {
    "end_mill": ("benchmarks/studies/end_mill", END_MILL),
    "end_mill_pitch": ("benchmarks/studies/end_mill_pitch", END_MILL),
    "with no pattern": ("benchmarks/studies/end_mill_pitch", END_MILL | NO_PATTERN),
    "end_mill_titanium": ("benchmarks/studies/end_mill_titanium", END_MILL),
    "lathe": ("studies/lobes", LATHE | SPEEDS),
}
GROUPS = {
    "Means": ["power", "torque", "removal_rate"],
    "Force": ["peak_force"],
    "Deflection": ["deflection"],
    "Wall": ["surface_location_error"],  # with the test of stability that it needs
}


def main() -> None:
    print(f"{'Study':20}" + "".join(f"{name:>12}" for name in GROUPS))
    for title, (file, cut) in STUDIES.items():
        study = jaxchatter.load_study(SWEEPS / f"{file}.toml").replace(cut)
        limit = timed(study, 2)[0]
        groups = [outputs for name, outputs in GROUPS.items() if name != "Wall" or title != "lathe"]
        shares = [timed(study.replace({"solve": {"outputs": outputs}}), 2)[0] / limit for outputs in groups]
        print(f"{title:20}" + "".join(f"{share:12.3f}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
