"""The limit of stability of a periodic system in any one parameter."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics.milling import Milling
from jaxchatter.solvers._implicit import differentiable, implicit
from jaxchatter.solvers._limit import reported
from jaxchatter.solvers.periodic._floquet import Solution, instability_of, log_radius_gradient, strongest_harmonic
from jaxchatter.solvers.periodic._model import Model, Resolution
from jaxchatter.solvers.periodic._resolution import along_range, refining
from jaxchatter.solvers.periodic._scheme import TOLERANCE, Discretisation
from jaxchatter.solvers.periodic._search import search
from jaxchatter.solvers.periodic._systems import System, as_arrays, inner, model_of, precision_of, rounded
from jaxchatter.solvers.status import Status

Family = Callable[[Array, Any], System]
Validity = Callable[[Array, Any], Array]


class Limit(NamedTuple):
    """`value` is infinite if the system is stable all the way, and NaN if it is flagged. It has first derivatives.

    `omega` is the strongest harmonic at the limit in rad/s, if it was asked for.
    """

    value: Array
    instability: Array
    omega: Array | None
    status: Array

    @classmethod
    def of(cls, value: Array, crossing: Array, phase: Array, omega: Array | None, status: Array) -> "Limit":
        return cls(reported(value, crossing, status), instability_of(phase, crossing), omega, status)


class LimitProblem(NamedTuple):
    family: Family
    valid: Validity | None
    scheme: Discretisation

    def system(self, value: Array, args: Any) -> System:
        return as_arrays(self.family(value, args))

    def model(self, value: Array, args: Any) -> Model:
        model = model_of(self.system(value, args), self.scheme.resolution)
        model.valid &= True if self.valid is None else self.valid(value, args)
        return model


def parameter_limit(
    family: Family,
    start: ArrayLike,
    end: ArrayLike,
    args: Any = None,
    resolution: Resolution | None = None,
    *,
    valid: Validity | None = None,
    tolerance: float = TOLERANCE,
    frequency: bool = False,
    dtype: Any = None,
) -> Limit:
    """The first value, from `start` towards `end`, at which the system `family(value, args)` is unstable.

    Put the numbers to batch or differentiate in the pytree `args`. `valid(value, args)` says where the model holds.
    `end` may be infinite for a depth or a width of cut. The other options are those of `stability`.
    """
    args = differentiable(args, 1)
    dtype = dtype or precision_of(jax.eval_shape(family, jnp.asarray(start, float), args))

    def solve(resolution: Resolution) -> Limit:
        problem = LimitProblem(family, valid, Discretisation.of(resolution))
        return rounded(checked_limit(problem, frequency, start, end, args, tolerance), dtype)

    if resolution is not None:
        return solve(resolution)
    return refining(solve, along_range(family, start, end, args), tolerance)


def _at_depth(depth: Array, cut: Milling) -> Milling:
    return cut._replace(depth=depth)


def depth_limit(
    cut: Milling, resolution: Resolution | None = None, *, deepest: ArrayLike = jnp.inf, **options: Any
) -> Limit:
    """The least unstable axial depth. `cut.depth` is ignored, and the `options` are those of `parameter_limit`."""
    return parameter_limit(_at_depth, 0.0, deepest, cut, resolution, **options)


@partial(jax.jit, static_argnames=("problem", "frequency"))
def checked_limit(problem: LimitProblem, frequency: bool, start: Any, end: Any, args: Any, tolerance: Any) -> Limit:
    start, end, fixed = lax.stop_gradient((*as_arrays((start, end)), args))
    value, sampled, solution = search(problem.scheme, problem.model, start, end, fixed, as_arrays(tolerance))

    status, omega = solution.status, None
    crossing = (status == Status.TRUSTED) & jnp.isfinite(value)
    solution = solution._replace(status=jnp.where(crossing, status, Status.NOT_CONVERGED))
    if frequency:
        omega = strongest_harmonic(problem.scheme, problem.system(sampled, fixed), solution)
        status = jnp.where(crossing & jnp.isnan(omega), Status.NOT_CONVERGED, status)
        crossing &= status == Status.TRUSTED
        omega = jnp.where(crossing, omega, jnp.nan)
    guarded = jax.tree.map(partial(jnp.where, crossing), args, fixed)
    value = implicit(partial(_limit_change, problem), guarded, value, jnp.where(crossing, sampled, start), solution)
    return Limit.of(value, crossing, solution.multipliers.phase, omega, status)


def _limit_change(problem: LimitProblem, args: Any, tangent: Any, _: Array, value: Array, solution: Solution) -> Array:
    """The change of the limit that keeps log ρ at zero. The solution is that at `value`, a hair from the limit."""
    system, along = jax.jvp(lambda varied: problem.system(varied, args), (value,), (jnp.ones_like(value),))
    gradient = log_radius_gradient(problem.scheme, system, solution)
    slope = inner(gradient, along)
    inverse = jnp.where(jnp.abs(slope) > 0, -1 / slope, 0)
    change = jax.jvp(partial(problem.system, value), (args,), (tangent,))[1]
    return inner(gradient, change) * inverse
