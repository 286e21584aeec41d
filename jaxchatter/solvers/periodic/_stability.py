"""The stability of one periodic system."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import select
from jaxchatter.solvers._implicit import differentiable, implicit
from jaxchatter.solvers.periodic._batching import each_lane, iterate, once
from jaxchatter.solvers.periodic._floquet import Solution, instability_of, log_radius_gradient, strongest_harmonic
from jaxchatter.solvers.periodic._model import Resolution
from jaxchatter.solvers.periodic._resolution import choose_resolution, refining
from jaxchatter.solvers.periodic._scheme import (
    CAUTION,
    TOLERANCE,
    Collocating,
    Discretisation,
    Effort,
    extrapolated,
    status_of,
)
from jaxchatter.solvers.periodic._systems import System, as_arrays, inner, model_of, precision_of, rounded
from jaxchatter.solvers.status import Status

_MAX_MATRIX = 8192
_PLAINLY = 10  # times the error that a mesh is feared to have


class Stability(NamedTuple):
    """`multiplier` is the dominant one over the principal `period` (in s), with Im μ ≥ 0, and `growth_rate` is in 1/s.

    `omega` is the strongest harmonic in rad/s, if it was asked for. `error` estimates the relative error of the
    spectral radius. `spectral_radius` and `growth_rate` have first derivatives. A flagged point's values are NaN.
    """

    spectral_radius: Array
    growth_rate: Array
    stable: Array
    multiplier: Array
    instability: Array
    omega: Array | None
    period: Array
    error: Array
    status: Array

    @classmethod
    def of(
        cls, log_radius: Array, phase: Array, omega: Array | None, period: Array, error: Array, status: Array
    ) -> "Stability":
        trusted = status == Status.TRUSTED
        log_radius, period = jnp.where(trusted, log_radius, 0), jnp.where(trusted, period, 1)
        # Past the range of a float the radius is infinite, and its derivative must not be.
        huge = log_radius > 0.95 * jnp.log(jnp.finfo(log_radius.dtype).max)
        radius = jnp.where(huge, jnp.exp(lax.stop_gradient(log_radius)), jnp.exp(jnp.where(huge, 0, log_radius)))

        def flagged(value: Array) -> Array:
            return jnp.where(trusted, value, jnp.nan)

        return cls(
            flagged(radius),
            flagged(log_radius / period),
            trusted & (log_radius < 0),
            flagged(lax.stop_gradient(radius) * phase),
            instability_of(phase, trusted & (log_radius >= 0)),
            None if omega is None else flagged(omega),
            flagged(period),
            error,
            status,
        )


def stability(
    system: System,
    resolution: Resolution | None = None,
    *,
    tolerance: float = TOLERANCE,
    frequency: bool = False,
    dtype: Any = None,
) -> Stability:
    """The dominant Floquet multiplier of a `Milling`, a `VaryingTurning` or a `DelayEquation`.

    A point whose spectral radius may be off by more than the relative `tolerance` is NOT_CONVERGED. With no
    `resolution`, one is chosen and then refined as needed. That needs the system's numbers, so under `jit` or `vmap`
    give one from `choose_resolution`. `frequency` asks for `omega`. The work is in float64, and the result in `dtype`.
    """
    dtype, system = dtype or precision_of(system), differentiable(as_arrays(system), 1)

    def solve(resolution: Resolution) -> Stability:
        return rounded(checked_stability(system, tolerance, Discretisation.of(resolution), frequency), dtype)

    return refining(solve, system, tolerance) if resolution is None else solve(resolution)


class _Refinement(NamedTuple):
    """`solution` is the finest so far, with its `fineness`. The next `effort` checks it.

    `log_radius` is extrapolated from it and the one before, which differ by `error`.
    """

    solution: Solution
    effort: Effort
    fineness: Array
    log_radius: Array
    error: Array


def dominant(
    scheme: Discretisation, system: System, tolerance: Any, checked: bool = True, sign_alone: bool = False
) -> tuple[Solution, Array, Array]:
    """One system on ever finer meshes until two agree: the last solution, log ρ and its error.

    While they leave it in doubt whether the system is stable, finer ones are tried for as long as there are any.
    For the `sign_alone` of log ρ, one mesh is enough wherever that is far from zero.
    """

    exact = scheme.dtype == "float64"
    rounding, least_margin = (0.0, 1e-7) if exact else (2e-5, 0.0)

    def advance(state: _Refinement, args: tuple[System, Array]) -> _Refinement:
        (systems, tolerance), effort = args, state.effort
        model = each_lane(partial(model_of, resolution=scheme.resolution))(systems)
        probe = scheme.probe(model, effort, state.solution.work > 0)
        fineness, first = probe.fineness, effort.level == 0
        new, old = probe.multipliers.log_radius, state.solution.multipliers.log_radius
        best = jnp.where(first, new, extrapolated(new, old, fineness, state.fineness))
        error = jnp.where(first, jnp.inf, jnp.abs(new - old) * (scheme.caution(model, fineness) / CAUTION))
        # Rounding does not fall with the mesh, so in float32 a radius within it of 1 is left to float64.
        error = jnp.maximum(error, rounding)
        done = (CAUTION * error <= jnp.minimum(tolerance, jnp.maximum(jnp.abs(best), least_margin))) | (not checked)
        done |= sign_alone & (probe.doubt > 0) & (jnp.abs(new) > _PLAINLY * (probe.doubt + tolerance))
        solution = Solution(effort, probe.multipliers, jnp.where(done, Status.TRUSTED, Status.UNFINISHED))
        refined = _Refinement(solution, effort._replace(level=effort.level + 1), fineness, best, error)
        status = jnp.maximum(probe.status, Status.NOT_CONVERGED)
        ended = state.solution._replace(status=jnp.where((CAUTION * state.error <= tolerance) & exact, 0, status))
        solved = select(probe.sure, refined, state._replace(effort=effort.longer(True)))
        return select(
            (probe.status == Status.TRUSTED) & (exact | (effort.level < 3)), solved, state._replace(solution=ended)
        )

    def work(state: _Refinement) -> Array:
        return state.solution._replace(effort=state.effort).work

    model, zero = model_of(system, scheme.resolution), jnp.zeros(())
    effort = scheme.effort(model)
    start = _Refinement(Solution.unfinished(effort, scheme), effort, zero, zero, zero + jnp.inf)
    state = iterate(advance, work, scheme.lane_size(model), start, (system, tolerance))
    return state.solution, state.log_radius, state.error


@partial(jax.jit, static_argnames=("scheme", "frequency", "sign_alone"))
def checked_stability(
    system: System, tolerance: Any, scheme: Discretisation, frequency: bool, sign_alone: bool = False
) -> Stability:
    fixed = lax.stop_gradient(system)
    solution, log_radius, error = dominant(scheme, fixed, tolerance, sign_alone=sign_alone)
    status, omega = solution.status, None
    if frequency:
        omega = strongest_harmonic(scheme, fixed, solution)
        status = jnp.maximum(status, status_of(True, ~jnp.isnan(omega)))
    # A flagged system may hold NaN, which a zero cotangent would not stop.
    guarded = jax.tree.map(partial(jnp.where, status == Status.TRUSTED), system, fixed)
    period = model_of(guarded, scheme.resolution).period
    log_radius = implicit(partial(_log_radius_change, scheme), system, log_radius, solution)
    return Stability.of(log_radius, solution.multipliers.phase, omega, period, error, status)


def _log_radius_change(scheme: Discretisation, system: System, tangent: System, _: Array, solution: Solution) -> Array:
    return inner(log_radius_gradient(scheme, system, solution), tangent)


def transition_matrix(system: System, resolution: Resolution | None = None, *, dtype: Any = None) -> Array:
    """The matrix that takes the discretised state across one principal period. Its eigenvalues are the multipliers.

    The state is the structure's, then the history of each element: the displacements at its eight nodes, or their
    Legendre series where the delay does not lead from node to node. The matrix is NaN if the system is outside the
    model or needs more than `resolution`. It has no derivative.
    """
    dtype, system = dtype or precision_of(system), differentiable(as_arrays(system), 0)
    return _matrix(system, Collocating(replace(resolution or choose_resolution(system), steps=0))).astype(dtype)


@partial(jax.jit, static_argnames="scheme")
def _matrix(system: System, scheme: Collocating) -> Array:
    def form(active: Array, model: Any) -> Array:
        transition, _, active = scheme.transition(
            model, each_lane(scheme.effort)(model)._replace(level=1 * active), active
        )
        units = jnp.broadcast_to(jnp.eye(size)[..., None], (size, *transition.start.shape))
        columns = lax.fori_loop(
            0, model.blocks[0], lambda index, x: jax.vmap(partial(transition.cross, index))(x), units
        )
        return jnp.where(active, columns.swapaxes(0, 1), jnp.nan)

    model = model_of(system, scheme.resolution)
    if (size := scheme.size(model)) > _MAX_MATRIX:
        raise ValueError(
            f"The matrix would have {size} rows, and the limit is {_MAX_MATRIX}. "
            "`stability` finds the dominant multiplier without forming it."
        )
    return once(form, model.valid * model.fits * model.blocks, (1, 1), jnp.full((size, size), jnp.nan), model)
