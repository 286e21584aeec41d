"""The transition matrix by collocation: of high order, and for any periodic system, but far slower than kicks.

A vector holds the structure's state, then the history of the last `memory` blocks. Vectors have lanes along their last
axis. The elements' matrices have them before their own, so that they multiply as matrices.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import select
from jaxchatter.solvers.periodic._batching import each_lane, pick, put, zeros
from jaxchatter.solvers.periodic._elements import Block, Elements, build_block
from jaxchatter.solvers.periodic._fourier import spectrum
from jaxchatter.solvers.periodic._mesh import NODES, legendre_basis, rule
from jaxchatter.solvers.periodic._model import Model, Resolution
from jaxchatter.solvers.periodic._systems import model_of
from jaxchatter.solvers.periodic._transition import Flat


class _Trace(NamedTuple):
    """A vector at the far end of a block, and on the way, what each element's `step` was applied to."""

    vector: Array
    operands: Array


def _basis(element: Elements) -> Array:
    assert element.position is not None
    return legendre_basis(element.position)[..., None]


def _past_force(element: Elements, window: Array, number: Array) -> Array:
    """What the history puts on the nodes of one element."""
    if element.source is None:
        return (element.gain[:, 0] * window[number][:, None]).sum(-1).ravel()
    return (element.gain * (window[element.source] * _basis(element)).sum(-2)[..., None, :]).sum((1, 3)).ravel()


def _times(matrices: Array, vectors: Array) -> Array:
    """For matrices too small for a `dot` to pay."""
    return sum(matrices[..., k] * vectors[..., k, None] for k in range(vectors.shape[-1]))  # type: ignore[return-value]


def _chain(matrices: Array, pushes: Array, state: Array, reverse: bool) -> tuple[Array, Array]:
    """x ← A x + b for each A and b: the last x, and each one before."""
    return lax.scan(lambda x, step: (_times(step[0], x) + step[1], x), state, (matrices, pushes), reverse=reverse)


def _split(elements: Elements, vector: Array) -> tuple[Array, Array]:
    sides = elements.gain.shape[-1]
    states = elements.step.shape[1] - NODES * sides
    return vector[:states], vector[states:].reshape(-1, NODES, sides)


def _forward(elements: Elements, vector: Array) -> tuple[_Trace, Array]:
    """Across one block. It also gives the window of history that the elements read."""
    state, history = _split(elements, vector)
    count, size = len(elements.step), len(state)
    if elements.source is None:  # the past's forces are all known, so only the state need go from element to element
        forces = _times(elements.gain[:, :, 0], history).reshape(count, -1)
        pushes = (elements.step[:, :size, size:] @ forces[..., None])[..., 0]
        state, states = _chain(elements.step[:, :size, :size], pushes, state, reverse=False)
        motion = (elements.step[:, size:] @ jnp.concatenate([states, forces], axis=1)[..., None]).ravel()
        return _Trace(jnp.concatenate([state, motion]), states), history

    def step(carry: tuple[Array, Array], inputs: tuple[Elements, Array]) -> tuple[tuple[Array, Array], Array]:
        (state, window), (element, number) = carry, inputs
        result = element.step @ jnp.concatenate([state, _past_force(element, window, number)])
        return (result[:size], put(window, result[size:].reshape(NODES, -1), len(history) + number)), state

    window = jnp.pad(history, [(0, count), (0, 0), (0, 0)])
    (state, window), states = lax.scan(step, (state, window), (elements, jnp.arange(count)))
    return _Trace(jnp.concatenate([state, window[count:].ravel()]), states), window


def _backward(elements: Elements, vector: Array) -> _Trace:
    """The transpose of `_forward`. JAX's own would add up a whole window at every element."""
    state, history = _split(elements, vector)
    count, size = len(elements.step), len(state)
    if elements.source is None:
        motion = history.reshape(count, -1)
        pushes = (motion[:, None] @ elements.step[:, size:, :size])[:, 0]
        state, states = _chain(elements.step[:, :size, :size].mT, pushes, state, reverse=True)
        results = jnp.concatenate([states, motion], axis=1)
        forces = (results[:, None] @ elements.step[..., size:]).reshape(count, NODES, -1)
        return _Trace(jnp.concatenate([state, _times(elements.gain[:, :, 0].mT, forces).ravel()]), results)

    def step(carry: tuple[Array, Array], inputs: tuple[Elements, Array]) -> tuple[tuple[Array, Array], Array]:
        (state, window), (element, number) = carry, inputs
        result = jnp.concatenate([state, pick(window, len(history) + number).ravel()])
        operand = result @ element.step
        read = (element.gain * operand[size:].reshape(NODES, 1, -1, 1)).sum(2)
        return (operand[:size], window.at[element.source].add(read[..., None, :] * _basis(element))), result

    window = jnp.pad(history, [(count, 0), (0, 0), (0, 0)])
    (state, window), results = lax.scan(step, (state, window), (elements, jnp.arange(count)), reverse=True)
    return _Trace(jnp.concatenate([state, window[: len(history)].ravel()]), results)


def _operands(elements: Elements, states: Array, window: Array) -> Array:
    """What each element's `step` is applied to."""
    forces = jax.vmap(_past_force, (0, None, 0))(elements, window, jnp.arange(len(states)))
    return jnp.concatenate([states, forces], axis=-1)


