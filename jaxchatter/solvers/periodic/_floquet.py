"""What the dominant Floquet solution tells: the multiplier's derivatives, and the frequency of the chatter."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.solvers.periodic._arnoldi import dominant
from jaxchatter.solvers.periodic._batching import in_chunks
from jaxchatter.solvers.periodic._elements import Elements, build_block
from jaxchatter.solvers.periodic._mesh import NODES, rule
from jaxchatter.solvers.periodic._model import Resolution
from jaxchatter.solvers.periodic._monodromy import Monodromy, Trace, past_force, pick, put, table_bytes, unit
from jaxchatter.solvers.periodic._probe import Probe
from jaxchatter.solvers.periodic._systems import System, model_of, precise
from jaxchatter.solvers.status import Status

_SAMPLES_PER_CYCLE = 16


def _parts(vector: Array) -> Array:
    return jnp.stack([vector.real, vector.imag])


def _both(cross: Any, index: Array, parts: Array) -> Trace:
    return jax.vmap(partial(cross, index))(parts)


def _operands(elements: Elements, trace: Trace) -> Array:
    """What each element's `step` is applied to, for the real and the imaginary part: (2, elements, columns)."""
    numbers = jnp.arange(len(elements.step), dtype=jnp.int32)
    forces = jax.vmap(lambda window: jax.vmap(past_force, (0, None, 0))(elements, window, numbers))(trace.window)
    return jnp.concatenate([trace.operands, forces], axis=-1)


def _at_solution(function: Any, system: System, resolution: Resolution, solution: Probe, *args: Array) -> Any:
    model = model_of(system, resolution)
    blocks = jnp.where(solution.status == Status.TRUSTED, model.blocks, 0)
    chunked = in_chunks(precise(partial(function, resolution)), 3 * table_bytes(model, resolution))
    return chunked(blocks, system, solution, *args)


def log_radius_gradient(system: System, resolution: Resolution, solution: Probe, tolerance: Array) -> System:
    """∂ log ρ / ∂ system. It is zero at a flagged point, and at a defective multiplier, where it is unbounded."""
    return _at_solution(_gradient, system, resolution, solution, tolerance)


