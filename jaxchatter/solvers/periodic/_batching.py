"""Control over how `vmap` batches the solver.

Points differ tenfold in their meshes, and in how long they iterate. So however many are mapped, and in however many
nested `vmap`s, they are laid out in one row. Again and again, those few that have the least work in their next step are
advanced, which leaves the costly steps to be taken together. Those few are the *lanes*: the last axis of every array.
A loop runs for as long as its neediest lane, and the others idle.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxchatter._devices import device_for
from jaxchatter.solvers._kernels import keeping_room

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
    return jax.tree.map(lambda part: jnp.zeros((*rows, *part.shape), part.dtype), shapes)


def in_type(tree: Any, dtype: Any) -> Any:
    """With its real numbers in that precision."""
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree)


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


def _in_turns(advance: Step, work: Callable[[Any], Array], lanes: int, on_cpu: bool, state: Any, args: Any) -> Any:
    """`iterate` for a row of points along axis 0."""
    packed, fixed = _Packing(state), _Packing(args)

    def work_of(rows: Array) -> Array:
        return work(packed.lanes(rows)).astype(jnp.float32)

    def step(rows: Array, left: Array, given: Array) -> Array:
        moved = _Packing(_lanes_first(advance(packed.lanes(rows), fixed.lanes(given)))).rows
        return jnp.where(left[:, None] > 0, moved, rows)

    def turn(carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        rows, left, room = carry
        if len(rows) <= lanes:
            room, rows = stepping(room, rows, left, fixed.rows)
        else:
            chosen = lax.top_k(jnp.where(left > 0, 1 / left, 0), lanes)[1]
            room, moved = stepping(room, rows[chosen], left[chosen], fixed.rows[chosen])
            rows = rows.at[chosen].set(moved, unique_indices=True)
        return rows, jnp.where(left > 0, work_of(rows), 0), room

    # A batch is padded with copies of its last point, which is solved for them all.
    bits = jnp.concatenate([packed.rows, fixed.rows], axis=1).view(int)
    copies = (bits == bits[-1]).all(1).at[-1].set(False)
    left = jnp.where(copies, 0, work_of(packed.rows))
    stepping: Any = lambda room, *arguments: (room, step(*arguments))  # noqa: E731
    room: Any = None
    if on_cpu:
        stepping, room = keeping_room(step, packed.rows[:lanes], left[:lanes], fixed.rows[:lanes])
    rows = lax.while_loop(lambda carry: carry[1].max() > 0, turn, (packed.rows, left, room))[0]
    return _lanes_first(packed.lanes(jnp.where(copies[:, None], rows[-1], rows)))


# A primitive of its own, so that the solver is traced just once: when it is lowered, and the row's length is known.
_iterate = Primitive("iterate")
_iterate.multiple_results = True


def _run(*leaves: Array, steps: Any, size: tuple[int, int], tree: Any, results: int, platform: str) -> list[Array]:
    lanes = device_for(platform).lanes(*size)
    return jax.tree.leaves(_in_turns(steps[0], steps[1], lanes, platform == "cpu", *tree.unflatten(leaves)))


def _lengthened(leaves: list[Array], axes: list[int | None], **how: Any) -> tuple[list[Array], list[int]]:
    size = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    mapped = [
        jnp.broadcast_to(leaf, (size, *leaf.shape)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in zip(leaves, axes, strict=True)
    ]
    rows = _iterate.bind(*(lax.collapse(leaf, 0, 2) for leaf in mapped), **how)
    return [part.reshape(leaf.shape) for part, leaf in zip(rows, mapped, strict=False)], [0] * len(rows)


_iterate.def_impl(lambda *leaves, **how: jax.jit(partial(_iterate.bind, **how))(*leaves))
_iterate.def_abstract_eval(lambda *leaves, results, **_: leaves[:results])
mlir.register_lowering(_iterate, mlir.lower_fun(partial(_run, platform="gpu")))
mlir.register_lowering(_iterate, mlir.lower_fun(partial(_run, platform="cpu")), platform="cpu")
batching.primitive_batchers[_iterate] = _lengthened


def iterate(advance: Step, work: Callable[[Any], Array], size: tuple[int, int], state: Any, args: Any) -> Any:
    """One point's `state`, advanced for as long as its `work` is positive. There is no derivative.

    `advance(state, args)` and `work(state)` take lanes, and close over no traced value. What `advance` makes of a lane
    with no work is dropped. `size` is the bytes that a lane takes, and the most lanes that suit a CPU's cache.
    """
    leaves, tree = jax.tree.flatten(lax.stop_gradient((state, args)))
    rows = [jnp.asarray(leaf, jnp.result_type(leaf))[None] for leaf in leaves]
    results, layout = jax.tree.flatten(state)
    rows = _iterate.bind(*rows, steps=(advance, work), size=size, tree=tree, results=len(results))
    return jax.tree.unflatten(layout, [part[0] for part in rows])


def once(function: Step, work: Array, size: tuple[int, int], result: Any, args: Any) -> Any:
    """`function(active, args)` on lanes, in the order of their `work`. A point with none keeps the given `result`."""

    def advance(state: tuple[Array, Any], args: Any) -> tuple[Array, Any]:
        return 0 * state[0], function(state[0] > 0, args)

    return iterate(advance, lambda state: state[0], size, (work, result), args)[1]
