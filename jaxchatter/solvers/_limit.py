"""How a limit of stability is reported."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.solvers.status import Status


def reported(value: Array, finite: Array, status: Array) -> Array:
    """Any solver's limit: infinite where the cut never chatters, and NaN where the point is flagged."""
    return jnp.where(status == Status.TRUSTED, jnp.where(finite, value, jnp.inf), jnp.nan)


class Limit(NamedTuple):
    """Where chatter starts: the parameter's `value`, the frequency `omega` in rad/s, and the whole waves per turn.

    With no limit, `value` is inf and the other two are NaN. All three are NaN unless `status` is TRUSTED.
    """

    value: Array
    omega: Array
    lobe: Array
    status: Array

    @classmethod
    def of(cls, value: Array, omega: Array, period: Array, finite: Array, status: Array) -> "Limit":
        omega = jnp.where(finite & (status == Status.TRUSTED), omega, jnp.nan)
        lobe = jnp.floor(lax.stop_gradient(omega * period) / (2 * jnp.pi))
        return cls(reported(value, finite, status), omega, lobe, jnp.int8(status))
