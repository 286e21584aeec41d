"""Computing the points of a box, pass by pass, on all local devices."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from jaxchatter.solvers.status import Status
from jaxchatter.sweep._blocks import Box, box_shape
from jaxchatter.sweep._dataset import Values
from jaxchatter.sweep._devices import batch_scale, cores, device_memory
from jaxchatter.sweep._kernel import Program, as_arrays, compile_program, plan_pass, replicated

if TYPE_CHECKING:
    from jaxchatter.sweep._sweep import Sweep

# The part of a device's memory that the calls in flight may fill.
_MEMORY_SHARE = 0.8
# What a call should take. A longer one leaves the other cores idle at the end, and the progress bar still.
_CALL_SECONDS = 0.05


def _padded(values: np.ndarray, unit: int) -> np.ndarray:
    """(..., n) as (..., ⌈n / unit⌉, unit). The padding repeats the last point, so it is as well-behaved as that."""
    size = values.shape[-1]
    count = -(-size // unit)
    padded = np.empty((*values.shape[:-1], count * unit))
    padded[..., :size] = values
    padded[..., size:] = values[..., -1:]
    return padded.reshape(*values.shape[:-1], count, unit)


class Runner:
    """A sweep's programs and the threads that call them. `compute` may be called from several threads at once."""

    def __init__(
        self, sweep: "Sweep", advance: Callable[[int], None] | None = None, threads: int | None = None
    ) -> None:
        self._sweep = sweep
        self._advance = advance or (lambda points: None)
        self._devices = tuple(jax.local_devices())
        on_cpu = self._devices[0].platform == "cpu"
        # XLA runs a small fused loop on one core, so each core gets its own calls. Two hide a GPU's transfers.
        self._lanes = -(-(threads or cores()) // len(self._devices)) if on_cpu else 2
        self._pool = ThreadPoolExecutor(self._lanes, "jaxchatter-call")
        self._constants = jax.device_put(as_arrays(sweep.constants), replicated(self._devices))
        self._inputs = {
            key: (number, np.asarray(coordinate.values, np.float64))
            for number, axis in enumerate(sweep.axes)
            for key, coordinate in axis.inputs.items()
        }
        self.compile_seconds = 0.0
        self._compiling = threading.Lock()
        self._compiled: dict[int, tuple[Program, Any]] = {}
        self._batch_seconds: dict[int, float] = {}  # of each pass, in its latest call
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)

    def program(self, stage: int) -> tuple[Program, Any]:
        """The program of one pass and its executable, compiled when first needed."""
        if stage not in self._compiled:
            with self._compiling:
                if stage not in self._compiled:
                    start = time.perf_counter()
                    self._compiled[stage] = self._fit_to_memory(stage)
                    self.compile_seconds += time.perf_counter() - start
        return self._compiled[stage]

    def _fit_to_memory(self, stage: int) -> tuple[Program, Any]:
        """The largest batches, up to what the device runs best, for which XLA's own account of the memory fits."""
        batch, memory = self._sweep.batches[stage] * batch_scale(), device_memory(self._devices[0])
        while True:
            program = plan_pass(self._sweep, stage, batch)
            executable = compile_program(program, self._devices, self._constants)
            usage = executable.memory_analysis() if memory else None
            if memory is None or usage is None or batch == 1:
                return program, executable
            needed = usage.temp_size_in_bytes + usage.argument_size_in_bytes + usage.output_size_in_bytes
            excess = self._lanes * needed / (_MEMORY_SHARE * memory)
            if excess <= 1:
                return program, executable
            batch = max(1, batch >> math.ceil(math.log2(excess)))

    def compute(self, box: Box) -> Values:
        """Every variable over the box."""
        values = self._first_pass(box)
        for stage in range(1, len(self._sweep.stages)):
            left = np.flatnonzero(values["status"] == Status.NOT_CONVERGED.value)
            if not left.size:
                break
            self._later_pass(stage, box, left, values)
        return values

    def _first_pass(self, box: Box) -> Values:
        program, _ = self.program(0)
        shape, shared = box_shape(box), self._sweep.shared_axis
        outer = [axis for axis in range(len(box)) if axis != shared]
        outer_shape = tuple(shape[axis] for axis in outer)
        rows = np.empty((len(program.keys), *outer_shape))
        for row, key in zip(rows, program.keys, strict=True):
            axis, coordinate = self._inputs[key]
            row[...] = coordinate[box[axis]].reshape([-1 if other == axis else 1 for other in outer])
        rows = rows.reshape(len(program.keys), math.prod(outer_shape))
        if shared is None or program.shared is None:
            return {name: table.reshape(shape) for name, table in self._table(0, rows, np.zeros(1)).items()}
        tables = self._table(0, rows, self._inputs[program.shared][1][box[shared]])
        return {name: np.moveaxis(table.reshape(*outer_shape, -1), -1, shared) for name, table in tables.items()}

    def _later_pass(self, stage: int, box: Box, left: np.ndarray, values: Values) -> None:
        program, _ = self.program(stage)
        where = np.unravel_index(left, box_shape(box)) if box else ()
        rows = np.empty((len(program.keys), left.size))
        for row, key in zip(rows, program.keys, strict=True):
            axis, coordinate = self._inputs[key]
            row[...] = coordinate[box[axis]][where[axis]]
        for name, table in self._table(stage, rows, np.zeros(1)).items():
            values[name][where] = table[:, 0] if box else table[0, 0]

    def _table(self, stage: int, rows: np.ndarray, columns: np.ndarray) -> Values:
        """Each of the (keys, n) rows crossed with each of the m columns, as (n, m) arrays."""
        program, executable = self.program(stage)
        layout, devices = program.layout, len(self._devices)
        bands, tiles = _padded(rows, layout.rows).swapaxes(0, 1), _padded(columns, layout.width)
        batches = len(bands) * len(tiles)
        tables = {
            name: np.empty((len(bands), layout.rows, len(tiles), layout.width), dtype)
            for name, dtype in program.outputs
        }
        # A small box is still spread over every core and device.
        most = min(layout.steps, -(-batches // (self._lanes * devices)))
        points, taking, taken = rows.shape[1] * columns.size, threading.Lock(), 0

        def work(_: int) -> None:
            nonlocal taken
            while True:
                each = int(np.clip(_CALL_SECONDS / self._batch_seconds.get(stage, math.inf), 1, most))
                with taking:
                    start, taken = taken, taken + devices * each
                if start >= batches:
                    return
                if self._closed:
                    raise CancelledError
                began = time.perf_counter()
                call(start, each)
                self._batch_seconds[stage] = (time.perf_counter() - began) / each

        def call(start: int, each: int) -> None:
            stop = min(start + devices * each, batches)
            firsts = start + each * np.arange(devices)
            counts = np.clip(stop - firsts, 0, each).astype(np.int32)
            band, tile = np.divmod(np.minimum(firsts[:, None] + np.arange(layout.steps), stop - 1), len(tiles))
            results = executable(counts, bands[band.ravel()], tiles[tile.ravel()], self._constants)
            for name, result in results.items():
                by_device = np.asarray(result).reshape(devices, layout.steps, layout.rows, layout.width)
                for device, count in enumerate(counts):
                    tables[name][band[device, :count], :, tile[device, :count]] = by_device[device, :count]
            if stage == 0:
                self._advance(points * stop // batches - points * start // batches)

        for _ in self._pool.map(work, range(min(self._lanes, batches))):
            pass
        return {
            name: table.reshape(len(bands) * layout.rows, -1)[: rows.shape[1], : columns.size]
            for name, table in tables.items()
        }
