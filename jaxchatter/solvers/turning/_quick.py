"""The highest crossing where one mode dominates, in a fixed few steps, with a proof that it is the highest.

With H = 1/M, m = |μ| and the gain p = 1/q, a crossing needs f = |H + p|² − (pm)² = 0. Near one mode H is almost a
straight line, so f is convex and only the two lobes beside its minimum can hold the answer. Points where that cannot
be proved are left unconverged, for the full search. There must be no process damping.
"""

import math
import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex, select
from jaxchatter.solvers._trig import argument
from jaxchatter.solvers.turning._crossing import Crossing
from jaxchatter.solvers.turning._lag import REACH
from jaxchatter.solvers.turning._scaled import Mode, Scaled, on_axis

# Crossings this far above the fold, where the curve's branches meet, come once a lobe if H turns slowly enough.
_ABOVE_FOLD = 1.15


class _Sample(NamedTuple):
    """`phase` passes a whole number of turns at each crossing on the upper branch, whose height is `q`."""

    inverse: Complex
    phase: Array
    q: Array
    on_curve: Array


def _dominant_first(modes: tuple[Mode, ...]) -> list[Mode]:
    ordered = list(modes)
    for i in range(1, len(ordered)):
        first, other = (jnp.abs(mode.force) / (mode.decay * mode.omega) for mode in (ordered[0], ordered[i]))
        ordered[0], ordered[i] = select(other > first, (ordered[i], ordered[0]), (ordered[0], ordered[i]))
    return ordered


def quick_crossing(problem: Scaled) -> Crossing:
    main, *others = _dominant_first(problem.modes)
    m, fold = -problem.overlap, jnp.sqrt(problem.leak)

    def inverse(omega: Array) -> Complex:
        s = on_axis(omega)
        force = reduce(operator.add, (mode.dynamic_stiffness(s).inverse() * mode.force for mode in problem.modes))
        return (force if problem.lag is None else force * problem.lag.near_axis(s)).inverse()

    def sample(omega: Array) -> _Sample:
        z = -inverse(omega)
        square = z.re * z.re - problem.leak * z.norm()
        on_curve = (square > 0) & (z.re > 0)
        root = jnp.where(on_curve, jnp.sqrt(jnp.where(on_curve, square, 1)), 0)
        phase = (omega * problem.period + argument(z * Complex(root, z.im))) / (2 * math.pi) - 0.5
        return _Sample(-z, phase, (z.re + root) / z.norm(), on_curve * 1.0)

    def with_slope(omega: Array) -> tuple[_Sample, _Sample]:
        return jax.jvp(sample, (omega,), (jnp.ones_like(omega),))

    def towards_peak(_: int, omega: Array) -> Array:
        """Take H as a line, and find where the smallest circle f = 0 touches it."""
        h, slope = jax.jvp(inverse, (omega,), (jnp.ones_like(omega),))
        gain = (h.conj() * slope).im / (m * abs(slope) - slope.im)
        return omega - ((h + gain).conj() * slope).re / slope.norm()

    peak = lax.fori_loop(0, 4, towards_peak, main.omega + main.decay + 0 * problem.period)
    at, slope = with_slope(peak)
    lobe = jnp.floor(at.phase)
    # Newton's method is kept just off the fold, where the phase has an infinite slope.
    cos = jnp.minimum(1.01 * fold + 0.02, 1)
    edge = Complex(cos, jnp.sqrt(1 - cos * cos))
    leftmost = peak - (at.inverse * edge).im / (slope.inverse * edge).im

    def solve(turns: Array) -> tuple[Array, Array, _Sample, _Sample]:
        def newton(_: int, omega: Array) -> Array:
            at, slope = with_slope(omega)
            return jnp.maximum(omega + (turns - at.phase) / slope.phase, leftmost)

        omega = lax.fori_loop(0, 4, newton, jnp.maximum(peak + (turns - at.phase) / slope.phase, leftmost))
        end, end_slope = with_slope(omega)
        return omega, (turns - end.phase) / end_slope.phase, end, end_slope

    (left, left_step, at_left, left_slope), (right, right_step, at_right, right_slope) = solve(lobe), solve(lobe + 1)
    close = 1e-5 * main.decay + 4 * problem.epsilon * peak
    left_crosses = (jnp.abs(left_step) < close) & (at_left.on_curve > 0)
    q_left = at_left.q + jnp.where(left_crosses, left_step * left_slope.q, 0)
    q_right = at_right.q + right_step * right_slope.q
    q = jnp.maximum(q_left, q_right)
    solved = left_crosses | ((left == leftmost) & (left_step < 0) & (q_left < q_right))
    solved &= (jnp.abs(right_step) < close) & (at_right.on_curve > 0)
    falls = ((at_left.inverse + 1 / q).conj() * left_slope.inverse).re < 0
    rises = ((at_right.inverse + 1 / q).conj() * right_slope.inverse).re > 0
    proved = solved & falls & rises & _dominates(problem, main, others, q, left, right)
    return Crossing(q, jnp.where(q_left > q_right, left + left_step, right + right_step), proved)


