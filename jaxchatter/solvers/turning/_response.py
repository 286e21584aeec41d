"""Taylor models of the equation's terms along a vertical line, and bounds on their tails."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics._trig import phasor
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers.turning._scaled import Mode, Scaled
from jaxchatter.solvers.turning._taylor import Model, size

MAX_STEPS = 20_000  # of one march along the frequency axis; a few dozen for each mode is usual


class Response(NamedTuple):
    """M and D from s to s + i × span. The span follows the poles and the wear, and never the lobes."""

    span: Array
    force: Model
    damping: Model | None


def response(problem: Scaled, omega: Array, shift: Array | None = None) -> Response:
    s = Complex(jnp.zeros_like(omega) if shift is None else shift, omega)
    nearest = problem.over_modes(lambda mode: (s.re + mode.decay) ** 2 + (mode.damped - omega) ** 2, jnp.minimum)
    span = 0.4 * jnp.sqrt(nearest) + 4 * problem.epsilon * omega
    if problem.lag is not None:
        span = span / jnp.maximum(span * problem.lag.time, 1)

    def terms(mode: Mode) -> list[Model]:
        pole = _pole(mode, s, span)
        return [pole * mode.force] if problem.viscosity is None else [pole * mode.force, pole * mode.damper]

    force, *normal = problem.over_modes(terms, _add)
    force = stored(force)
    if problem.lag is not None:
        force = stored(force * problem.lag.model(s, span, shift is not None))
    if problem.viscosity is None:
        return Response(span, force, None)
    step = Complex(jnp.zeros_like(span), span)
    return Response(span, force, stored(normal[0] * problem.viscosity * Model(s, step, step * 0.0, 0.0)))


def _add(first: list[Any], second: list[Any]) -> list[Any]:
    return [a + b for a, b in zip(first, second, strict=True)]


def _pole(mode: Mode, s: Complex, span: Array) -> Model:
    """1 / h, from h = h₀ (1 + ut + vt²) and the least |h| over the span."""
    g = mode.dynamic_stiffness(s).inverse()
    u, v = (s + mode.decay).times_i() * g * (2 * span), g * (-span * span)
    c2 = u * u - v
    across, ahead = (s.re + mode.decay) ** 2, mode.damped - s.im
    along = jnp.maximum(jnp.maximum(ahead - span, -ahead), 0)
    inverse_least = lax.rsqrt((across + along * along) * (across + (mode.damped + s.im) ** 2))
    return Model(g, -(g * u), g * c2, (size(u * (c2 - v)) + size(v) * size(c2)) * inverse_least)


def rotation(problem: Scaled, omega: Array, span: Array) -> tuple[Array, Model]:
    """The share of the span over which e^(−iωτ) turns little enough to be modelled, and its model there."""
    angle = jnp.minimum(span * problem.period, 1.5)
    start = stored(phasor(-omega * (problem.period / (2 * jnp.pi))))
    model = Model(start, start.times_i() * -angle, start * (-angle * angle / 2), angle**3 / 6)
    return angle / (span * problem.period), model


def excess(force: Model, rest: Model | None, leak: Array) -> Model:
    """|rest + M|² − μ²|M|², in a form that does not cancel for a straight edge."""
    own = (force * force.conj()).re * leak
    return own if rest is None else own + (rest * (rest + force * 2.0).conj()).re


def tails(problem: Scaled, omega: Array, shift: Array | None = None) -> tuple[Array, Array]:
    """Bounds on |M| and |D| that hold from `omega` upwards. They are huge until the last mode is passed."""

    def terms(mode: Mode) -> list[Array]:
        gain = 1 / jnp.maximum((omega - mode.omega) * (omega + mode.omega), 1e-20)
        return [(jnp.abs(mode.force) + 1e-19) * gain, mode.damper * gain]

    force, normal = problem.over_modes(terms, _add)
    if problem.lag is not None:
        # The load falls from 2 to 0, so by parts |W| ≤ 4 / |z| as well.
        by_parts = 4 * problem.lag.series.scale / (problem.lag.moments[0] * omega * problem.lag.time)
        force = force * problem.lag.bound(0, shift) * jnp.where(by_parts < 1, by_parts, 1)
    if problem.viscosity is None:
        return force, jnp.zeros_like(force)
    return force, normal * problem.viscosity * (omega if shift is None else omega + jnp.abs(shift))


def wear_is_accurate(problem: Scaled, omega: Array) -> Array:
    if problem.lag is None:
        return jnp.asarray(True)
    return problem.lag.series.accurate(Complex(jnp.zeros_like(omega), omega * problem.lag.time))
