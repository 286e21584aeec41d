"""The highest crossing of q + A + B e^(−iωτ) = 0 over real ω, where 1/q is a gain on the cut, and its envelope.

Crossings lie on the curve f(q, ω) = |q + A|² − |B|² = 0, which does not oscillate with τ. The search marches up the
frequency axis and keeps a level that the answer is known to reach. Each step is one over which Taylor models prove
that no crossing lies above the level: from the curve alone where possible, and from the phase where the curve is
higher. Looking ahead along the curve raises the level early, so the lobes on the way up to a peak are not visited.

With a strip of fresh material, the equation is divided by 1 + strip × (M + D). The march also follows the angle of that
factor, to tell whether the strip is stable on its own.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics._trig import argument
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers._loops import repeated
from jaxchatter.solvers.turning._response import (
    damping_tail,
    excess,
    has_ended,
    response,
    rotation,
    tails,
    wear_is_accurate,
)
from jaxchatter.solvers.turning._scaled import Scaled
from jaxchatter.solvers.turning._taylor import Taylor, size

# With the resonance peaks scaled to 1, a lower crossing cannot be told from rounding in the directional factors.
NEGLIGIBLE = 1e-12


class Crossing(NamedTuple):
    """q is zero where there is no crossing. It is a limit only if the cut `starts_stable`, with no gain at all."""

    q: Array
    omega: Array
    converged: Array
    starts_stable: Array | None = None


class _Winding(NamedTuple):
    """The strip's factor at the last step, and the angle through which it has turned since ω = 0."""

    factor: Complex
    angle: Array

    def moved_to(self, factor: Complex, omega: Array) -> "_Winding":
        return _Winding(factor, jnp.where(omega > 0, self.angle + argument(factor * self.factor.conj()), 0))


class _March(NamedTuple):
    omega: Array
    level: Array
    best: Crossing
    look_ahead: Array
    steps: Array
    done: Array
    winding: _Winding | None


class _Curve(NamedTuple):
    """f = q² + 2 q × centre + constant over one span, with A = force + damping and B = μ × force."""

    span: Array
    force: Taylor
    damping: Taylor | None
    centre: Taylor
    constant: Taylor
    divisor: Complex | None  # at the span's start

    @classmethod
    def at(cls, problem: Scaled, omega: Array, gain_on_damping: bool) -> "_Curve":
        span, force, damping = response(problem, omega)
        rest = None  # the terms that the gain does not multiply, where they are more than 1
        if problem.strip is not None:
            rest = stored((force if damping is None else force + damping) * problem.strip + 1.0)
        elif damping is not None and not gain_on_damping:
            rest, damping = damping + 1.0, None
        if rest is not None:
            passive = problem.real and problem.strip is None
            if not passive:  # it may come near zero, so the span is cut to where it keeps half its size
                share = jnp.minimum(abs(rest.c0) / (2 * (size(rest.c1) + size(rest.c2) + rest.error)), 1)
                span, force, rest = span * share, force.shortened(share), rest.shortened(share)
                damping = damping and damping.shortened(share)
            force = stored(force.over(rest, least=float(passive)))
            damping = damping and stored(damping.over(rest, least=0.0))
        centre = (force if damping is None else force + damping).re
        return cls(span, force, damping, centre, stored(excess(force, damping, problem.leak)), rest and rest.c0)

    def f(self, q: Array) -> Taylor:
        return self.centre * (2 * q) + self.constant + q * q

    def height(self, t: Array) -> Array:
        """A lower bound on the curve's upper branch at t, or zero."""
        centre, constant = self.centre.upper(t), self.constant.upper(t)
        discriminant = centre * centre - constant
        root = jnp.sqrt(jnp.maximum(discriminant, 0))
        return jnp.where(discriminant >= 0, jnp.where(centre > 0, -constant / (centre + root), root - centre), 0)

    def summit(self, level: Array) -> Array:
        """About the t at which the upper branch is highest."""
        here = jnp.maximum(self.height(jnp.zeros_like(level)), -self.centre.c0)
        return self.f(jnp.maximum(level, here)).lowest()

    def under(self, level: Array) -> Array:
        """The t up to which the curve stays under `level`: both its roots in q are lower, or it has none."""
        lower = jnp.minimum(self.f(level).positive_until(), (self.centre + level).positive_until())
        return jnp.maximum(lower, (self.constant + -(self.centre * self.centre)).positive_until())


def _slack(problem: Scaled) -> float:
    """Crossings within this share of each other are as high as each other."""
    return max(8 * problem.epsilon, 1e-13)


def _past_the_last(problem: Scaled, omega: Array, level: Array, gain_on_damping: bool) -> Array:
    """Whether no crossing above `level` can lie beyond `omega`, and no strip's factor can turn round zero there."""
    force = tails(problem, omega)[0]
    reach, strip = force * (1 + jnp.abs(problem.overlap)), 0.0 if problem.strip is None else problem.strip
    if problem.viscosity is None:
        return reach < level * (1 - strip * force)
    real, imaginary = damping_tail(problem, omega)
    if not gain_on_damping:
        return reach < level * (1 + real)
    # The force can no longer cancel the damping's real part, or its imaginary part. A negative D(∞) would bring a
    # root in from infinity at q = −D(∞), which is no crossing: unless the answer is higher, the search fails.
    at_infinity = 0.0 if problem.real else problem.viscosity * problem.over_modes(lambda mode: mode.damper_skew)
    least_factor = 1 + strip * (real - force)
    by_real_part = (reach < level * least_factor + real) & (least_factor > 0)
    return by_real_part | ((reach * omega < imaginary) & (level * (1 + strip * at_infinity) + at_infinity > 0))


