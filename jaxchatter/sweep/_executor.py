"""Running a compiled function on any number of batches, with every core and device. Sweeps and fits share it."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import jax
import numpy as np

from jaxchatter._blas import one_blas_thread
from jaxchatter._devices import local_device
from jaxchatter.sweep._compile import Bound, Use, compiled, replicated
from jaxchatter.sweep._swept import as_arrays

# What a call should take. A longer one leaves the other cores idle at the end, and the progress bar still.
_CALL_SECONDS = 0.05

_Result = TypeVar("_Result")


def within_memory(attempt: Callable[[int], _Result], batch: int) -> _Result:
    """`attempt(batch)`, with the batch halved for as long as compiling or running it exhausts the device's memory."""
    while True:
        try:
            return attempt(batch)
        except jax.errors.JaxRuntimeError as error:
            if batch == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                raise
        batch //= 2


def in_batches(values: np.ndarray, batch: int) -> np.ndarray:
    """(n, ...) as (⌈n / batch⌉, batch, ...). The padding repeats the last point, so it is as well-behaved as that."""
    padding = np.repeat(values[-1:], -len(values) % batch, axis=0)
    return np.concatenate([values, padding]).reshape(-(-len(values) // batch), batch, *values.shape[1:])


class Executor:
    """The local devices, `constants` on each, and the threads that call them. Several threads may use it at once."""

    def __init__(self, constants: Mapping[str, Any], threads: int | None = None) -> None:
        self.devices, self.device = tuple(jax.local_devices()), local_device()
        self._calls = self.device.calls(threads)
        self._pool = ThreadPoolExecutor(self._calls, "jaxchatter-call")
        with jax.ensure_compile_time_eval():  # a caller may be being traced
            self.constants = jax.device_put(as_arrays(constants), replicated(self.devices))
        self._batch_seconds: dict[Any, float] = {}  # of each executable, in its latest call
        self._closed, self._settings = False, ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)
        self._settings.close()

    def compile(self, build: Callable[[int], tuple[Any, Any]], batch: int, use: Use) -> tuple[int, Any]:
        """The largest batch, up to `batch`, for which XLA's own account of the memory fits, and its executable.

        `build` gives the function for a batch, and the shapes of its inputs on all the devices.
        """
        while True:
            function, inputs = build(batch)
            executable = compiled(function, use, self.devices, self.constants, inputs)
            if batch == 1 or (excess := self.device.excess(executable)) <= 1:
                if use is Use.MANY_LOOPS and self.device.memory is None:  # these may call LAPACK, loaded by now
                    self._settings.enter_context(one_blas_thread())
                return batch, executable
            batch = max(1, batch >> math.ceil(math.log2(excess)))

    def run(
        self,
        executable: Any,
        batches: int,
        inputs: Callable[[np.ndarray, np.ndarray], Any],
        keep: Callable[[np.ndarray, np.ndarray, Any], None],
        steps: int = 1,
    ) -> None:
        """Call the executable until `batches` are done. In one call, each device takes up to `steps` of them.

        Both functions get the batches' numbers, `steps` for each device, and whether each of them is wanted. `keep`
        gets the results still on the devices.
        """
        devices, taking, taken = len(self.devices), threading.Lock(), 0
        most = min(steps, -(-batches // (self._calls * devices)))  # so that a few are still spread over every core

        def work(_: int) -> None:
            nonlocal taken
            while True:
                at_once = int(min(max(_CALL_SECONDS / self._batch_seconds.get(executable, math.inf), 1), most))
                with taking:
                    start, taken = taken, taken + devices * at_once
                if start >= batches:
                    return
                if self._closed:
                    raise CancelledError
                began, step = time.perf_counter(), np.arange(steps)
                numbers = start + at_once * np.arange(devices)[:, None] + step
                wanted = ((numbers < batches) & (step < at_once)).ravel()
                numbers = np.minimum(numbers, batches - 1).ravel()
                keep(numbers, wanted, jax.block_until_ready(executable(self.constants, inputs(numbers, wanted))))
                self._batch_seconds[executable] = (time.perf_counter() - began) / at_once

        for _ in self._pool.map(work, range(min(self._calls, batches))):
            pass


def _mapped(function: Callable[[Any, Any], Any], batch: int, constants: Any, rows: Any) -> Any:
    return jax.vmap(function, (None, 0), axis_size=batch)(constants, rows)


def map_rows(
    function: Callable[[Any, Any], Any], constants: Mapping[str, Any], rows: Any, count: int, batch: int, use: Use
) -> Any:
    """`function(constants, row)` for `count` rows, which lie along the first axis of a pytree's arrays.

    Any number of them runs through the same compiled `batch`, which is stated for a core.
    """
    with Executor(constants) as executor:
        devices = len(executor.devices)

        def build(batch: int) -> tuple[Any, Any]:
            shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((devices * batch, *x.shape[1:]), x.dtype), rows)
            return Bound(_mapped, (function, batch)), shapes

        def attempt(batch: int) -> list[Any]:
            batch, executable = executor.compile(build, batch, use)
            places, parts = in_batches(np.arange(count), batch), {}

            def inputs(numbers: np.ndarray, _: np.ndarray) -> Any:
                chosen = places[numbers].ravel()
                return jax.tree.map(lambda x: x[chosen], rows)

            def keep(numbers: np.ndarray, _: np.ndarray, results: Any) -> None:
                parts[numbers[0]] = jax.device_get(results)

            executor.run(executable, len(places), inputs, keep)
            return [parts[first] for first in sorted(parts)]

        parts = within_memory(attempt, batch if use is Use.ONCE else executor.device.batch(batch, count))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[:count], *parts)
