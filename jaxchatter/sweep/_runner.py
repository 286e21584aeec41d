"""Computing the points of a box, pass by pass."""

import math
import threading
import time
from functools import partial
from typing import Any

import numpy as np

from jaxchatter.solvers.status import Status
from jaxchatter.sweep._blocks import Box, box_shape
from jaxchatter.sweep._compile import Use
from jaxchatter.sweep._dataset import Values
from jaxchatter.sweep._executor import Executor, in_batches, within_memory
from jaxchatter.sweep._kernel import Program, plan_pass
from jaxchatter.sweep._progress import Advance, Stage
from jaxchatter.sweep._swept import SweptFunction
from jaxchatter.sweep._tables import DeviceTables, HostTables

_SPARE = 2  # a later pass is sized for so many times the points that its first chunk has left


class Runner(Executor):
    """The executor of one sweep, for boxes up to the shape `chunk`. `advance` hears of points that need no more passes.

    A pass's function may have attributes as hints: `many_loops`, the `seconds` of a point on a core, and the number
    of points that are too `few` to repay the optimiser.
    """

    def __init__(
        self,
        sweep: SweptFunction,
        advance: Advance | None = None,
        threads: int | None = None,
        chunk: tuple[int, ...] | None = None,
    ) -> None:
        super().__init__(sweep.constants, threads)
        self._sweep, self._advance = sweep, advance
        # An accelerator's batch could outgrow a chunk. A core's keeps one shape however the grid is cut.
        self._shape = chunk if chunk and self.device.memory else sweep.shape
        self._inputs = {
            key: (number, np.asarray(coordinate.values, np.float64))
            for number, axis in enumerate(sweep.axes)
            for key, coordinate in axis.inputs.items()
        }
        self.compile_seconds = 0.0
        self._compiling = threading.Lock()
        self._compiled: dict[int, tuple[int, Program, Any]] = {}  # of each pass, with its batch
        self._most_points = [math.prod(sweep.shape)] * len(sweep.stages)  # that each pass can get
        self.tables: type[HostTables | DeviceTables] = DeviceTables if self.device.memory else HostTables
        if isinstance(advance, Stage):
            self._expect(0, advance.total - advance.done)

    def _expect(self, stage: int, points: int) -> None:
        """Tell the display how long a pass may take on a CPU. A finer one is reckoned for a single point."""
        if isinstance(self._advance, Stage) and self.device.memory is None:
            seconds, *finer = (getattr(function, "seconds", 0.0) for function in self._sweep.stages[stage:])
            at_once = min(self._calls * self.device.count, 1 + points // self._sweep.batches[stage])
            self._advance.expect(seconds * points / at_once, sum(finer))

    def program(self, stage: int, points: int | None = None, most: float = math.inf) -> tuple[int, Program, Any]:
        """A pass's batch, program and executable. It is compiled for the `points` that first need it, and again if its
        batch is over `most`.
        """

        def build(batch: int) -> tuple[Program, Any]:
            program = plan_pass(self._sweep, stage, batch, self.device, self._shape)
            return program, program.inputs(len(self.devices))

        def is_ready() -> bool:
            return stage in self._compiled and self._compiled[stage][0] <= most

        if not is_ready():
            with self._compiling:
                if not is_ready():
                    start = time.perf_counter()
                    use = Use.of(self._sweep.stages[stage], self._most_points[stage])
                    batch = self.device.batch(self._sweep.batches[stage], points or math.prod(self._shape))
                    batch, executable = within_memory(partial(self.compile, build, use=use), int(min(batch, most)))
                    self._compiled[stage] = batch, build(batch)[0], executable
                    self.compile_seconds += time.perf_counter() - start
        return self._compiled[stage]

    def compute(self, box: Box) -> Values:
        """Every variable over the box. On an accelerator the arrays are still there."""
        shape, keys = box_shape(box), self.program(0)[1].keys
        values = self._solve(0, *self._rows_and_columns(box, keys)).arranged(shape, self._sweep.shared_axis)
        left = math.prod(shape)
        for stage in range(1, len(self._sweep.stages)):
            places = self.tables.unsolved(values)
            self._advance_by_pass(left - places.size)
            if not (left := places.size):
                break
            self._expect(stage, left)
            if shape == self._sweep.shape:
                self._most_points[stage] = left
            where, keys = np.unravel_index(places, shape or 1), self.program(stage, _SPARE * left)[1].keys
            rows = np.empty((left, len(keys)))
            for column, (axis, coordinate) in zip(rows.T, map(self._inputs.__getitem__, keys), strict=True):
                column[...] = coordinate[box[axis]][where[axis]]
            values = self._solve(stage, rows, np.zeros(1)).replace(values, places)
        self._advance_by_pass(left)
        return values

    def recall(self, box: Box) -> Values:
        """As `compute`, from what the sweep has `solved` already."""
        if self._advance is not None:
            self._advance(math.prod(box_shape(box)))
        return {name: array[box] for name, array in (self._sweep.solved or {}).items()}

    def _rows_and_columns(self, box: Box, keys: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The inputs of the first pass: (n, keys) for the points of the other axes, and the shared axis's values."""
        shared = self._sweep.shared_axis
        outer = [axis for axis in range(len(box)) if axis != shared]
        rows = np.empty((len(keys), *(box_shape(box)[axis] for axis in outer)))
        for row, key in zip(rows, keys, strict=True):
            axis, coordinate = self._inputs[key]
            row[...] = coordinate[box[axis]].reshape([-1 if other == axis else 1 for other in outer])
        columns = np.zeros(1) if shared is None else self._inputs[str(self._sweep.shared)][1][box[shared]]
        return rows.reshape(len(keys), math.prod(rows.shape[1:])).T, columns

    def _solve(self, stage: int, rows: np.ndarray, columns: np.ndarray) -> HostTables | DeviceTables:
        """Each of the (n, keys) rows crossed with each of the columns, which the device does."""

        def attempt(batch: int) -> HostTables | DeviceTables:
            _, program, executable = self.program(stage, most=batch)
            layout = program.layout
            bands, tiles = in_batches(rows, layout.rows).swapaxes(1, 2), in_batches(columns, layout.width)
            tables = self.tables(program.outputs, (len(bands), layout.rows, len(tiles), layout.width))

            def inputs(numbers: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
                band, tile = np.divmod(numbers, len(tiles))
                counts = wanted.reshape(-1, layout.steps).sum(1, np.int32)
                return counts, np.ascontiguousarray(bands[band]), tiles[tile]

            def keep(numbers: np.ndarray, wanted: np.ndarray, results: Values) -> None:
                tables.keep(numbers, wanted, results)
                if self._advance is not None and self.device.memory is None:
                    band, tile = np.divmod(numbers[wanted], len(tiles))
                    # How much of each batch is not padding.
                    heights = np.minimum(layout.rows, len(rows) - layout.rows * band)
                    widths = np.minimum(layout.width, columns.size - layout.width * tile)
                    self._advance(self._finished(stage, np.asarray(results["status"])[wanted], heights, widths))

            self.run(executable, len(bands) * len(tiles), inputs, keep, layout.steps)
            return tables

        return within_memory(attempt, self.program(stage)[0])

    def _finished(self, stage: int, status: np.ndarray, heights: np.ndarray, widths: np.ndarray) -> int:
        """How many points of some batches need no more passes."""
        points, left = heights @ widths, status == Status.NOT_CONVERGED.value
        if stage < len(self._sweep.stages) - 1 and left.any():
            left &= np.arange(left.shape[1])[:, None] < heights[:, None, None]
            points -= np.count_nonzero(left & (np.arange(left.shape[2]) < widths[:, None, None]))
        return int(points)

    def _advance_by_pass(self, points: int) -> None:
        """An accelerator's progress is told pass by pass, since the host does not read its batches."""
        if self._advance is not None and self.device.memory:
            self._advance(points)
