"""The limit of stability of a periodic system in any one parameter."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics.milling import Milling
from jaxchatter.solvers._implicit import differentiable
from jaxchatter.solvers.periodic._batching import in_chunks
from jaxchatter.solvers.periodic._floquet import log_radius_gradient, strongest_harmonic
from jaxchatter.solvers.periodic._march import Station, march
from jaxchatter.solvers.periodic._model import Resolution
from jaxchatter.solvers.periodic._monodromy import table_bytes
from jaxchatter.solvers.periodic._probe import TOLERANCE, Probe, instability_of, probe, work_of
from jaxchatter.solvers.periodic._resolution import along_range, choose_resolution, refining
from jaxchatter.solvers.periodic._systems import System, as_arrays, inner, model_of, precise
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
        value = jnp.where(crossing, value, jnp.where(status == Status.TRUSTED, jnp.inf, jnp.nan))
        return cls(value, instability_of(phase, crossing), omega, status)


class Problem(NamedTuple):
    family: Family
    valid: Validity | None
    resolution: Resolution
    dtype: Any

    def system(self, value: Array, args: Any) -> System:
        return as_arrays(self.family(value, args), self.dtype)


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

    def solve(resolution: Resolution) -> Limit:
        return checked_limit(Problem(family, valid, resolution, dtype), frequency, start, end, args, tolerance)

    if resolution is not None:
        return solve(resolution)
    systems = as_arrays(along_range(family, start, end, args), dtype)
    return refining(solve, choose_resolution(systems, tolerance), family(jnp.asarray(start, float), args))


def _at_depth(depth: Array, cut: Milling) -> Milling:
    return cut._replace(depth=depth)


def depth_limit(
    cut: Milling, resolution: Resolution | None = None, *, deepest: ArrayLike = jnp.inf, **options: Any
) -> Limit:
    """The least unstable axial depth. `cut.depth` is ignored, and the `options` are those of `parameter_limit`."""
    return parameter_limit(_at_depth, 0.0, deepest, cut, resolution, **options)


@partial(jax.jit, static_argnames=("problem", "frequency"))
@precise
def checked_limit(problem: Problem, frequency: bool, start: Any, end: Any, args: Any, tolerance: Any) -> Limit:
    start, end, fixed = lax.stop_gradient((*as_arrays((start, end), float), args))
    model = model_of(problem.system(start, fixed), problem.resolution)
    tolerance = jnp.asarray(tolerance, model.block.dtype)
    search = in_chunks(partial(_search, problem), table_bytes(model, problem.resolution))
    value, solution = search(jnp.ones((), jnp.int32), start, end, fixed, tolerance)

    status, omega = solution.status, None
    crossing = (status == Status.TRUSTED) & jnp.isfinite(value)
    value = jnp.where(crossing, value, start)
    solution = solution._replace(status=jnp.where(crossing, status, Status.NOT_CONVERGED))
    if frequency:
        omega = strongest_harmonic(problem.system(value, fixed), problem.resolution, solution)
        status = jnp.where(crossing & jnp.isnan(omega), Status.NOT_CONVERGED, status)
        crossing &= status == Status.TRUSTED
        omega = jnp.where(crossing, omega, jnp.nan)
    guarded = jax.tree.map(partial(jnp.where, crossing), args, fixed)
    value = _root(problem, guarded, value, solution, tolerance)
    return Limit.of(value.astype(tolerance.dtype), crossing, solution.found.phase, omega, status)


def _search(problem: Problem, _: Array, start: Array, end: Array, args: Any, tolerance: Array) -> tuple[Array, Probe]:
    resolution = problem.resolution

    @jax.jit  # so that it is traced once
    def solve(value: Array, checking: Array, active: Array) -> Probe:
        model = model_of(problem.system(value, args), resolution)
        valid = True if problem.valid is None else problem.valid(value, args)
        solution = probe(model, resolution, checking, work_of(model, resolution) * (active & valid), tolerance)
        return solution._replace(status=jnp.where(valid, solution.status, Status.OUTSIDE_MODEL).astype(jnp.int8))

    def at(value: Array) -> Station:
        model = model_of(problem.system(value, args), resolution)
        return Station.of(model, partial(solve, value))

    return march(at, start, end, tolerance)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(problem: Problem, args: Any, value: Array, solution: Probe, tolerance: Array) -> Array:
    """`value`, where log ρ is zero, as a function of `args`."""
    return value


@_root.defjvp
def _(problem: Problem, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    args, value, solution, tolerance = primals
    system, along = jax.jvp(lambda each: problem.system(each, args), (value,), (jnp.ones_like(value),))
    gradient = log_radius_gradient(system, problem.resolution, solution, tolerance)
    slope = inner(gradient, along)
    inverse = jnp.where(jnp.abs(slope) > 0, -1 / slope, 0)
    change = jax.jvp(partial(problem.system, value), (args,), (tangents[0],))[1]
    return _root(problem, *primals), (inner(gradient, change) * inverse).astype(value.dtype)
