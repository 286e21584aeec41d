"""Loops over lanes, as a CPU runs them. `tests/test_gpu.py` has the GPU's."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxchatter.solvers._kernels import filled, repeat, rows, run_kernel
from jaxchatter.solvers.periodic._batching import iterate


def running_sums(lanes, inputs, outputs):
    values, counts = inputs

    def add(row, held):
        outputs[row] = held = held + jnp.where(row < counts[...], values[row], 0)
        return held

    repeat(counts[...].max(), add, jnp.zeros(lanes.count))


def test_what_is_mapped_joins_the_lanes():
    values = np.random.default_rng(0).normal(size=(3, 6, 100))
    counts = np.arange(100, dtype=np.int32) % 7
    sums = jax.vmap(lambda own: run_kernel(running_sums, (own, counts), rows(6, like=own)))(values)
    np.testing.assert_allclose(sums, np.cumsum(values * (np.arange(6)[:, None] < counts), axis=1), atol=1e-14)


def test_constant_unread_and_empty_arguments_do_not_abort_the_compiler():
    def doubled(lanes, inputs, output):
        output[...] = inputs[0][...] * 2

    def program(x):
        constant = jnp.array([1.0, 2, 3])
        inputs = (constant, constant, x, x, jnp.zeros(3), jnp.arange(3), x[:0].reshape(0, 3))
        first = run_kernel(doubled, inputs, rows(like=x))
        looped = jax.lax.fori_loop(0, x.argmax(), lambda _, y: y + run_kernel(doubled, (x, y), rows(like=x)), first)
        return looped + filled(lambda room: room.at[:].set(constant * x), jax.ShapeDtypeStruct((3,), float))

    for result in (jax.jit(program)(np.arange(3.0)), jax.jit(lambda: program(jnp.arange(3.0)))()):
        np.testing.assert_array_equal(result, [2, 10, 20])


def test_copies_of_a_batchs_last_point_are_solved_once():
    turns = []

    def advance(state, step):
        jax.debug.callback(lambda: turns.append(1))
        return state[0] - 1, state[1] + step

    def count_down(count, step):
        return iterate(advance, lambda state: state[0], (1, 2), (count, 0 * step), step)[1]

    counts, steps = np.array([3.0, 3, *[5] * 6]), np.array([1.0, 2, *[7] * 6])
    sums = jax.block_until_ready(jax.jit(jax.vmap(count_down))(counts, steps))
    jax.effects_barrier()
    np.testing.assert_array_equal(sums, counts * steps)
    assert len(turns) == 3 + 5
