"""The size and time of a run, from a sample of its points."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from jaxchatter.sweep._blocks import tile
from jaxchatter.sweep._devices import batch_scale, cores
from jaxchatter.sweep._execute import Execution, memory_limit

_SAMPLE_SECONDS = 1.0
_MAX_SAMPLES = 64
_BATCHES_PER_SAMPLE = 8


@dataclass(frozen=True)
class Estimate:
    """The grid's points, the result's bytes before compression, and the seconds on this machine once compiled."""

    points: int
    nbytes: int
    fits_in_memory: bool
    seconds: float
    compile_seconds: float
    sampled: int


def estimate(execution: Execution) -> Estimate:
    """Times small boxes drawn from all over the grid, since some regions cost more than others."""
    from jaxchatter.sweep._runner import Runner

    sweep = execution.sweep
    tiling = tile(sweep.shape, _BATCHES_PER_SAMPLE * sweep.batches[0] * batch_scale(), sweep.shared_axis)
    drawn = np.random.default_rng(0).choice(len(tiling), min(len(tiling), _MAX_SAMPLES), replace=False).tolist()
    with ThreadPoolExecutor(cores()) as pool, Runner(sweep) as runner:
        start, sample = time.perf_counter(), []
        for number in drawn:  # this round compiles every pass that the sample needs
            runner.compute(tiling.box(number))
            sample.append(number)
            if time.perf_counter() - start - runner.compile_seconds > _SAMPLE_SECONDS:
                break
        start = time.perf_counter()
        for _ in pool.map(runner.compute, map(tiling.box, sample)):
            pass
        seconds = time.perf_counter() - start
    sampled = sum(map(tiling.points, sample))
    nbytes, seconds = execution.schema.nbytes, seconds * sweep.size / sampled
    return Estimate(sweep.size, nbytes, nbytes <= memory_limit(), seconds, runner.compile_seconds, sampled)
