"""A second `jaxchatter run` of a 2,000-speed lobe diagram, whole process, against a bare start of Python.

The target is at most 3 times `python -c "import jax, xarray"`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = """
operation = "turning"

[modes.first]
frequency = "{frequency} Hz"
stiffness = "7 N/um"
damping_ratio = 0.03
angle = "30 deg"

[modes.second]
frequency = "900 Hz"
stiffness = "9 N/um"
damping_ratio = 0.03
angle = "-60 deg"

[force]
coefficient = "2000 N/mm^2"
angle = "70 deg"

[sweep]
"spindle.speed" = {{ start = "1000 rpm", stop = "20000 rpm", num = {speeds} }}

[solve]
limit = "cut.width"
"""
REPEATS = 3


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # An empty cache of its own, so that the first run is a true first run.
        environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"

        def seconds(*arguments: str) -> float:
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True)
            return time.perf_counter() - start

        def run(frequency: int, speeds: int) -> float:
            (folder / "lobes.toml").write_text(STUDY.format(frequency=frequency, speeds=speeds))
            return seconds("-m", "jaxchatter", "run", "lobes.toml", "-o", "lobes.nc", "--force", "--quiet")

        first = run(600, 2000)
        rounds = [
            (seconds("-c", "import jax, xarray"), run(600, 2000), run(610 + repeat, 2400 + repeat))
            for repeat in range(REPEATS)
        ]
    bare, second, changed = map(min, zip(*rounds, strict=True))
    print(f"import jax, xarray:                 {bare:5.2f} s")
    print(f"first run, which compiles:          {first:5.2f} s  {first / bare:4.1f} x")
    print(f"second run:                         {second:5.2f} s  {second / bare:4.1f} x  (target: at most 3 x)")
    print(f"another frequency and speed count:  {changed:5.2f} s  {changed / bare:4.1f} x")


if __name__ == "__main__":
    main()
