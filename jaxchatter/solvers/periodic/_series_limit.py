"""The limiting depth from the series in depth, and the sizes that a series needs."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics.milling import Milling
from jaxchatter.solvers.periodic import _series
from jaxchatter.solvers.periodic._arnoldi import Dominant
from jaxchatter.solvers.periodic._limit import Limit
from jaxchatter.solvers.periodic._march import Station, march
from jaxchatter.solvers.periodic._probe import CAUTION, TOLERANCE, Probe, status_of
from jaxchatter.solvers.periodic._resolution import Needs
from jaxchatter.solvers.periodic._series import Expansion, Root
from jaxchatter.solvers.periodic._systems import as_arrays, inner
from jaxchatter.solvers.status import Status

_MAX_NODES, _MAX_TERMS, _MAX_STATES = 384, 64, 16


def choose_expansion(needs: Needs, tolerance: float) -> Expansion | None:
    """For all the cuts that a series can serve, or None if those are under half."""
    digits = max(1.0, math.log(tolerance) / math.log(TOLERANCE))
    # The terms go at worst as βᵏ / k!, where β is the phase that the cut adds to a vibration in a tooth period.
    added = np.pi * needs.cycles * needs.softness / np.sqrt(1 + needs.softness)
    terms = digits * (5 + needs.states + 2.5 * np.sqrt(added)) + added * np.where(needs.parallel, 0.5, 0.8)
    nodes = needs.phase + digits * (1 + 1.9 * np.cbrt(needs.phase))
    served = needs.valid & (terms <= 1.5 * _MAX_TERMS) & (nodes * needs.segments <= _MAX_NODES)
    if 2 * served.sum() <= needs.valid.sum() or needs.states.max() > _MAX_STATES:
        return None
    most, states = min(_MAX_TERMS, 4 * math.ceil(terms[served].max() / 4)), int(needs.states.max())
    return Expansion(
        int(needs.segments[served].max()),
        4 * math.ceil(nodes[served].max() / 4),
        1 if needs.parallel.all() else 2,
        most,
        states + 2 * math.ceil(2 * digits + most / 6),
    )


def series_limit(cut: Milling, start: Any, end: Any, expansion: Expansion, tolerance: float, valid: Array) -> Limit:
    """The first unstable depth from `start` towards `end`, for a cut that `series_stability` takes."""
    cut = as_arrays(cut._replace(depth=0.0), float)
    fixed, start, end, tolerances = lax.stop_gradient((cut, *as_arrays((start, end, jnp.array([tolerance])), float)))
    tables = _series.expand_both(fixed, expansion)
    status = _series.model_status(fixed, expansion)

    @jax.jit  # so that it is traced once
    def solve(depth: Array, checking: Array, _: Array) -> Probe:
        fine, crude = _series.at_depth(tables, depth)
        root = _series.dominant_root(fine, crude, tolerances)
        margins = jnp.stack([fine[::2].sum() - fine[1::2].sum(), fine.sum()])
        converged = CAUTION * root.error <= tolerance
        found = Dominant(root.log_radius + checking * root.error, root.phase, margins, converged)
        return Probe(found, root, jnp.maximum(status, status_of(valid, converged)))

    def at(depth: Array) -> Station:
        model = _series.model_at(fixed, expansion, depth)
        return Station.of(model, partial(solve, depth))

    value, solution = march(at, start, end, tolerances[0])
    crossing = (solution.status == Status.TRUSTED) & jnp.isfinite(value)
    guarded = jax.tree.map(partial(jnp.where, crossing), cut, fixed)
    value = _root(expansion, guarded, jnp.where(crossing, value, 0), solution.vector)
    return Limit.of(value, crossing, solution.found.phase, None, solution.status)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(expansion: Expansion, cut: Milling, depth: Array, root: Root) -> Array:
    """`depth`, where log ρ is zero, as a function of the rest of the cut."""
    return depth


@_root.defjvp
def _(expansion: Expansion, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    cut, depth, root = primals
    gradient = jax.grad(_series.log_radius, 1)(expansion, cut._replace(depth=depth), root)
    inverse = jnp.where(jnp.abs(gradient.depth) > 0, -1 / gradient.depth, 0)
    return _root(expansion, *primals), inner(gradient, tangents[0]) * inverse
