"""The transition matrix M over a principal period, as an operator that is applied and never formed.

A vector holds the structure's state, then the history of the last `memory` blocks. It is rescaled after each block,
since a long period can shrink or grow it beyond the range of a float.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.solvers.periodic._batching import chunk_maximum
from jaxchatter.solvers.periodic._elements import Elements, build_block
from jaxchatter.solvers.periodic._mesh import NODES, Rule, legendre_basis
from jaxchatter.solvers.periodic._model import Model, Resolution


class Trace(NamedTuple):
    """A vector at the far end of a block, and what each element's `step` was applied to on the way."""

    vector: Array
    operands: Array
    window: Array


def unit(vector: Array) -> tuple[Array, Array]:
    """The vector scaled to a length of one, and the logarithm of its length."""
    largest = jnp.maximum(jnp.abs(vector).max(), jnp.finfo(vector.dtype).tiny)
    vector = vector / largest
    length = jnp.maximum(jnp.linalg.norm(vector), 1)
    return vector / length, jnp.log(largest * length)


def _weights(element: Elements) -> Array:
    """(nodes, delays, forces, terms of the series, displacements)."""
    assert element.position is not None
    return element.gain[..., None, :] * legendre_basis(element.position)[..., None, :, None]


def past_force(element: Elements, window: Array, number: Array) -> Array:
    """What the history puts on the nodes of one element."""
    if element.source is None or element.position is None:
        return (element.gain[:, 0] * window[number][:, None]).sum(-1).ravel()
    values = (window[element.source] * legendre_basis(element.position)[..., None]).sum(-2)
    return (element.gain * values[..., None, :]).sum((1, 3)).ravel()


def _times(matrices: Array, vectors: Array) -> Array:
    """For matrices too small for a `dot` to pay."""
    return sum(matrices[..., k] * vectors[..., k, None] for k in range(vectors.shape[-1]))  # type: ignore[return-value]


def _chain(matrices: Array, pushes: Array, state: Array, reverse: bool) -> tuple[Array, Array]:
    """x ← A x + b for each A and b: the last x, and each one before."""
    return lax.scan(lambda x, each: (_times(each[0], x) + each[1], x), state, (matrices, pushes), reverse=reverse)


def pick(table: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, index, keepdims=False), table)


def put(table: Any, row: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf, new: lax.dynamic_update_index_in_dim(leaf, new, index, 0), table, row)


