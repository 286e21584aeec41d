"""A paper's method follows some lobes only, and one that it missed would make the limit too high."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics.turning import Turning
from jaxchatter.solvers.turning import count_unstable_roots


def confirmed(found: Array, just_below: Turning) -> Array:
    """Whether a limit was `found`, and a count of the roots finds the cut `just_below` it stable."""
    cut = jax.tree.map(lambda x: jnp.where(jnp.isnan(x), 1e-3, x), lax.stop_gradient(just_below))
    return found & count_unstable_roots(cut).stable
