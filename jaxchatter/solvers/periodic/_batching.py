"""Control over how `vmap` batches the solver.

A point of a long period holds megabytes, and points differ in how long they iterate. So however many are mapped, and
in however many nested `vmap`s, they are laid out in one row, sorted by their work, and solved a few at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap


def _all_mapped(size: int, mapped: list[Any], args: tuple[Any, ...]) -> list[Any]:
    return jax.tree.map(lambda each, x: x if each else jnp.broadcast_to(x, (size, *x.shape)), mapped, list(args))


def _mapped(results: Any) -> tuple[Any, Any]:
    return results, jax.tree.map(lambda _: True, results)


def flattened(single: Callable[..., Any], in_a_row: Callable[..., Any]) -> Callable[..., Any]:
    """A function of one point that any `vmap` replaces by one of a row along axis 0. It has no derivative."""
    one, row = custom_vmap(single), custom_vmap(in_a_row)

    @one.def_vmap
    def _(size: int, mapped: list[Any], *args: Any) -> tuple[Any, Any]:
        return _mapped(row(*_all_mapped(size, mapped, args)))

    @row.def_vmap
    def _(size: int, mapped: list[Any], *args: Any) -> tuple[Any, Any]:
        merged = jax.tree.map(lambda x: x.reshape(size * x.shape[1], *x.shape[2:]), _all_mapped(size, mapped, args))
        return _mapped(jax.tree.map(lambda x: x.reshape(size, len(x) // size, *x.shape[1:]), row(*merged)))

    return lambda *args: one(*lax.stop_gradient(jax.tree.map(jnp.asarray, args)))


def batch_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a `function` of vectors that treats any further axes as a batch: `vmap` adds its axes behind the first.

    Loops over the batch are then the inner ones, and run in vector registers. There is no derivative.
    """
    batched = custom_vmap(function)

    @batched.def_vmap
    def _(size: int, mapped: list[bool], *vectors: Array) -> tuple[Any, Any]:
        return _mapped(batched(*(jnp.moveaxis(x, 0, 1) for x in _all_mapped(size, mapped, vectors))))

    return lambda *vectors: batched(*lax.stop_gradient(vectors))


def _unless_idle(function: Any, work: Array, *args: Any) -> Any:
    nothing = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), function.eval_shape(work, *args))
    return lax.cond(work.max() > 0, function, lambda *_: nothing, work, *args)


def in_chunks(function: Callable[..., Any], point_bytes: int) -> Callable[..., Any]:
    """`function(work, *args)`, for a count `work`. A chunk in which it is 0 throughout is skipped, and gives zeros."""
    on_cpu = jax.default_backend() == "cpu"
    most = max(1, min(16, 2**24 // point_bytes) if on_cpu else min(4096, 2**30 // point_bytes))
    single = jax.jit(function)  # so that it is traced once
    chunk = jax.jit(jax.vmap(single))

    def row(work: Array, *args: Any) -> Any:
        count = len(work)
        chunks = -(-count // most)
        if chunks == 1:
            return _unless_idle(chunk, work, *args)
        lanes, order = -(-count // chunks), jnp.argsort(work)
        padded = jnp.pad(order, (0, chunks * lanes - count), mode="edge").reshape(chunks, lanes)
        results = lax.map(lambda each: _unless_idle(chunk, *jax.tree.map(lambda x: x[each], (work, *args))), padded)
        place = jnp.argsort(order)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[place], results)

    return flattened(partial(_unless_idle, single), row)


@custom_vmap
def chunk_maximum(value: Array) -> Array:
    """The largest `value` in the chunk. A loop that it bounds is not batched, so `vmap` does not copy its state."""
    return value


@chunk_maximum.def_vmap
def _(size: int, mapped: list[bool], value: Array) -> tuple[Array, bool]:
    return chunk_maximum(value.max(axis=0) if mapped[0] else value), False
