"""Derivatives of a converged root, by the implicit function theorem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

Pair = tuple[Array, Array]
Residual = Callable[[Any, Array, Array], Pair]


def _solve(residual: Residual, parameters: Any, root: Pair, right: Pair) -> Pair:
    """J⁻¹ × right, or zero where the Jacobian J is singular, as at a double root."""
    u, v = root
    a, c = jax.jvp(lambda u: residual(parameters, u, v), (u,), (jnp.ones_like(u),))[1]
    b, d = jax.jvp(lambda v: residual(parameters, u, v), (v,), (jnp.ones_like(v),))[1]
    determinant = a * d - b * c
    regular = jnp.abs(determinant) > 0
    inverse = jnp.where(regular, 1 / jnp.where(regular, determinant, 1), 0)
    return (d * inverse) * right[0] - (b * inverse) * right[1], (a * inverse) * right[1] - (c * inverse) * right[0]


def newton_step(residual: Residual, parameters: Any, root: Pair) -> Pair:
    du, dv = _solve(residual, parameters, root, residual(parameters, *root))
    return root[0] - du, root[1] - dv


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_root(residual: Residual, parameters: Any, root: Pair) -> Pair:
    """Return `root`, two reals (u, v) with residual(parameters, u, v) = (0, 0), as a function of `parameters`.

    Derivatives of any order are exact, and the residual is not even traced unless one is taken.
    """
    return root


@implicit_root.defjvp
def _(residual: Residual, primals: tuple[Any, Pair], tangents: tuple[Any, Pair]) -> tuple[Pair, Pair]:
    parameters = primals[0]
    root = implicit_root(residual, *primals)
    change = jax.jvp(lambda each: residual(each, *root), (parameters,), (tangents[0],))[1]
    du, dv = _solve(residual, parameters, root, change)
    return root, (-du, -dv)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def differentiable(inputs: Any, order: int) -> Any:
    """The `inputs` of a solver that has derivatives up to that `order`. A higher one would be wrong, so it raises."""
    return inputs


@differentiable.defjvp
def _(order: int, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    if order == 0:
        raise NotImplementedError(
            "The solver has no derivative of this order. Milling and a varying speed have first derivatives, by the "
            "default method: take finite differences of the gradient for more."
        )
    return differentiable(primals[0], order - 1), tangents[0]
