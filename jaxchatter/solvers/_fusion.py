"""Making XLA compute a value once.

On a CPU, XLA copies a chain of cheap operations into every loop that uses its result, and drops optimisation barriers
before it does so. Long formulas with many uses are then computed many times over. It never copies a division, so
dividing by a one that it cannot see through stores the value instead. The value is unchanged, bit for bit.
"""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def _stored(x: Array) -> Array:
    return x / _one(x)


@_stored.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = _stored(*primals)
    return x, tangents[0] / _one(x)


def _one(like: Array) -> Array:
    return jnp.where(jnp.isnan(like), 2, 1).astype(like.dtype)


def stored(tree: Any) -> Any:
    """A pytree of real arrays, each computed once. So are their derivatives, in either mode."""
    return jax.tree.map(_stored, tree)


def stored_for_each(tree: Any, point: Array) -> Any:
    """As `stored`, for values that a batch of points may share, but whose gradients are each `point`'s own."""
    one = _one(point)
    return jax.tree.map(lambda x: x / one, tree)


def compile_many_loops(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """XLA's older CPU emitters compile hundreds of small loops in half the time, and they run as fast."""
    if jax.default_backend() == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # another release may not have them
            return lowered.compile(options | {"xla_cpu_use_fusion_emitters": False})
    return lowered.compile(options)
