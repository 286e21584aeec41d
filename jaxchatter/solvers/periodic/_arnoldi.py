"""The dominant eigenvalue of a real operator, by Arnoldi's iteration and with no general eigensolver.

A restart goes on from Mᵐ v, as the power method would. That is slower than restarting from Ritz vectors, but it can
never filter out a dominant multiplier that has not shown itself yet.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.solvers.periodic._monodromy import unit

Operator = Callable[[Array], tuple[Array, Array]]

_WARM_UP = 2  # plain powers before each Krylov space
_ROUNDS = 40
_CIRCLE = np.exp(1j * np.pi * (np.arange(30) + 0.5) / 30)
_HIDDEN = 1e-4  # the largest share of the starting vector that an unseen, larger multiplier may still have


class Dominant(NamedTuple):
    """μ = e^`log_radius` × `phase`, with Im μ ≥ 0.

    `margins` are Π (1 + μᵢ) and Π (1 − μᵢ) over the multipliers found. They are smooth where a pair meets on the real
    axis, and fall through zero at period doubling and at a fold.
    """

    log_radius: Array
    phase: Array
    margins: Array
    converged: Array


def _generic(size: int, dtype: Any, seed: Any = 0) -> Array:
    """A chirp: it has a share of every smooth or periodic vector."""
    position = jnp.arange(size, dtype=dtype)
    return jnp.mod(position * jnp.mod(position * 0.7548777 + 0.5698403 * seed, 1) * 0.618034 + 0.3 * position, 1) - 0.43


def _krylov(operator: Operator, vector: Array, size: int) -> tuple[Array, Array, Array]:
    """Q with orthonormal rows, H of shape (size + 1, size) and c, such that M Q[:size]ᵀ = eᶜ Qᵀ H."""
    dtype = vector.dtype

    def extend(carry: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        basis, latest = carry
        image, growth = operator(latest)
        column, rest = jnp.zeros(size + 1, dtype), image
        for _ in range(2):  # once more, for what rounding left behind
            share = (basis @ rest) * (number >= 0)
            column, rest = column + share, rest - share @ basis
        length = jnp.linalg.norm(rest)
        alive = length > 8 * jnp.finfo(dtype).eps
        latest = rest * alive / jnp.where(alive, length, 1)
        basis = lax.dynamic_update_index_in_dim(basis, latest, jnp.maximum(number + 1, 0), 0)
        return (basis, latest), (column + length * alive * (jnp.arange(size + 1) == number + 1), growth)

    start = (jnp.zeros((size + 1, len(vector)), dtype), vector)
    (basis, _), (columns, growth) = lax.scan(extend, start, jnp.arange(-_WARM_UP, size))
    scale = growth[_WARM_UP:].max()
    return basis, columns[_WARM_UP:].T * jnp.exp(growth[_WARM_UP:] - scale), scale


def _leading_pair(matrix: Array, side: Array) -> tuple[Array, Array, Array]:
    """A small matrix's dominant eigenvalue, its unit vector and the residual.

    Repeated squaring leaves the dominant subspace. A slight shift to one `side` breaks ties in modulus, so that the
    subspace has two dimensions at most, and a quadratic finishes the job.
    """
    dtype, size = matrix.dtype, len(matrix)
    tiny = jnp.finfo(dtype).tiny
    shift, squarings = (1e-6, 28) if dtype == jnp.float64 else (4e-5, 21)

    def square(_: int, power: Array) -> Array:
        power = power * lax.rsqrt(power.ravel() @ power.ravel() + tiny)
        return power @ power

    shifted = matrix + jnp.eye(size, dtype=dtype) * shift * side * jnp.linalg.norm(matrix[:2, 0])
    first = unit(lax.fori_loop(0, squarings, square, shifted) @ _generic(size, dtype, 1))[0]
    a = first @ matrix @ first
    rest = matrix @ first - a * first
    rest -= (rest @ first) * first
    c = jnp.linalg.norm(rest)
    second = unit(rest)[0]
    image = matrix @ second
    b, d = first @ image, second @ image
    root = jnp.sqrt(lax.complex((a - d) ** 2 / 4 + b * c, jnp.zeros_like(a)))
    value = (a + d) / 2 + lax.complex(jnp.where(a + d < 0, -root.real, root.real), jnp.abs(root.imag))
    upper, lower = jnp.stack([b + 0 * value, value - a]), jnp.stack([value - d, c + 0 * value])
    weights = jnp.where(jnp.abs(upper).sum() > jnp.abs(lower).sum(), upper, lower)
    weights /= jnp.linalg.norm(weights)
    residual = jnp.linalg.norm(image - b * first - d * second) * jnp.abs(weights[1])
    # Where the dominant eigenvalue is real and alone, `second` is only rounding noise.
    pair = (residual < c) & (c > 64 * jnp.finfo(dtype).eps * jnp.abs(a))
    vector = jnp.where(pair, weights[0] * first + weights[1] * second, first)
    return jnp.where(pair, value, a), vector, jnp.where(pair, residual, c)


def _characteristic(hessenberg: Array, points: Array) -> tuple[Array, Array]:
    """det(μ − H) at the `points`, and the product of H's subdiagonal."""
    size = hessenberg.shape[1]
    pairs = jnp.stack([points.real, points.imag])

    def extend(carry: tuple[Array, Array], inputs: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], None]:
        (latest, earlier), (column, below, slot) = carry, inputs
        earlier = earlier + slot[:, None, None] * latest
        turned = jnp.stack([pairs[0] * latest[0] - pairs[1] * latest[1], pairs[0] * latest[1] + pairs[1] * latest[0]])
        return (turned - jnp.tensordot(column, earlier, 1), earlier * below), None

    below = jnp.diagonal(hessenberg, -1)
    start = (jnp.zeros_like(pairs).at[0].set(1), jnp.zeros((size, *pairs.shape), pairs.dtype))
    (value, _), _ = lax.scan(extend, start, (hessenberg[:size].T, below, jnp.eye(size, dtype=pairs.dtype)))
    return lax.complex(*value), jnp.prod(below)


