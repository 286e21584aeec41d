"""Taylor models of the equation's terms along a vertical line, and bounds on their tails."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics._trig import phasor
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers.turning._scaled import Mode, Scaled
from jaxchatter.solvers.turning._taylor import Taylor, size

MAX_STEPS = 20_000  # of one march along the frequency axis; a few dozen for each mode is usual


def has_ended(march: Any) -> Array:
    """It is done, has run out of steps, or has met a NaN."""
    return march.done | (march.steps >= MAX_STEPS) | ~(march.omega >= 0)


class Response(NamedTuple):
    """M and D from s to s + i × span. The span follows the poles and the wear, and never the lobes."""

    span: Array
    force: Taylor
    damping: Taylor | None


@jax.jit
def response(problem: Scaled, omega: Array, shift: Array | None = None) -> Response:
    s = Complex(jnp.zeros_like(omega) if shift is None else shift, omega)
    nearest = problem.over_modes(lambda mode: (s.re + mode.decay) ** 2 + (mode.damped - omega) ** 2, jnp.minimum)
    span = 0.4 * jnp.sqrt(nearest) + 4 * problem.epsilon * omega
    if problem.lag is not None:
        span = span / jnp.maximum(span * problem.lag.time, 1)

    step = Complex(jnp.zeros_like(span), span)
    line = Taylor(s, step, step * 0.0, 0.0)

    def terms(mode: Mode) -> list[Taylor]:
        pole = _pole(mode, s, span)
        return [pole * numerator for numerator in mode.numerators(line)[: 1 if problem.viscosity is None else 2]]

    force, *normal = problem.over_modes(terms, _add)
    force = stored(force)
    if problem.lag is not None:
        force = stored(force * problem.lag.model(s, span, shift is not None))
    if problem.viscosity is None:
        return Response(span, force, None)
    return Response(span, force, stored(normal[0] * problem.viscosity * line))


def _add(first: list[Any], second: list[Any]) -> list[Any]:
    return [a + b for a, b in zip(first, second, strict=True)]


@jax.jit
def _pole(mode: Mode, s: Complex, span: Array) -> Taylor:
    """1 / h, from h = h₀ (1 + ut + vt²) and the least |h| over the span."""
    g = mode.dynamic_stiffness(s).inverse()
    u, v = (s + mode.decay).times_i() * g * (2 * span), g * (-span * span)
    c2 = u * u - v
    across, ahead = (s.re + mode.decay) ** 2, mode.damped - s.im
    along = jnp.maximum(jnp.maximum(ahead - span, -ahead), 0)
    inverse_least = lax.rsqrt((across + along * along) * (across + (mode.damped + s.im) ** 2))
    return Taylor(g, -(g * u), g * c2, (size(u * (c2 - v)) + size(v) * size(c2)) * inverse_least)


def rotation(problem: Scaled, omega: Array, span: Array) -> tuple[Array, Taylor]:
    """The share of the span over which e^(−iωτ) turns little enough to be modelled, and its model there."""
    angle = jnp.minimum(span * problem.period, 1.5)
    start = stored(phasor(-omega * (problem.period / (2 * jnp.pi))))
    model = Taylor(start, start.times_i() * -angle, start * (-angle * angle / 2), angle**3 / 6)
    return angle / (span * problem.period), model


def excess(force: Taylor, rest: Taylor | None, leak: Array) -> Taylor:
    """|rest + M|² − μ²|M|², in a form that does not cancel for a straight edge."""
    own = (force * force.conj()).re * leak
    return own if rest is None else own + (rest * (rest + force * 2.0).conj()).re


def _over_h(mode: Mode, omega: Array) -> Array:
    """A bound on 1 / |h| on any vertical line, from `omega` upwards. It is huge until the mode is passed."""
    return 1 / jnp.maximum((omega - mode.omega) * (omega + mode.omega), 1e-20)


def _divided(mode: Mode, constant: Array, skew: Array) -> tuple[Array, Array]:
    """Long division: s (constant + skew × s) / h is `skew` plus a like fraction, whose constant and skew these are."""
    return -skew * mode.omega**2, constant - 2 * mode.decay * skew


def tails(problem: Scaled, omega: Array, shift: Array | None = None) -> tuple[Array, Array]:
    """Bounds on |M| and on −Re D that hold from `omega` upwards. They are huge until the last mode is passed.

    With complex residues, sM and D tend to Σ b and Σ e. Those sums are taken apart, as their terms mostly cancel.
    """
    modulus = omega if shift is None else omega + jnp.abs(shift)

    def real_terms(mode: Mode) -> list[Array]:
        gain = _over_h(mode, omega)
        return [(jnp.abs(mode.force) + 1e-19) * gain, mode.damper * gain]

    def complex_terms(mode: Mode) -> list[Array]:
        rests = _divided(mode, mode.force, mode.force_skew), _divided(mode, mode.damper, mode.damper_skew)
        force, damper = ((jnp.abs(a) + (jnp.abs(b) + 1e-19) * modulus) * _over_h(mode, omega) for a, b in rests)
        return [mode.force_skew, force, damper - mode.damper_skew]

    if problem.real:
        force, normal = problem.over_modes(real_terms, _add)
        normal = normal * modulus
    else:
        skew, rest, normal = problem.over_modes(complex_terms, _add)
        force = (jnp.abs(skew) + rest) / omega
    if problem.lag is not None:
        # The load falls from 2 to 0, so by parts |W| ≤ 4 / |z| as well.
        by_parts = 4 * problem.lag.series.scale / (problem.lag.moments[0] * omega * problem.lag.time)
        force = force * problem.lag.bound(0, shift) * jnp.where(by_parts < 1, by_parts, 1)
    return force, jnp.zeros_like(force) if problem.viscosity is None else normal * problem.viscosity


def damping_tail(problem: Scaled, omega: Array) -> tuple[Array, Array]:
    """Lower bounds on Re D and on ω |Im D| along the frequency axis, from `omega` upwards."""
    assert problem.viscosity is not None
    if problem.real:  # above twice the last mode, ω |Im D| ≥ 0.48 Σ dᵢ
        top = problem.over_modes(lambda mode: mode.omega, jnp.maximum)
        dampers = problem.viscosity * problem.over_modes(lambda mode: mode.damper)
        return jnp.zeros_like(omega), jnp.where(omega > 2 * top, 0.48 * dampers, 0)

    def terms(mode: Mode) -> list[Array]:
        """Dividing twice leaves e + c / s, and a rest that falls as 1 / ω²."""
        constant, c = _divided(mode, mode.damper, mode.damper_skew)
        a, b = _divided(mode, constant, c)
        return [mode.damper_skew, c, (jnp.abs(a) / omega + jnp.abs(b)) * _over_h(mode, omega)]

    e, c, rest = problem.over_modes(terms, _add)
    return problem.viscosity * (e - rest), problem.viscosity * (jnp.abs(c) - omega * rest)


def wear_is_accurate(problem: Scaled, omega: Array) -> Array:
    if problem.lag is None:
        return jnp.asarray(True)
    return problem.lag.series.accurate(Complex(jnp.zeros_like(omega), omega * problem.lag.time))
