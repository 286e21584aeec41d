"""Computing the points of a box, pass by pass, on all local devices."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from jaxchatter.solvers.status import Status
from jaxchatter.sweep._blocks import Box, box_shape
from jaxchatter.sweep._kernel import Layout, Program, as_arrays, compile_program, fit_layout, replicated

if TYPE_CHECKING:
    from jaxchatter.sweep._sweep import Sweep

Values = dict[str, np.ndarray]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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

    def __init__(self, sweep: "Sweep", advance: Callable[[int], None] | None = None, threads: int | None = None):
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
        self._compiling = threading.Lock()
        self._compiled: dict[int, tuple[Program, Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def program(self, stage: int) -> tuple[Program, Any]:
        """The program of one pass and its executable, compiled when first needed."""
        if stage not in self._compiled:
            with self._compiling:
                if stage not in self._compiled:
                    program = plan_pass(self._sweep, stage, self._sweep.batch_points)
                    self._compiled[stage] = program, compile_program(program, self._devices, self._constants)
        return self._compiled[stage]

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
        each = min(layout.steps, -(-batches // (self._lanes * devices)))
        points = rows.shape[1] * columns.size

        def call(start: int) -> None:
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

        for _ in self._pool.map(call, range(0, batches, devices * each)):
            pass
        return {
            name: table.reshape(len(bands) * layout.rows, -1)[: rows.shape[1], : columns.size]
            for name, table in tables.items()
        }


def plan_pass(sweep: "Sweep", stage: int, batch: int) -> Program:
    """The first pass takes rows of the grid. Later ones take the scattered points that are left, in smaller batches."""
    shared = sweep.shared_axis if stage == 0 else None
    columns = 1 if shared is None else sweep.shape[shared]
    layout = fit_layout(sweep.size // columns, columns, batch)
    if stage > 0:
        rows = min(max(batch // 8, min(batch, 16)), 1 if sweep.size == 1 else batch)
        layout = Layout(16, rows, 1)
    key = None if shared is None else sweep.shared
    keys = tuple(sorted(other for axis in sweep.axes for other in axis.inputs if other != key))
    outputs = tuple((variable.name, np.dtype(variable.dtype)) for variable in sweep.variables)
    return Program(sweep.stages[stage], keys, key, outputs, layout)