class Monodromy:
    """`blocks` is the point's own number of them, or 0 to idle."""

    def __init__(
        self, model: Model, rule: Rule, resolution: Resolution, blocks: Array, with_forces: bool = False
    ) -> None:
        self.count, self.kept = resolution.elements, resolution.elements * (1 if model.aligned else resolution.memory)
        self.states, self.blocks, self.most = model.structure.size, blocks, resolution.blocks
        self.trips = chunk_maximum(blocks)

        @jax.jit  # so that it is traced once
        def build(index: Array) -> Any:
            block = build_block(model, index, rule, resolution)
            return block if with_forces else block.elements

        self.tables = self.loop(lambda index, tables: put(tables, build(index), index), self.empty(build))
        self.table = self.tables.elements if with_forces else self.tables
        self.history = (NODES, self.table.gain.shape[-1])
        self.size = self.states + self.kept * NODES * self.history[1]

    def loop(self, body: Callable[[Array, Any], Any], start: Any) -> Any:
        """`fori_loop` over the blocks."""
        if self.most == 1:
            return body(jnp.zeros((), jnp.int32), start)
        return lax.fori_loop(jnp.zeros((), jnp.int32), self.trips, body, start)

    def empty(self, function: Callable[[Array], Any]) -> Any:
        """Room for a function's result at each block's index."""
        shapes = jax.eval_shape(function, jnp.zeros((), jnp.int32))
        return jax.tree.map(lambda each: jnp.zeros((self.most, *each.shape), each.dtype), shapes)

    def _element(self, index: Array, number: Array) -> Elements:
        rows = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.table)
        return pick(rows, index * self.count + number)

    def _split(self, vector: Array) -> tuple[Array, Array]:
        return vector[: self.states], vector[self.states :].reshape(self.kept, *self.history)

    def forward(self, index: Array, vector: Array) -> Trace:
        """Across one block."""
        if self.table.source is None:
            return self._forward_aligned(pick(self.table, index), vector)

        def step(carry: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], Array]:
            state, window = carry
            element = self._element(index, number)
            result = element.step @ jnp.concatenate([state, past_force(element, window, number)])
            window = put(window, result[self.states :].reshape(self.history), self.kept + number)
            return (result[: self.states], window), state

        state, history = self._split(vector)
        window = jnp.pad(history, [(0, self.count), (0, 0), (0, 0)])
        (state, window), states = lax.scan(step, (state, window), jnp.arange(self.count, dtype=jnp.int32))
        return Trace(jnp.concatenate([state, window[self.count :].ravel()]), states, window)

    def backward(self, index: Array, vector: Array) -> Trace:
        """The transpose of `forward`. JAX's own would add up a whole window at every element."""
        if self.table.source is None:
            return self._backward_aligned(pick(self.table, index), vector)

        def step(carry: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], Array]:
            state, window = carry
            element = self._element(index, number)
            result = jnp.concatenate([state, pick(window, self.kept + number).ravel()])
            operand = result @ element.step
            force = operand[self.states :].reshape(NODES, -1)
            window = window.at[element.source].add((_weights(element) * force[:, None, :, None, None]).sum(2))
            return (operand[: self.states], window), result

        state, history = self._split(vector)
        window = jnp.pad(history, [(self.count, 0), (0, 0), (0, 0)])
        numbers = jnp.arange(self.count, dtype=jnp.int32)
        (state, window), results = lax.scan(step, (state, window), numbers, reverse=True)
        return Trace(jnp.concatenate([state, window[: self.kept].ravel()]), results, window)

    def _forward_aligned(self, elements: Elements, vector: Array) -> Trace:
        """The past's forces are all known beforehand, so only the state need go from element to element."""
        (state, history), size = self._split(vector), self.states
        forces = _times(elements.gain[:, :, 0], history).reshape(self.count, -1)
        pushes = (elements.step[:, :size, size:] @ forces[..., None])[..., 0]
        state, states = _chain(elements.step[:, :size, :size], pushes, state, reverse=False)
        motion = (elements.step[:, size:] @ jnp.concatenate([states, forces], axis=1)[..., None]).ravel()
        return Trace(jnp.concatenate([state, motion]), states, history)

    def _backward_aligned(self, elements: Elements, vector: Array) -> Trace:
        (state, history), size = self._split(vector), self.states
        motion = history.reshape(self.count, -1)
        pushes = (motion[:, None] @ elements.step[:, size:, :size])[:, 0]
        state, states = _chain(elements.step[:, :size, :size].mT, pushes, state, reverse=True)
        results = jnp.concatenate([states, motion], axis=1)
        forces = (results[:, None] @ elements.step[..., size:]).reshape(self.count, NODES, -1)
        past = _times(elements.gain[:, :, 0].mT, forces)
        return Trace(jnp.concatenate([state, past.ravel()]), results, past)

    def _period(self, cross: Callable[[Array, Array], Trace], vector: Array, reverse: bool) -> tuple[Array, Array]:
        def body(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            index = self.trips - 1 - count if reverse else count
            moved, growth = unit(cross(index, carry[0]).vector)
            within = index < self.blocks
            return jnp.where(within, moved, carry[0]), carry[1] + jnp.where(within, growth, 0)

        return self.loop(body, (vector, jnp.zeros((), vector.dtype)))

    def apply(self, vector: Array) -> tuple[Array, Array]:
        """M v, as `unit` gives it."""
        return self._period(self.forward, vector, reverse=False)

    def apply_transposed(self, vector: Array) -> tuple[Array, Array]:
        return self._period(self.backward, vector, reverse=True)


def table_bytes(model: Model, resolution: Resolution) -> int:
    """About how much memory one point takes."""
    angle = jax.ShapeDtypeStruct((), model.block.dtype)
    gain = jax.eval_shape(lambda at: model.terms(jnp.zeros((), jnp.int32), at, at).gain, angle)
    side = model.structure.size + NODES * max(gain.shape[-2:])
    element = side**2 + NODES * (gain.size + 2 * len(gain))
    working = 6 * element + NODES * gain.shape[-1] * resolution.memory * resolution.krylov
    return resolution.elements * (resolution.blocks * element + working) * model.block.dtype.itemsize
