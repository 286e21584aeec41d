"""The limiting depth from the series in depth, and the sizes that a series needs."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics.milling import Milling
from jaxchatter.solvers._implicit import implicit
from jaxchatter.solvers.periodic import _polynomial, _series
from jaxchatter.solvers.periodic._batching import each_lane
from jaxchatter.solvers.periodic._limit import Limit
from jaxchatter.solvers.periodic._model import Model
from jaxchatter.solvers.periodic._recurrence import Multipliers
from jaxchatter.solvers.periodic._resolution import Needs, size_class
from jaxchatter.solvers.periodic._scheme import TOLERANCE, Discretisation, Effort, Probe, status_of
from jaxchatter.solvers.periodic._search import search
from jaxchatter.solvers.periodic._series import Expansion, SeriesRoot
from jaxchatter.solvers.periodic._systems import as_arrays, inner
from jaxchatter.solvers.status import Status

_MAX_NODES, _MAX_TERMS, _MAX_STATES = 384, 64, 16


def choose_expansion(needs: Needs, tolerance: float, coarse: bool = False) -> Expansion | None:
    """For all the cuts that a series can serve, or None if those are under half. `coarse` is as for `ladder`."""
    digits = max(1.0, math.log(tolerance) / math.log(TOLERANCE))
    # The terms go at worst as βᵏ / k!, where β is the phase that the cut adds to a vibration in a tooth period.
    added = np.pi * needs.cycles * needs.features.softness / np.sqrt(1 + needs.features.softness)
    terms = digits * (5 + needs.states + 2.5 * np.sqrt(added)) + added * np.where(needs.features.parallel, 0.5, 0.8)
    nodes = needs.phase + digits * (1 + 1.9 * np.cbrt(needs.phase))
    served = needs.valid & (terms <= 1.5 * _MAX_TERMS) & (nodes * needs.segments <= _MAX_NODES)
    if 2 * served.sum() <= needs.valid.sum() or needs.states.max() > _MAX_STATES:
        return None
    most, states = min(_MAX_TERMS, 4 * math.ceil(terms[served].max() / 4)), int(needs.states.max())
    elements, count = int(needs.segments[served].max()), 4 * math.ceil(nodes[served].max() / 4)
    if coarse:  # a lone segment is shared out between two elements
        count = size_class(count if elements > 1 else 0.6 * count, 48)
        elements, most = max(elements, 2), size_class(most, _MAX_TERMS // 2)
    return Expansion(
        elements,
        count,
        1 if needs.features.parallel.all() else 2,
        most,
        states + 2 * math.ceil(2 * digits + most / 6) + 1,
    )


@dataclass(frozen=True)
class _Polynomials(Discretisation):
    """Level 1 is the series, and level 2 the cruder one that checks it. Their tables are among the search's `args`."""

    expansion: Expansion

    @property
    def order(self) -> int:
        return self.expansion.coefficients - 1

    def lane_size(self, model: Model) -> tuple[int, int]:
        return 2**16, 32

    def probe(self, model: Any, effort: Effort, active: Array, args: Any = None) -> Probe:
        _, tables, status = args
        fine, crude = each_lane(_series.at_depth)(tables, model.depth)
        circle = np.exp(-1j * np.pi * np.outer(np.arange(len(fine) + 1), np.arange(len(fine))) / len(fine))
        values, errors = (abs(Complex(circle.real @ p, circle.imag @ p)) for p in (fine, crude - fine))
        # Near a root the relative error is anything, so it is taken against the neighbours too.
        agree = (errors[:-1] <= TOLERANCE * jnp.maximum(values[:-1], values[1:])).all(0) & (effort.level <= 2)
        zero, searching = jnp.zeros_like(model.depth), effort.level == 1
        polynomial, degree = jnp.where(searching, fine, crude), jnp.full(zero.shape, self.order, jnp.int32)
        multipliers = Multipliers(
            polynomial, degree, zero, _polynomial.dominant_multiplier(polynomial, degree, polynomial, zero)[0]
        )
        return Probe(multipliers, active, 1.0 * searching, zero, jnp.maximum(status, status_of(model.valid, agree)))


def series_limit(cut: Milling, start: Any, end: Any, expansion: Expansion, tolerance: float, valid: Array) -> Limit:
    """The first unstable depth from `start` towards `end`, for a cut that `series_stability` takes."""
    cut = as_arrays(cut._replace(depth=0.0))
    fixed, start, end, tolerances = lax.stop_gradient((cut, *as_arrays((start, end, jnp.asarray(tolerance)))))
    tables = _series.expand_both(fixed, expansion)
    args = fixed, tables, jnp.maximum(_series.model_status(fixed, expansion), status_of(valid, True))
    scheme = _Polynomials(_series.model_at(fixed, expansion).resolution, expansion)
    depth, _, solution = search(
        scheme, lambda at, args: _series.model_at(args[0], expansion, at), start, end, args, tolerances
    )
    crossing, phase = (solution.status == Status.TRUSTED) & jnp.isfinite(depth), solution.multipliers.phase
    depth, at = jnp.where(crossing, depth, 0), Complex.of(phase).conj()
    root = SeriesRoot(at, _polynomial.value_and_slope(_series.at_depth(tables[0], depth), at)[1], 0 * depth)
    guarded = jax.tree.map(partial(jnp.where, crossing), cut, fixed)
    depth = implicit(partial(_depth_change, expansion), guarded, depth, root)
    return Limit.of(depth, crossing, phase, None, solution.status)


def _depth_change(expansion: Expansion, cut: Milling, tangent: Milling, depth: Array, root: SeriesRoot) -> Array:
    """The change of `depth` that keeps log ρ at zero."""
    gradient = jax.grad(_series.log_radius, 1)(expansion, cut._replace(depth=depth), root)
    inverse = jnp.where(jnp.abs(gradient.depth) > 0, -1 / gradient.depth, 0)
    return inner(gradient, tangent) * inverse
