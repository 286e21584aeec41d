"""Newton's method on up to three real equations, with the derivatives of the implicit function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics.turning import Turning, characteristic

Residual = Callable[[Array], Array]


def _solve(matrix: Array, vector: Array) -> Array:
    """Cramer's rule, which needs no LAPACK and no scaling."""
    size = vector.size
    a, b, c = jnp.eye(3).at[:size, :size].set(matrix).T
    adjugate = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)])
    return (adjugate[:size, :size] * vector).sum(-1) / jnp.sum(adjugate[0] * a)


def small_root(residual: Residual, guess: Array, steps: int = 4) -> Array:
    """The root near `guess`. The caller checks the residual there."""

    def newton(function: Residual, start: Array) -> Array:
        def step(_: int, x: Array) -> Array:
            matrix, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
            return x - _solve(matrix, value)

        return lax.fori_loop(0, steps, step, start)

    def tangent(linear: Residual, value: Array) -> Array:
        return _solve(jax.jacfwd(linear)(jnp.zeros(value.shape)), value)

    return lax.custom_root(residual, lax.stop_gradient(guess), newton, tangent)


def boundary_point(cut_at: Callable[[Array], Turning], omega: Array, value: Array) -> tuple[Array, Array, Array]:
    """The ω and the value near these at which `cut_at(value)` has the root iω, and whether they were found."""

    def residual(x: Array) -> Array:
        left = characteristic(cut_at(x[1]), 1j * x[0])
        return jnp.stack([left.real, left.imag])

    root = small_root(residual, jnp.stack([omega, value]), steps=6)
    return root[0], root[1], jnp.linalg.norm(residual(root)) < 1e-6
