"""One system's dominant multiplier under one collocation rule, and what it says of the cut."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxchatter.solvers.periodic._arnoldi import Dominant, dominant
from jaxchatter.solvers.periodic._mesh import is_resolved, rule
from jaxchatter.solvers.periodic._model import Model, Resolution
from jaxchatter.solvers.periodic._monodromy import Monodromy
from jaxchatter.solvers.status import Status

TOLERANCE = 1e-3
# Two rules differ by about the error of the worse one. This allows for both being off to the same side.
CAUTION = 4


class Instability(IntEnum):
    """How the dominant multiplier leaves the unit circle: as a complex pair, through −1 or through +1."""

    NONE = 0
    HOPF = 1
    PERIOD_DOUBLING = 2
    FOLD = 3


class Probe(NamedTuple):
    found: Dominant
    vector: Any  # whatever derivatives are taken from
    status: Array


def instability_of(phase: Array, unstable: Array) -> Array:
    """From μ / |μ|. Rounding can split a double real multiplier by the square root of the precision."""
    real = jnp.abs(phase.imag) < 4 * jnp.finfo(phase.dtype).eps ** 0.5
    kind = jnp.where(real, jnp.where(phase.real < 0, Instability.PERIOD_DOUBLING, Instability.FOLD), Instability.HOPF)
    return jnp.where(unstable, kind, Instability.NONE).astype(jnp.int8)


def status_of(valid: Any, converged: Any) -> Array:
    status = jnp.where(valid, jnp.where(converged, Status.TRUSTED, Status.NOT_CONVERGED), Status.OUTSIDE_MODEL)
    return status.astype(jnp.int8)


def work_of(model: Model, resolution: Resolution) -> Array:
    """The blocks to cross, or 0 for a system that cannot be solved at this resolution."""
    return jnp.where(model.valid & is_resolved(model, resolution), model.blocks, 0)


def probe(model: Model, resolution: Resolution, checking: Array, blocks: Array, tolerance: Array) -> Probe:
    """With no `blocks` it idles."""
    monodromy = Monodromy(model, rule(checking, tolerance.dtype), resolution, blocks)
    found, vector = dominant(monodromy.apply, monodromy.size, resolution.krylov, tolerance, blocks > 0)
    return Probe(found, vector, status_of(model.valid, found.converged & (blocks > 0)))
