"""The number of roots to the right of a vertical line, by the argument principle.

Write the equation as F = P + Q e^(−iωτ). Where |P| > |Q|, F winds as P does; where |Q| > |P|, as Q e^(−iωτ) does. So
the march follows F itself only where the two trade places, and its cost does not grow with the number of lobes. Taylor
models prove each step.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics._trig import argument
from jaxchatter.physics.turning import Turning
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers._loops import repeated
from jaxchatter.solvers.status import Status
from jaxchatter.solvers.turning._response import (
    excess,
    has_ended,
    response,
    rotation,
    tails,
    wear_is_accurate,
)
from jaxchatter.solvers.turning._scaled import Scaled, scaled
from jaxchatter.solvers.turning._taylor import Taylor


class RootCount(NamedTuple):
    """The roots with Re s ≥ 0, each of a conjugate pair counted. The cut is `stable` if there is none."""

    count: Array  # type: ignore[assignment]  # it hides tuple.count
    status: Array

    @property
    def stable(self) -> Array:
        return (self.count == 0) & (self.status == Status.TRUSTED)


class Sample(NamedTuple):
    """What an observer sees at each step: P, Q and |P|² − |Q|² over the span, and e^(−iωτ) at its start."""

    omega: Array
    span: Array
    present: Taylor
    delayed: Taylor
    excess: Taylor
    rotation: Complex


class _Count(NamedTuple):
    omega: Array
    winding: Array  # of F, less the angle from `guide` to F
    guide: Complex  # whichever of P, Q and F the last step followed, at its start
    follows: Array
    grazed: Array
    accurate: Array
    seen: Any
    steps: Array
    done: Array


_P, _Q, _F = range(3)


def _within_right_angle(model: Taylor) -> Array:
    return (model * (model.c0.conj() * (1 / abs(model.c0)))).re.positive_until()


def _next_guide(
    problem: Scaled, present: Taylor, delayed: Taylor, whole: Taylor, f: Taylor, share: Array, observed: bool
) -> tuple[Array, Array]:
    """Which of P, Q and F is proved to guide the winding furthest, and over what share of the span.

    `f` is |P|² − |Q|², and `whole` is F over the first `share` of the span.
    """
    leads = f.c0 > 0
    lead_holds = (f * jnp.where(leads, 1, -1)).positive_until()
    by_part = jnp.minimum(lead_holds, _within_right_angle(select(leads, present, delayed)))
    by_whole = _within_right_angle(whole) * share
    if observed:
        # An observer must see every stretch where |Q| > |P|. So a step ends in one, or at the most just past where it
        # is proved that there is none.
        dip = f.lowest()
        farthest = jnp.where(f.upper(dip) < 0, dip, lead_holds + 10 * problem.epsilon**0.5)
        by_whole = jnp.where(leads, jnp.minimum(by_whole, farthest), by_whole)
    by_part, by_whole = stored((by_part, by_whole))
    follows = jnp.where(by_part > by_whole, jnp.where(leads, _P, _Q), _F).astype(jnp.int32)
    return follows, jnp.where(by_part > by_whole, by_part, by_whole)


def count_roots(problem: Scaled, shift: Array | None = None, observe: Any = None, seen: Any = ()) -> tuple[Any, ...]:
    """The count to the right of Re s = shift, whether it converged, and `seen`, which `observe` updates each step."""
    zero = jnp.zeros_like(problem.period)
    overlap, leak = problem.overlap, problem.leak
    if shift is not None:
        overlap = problem.delay(Complex(shift, zero)).re
        leak = (1 - overlap) * (1 + overlap)

    def step(state: _Count) -> _Count:
        span, force, damping = response(problem, state.omega, shift)
        share, delay = rotation(problem, state.omega, span)
        present, delayed = (force if damping is None else force + damping) + 1.0, force * overlap
        f = excess(force, None, leak) + force.re * 2.0 + 1.0 if damping is None else excess(force, damping + 1.0, leak)
        f, whole = stored((f, present.shortened(share) + delayed.shortened(share) * delay))

        def guide_of(follows: Array) -> tuple[Complex, Array]:
            """The guide here, and the angle from it to F."""
            guide = select(follows == _P, present.c0, select(follows == _Q, delayed.c0, whole.c0))
            return guide, argument(whole.c0 * select(follows == _Q, guide * delay.c0, guide).conj())

        guide, angle = guide_of(state.follows)
        winding = jnp.where(state.steps > 0, state.winding + argument(guide * state.guide.conj()) + angle, 0)

        follows, advance = _next_guide(problem, present, delayed, whole, f, share, observe is not None)
        advance = advance * span
        least = problem.epsilon * state.omega
        omega = state.omega + jnp.maximum(advance, least)
        guide, angle = guide_of(follows)

        force_tail, damping_tail = tails(problem, state.omega, shift)
        done = force_tail * (1 + jnp.abs(overlap)) + damping_tail < 1  # from here on Re F > 0, and F tends to a real
        turned = jnp.where(follows == _Q, (omega - state.omega) * problem.period, 0)
        winding = winding - jnp.where(done, argument(whole.c0), angle + turned)
        sample = Sample(state.omega, span, present, delayed, f, delay.c0)
        matters = force.c0.norm() > 1e-4
        return _Count(
            omega,
            winding,
            guide,
            follows,
            state.grazed | (advance < least / 4),
            state.accurate & (wear_is_accurate(problem, state.omega) | ~matters),
            state.seen if observe is None else observe(state.seen, sample),
            state.steps + 1,
            done,
        )

    start = _Count(
        zero, zero, Complex(zero + 1, zero), jnp.int32(_F), zero != 0, zero == 0, seen, jnp.int32(0), zero != 0
    )
    end = repeated(step, start, (problem, shift), until=has_ended)
    poles = 0 if shift is None else problem.over_modes(lambda mode: 2 * (-mode.decay > shift))
    count = jnp.round(poles - end.winding / jnp.pi).astype(jnp.int32)
    # A root within rounding of the line counts as being to its right.
    return jnp.where(end.grazed, jnp.maximum(count, 1), count), end.done & end.accurate & (count >= 0), end.seen


@partial(jax.jit, static_argnames="dtype")
def count_unstable_roots(cut: Turning, *, dtype: Any = None) -> RootCount:
    """Count the roots of the characteristic equation in the right half plane."""
    count, converged, _ = scaled(cut, dtype).fixed().searched(count_roots)
    return RootCount(count, jnp.int8(jnp.where(converged, Status.TRUSTED, Status.NOT_CONVERGED)))
