"""The size and time of a run, from a sample of its points."""

import math
import time
from dataclasses import dataclass

from jaxchatter._devices import local_device
from jaxchatter.sweep._blocks import Box, box_shape
from jaxchatter.sweep._execute import Execution, memory_limit
from jaxchatter.sweep._progress import Meter

_SAMPLE_SECONDS = 0.5
_MAX_SAMPLE = 2**21


@dataclass(frozen=True)
class Estimate:
    """The grid's points, the result's bytes before compression, and the seconds on this machine once compiled."""

    points: int
    nbytes: int
    fits_in_memory: bool
    seconds: float
    compile_seconds: float
    sampled: int


def _thinned(shape: tuple[int, ...], points: int, shared: int | None, width: int) -> Box:
    """Every so many values of each axis, since some regions cost more than others. Shared rows stay a batch wide."""
    counts = list(shape)
    floors = [width if axis == shared else 1 for axis in range(len(shape))]
    while math.prod(counts) > points:
        axis = max(range(len(shape)), key=lambda axis: counts[axis] / floors[axis])
        if counts[axis] <= floors[axis]:
            break
        counts[axis] = max(floors[axis], counts[axis] * 3 // 4)
    sides = []
    for size, count in zip(shape, counts, strict=True):
        step = max(1, (size - 1) // max(1, count - 1))
        start = (size - 1 - step * (count - 1)) // 2
        sides.append(slice(start, start + step * (count - 1) + 1, step))
    return tuple(sides)


def estimate(execution: Execution) -> Estimate:
    """Times ever larger samples, until one takes long enough for its fixed costs not to count."""
    from jaxchatter.sweep._runner import Runner

    sweep, device = execution.sweep, local_device()
    points = device.batch(sweep.batches[0])
    width = device.width(points)
    with Meter(bool(execution.progress)).stage(min(points, sweep.size)) as advance, Runner(sweep, advance) as runner:
        while True:
            box = _thinned(sweep.shape, points, sweep.shared_axis, width)
            start = time.perf_counter() - runner.compile_seconds
            runner.compute(box)
            seconds = time.perf_counter() - runner.compile_seconds - start
            if seconds > _SAMPLE_SECONDS or points >= min(sweep.size, _MAX_SAMPLE):
                break
            points *= 4
    sampled, nbytes = math.prod(box_shape(box)), execution.schema.nbytes
    seconds *= sweep.size / sampled
    return Estimate(sweep.size, nbytes, nbytes <= memory_limit(), seconds, runner.compile_seconds, sampled)
