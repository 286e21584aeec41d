"""`jaxchatter fit` of C to 300 cuts, whole process, with an empty compilation cache.

The tool has the four modes of Tyler and Schmitz's flexure, one label in twenty is wrong, and the guess is 10 times too
large. The target is under 20 s.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxchatter

FLEXURE = Path(__file__).parents[2] / "tests" / "reference" / "flexure.toml"
C = "force.process_damping"
CUTS = 300


def main() -> None:
    rng = np.random.default_rng(0)
    study = jaxchatter.load_study(FLEXURE)
    speed, width = rng.uniform(300, 1000, CUTS), rng.uniform(1e-3, 3e-3, CUTS)
    flipped = rng.random(CUTS) < 0.05
    stable = np.asarray(width < study.evaluate({"spindle.speed": speed})["limit"]) ^ flipped
    rows = (f"{n},{b},{'stable' if s else 'chatter'}\n" for n, b, s in zip(speed, width, stable, strict=True))
    guess = study.replace({C: 10 * study.values[C], "fit": {"data": "cuts.csv", "free": [C]}})

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "cuts.csv").write_text("rpm,width (m),result\n" + "".join(rows))
        (folder / "study.toml").write_text(guess.text)
        environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
        for label in ("first fit, which compiles", "second fit"):
            start, used = time.perf_counter(), os.times()
            command = [sys.executable, "-m", "jaxchatter", "fit", "study.toml", "--json"]
            output = subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE).stdout
            seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - sum(used[2:4])
            print(f"{label + ':':<27}{seconds:5.1f} s  ({cpu:.1f} s of CPU; target: under 20 s)")
    found = json.loads(output)
    value, low, high = (found["parameters"][C][key] for key in ("value", "low", "high"))
    print(f"C = {value:.0f} N/m, from {low:.0f} to {high:.0f}; true {study.values[C]:.0f}")
    print(f"{found['misclassified']} of {CUTS} cuts misclassified; {flipped.sum()} labels were flipped")


if __name__ == "__main__":
    main()