def dominant(
    operator: Operator, length: int, size: int, tolerance: Array, active: Array, seed: Any = 0
) -> tuple[Dominant, Array]:
    """The dominant multiplier and its complex vector, from Krylov spaces of `size` vectors of that `length`.

    A small residual shows that a multiplier has been found, but not that it is the largest. So the residual of
    (μ − M) x = v must be small too, all round the circle |μ| = ρ: it bounds v's share in any multiplier beyond.
    """
    dtype = tolerance.dtype
    enough = jnp.maximum(1e-3 * tolerance, 200 * jnp.finfo(dtype).eps)

    def improve(state: tuple[Array, Array, Dominant, Array]) -> tuple[Array, Array, Dominant, Array]:
        count, start, _, _ = state
        basis, hessenberg, scale = _krylov(operator, start, size)
        value, vector, residual = _leading_pair(hessenberg[:size], (1 - 2 * (count % 2)).astype(dtype))
        radius = jnp.abs(value)
        log_radius = jnp.log(radius) + scale
        residual = (residual + hessenberg[-1, -1] * jnp.abs(vector[-1])) / radius

        one = jnp.exp(-jnp.clip(log_radius, -1.5, 1.5))  # the unit circle, where ρ is near enough for it to matter
        points = jnp.concatenate([jnp.stack([-one, one]), _CIRCLE.astype(value.dtype) * (1 + tolerance)])
        values, product = _characteristic(hessenberg / radius, points)
        alone = product <= _HIDDEN * jnp.abs(values[2:]).min()
        margins = (values[:2] / points[:2] ** size).real
        found = Dominant(log_radius, value / radius, margins, (residual < enough) & alone)

        first = jnp.zeros(size + 1, dtype).at[0].set(1)
        power = lax.fori_loop(0, size, lambda _, each: unit(hessenberg @ each[:size])[0], first)
        parts = jnp.stack([power, jnp.pad(vector.real, (0, 1)), jnp.pad(vector.imag, (0, 1))]) @ basis
        return count + 1, parts[0], found, lax.complex(parts[1], parts[2])

    def unfinished(state: tuple[Array, Array, Dominant, Array]) -> Array:
        return active & (state[0] < _ROUNDS) & ~state[2].converged & ~jnp.isnan(state[2].log_radius)

    zero, start = jnp.zeros((), dtype), _generic(length, dtype, seed)
    nothing = Dominant(zero, lax.complex(zero, zero), jnp.zeros(2, dtype), jnp.asarray(False))
    return lax.while_loop(unfinished, improve, (jnp.zeros((), int), start, nothing, lax.complex(start, start)))[2:]
