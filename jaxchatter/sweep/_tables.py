"""Where the values of a chunk are kept until they are reduced or handed over: in NumPy arrays, or on an accelerator.

An accelerator computes far faster than the host can read. So there only a chunk's result crosses the link, with the
places of the few points that need another pass.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxchatter._devices import power_of_two
from jaxchatter.solvers.status import Status
from jaxchatter.sweep._dataset import Values


class HostTables:
    """The outputs of a pass, as (bands, rows, tiles, width). Batch n is band n // tiles and tile n % tiles."""

    def __init__(self, outputs: tuple[tuple[str, np.dtype], ...], shape: tuple[int, ...]) -> None:
        self._tables = {name: np.empty(shape, dtype) for name, dtype in outputs}
        self._tiles = shape[2]

    def keep(self, numbers: np.ndarray, wanted: np.ndarray, results: Values) -> None:
        band, tile = np.divmod(numbers[wanted], self._tiles)
        for name, result in results.items():
            self._tables[name][band, :, tile] = np.asarray(result) if wanted.all() else np.asarray(result)[wanted]

    def arranged(self, shape: tuple[int, ...], shared: int | None) -> Values:
        """Over a box of this shape, in which the axis `shared` is the tables' columns."""
        return _arranged(shape, shared, self._tables)

    @staticmethod
    def unsolved(values: Values) -> np.ndarray:
        """The flat indices of the points that have not converged."""
        return np.flatnonzero(values["status"] == Status.NOT_CONVERGED.value)

    def replace(self, values: Values, places: np.ndarray) -> Values:
        """The values, with this pass's at those flat indices."""
        for name, table in self._tables.items():
            values[name].flat[places] = table.ravel()[: places.size]
        return values

    @staticmethod
    def apply(function: Callable[..., Values], fixed: tuple[Hashable, ...], *arrays: Any) -> Values:
        """`function(*fixed, *arrays)`, computed where the arrays are. It uses their own `__array_namespace__`."""
        return function(*fixed, *arrays)


class DeviceTables:
    """As `HostTables`. Counts of points are rounded up to powers of two, so that few programs are compiled."""

    def __init__(self, outputs: tuple[tuple[str, np.dtype], ...], shape: tuple[int, ...]) -> None:
        self._shape, self._calls = shape, dict[int, Values]()

    def keep(self, numbers: np.ndarray, wanted: np.ndarray, results: Values) -> None:
        self._calls[int(numbers[0])] = results

    def _in_order(self) -> list[Values]:
        return [self._calls[first] for first in sorted(self._calls)]

    def arranged(self, shape: tuple[int, ...], shared: int | None) -> Values:
        return _applied(_joined, (self._shape, shape, shared), self._in_order())

    @staticmethod
    def unsolved(values: Values) -> np.ndarray:
        count = int(_count_unsolved(values["status"]))
        if not count:
            return np.zeros(0, int)
        return np.asarray(_applied(_find_unsolved, (power_of_two(count),), values["status"]))[:count]

    def replace(self, values: Values, places: np.ndarray) -> Values:
        start = 0
        for results in self._in_order():
            size = results["status"].size
            own = places[start : start + size]
            values = _scattered(values, np.pad(own, (0, size - own.size), constant_values=-1), results)
            start += size
        return values

    @staticmethod
    def apply(function: Callable[..., Values], fixed: tuple[Hashable, ...], *arrays: Any) -> Values:
        return jax.device_get(_applied(function, fixed, *arrays))


@partial(jax.jit, static_argnums=(0, 1))
def _applied(function: Callable[..., Any], fixed: tuple[Hashable, ...], *arrays: Any) -> Any:
    return function(*fixed, *arrays)


def _arranged(shape: tuple[int, ...], shared: int | None, tables: Values) -> Values:
    outer = [size for axis, size in enumerate(shape) if axis != shared]
    columns = 1 if shared is None else shape[shared]

    def over_box(table: Any) -> Any:
        table = table.reshape(table.shape[0] * table.shape[1], -1)[: math.prod(outer), :columns]
        if shared is None:
            return table.reshape(shape)
        return table.__array_namespace__().moveaxis(table.reshape(*outer, columns), -1, shared)

    return {name: over_box(table) for name, table in tables.items()}


def _joined(table_shape: tuple[int, ...], shape: tuple[int, ...], shared: int | None, calls: list[Values]) -> Values:
    bands, rows, tiles, width = table_shape

    def table(*batches: jax.Array) -> jax.Array:
        return jnp.concatenate(batches)[: bands * tiles].reshape(bands, tiles, rows, width).swapaxes(1, 2)

    return _arranged(shape, shared, jax.tree.map(table, *calls))


@jax.jit
def _count_unsolved(status: jax.Array) -> jax.Array:
    return jnp.count_nonzero(status == Status.NOT_CONVERGED.value)


def _find_unsolved(size: int, status: jax.Array) -> jax.Array:
    return jnp.flatnonzero(status == Status.NOT_CONVERGED.value, size=size)


@jax.jit
def _scattered(values: Values, places: np.ndarray, results: Values) -> Values:
    """A place of −1 is skipped."""

    def put(old: jax.Array, new: jax.Array) -> jax.Array:
        return old.ravel().at[places].set(new.ravel(), mode="drop", wrap_negative_indices=False).reshape(old.shape)

    return jax.tree.map(put, values, results)
