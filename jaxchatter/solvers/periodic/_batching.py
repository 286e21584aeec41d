"""Control over how `vmap` batches the solver.

Points differ tenfold in their meshes, and in how long they iterate. So however many are mapped, and in however many
nested `vmap`s, they are laid out in one row. Each round sorts those that are left by their work, and advances them a
few at a time. Those few are the *lanes*: the last axis of every array, so that loops over them run in vector
registers. A loop runs for as long as its neediest lane, and the others idle.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxchatter._devices import local_device

Step = Callable[[Any, Any], Any]


def each_lane(function: Callable[..., Any], in_axes: Any = -1) -> Callable[..., Any]:
    """A function of one point, applied to every lane."""
    return jax.vmap(function, in_axes, -1)


def pick(table: Any, index: Any) -> Any:
    """One row of each array."""
    return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, 0, False, allow_negative_indices=False), table)


def put(table: Any, row: Any, index: Any) -> Any:
    return jax.tree.map(
        lambda x, new: lax.dynamic_update_index_in_dim(x, new, index, 0, allow_negative_indices=False), table, row
    )


def zeros(shapes: Any, *rows: int) -> Any:
    """Room for `rows` of what `eval_shape` describes."""
    return jax.tree.map(lambda each: jnp.zeros((*rows, *each.shape), each.dtype), shapes)


def batch_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a `function` of vectors that treats any further axes as a batch: `vmap` adds its axes behind the first.

    There is no derivative.
    """
    batched = custom_vmap(function)

    @batched.def_vmap
    def _(size: int, mapped: list[bool], *vectors: Array) -> tuple[Any, Any]:
        whole = (x if each else jnp.broadcast_to(x, (size, *x.shape)) for x, each in zip(vectors, mapped, strict=True))
        results = batched(*(jnp.moveaxis(x, 0, 1) for x in whole))
        return results, jax.tree.map(lambda _: True, results)

    return lambda *vectors: batched(*lax.stop_gradient(vectors))


class _Packing:
    """A pytree of points as the rows of one matrix, so that choosing some of them is one operation."""

    def __init__(self, points: Any) -> None:
        leaves, self.tree = jax.tree.flatten(points)
        self.kinds = [(leaf.shape[1:], leaf.dtype) for leaf in leaves]
        self.rows = jnp.concatenate(
            [leaf.reshape(len(leaf), math.prod(leaf.shape[1:])).astype(float) for leaf in leaves], axis=1
        )

    def lanes(self, rows: Array) -> Any:
        parts = jnp.split(rows.T, np.cumsum([math.prod(shape) for shape, _ in self.kinds])[:-1])
        kinds = zip(parts, self.kinds, strict=True)
        return jax.tree.unflatten(self.tree, [x.reshape(*shape, len(rows)).astype(kind) for x, (shape, kind) in kinds])


def _lanes_first(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), tree)


def lanes_for(point_bytes: int, most: int) -> int:
    """How many points to advance at once. A CPU takes the `most` that suit its cache, and a GPU what fills it."""
    return local_device().lanes(point_bytes, most)


def _in_rounds(advance: Step, work: Callable[[Any], Array], lanes: int, state: Any, args: Any) -> Any:
    """`iterate` for a row of points along axis 0."""
    packed, fixed = _Packing(state), _Packing(args)
    count = len(packed.rows)

    def step(rows: Array, given: Array) -> Array:
        state = packed.lanes(rows)
        moved = _Packing(_lanes_first(advance(state, fixed.lanes(given)))).rows
        return jnp.where(work(state)[:, None] > 0, moved, rows)

    def one_round(rows: Array) -> Array:
        if count <= lanes:
            return step(rows, fixed.rows)
        left = work(packed.lanes(rows))
        order = jnp.pad(jnp.argsort(-left), (0, -count % lanes), mode="edge").reshape(-1, lanes)

        def some(number: Array, rows: Array) -> Array:
            chosen = order[number]
            return rows.at[chosen].set(step(rows[chosen], fixed.rows[chosen]))

        return lax.fori_loop(0, -(-jnp.sum(left > 0) // lanes), some, rows)

    rows = lax.while_loop(lambda rows: work(packed.lanes(rows)).max() > 0, one_round, packed.rows)
    return _lanes_first(packed.lanes(rows))


# A primitive of its own, so that the solver is traced just once: when it is lowered, and the row's length is known.
_iterate = Primitive("iterate")
_iterate.multiple_results = True


def _run(*leaves: Array, row: Callable[..., Any], tree: Any, results: int) -> list[Array]:
    return jax.tree.leaves(row(*tree.unflatten(leaves)))


def _lengthened(leaves: list[Array], axes: list[int | None], **how: Any) -> tuple[list[Array], list[int]]:
    size = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    mapped = [
        jnp.broadcast_to(leaf, (size, *leaf.shape)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in zip(leaves, axes, strict=True)
    ]
    rows = _iterate.bind(*(lax.collapse(leaf, 0, 2) for leaf in mapped), **how)
    return [each.reshape(leaf.shape) for each, leaf in zip(rows, mapped, strict=False)], [0] * len(rows)


_iterate.def_impl(_run)
_iterate.def_abstract_eval(lambda *leaves, results, **_: leaves[:results])
mlir.register_lowering(_iterate, mlir.lower_fun(_run))
batching.primitive_batchers[_iterate] = _lengthened


def iterate(advance: Step, work: Callable[[Any], Array], lanes: int, state: Any, args: Any) -> Any:
    """One point's `state`, advanced for as long as its `work` is positive. There is no derivative.

    `advance(state, args)` and `work(state)` take lanes, and close over no traced value. What `advance` makes of a lane
    with no work is dropped.
    """
    leaves, tree = jax.tree.flatten(lax.stop_gradient((state, args)))
    rows = [jnp.asarray(leaf, jnp.result_type(leaf))[None] for leaf in leaves]
    results, layout = jax.tree.flatten(state)
    rows = _iterate.bind(*rows, row=partial(_in_rounds, advance, work, lanes), tree=tree, results=len(results))
    return jax.tree.unflatten(layout, [each[0] for each in rows])


def once(function: Step, work: Array, lanes: int, result: Any, args: Any) -> Any:
    """`function(active, args)` on lanes, in the order of their `work`. A point with none keeps the given `result`."""

    def advance(state: tuple[Array, Any], args: Any) -> tuple[Array, Any]:
        return 0 * state[0], function(state[0] > 0, args)

    return iterate(advance, operator.itemgetter(0), lanes, (work, result), args)[1]
