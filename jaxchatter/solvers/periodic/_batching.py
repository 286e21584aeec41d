"""Control over how `vmap` batches the solver.

A point of a long period holds megabytes, and points differ in how long they iterate. So however many are mapped, and
in however many nested `vmap`s, they are laid out in one row, sorted by their work, and solved a few at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

_LANES = "periodic_lanes"


def flattened(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of one point, from a function of a row of them along axis 0. It has no derivative."""
    row = custom_vmap(function)

    @row.def_vmap
    def _(size: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        def merge(mapped: bool, leaf: Array) -> Array:
            whole = leaf if mapped else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return whole.reshape(size * whole.shape[1], *whole.shape[2:])

        results = row(*jax.tree.map(merge, batched, list(args)))
        results = jax.tree.map(lambda leaf: leaf.reshape(size, len(leaf) // size, *leaf.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    def one(*args: Any) -> Any:
        results = row(*jax.tree.map(lambda leaf: lax.stop_gradient(jnp.asarray(leaf))[None], args))
        return jax.tree.map(lambda leaf: leaf[0], results)

    return one


def batch_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a `function` of vectors that treats any further axes as a batch: `vmap` adds its axes behind the first.

    Loops over the batch are then the inner ones, and run in vector registers. There is no derivative.
    """
    batched = custom_vmap(function)

    @batched.def_vmap
    def _(size: int, mapped: list[bool], *vectors: Array) -> tuple[Any, Any]:
        whole = (x if each else jnp.broadcast_to(x, (size, *x.shape)) for x, each in zip(vectors, mapped, strict=True))
        results = batched(*(jnp.moveaxis(x, 0, 1) for x in whole))
        return results, jax.tree.map(lambda _: True, results)

    return lambda *vectors: batched(*lax.stop_gradient(vectors))


def in_chunks(function: Callable[..., Any], point_bytes: int) -> Callable[..., Any]:
    """`function(work, *args)`, for a count `work`. A chunk in which it is 0 throughout is skipped, and gives zeros."""
    on_cpu = jax.default_backend() == "cpu"
    most = max(1, min(16, 2**24 // point_bytes) if on_cpu else min(4096, 2**30 // point_bytes))
    chunk = jax.jit(jax.vmap(jax.jit(function), axis_name=_LANES))

    def row(work: Array, *args: Any) -> Any:
        count = len(work)
        chunks = -(-count // most)
        lanes = -(-count // chunks)
        order = jnp.argsort(work)
        padded = jnp.pad(order, (0, chunks * lanes - count), mode="edge").reshape(chunks, lanes)

        def solve(chosen: Array) -> Any:
            inputs = jax.tree.map(lambda leaf: leaf[chosen], (work, *args))
            nothing = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), chunk.eval_shape(*inputs))
            return lax.cond(inputs[0].max() > 0, chunk, lambda *_: nothing, *inputs)

        place = jnp.argsort(order)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[place], lax.map(solve, padded))

    return flattened(row)


def chunk_maximum(value: Array) -> Array:
    """The largest `value` in the chunk. A loop that it bounds is not batched, so `vmap` does not copy its state."""
    return lax.pmax(value, _LANES)
