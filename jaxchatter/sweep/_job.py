"""One run of a sweep: its chunks, and what each of them gives."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxchatter.sweep._blocks import Tiling
from jaxchatter.sweep._dataset import Schema, Values
from jaxchatter.sweep._reduce import Reducer
from jaxchatter.sweep._swept import SweptFunction

if TYPE_CHECKING:
    from jaxchatter.sweep._runner import Runner

# While one chunk is computed, the next is prepared and the last is reduced or written.
_CHUNKS_IN_FLIGHT = 3


@dataclass(frozen=True)
class Job:
    """Picklable, so that a cluster's workers can be given it. `save` stores what a chunk gives, where it is made."""

    sweep: SweptFunction
    tiling: Tiling
    reducer: Reducer | None = None
    save: Callable[["Job", int, Values], None] | None = None

    @property
    def schema(self) -> Schema:
        return self.reducer.schema if self.reducer else self.sweep.schema

    @property
    def result_tiling(self) -> Tiling:
        return self.reducer.result_tiling(self.tiling) if self.reducer else self.tiling

    @property
    def parts(self) -> int:
        """How many chunks of the grid make one of the result. Where that is several, each gives only a partial."""
        return math.prod(self.tiling.counts[axis] for axis in self.reducer.over) if self.reducer else 1

    def result_of(self, number: int) -> int:
        """The chunk of the result to which a chunk of the grid belongs."""
        if self.reducer is None:
            return number
        position = self.tiling.position(number)
        return self.result_tiling.number([position[axis] for axis in self.reducer.kept])

    def work(self, runner: "Runner", number: int) -> Values:
        box = self.tiling.box(number)
        values = runner.compute(box) if self.sweep.solved is None else runner.recall(box)
        if self.reducer is None:
            values = {name: np.asarray(array) for name, array in values.items()}
        else:
            values = self.reducer.partial(box, values, runner.tables.apply)
            if self.parts == 1:
                values = self.reducer.finish([values])
        if self.save is None:
            return values
        self.save(self, number, values)
        return {}


def work_here(job: Job, numbers: Iterable[int], advance: Callable[[int], None]) -> Generator[tuple[int, Values]]:
    """Work on the chunks in this process, a few at a time. Closing the iterator stops the work."""
    from jaxchatter.sweep._runner import Runner

    waiting: deque[tuple[int, Future[Values]]] = deque()
    with (
        ThreadPoolExecutor(_CHUNKS_IN_FLIGHT, "jaxchatter-chunk") as pool,
        Runner(job.sweep, advance, chunk=job.tiling.chunk) as runner,
    ):
        if job.sweep.solved is None:
            runner.program(0)
        for number in numbers:
            waiting.append((number, pool.submit(job.work, runner, number)))
            if len(waiting) == _CHUNKS_IN_FLIGHT:
                oldest, future = waiting.popleft()
                yield oldest, future.result()
        for number, future in waiting:
            yield number, future.result()
