"""Making XLA compute a value once.

On a CPU, XLA copies a chain of cheap operations into every loop that uses its result, and drops optimisation barriers
before it does so. Long formulas with many uses are then computed many times over. It never copies a division, so
dividing by a one that it cannot see through stores the value instead. The value is unchanged, bit for bit.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

_LATEST_TRIED = (0, 12)


@jax.custom_jvp
def _stored(x: Array) -> Array:
    return x / _one(x)


@_stored.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = _stored(*primals)
    return x, tangents[0] / _one(x)


def _one(like: Array) -> Array:
    return jnp.where(jnp.isnan(like), 2.0, 1.0).astype(like.dtype)


def stored(tree: Any) -> Any:
    """A pytree of real arrays, each computed once. So are their derivatives, in either mode."""
    return jax.tree.map(_stored, tree)


def stored_for_each(tree: Any, point: Array) -> Any:
    """As `stored`, for values that a batch of points may share, but whose gradients are each `point`'s own."""
    one = _one(point)
    return jax.tree.map(lambda x: x / one, tree)


def total(terms: Iterable[Any]) -> Array:
    """A sum written out term by term, which XLA fuses where it would not fuse a reduction."""
    return functools.reduce(jnp.add, terms)


def one_kernel(function: Callable[..., Any], largest_sum: int) -> Callable[..., Any]:
    """Ask XLA to compile a loop whole on a CPU, as it does unasked with a very small one. Otherwise it calls each step
    of the body through its runtime, which takes longer than the arithmetic.

    The loop may hold only elementwise operations, slices and sums. XLA hands a sum of 4,096 numbers to a library,
    which such a kernel cannot call. A release that has not been tried gets no request.
    """
    if jax.default_backend() != "cpu" or jaxlib.version.__version_info__[:2] > _LATEST_TRIED or largest_sum >= 4096:
        return function
    return lambda *args: set_xla_metadata(jax.jit(function)(*args), xla_cpu_small_call="true", inlineable="false")