def _gradient(resolution: Resolution, blocks: Array, system: System, solution: Probe, tolerance: Array) -> System:
    """dμ / μ = Σ lᵀ dM r / lᵀ M r over the blocks' matrices M, with the left and right vectors l and r at each."""
    gauss = rule(False, tolerance.dtype)
    monodromy = Monodromy(model_of(system, resolution), gauss, resolution, blocks)
    found, left = dominant(monodromy.apply_transposed, monodromy.size, resolution.krylov, tolerance, blocks > 0)

    def forwards(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        right, rights = carry
        return unit(_both(monodromy.forward, index, right).vector)[0], put(rights, right, index)

    start = _parts(solution.vector)
    rights = monodromy.loop(forwards, (start, jnp.zeros((resolution.blocks, *start.shape), start.dtype)))[1]

    def backwards(count: Array, carry: tuple[Array, System]) -> tuple[Array, System]:
        (left, total), index = carry, monodromy.trips - 1 - count
        ahead, behind = _both(monodromy.forward, index, pick(rights, index)), _both(monodromy.backward, index, left)
        weights = _parts(jnp.conj(lax.complex(*behind.operands) / (lax.complex(*left) @ lax.complex(*ahead.vector))))

        def bilinear(system: System) -> Array:
            elements = build_block(model_of(system, resolution), index, gauss, resolution).elements
            return jnp.sum(elements.step * (weights[..., None] * _operands(elements, ahead)[:, :, None]).sum(0))

        moved = unit(behind.vector)[0], jax.tree.map(jnp.add, total, jax.grad(bilinear)(system))
        return jax.tree.map(partial(jnp.where, index < blocks), moved, carry)

    total = monodromy.loop(backwards, (_parts(left), jax.tree.map(jnp.zeros_like, system)))[1]
    simple = jnp.abs(left @ solution.vector) > 1e3 * jnp.finfo(start.dtype).eps ** 1.25
    same = jnp.abs(found.phase - solution.found.phase) < 1e-2  # two multipliers may tie in modulus
    return jax.tree.map(lambda each: jnp.where(simple & same & (blocks > 0) & jnp.isfinite(each), each, 0), total)


def strongest_harmonic(system: System, resolution: Resolution, solution: Probe) -> Array:
    """In rad/s, or NaN where the resolution has too few `cycles`."""
    return _at_solution(_harmonic, system, resolution, solution)


def _harmonic(resolution: Resolution, blocks: Array, system: System, solution: Probe) -> Array:
    """The force is e^(λψ) times a periodic function. Each of its harmonics moves the structure at λ + 2πik / period."""
    model, dtype = model_of(system, resolution), solution.found.log_radius.dtype
    monodromy = Monodromy(model, rule(False, dtype), resolution, blocks, with_forces=True)
    period, samples = model.block * model.blocks.astype(dtype), _SAMPLES_PER_CYCLE * resolution.cycles
    exponent = lax.complex(solution.found.log_radius, jnp.angle(solution.found.phase)) / period

    def forwards(index: Array, carry: tuple[Array, ...]) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        (right, size, clock), block = carry, pick(monodromy.tables, index)
        trace = _both(monodromy.forward, index, right)
        force = lax.complex(*(block.force * _operands(block.elements, trace)[:, :, None]).sum(-1))
        right, growth = unit(trace.vector)
        time = clock + block.time
        impulse = force.reshape(-1, NODES, force.shape[-1] // NODES) * block.span[..., None]
        return (right, size + growth, clock + block.duration), (time, size - exponent * time, impulse)

    def record(index: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, row = forwards(index, carry[0])
        return state, put(carry[1], row, index)

    start = (_parts(solution.vector), jnp.zeros((), dtype), jnp.zeros((), dtype))
    empty = monodromy.empty(lambda index: forwards(index, start)[1])
    time, scale, impulse = monodromy.loop(record, (start, empty))[1]
    within = (jnp.arange(resolution.blocks) < blocks)[:, None, None]
    impulse = impulse * jnp.exp(scale - jnp.max(jnp.where(within, scale.real, -jnp.inf)))[..., None]
    impulse, place = jnp.where(within[..., None], impulse, 0), jnp.where(within, time, 0) * (samples / period)

    # Each impulse is shared between its neighbours on an even grid, which multiplies the spectrum by sinc².
    below, share = jnp.floor(place).astype(jnp.int32), (place % 1)[..., None]
    grid = jnp.zeros((samples, impulse.shape[-1]), impulse.dtype)
    grid = grid.at[jnp.stack([below, below + 1]) % samples].add(jnp.stack([impulse * (1 - share), impulse * share]))
    order = jnp.arange(-2 * resolution.cycles, 2 * resolution.cycles)
    spectrum = jnp.fft.fft(grid, axis=0)[order] / jnp.sinc(order.astype(dtype) / samples)[:, None] ** 2
    spectrum = spectrum / (jnp.abs(spectrum).max() + 1e-30) + 1e-6  # with no force at all, the free vibration is left
    harmonics = exponent + 2j * jnp.pi * order.astype(dtype) / period
    motion = (model.structure.response(harmonics) * spectrum[:, None]).sum(-1)
    resolved = jnp.abs(harmonics.imag) < 1.5 * model.rate + 2 * jnp.pi / period
    strongest = jnp.argmax(jnp.where(resolved, jnp.square(jnp.abs(motion)).sum(-1), 0))
    enough = model.rate * period <= 2 * jnp.pi * resolution.cycles
    return jnp.where(enough, jnp.abs(harmonics.imag[strongest]) * model.speed, jnp.nan)
