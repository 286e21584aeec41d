"""A point's function at a caller's own values, from programs that are kept between runs wherever JAX allows it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter.study.run._point import Point, PointFunction, backward_slopes, guard_gradients
from jaxchatter.sweep._compile import Bound, Use, call_compiled


def evaluated(function: PointFunction, use: Use, constants: Point, point: Point) -> dict[str, Array]:
    """The `point`'s arrays are broadcast against each other.

    Under `jit` or `vmap`, or for a higher derivative, the function becomes a part of the caller's program. A plain
    `grad` knows its numbers, so one kept program gives it the results and their derivatives.
    """
    solve = partial(call_compiled, Bound(_evaluate, (function,)), use, constants)
    if not _is_traced(point):
        return solve(point)

    def linearised(primals: tuple[Point], tangents: tuple[Point]) -> tuple[Any, Any]:
        if _is_traced(primals[0]):
            return jax.jvp(solve, primals, tangents)
        numbers = jax.tree.map(np.asarray, primals[0])
        slopes, results = call_compiled(Bound(_with_slopes, (function,)), use, constants, numbers)
        changes: dict[str, Any] = {name: np.zeros(x.shape, jax.dtypes.float0) for name, x in results.items()}
        for name, by_path in slopes.items():
            change = sum(slope * tangents[0][path] for path, slope in by_path.items())
            changes[name] = jnp.asarray(change, results[name].dtype)
        return results, changes

    differentiable = jax.custom_jvp(lambda point: solve(point))
    differentiable.defjvp(linearised)
    return differentiable(point)


def _is_traced(point: Point) -> bool:
    return any(isinstance(value, jax.core.Tracer) for value in point.values())


def _evaluate(function: PointFunction, constants: Point, point: Point) -> dict[str, Array]:
    guarded, shape = guard_gradients(function), jnp.broadcast_shapes(*(value.shape for value in point.values()))
    if not shape:
        return guarded(constants, point)
    flat = {path: jnp.broadcast_to(value, shape).ravel() for path, value in point.items()}
    return {name: value.reshape(shape) for name, value in jax.vmap(guarded, (None, 0))(constants, flat).items()}


def _with_slopes(function: PointFunction, constants: Point, point: Point) -> tuple[dict[str, Point], dict[str, Array]]:
    def solve(point: Point) -> tuple[Point, Point]:
        results = _evaluate(function, constants, point)
        return {name: x for name, x in results.items() if jnp.issubdtype(x.dtype, jnp.floating)}, results

    return backward_slopes(solve, dict(zip(point, jnp.broadcast_arrays(*point.values()), strict=True)))
