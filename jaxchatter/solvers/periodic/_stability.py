"""The stability of one periodic system."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.solvers._implicit import differentiable
from jaxchatter.solvers.periodic._batching import in_chunks
from jaxchatter.solvers.periodic._floquet import log_radius_gradient, strongest_harmonic
from jaxchatter.solvers.periodic._mesh import rule
from jaxchatter.solvers.periodic._model import Resolution, period_of
from jaxchatter.solvers.periodic._monodromy import Monodromy, table_bytes
from jaxchatter.solvers.periodic._probe import CAUTION, TOLERANCE, Probe, instability_of, probe, status_of, work_of
from jaxchatter.solvers.periodic._resolution import choose_resolution, refining
from jaxchatter.solvers.periodic._systems import System, as_arrays, inner, model_of, precise
from jaxchatter.solvers.status import Status

_MAX_MATRIX = 8192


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
    give one from `choose_resolution`. `frequency` asks for `omega`.
    """
    system = differentiable(as_arrays(system, dtype), 1)
    if resolution is None:
        solve = partial(checked_stability, system, tolerance, frequency=frequency)
        return refining(solve, choose_resolution(system, tolerance), system)
    return checked_stability(system, tolerance, resolution, frequency)


@partial(jax.jit, static_argnames=("resolution", "frequency"))
@precise
def checked_stability(system: System, tolerance: Any, resolution: Resolution, frequency: bool) -> Stability:
    fixed = lax.stop_gradient(system)
    model = model_of(fixed, resolution)
    tolerance, blocks = jnp.asarray(tolerance, model.block.dtype), work_of(model, resolution)
    solution, error = in_chunks(partial(_checked, resolution), table_bytes(model, resolution))(blocks, fixed, tolerance)
    solution = solution._replace(status=status_of(model.valid, (blocks > 0) & (CAUTION * error <= tolerance)))
    status, omega = solution.status, None
    if frequency:
        omega = strongest_harmonic(fixed, resolution, solution)
        status = status_of(model.valid, (status == Status.TRUSTED) & ~jnp.isnan(omega))
    log_radius = _log_radius(resolution, system, solution, tolerance)
    # A flagged system may hold NaN, which a zero cotangent would not stop.
    guarded = jax.tree.map(partial(jnp.where, status == Status.TRUSTED), system, fixed)
    period = period_of(model_of(guarded, resolution))
    return Stability.of(log_radius, solution.found.phase, omega, period, jnp.where(blocks > 0, error, jnp.inf), status)


def _checked(resolution: Resolution, blocks: Array, system: System, tolerance: Array) -> tuple[Probe, Array]:
    """The better rule's solution, and how far the other's log ρ is from it."""
    model = model_of(system, resolution)
    both = lax.map(lambda checking: probe(model, resolution, checking, blocks, tolerance), jnp.array([False, True]))
    error = jnp.abs(both.found.log_radius[0] - both.found.log_radius[1])
    return jax.tree.map(lambda each: each[0], both), jnp.where((both.status == Status.TRUSTED).all(), error, jnp.inf)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_radius(resolution: Resolution, system: System, solution: Probe, tolerance: Array) -> Array:
    return solution.found.log_radius


@_log_radius.defjvp
def _(resolution: Resolution, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    system, solution, tolerance = primals
    gradient = log_radius_gradient(system, resolution, solution, tolerance)
    return _log_radius(resolution, *primals), inner(gradient, tangents[0])


def transition_matrix(system: System, resolution: Resolution | None = None, *, dtype: Any = None) -> Array:
    """The matrix that takes the discretised state across one principal period. Its eigenvalues are the multipliers.

    The state is the structure's, then the history of each element: the displacements at its eight nodes, or their
    Legendre series where the delay does not lead from node to node. The matrix is NaN if the system is outside the
    model or needs more than `resolution`. It has no derivative.
    """
    system = differentiable(as_arrays(system, dtype), 0)
    return _matrix(system, resolution or choose_resolution(system))


@partial(jax.jit, static_argnames="resolution")
@precise
def _matrix(system: System, resolution: Resolution) -> Array:
    def form(blocks: Array, system: System) -> Array:
        model = model_of(system, resolution)
        monodromy = Monodromy(model, rule(False, model.block.dtype), resolution, blocks)
        if monodromy.size > _MAX_MATRIX:
            raise ValueError(
                f"The matrix would have {monodromy.size} rows, and the limit is {_MAX_MATRIX}. "
                "`stability` finds the dominant multiplier without forming it."
            )
        columns, growth = jax.vmap(monodromy.apply)(jnp.eye(monodromy.size, dtype=model.block.dtype))
        return columns.T * jnp.exp(growth)

    model = model_of(system, resolution)
    blocks = work_of(model, resolution)
    return jnp.where(blocks > 0, in_chunks(form, 64 * table_bytes(model, resolution))(blocks, system), jnp.nan)
