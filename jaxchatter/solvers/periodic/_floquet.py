"""What the dominant Floquet solution tells: how it loses stability, how fast it vibrates, and its derivatives."""

from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.solvers.periodic._batching import each_lane, once, zeros
from jaxchatter.solvers.periodic._model import Model
from jaxchatter.solvers.periodic._recurrence import Multipliers, floquet_vector
from jaxchatter.solvers.periodic._scheme import Discretisation, Effort
from jaxchatter.solvers.periodic._systems import System, model_of
from jaxchatter.solvers.periodic._transition import Transition
from jaxchatter.solvers.status import Status


class Instability(IntEnum):
    """How the dominant multiplier leaves the unit circle: as a complex pair, through −1 or through +1."""

    NONE = 0
    HOPF = 1
    PERIOD_DOUBLING = 2
    FOLD = 3


def instability_of(phase: Array, unstable: Array) -> Array:
    """From μ / |μ|. Rounding can split a double real multiplier by the square root of the precision."""
    real = jnp.abs(phase.imag) < 1e-6
    kind = jnp.where(real, jnp.where(phase.real < 0, Instability.PERIOD_DOUBLING, Instability.FOLD), Instability.HOPF)
    return jnp.where(unstable, kind, Instability.NONE).astype(jnp.int8)


class Solution(NamedTuple):
    """The `multipliers`, and the `effort` that found them."""

    effort: Effort
    multipliers: Multipliers
    status: Array

    @classmethod
    def unfinished(cls, effort: Effort, scheme: Discretisation) -> "Solution":
        return cls(effort, Multipliers.none(scheme.order, scheme.dtype), jnp.int8(Status.UNFINISHED))

    @property
    def work(self) -> Array:
        """Of the next step towards it."""
        return jnp.where(self.status == Status.UNFINISHED, self.effort.work, 0)


def _at_solution(function: Any, result: Any, scheme: Discretisation, system: System, solution: Solution) -> Any:
    """`function(transition, vector, multipliers, model, systems)` of the lanes, each on the mesh of its solution.

    `vector()` gives the right Floquet vector, and `vector(transposed=True)` the left one.
    """

    def lanes(active: Array, args: tuple[System, Solution]) -> Any:
        systems, (effort, multipliers, _) = args
        model = each_lane(lambda system: model_of(system, scheme.resolution))(systems)
        transition = scheme.transition(model, effort, active)[0]
        vector = partial(floquet_vector, transition, multipliers, jnp.where(active, effort.periods, 0))
        return function(transition, vector, multipliers, model, systems)

    size = scheme.lane_size(jax.eval_shape(lambda system: model_of(system, scheme.resolution), system))
    work = jnp.where(solution.status == Status.TRUSTED, solution.effort.work, 0)
    return once(lanes, work, size, result, (system, solution))


def log_radius_gradient(scheme: Discretisation, system: System, solution: Solution) -> System:
    """∂ log ρ / ∂ system. It is zero at a flagged point, and at a defective multiplier, where it is unbounded."""

    def gradient(transition: Transition, vector: Any, found: Multipliers, _: Model, systems: System) -> System:
        """dμ / μ = lᵀ dM r / μ lᵀ r, with the left and right vectors l and r."""
        left, right = vector(transposed=True), vector()
        overlap = jnp.sum(left * right, axis=0)
        simple = jnp.abs(overlap) > 1e-9 * jnp.abs(left * right).sum(0)
        left = jnp.conj(left / (overlap * found.phase))
        left, right = (jnp.stack([x.real, x.imag]) for x in (left, right))
        slopes = transition.gradient(systems, left, right, found.log_radius)
        return jax.tree.map(lambda slope: jnp.where(simple & jnp.isfinite(slope), slope, 0), slopes)

    return _at_solution(gradient, zeros(system), scheme, system, solution)


def strongest_harmonic(scheme: Discretisation, system: System, solution: Solution) -> Array:
    """In rad/s, or NaN where the resolution has too few `cycles`."""

    def harmonic(transition: Transition, vector: Any, found: Multipliers, model: Model, _: System) -> Array:
        exponent = lax.complex(found.log_radius, found.dominant.angle().astype(float))
        return transition.strongest_harmonic(vector(), exponent) / model.period

    return _at_solution(harmonic, jnp.full((), jnp.nan), scheme, system, solution)