def _ended(problem: Scaled, state: _March, omega: Array, level: Array, gain_on_damping: bool) -> Array:
    """After a step to `omega`. A strip's factor is known only where a step starts, so it takes one more."""
    return _past_the_last(problem, omega if problem.strip is None else state.omega, level, gain_on_damping)


def _wound(state: _March, curve: _Curve) -> _Winding | None:
    if state.winding is None or curve.divisor is None:
        return None
    return state.winding.moved_to(curve.divisor, state.omega)


def _run(problem: Scaled, step: Callable[[_March], _March]) -> Crossing:
    zero = jnp.zeros_like(problem.overlap)
    winding = None if problem.strip is None else _Winding(Complex(zero + 1, zero), zero)
    best = Crossing(zero, zero, zero == 0)
    start = _March(zero, zero + NEGLIGIBLE, best, zero == 0, jnp.int32(0), zero != 0, winding)
    end = repeated(step, start, problem, until=has_ended)
    best = end.best._replace(converged=end.done & wear_is_accurate(problem, end.best.omega))
    if end.winding is None:
        return best
    # Each root of the strip's own in the right half plane leaves half a turn over.
    return best._replace(starts_stable=jnp.abs(end.winding.angle - argument(end.winding.factor)) < jnp.pi / 2)


@partial(jax.jit, static_argnames="gain_on_damping")
def highest_envelope(problem: Scaled, gain_on_damping: bool) -> Crossing:
    """The highest point of the curve: the crossing that the worst phase would give."""

    def step(state: _March) -> _March:
        curve = _Curve.at(problem, state.omega, gain_on_damping)
        t = curve.summit(state.level)
        q = curve.height(t)
        best = select(q > state.level, state.best._replace(q=q, omega=state.omega + t * curve.span), state.best)
        level = jnp.maximum(state.level, q)
        advance = curve.under(level * (1 + _slack(problem))) * curve.span
        omega = state.omega + jnp.maximum(advance, 2 * problem.epsilon * (state.omega + 1))
        done = _ended(problem, state, omega, level, gain_on_damping)
        return _March(omega, level, best, state.look_ahead, state.steps + 1, done, _wound(state, curve))

    return _run(problem._replace(period=jnp.ones(())), step)  # it is not read, so one envelope serves every speed


def _loop(problem: Scaled, curve: _Curve, omega: Array) -> tuple[Array, Taylor]:
    """The share of the span over which the delay can be modelled, and A + B e^(−iωτ) there."""
    share, delay = rotation(problem, omega, curve.span)
    loop = curve.force.shortened(share) * (delay * problem.overlap + 1.0)
    return share, stored(loop if curve.damping is None else loop + curve.damping.shortened(share))


def _take_crossing(best: Crossing, loop: Taylor, omega: Array, span: Array, least: Array) -> tuple[Crossing, Taylor]:
    """The best crossing so far, and ± Im `loop`, which is positive until the next.

    The steps close in on each crossing above the level, until it is within rounding of the start. It is then taken.
    """
    phase = loop.im
    offset = jnp.where(phase.c0 == 0, 0, -phase.c0 / phase.c1)
    arrived = jnp.abs(offset) * span <= 2 * least + 1e-9 * span
    q = -(loop.c0.re + offset * (loop.c1.re + offset * loop.c2.re))
    best = select(
        arrived & (q > jnp.maximum(best.q, NEGLIGIBLE)), best._replace(q=q, omega=omega + offset * span), best
    )
    phase = Taylor(jnp.where(arrived, 0, phase.c0), phase.c1, phase.c2, phase.error)
    return best, phase * jnp.where(jnp.where(arrived, phase.c1, phase.c0) < 0, -1, 1)


def _promised(problem: Scaled, curve: _Curve, level: Array) -> Array:
    """A height that a crossing ahead should reach: a stretch of the upper branch 1½ lobes long holds one."""
    width = 3 * jnp.pi / (problem.period * curve.span)
    start = jnp.clip(curve.summit(level) - width / 2, 0, 1 - width)
    lower = jnp.minimum(curve.height(start), curve.height(start + width))
    return jnp.where(width < 1, lower * (1 - 4 * _slack(problem)), 0)


@partial(jax.jit, static_argnames="gain_on_damping")
def highest_crossing(problem: Scaled, gain_on_damping: bool) -> Crossing:
    """The crossing with the largest q. The gain multiplies M, and D too if `gain_on_damping`."""
    slack = _slack(problem)

    def step(state: _March) -> _March:
        curve = _Curve.at(problem, state.omega, gain_on_damping)
        share, loop = _loop(problem, curve, state.omega)
        least = 2 * problem.epsilon * (state.omega + 1)
        best, phase = _take_crossing(state.best, loop, state.omega, share * curve.span, least)
        promised = jnp.where(state.look_ahead, _promised(problem, curve, state.level), 0)
        level = stored(jnp.maximum(jnp.maximum(state.level, best.q), promised))

        above = jnp.maximum(level, best.q * (1 + slack))
        by_phase = jnp.maximum(phase.positive_until(), (loop.re + above).positive_until())
        advance = jnp.maximum(curve.under(above), by_phase * share) * curve.span
        omega = stored(state.omega + jnp.maximum(advance, least))

        # The promise is the one thing not proved. Should it fail, march again without it.
        past = _ended(problem, state, omega, level, gain_on_damping)
        known = jnp.maximum(best.q, NEGLIGIBLE)
        again = past & (level > known * (1 + 4 * slack))
        omega, level = jnp.where(again, 0, omega), jnp.where(again, known, level)
        return _March(
            omega, level, best, state.look_ahead & ~again, state.steps + 1, past & ~again, _wound(state, curve)
        )

    return _run(problem, step)