def _dominates(problem: Scaled, main: Mode, others: list[Mode], q: Array, left: Array, right: Array) -> Array:
    """Whether higher crossings can lie only in a window around `main` in which f is convex and each lobe has one.

    In the window H = h / R, with R = W (a + h ρ) and ρ the other modes. Names ending in a digit bound that derivative.
    """
    w0, w1, w2 = (1.0, 0.0, 0.0) if problem.lag is None else (problem.lag.bound(k) for k in range(3))
    omega, a = main.omega, main.force
    zone = reduce(jnp.minimum, (jnp.abs(mode.omega - omega) / 2 for mode in others), 0.6 * omega)
    rho0 = rho1 = rho2 = 0.0
    outside = 2 * w0 * a / (zone * (2 * omega - zone))  # every crossing has q ≤ −2 Re M, and this bounds it
    for mode in others:
        gap = jnp.maximum(jnp.abs(mode.damped - omega) - zone, 0)
        most = jnp.abs(mode.force) / (gap * (mode.damped + omega - zone))
        rho0, rho1, rho2 = rho0 + most, rho1 + 2 * most / gap, rho2 + 6 * most / gap**2
        circle = (w0 + jnp.minimum(w0, w1 * mode.omega)) / (2 * mode.decay)
        outside += jnp.abs(mode.force) / mode.damped * (circle + w1 + w0 / mode.damped)

    detuning = 2 * w0 * a / (q - 2 * w0 * rho0)  # beyond this |ω² − ωᵢ²|, the zone holds nothing as high as q
    low = jnp.minimum(jnp.sqrt(omega**2 - detuning), left)
    high = jnp.maximum(jnp.sqrt(omega**2 + detuning), right)
    h0 = jnp.sqrt(jnp.maximum(omega**2 - low**2, high**2 - omega**2) ** 2 + (2 * main.decay * high) ** 2)
    h1 = 2 * (high + main.decay)
    least_w, least_s = w0 - w2 * high**2 / 2, a - rho0 * h0
    wear1, rest1 = w1 / least_w, (rho1 * h0 + rho0 * h1) / least_s
    k1 = wear1 + rest1  # |R′ / R|
    k2 = w2 / least_w + 2 * wear1 * rest1 + (rho2 * h0 + 2 * rho1 * h1 + 2 * rho0) / least_s + 2 * k1**2
    speed = 2 * low - h0 * k1

    conditions = [
        (problem.overlap < 0) & (detuning > 0) & (least_w > 0) & (least_s > 0) & (speed > 0),
        (q > outside) & (low > omega - zone) & (high < omega + zone),
        speed**2 > (h0 + w0 * (a + rho0 * h0) / q) * (2 + 2 * h1 * k1 + h0 * k2),
        q > _ABOVE_FOLD * jnp.sqrt(problem.leak) * w0 * (a / (2 * main.decay * main.damped) + rho0),
        k1 < (1 - _ABOVE_FOLD**-2) / 2 * problem.period,
        wear1 * high + rho0 * h0 / least_s < 1.5,  # R turns by less than a right angle
    ]
    if problem.lag is not None:
        conditions.append(high * problem.lag.time < REACH)
    return reduce(operator.and_, conditions)