class Collocation(Flat):
    """By the `crude` rule or the better one. A lane with no `blocks` idles."""

    def __init__(self, model: Model, resolution: Resolution, crude: Array, blocks: Array) -> None:
        self.model, self.resolution, self.crude = model, resolution, crude
        build = jax.jit(lambda index: jax.vmap(partial(self._block, index), -1)(model, crude).elements)
        room = zeros(build.eval_shape(blocks.max()), resolution.blocks)
        self.tables = lax.fori_loop(0, blocks.max(), lambda index, held: put(held, build(index), index), room)
        kept = resolution.elements * (1 if model.aligned else resolution.memory)
        sides = self.tables.gain.shape[-1]
        states = self.tables.step.shape[-2] - NODES * sides
        super().__init__(states + kept * NODES * sides, min(resolution.krylov, states + 40), blocks)

    def _block(self, index: Array, model: Model, crude: Array) -> Block:
        return build_block(model, index, rule(crude), self.resolution)

    def cross(self, index: Array, vector: Array, transposed: bool = False) -> Array:
        one = _backward if transposed else lambda elements, vector: _forward(elements, vector)[0]
        return jax.vmap(lambda *args: one(*args).vector, (0, -1), -1)(pick(self.tables, index), vector)

    def _share(self, log_radius: Array) -> Array:
        return jnp.exp(-log_radius / jnp.maximum(self.blocks, 1))

    def strongest_harmonic(self, vector: Array, exponent: Array) -> Array:
        cycles, model = self.resolution.cycles, self.model
        orders = np.arange(-2 * cycles, 2 * cycles)
        turns = jnp.abs(exponent.imag / (2 * np.pi) + orders[:, None])
        fastest, power = model.rate * model.block * model.blocks / (2 * np.pi), self._power(vector, exponent, orders)
        strongest = jnp.argmax(jnp.where(turns < 1.5 * fastest + 1, power, 0), axis=0, keepdims=True)
        found = 2 * np.pi * jnp.take_along_axis(turns, strongest, 0)[0]
        return jnp.where((fastest <= cycles) & jnp.isfinite(power[0]), found, jnp.nan)

    def _power(self, vector: Array, exponent: Array, orders: np.ndarray) -> Array:
        """Of the displacement's harmonics. Free flight is not in the history, so they come from those of the force."""
        samples, period = 4 * len(orders), self.model.block * self.model.blocks

        def spread(index: Array, model: Model, crude: Array, exponent: Array, vector: Array, grid: Array) -> Any:
            """Each impulse is shared between its neighbours on an even grid, which multiplies the spectrum by sinc²."""
            block = self._block(index, model, crude)
            trace, window = jax.vmap(partial(_forward, block.elements))(jnp.stack([vector.real, vector.imag]))
            operands = lax.complex(*jax.vmap(partial(_operands, block.elements))(trace.operands, window))
            force = (block.force * operands[:, None]).sum(-1).reshape(block.time.size, -1)
            turns = block.time.ravel() / (model.block * model.blocks)
            weight = block.span.ravel() * jnp.exp(exponent.real * index / model.blocks - exponent * turns)
            below, share = jnp.divmod(turns * samples, 1)
            place = (below.astype(jnp.int32) + np.arange(2)[:, None]) % samples
            grid = grid.at[place].add((weight * jnp.stack([1 - share, share]))[..., None] * force)
            return lax.complex(*trace.vector) * jnp.exp(-exponent.real / model.blocks), grid

        def visit(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return select(
                index < self.blocks, each_lane(partial(spread, index))(self.model, self.crude, exponent, *carry), carry
            )

        empty = jnp.zeros((samples, self.tables.gain.shape[-2], len(period)), complex)
        grid = lax.fori_loop(0, self.blocks.max(), visit, (vector, empty))[1]
        lines = spectrum(grid, samples)[orders] / np.sinc(orders / samples)[:, None, None] ** 2
        # With no force at all, the free vibration is left.
        lines = lines / (jnp.abs(lines).max((0, 1)) + 1e-300) + 1e-6
        response = each_lane(lambda model, s: model.motion.response(s))(
            self.model, (exponent + 2j * np.pi * orders[:, None]) / period
        )
        return jnp.square(jnp.abs((response * lines[:, None]).sum(2))).sum(1)

    def gradient(self, systems: Any, left: Array, right: Array, log_radius: Array) -> Any:
        share, most = self._share(log_radius), self.blocks.max()

        def forwards(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return jax.vmap(partial(self.cross, index))(carry[0]) * share, put(carry[1], carry[0], index)

        rights = lax.fori_loop(0, most, forwards, (right, zeros(right, self.resolution.blocks)))[1]

        def of_block(index: Array, elements: Elements, system: Any, crude: Array, left: Array, right: Array) -> Any:
            behind = jax.vmap(partial(_backward, elements))(left)
            ahead, windows = jax.vmap(partial(_forward, elements))(right)

            def bilinear(system: Any) -> Array:
                elements = self._block(index, model_of(system, self.resolution), crude).elements
                operands = jax.vmap(partial(_operands, elements))(ahead.operands, windows)
                return jnp.sum(elements.step * (behind.operands[..., None] * operands[:, :, None]).sum(0))

            return behind.vector, jax.grad(bilinear)(system)

        def backwards(count: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            (left, total), index = carry, most - 1 - count
            lanes = jax.vmap(partial(of_block, index), (0, -1, -1, -1, -1), -1)
            moved, slopes = lanes(pick(self.tables, index), systems, self.crude, left * share, pick(rights, index))
            moved = moved, jax.tree.map(jnp.add, total, slopes)
            return jax.tree.map(partial(jnp.where, index < self.blocks), moved, carry)

        return lax.fori_loop(0, most, backwards, (left, zeros(systems)))[1]
