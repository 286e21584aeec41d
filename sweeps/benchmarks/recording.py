"""The peak memory of `detect` on a long recording, over that on one a tenth as long.

    python sweeps/benchmarks/recording.py --minutes 10 --format flac

Each run has a process of its own. The sound is mono at 48 kHz, and chatters in its second half.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soundfile

RATE, SPEED, CHATTER = 48_000, 4400.0, 1210.0
MOST_GROWTH = 1.25


def write(path: Path, seconds: int) -> None:
    rng = np.random.default_rng(0)
    with soundfile.SoundFile(path, "w", RATE, 1) as sound:
        for second in range(seconds):
            phase = 2 * np.pi * (second + np.arange(RATE) / RATE)
            forced = sum(np.sin(3 * n * SPEED / 60 * phase) / n for n in (1, 2, 3))
            sound.write(
                (forced + 3 * (second >= seconds // 2) * np.sin(CHATTER * phase) + rng.normal(0, 0.2, RATE)) / 8
            )


def measure(path: Path) -> tuple[float, float, list[float]]:
    """The peak memory in MB, the seconds taken, and the onsets."""
    from jaxchatter.signals import detect_chatter

    start = time.perf_counter()
    onsets = [episode.onset for episode in detect_chatter(path, SPEED).episodes]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak / 1e6, time.perf_counter() - start, onsets


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--format", choices=["wav", "flac", "mp3", "ogg"], default="wav")
    options, peaks, right = parser.parse_args(), [], True
    for seconds in (round(6 * options.minutes), round(60 * options.minutes)):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, f"cut.{options.format}"), seconds)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                peak, taken, onsets = pool.submit(measure, path).result()
        print(f"{seconds:5} s of sound: {peak:4.0f} MB, {taken:5.1f} s, chatter from {np.round(onsets, 2)} s")
        peaks.append(peak)
        right &= len(onsets) == 1 and abs(onsets[0] - seconds // 2) < 0.2
    print(f"memory ratio {peaks[1] / peaks[0]:.2f} (at most {MOST_GROWTH})")
    return int(not right or peaks[1] > MOST_GROWTH * peaks[0])


if __name__ == "__main__":
    sys.exit(main())
