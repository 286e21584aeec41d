"""The highest crossing where one mode dominates, in a fixed few steps, with a proof that it is the highest.

With H = 1/M, m = |μ| and the gain p = 1/q, a crossing needs f = |H + p|² − (pm)² = 0. Near one mode H is almost a
straight line, so f is convex and only the two lobes beside its minimum can hold the answer. Points where that cannot
be proved are left unconverged, for the full search. There must be no process damping.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics._trig import argument
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers._implicit import newton
from jaxchatter.solvers.turning._crossing import Crossing
from jaxchatter.solvers.turning._lag import REACH
from jaxchatter.solvers.turning._scaled import Mode, Scaled, on_axis

# Crossings this far above the fold, where the curve's branches meet, come once a lobe if H turns slowly enough.
_ABOVE_FOLD = 1.15


class _Phase(NamedTuple):
    """`turns` is a whole number at each crossing on the upper branch. It has a `slope` in ω."""

    turns: Array
    slope: Array
    root: Array  # √(m²|H|² − Im²H), or zero off the curve


class _Side(NamedTuple):
    """The end of Newton's method on one side of the peak, with the `step` that it would take next."""

    omega: Array
    step: Array
    inverse: Complex
    slope: Complex
    root: Array


def _phase(problem: Scaled, omega: Array, h: Complex, slope: Complex) -> _Phase:
    """From H and dH/dω, or from any positive multiple of H and its slope."""
    square = h.re * h.re - problem.leak * h.norm()
    on_curve = (square > 0) & (h.re < 0)
    root = jnp.sqrt(jnp.where(on_curve, square, 0))
    turning = (h.conj() * slope).im * jnp.where(on_curve, root - h.re, 1) / (h.norm() * jnp.where(on_curve, root, 1))
    turns = (omega * problem.period + argument(h * Complex(-root, h.im))) / (2 * math.pi) - 0.5
    return _Phase(turns, (problem.period + turning) / (2 * math.pi), root)


def _with_slope(function: Callable[[Array], Any], omega: Array) -> tuple[Any, Any]:
    return jax.jvp(function, (omega,), (jnp.ones_like(omega),))


def _dominant_first(modes: tuple[Mode, ...]) -> list[Mode]:
    ordered = list(modes)
    for i in range(1, len(ordered)):
        first, other = (jnp.abs(mode.force) / (mode.decay * mode.omega) for mode in (ordered[0], ordered[i]))
        ordered[0], ordered[i] = select(other > first, (ordered[i], ordered[0]), (ordered[0], ordered[i]))
    return ordered


def quick_crossing(problem: Scaled) -> Crossing:
    main, *others = _dominant_first(problem.modes)
    main, others = stored((main, others))

    def residue(omega: Array) -> Complex:
        """R / W, where H = h / R."""
        s = on_axis(omega)
        rest = (mode.dynamic_stiffness(s).inverse() * mode.force for mode in others)
        return main.dynamic_stiffness(s) * sum(rest, s * 0.0) + main.force

    # R hardly changes across a resonance. The iterations use a parabola for it, and R itself checks where they end.
    centre = main.omega + main.decay
    (r0, r1), (_, r2) = stored(_with_slope(lambda omega: _with_slope(residue, omega), centre))
    if problem.lag is not None:
        w0, w1, w2 = stored(problem.lag.slopes_near_axis(centre, 3))
        r0, r1, r2 = r0 * w0, r1 * w0 + r0 * w1, r2 * w0 + r1 * w1 * 2.0 + r0 * w2
    r0, r1, r2 = stored((r0, r1, r2))

    def parabola(omega: Array) -> Complex:
        return r0 + (r1 + r2 * ((omega - centre) / 2)) * (omega - centre)

    def inverse(omega: Array) -> Complex:
        return main.dynamic_stiffness(on_axis(omega)) / parabola(omega)

    def rough_phase(omega: Array) -> _Phase:
        direction = _with_slope(lambda each: main.dynamic_stiffness(on_axis(each)) * parabola(each).conj(), omega)
        return _phase(problem, omega, *direction)

    def towards_peak(_: int, omega: Array) -> Array:
        """Take H as a line, and find where the smallest circle f = 0 touches it."""
        h, slope = _with_slope(inverse, omega)
        length = abs(slope)
        lean = -problem.overlap * length - slope.im
        return omega - ((h * lean + (h.conj() * slope).im).conj() * slope).re / (lean * length * length)

    peak = lax.fori_loop(0, 3, towards_peak, centre + 0 * problem.period)
    at_peak = stored(rough_phase(peak))
    # Newton's method is kept just off the fold, where the phase has an infinite slope.
    cos = jnp.minimum(1.01 * jnp.sqrt(problem.leak) + 0.02, 1)
    height, rise = ((each * Complex(cos, jnp.sqrt(1 - cos * cos))).im for each in _with_slope(inverse, peak))
    leftmost = stored(peak - height / rise)

    def solve(side: Array) -> _Side:
        turns = jnp.floor(at_peak.turns) + side

        def step(omega: Array, at: _Phase) -> tuple[Array, Array]:
            moved = stored(jnp.maximum(omega + (turns - at.turns) / at.slope, leftmost))
            return moved, jnp.abs(moved - omega)

        first, length = step(peak, at_peak)
        omega = newton(lambda x: step(x, rough_phase(x)), first, 12, lambda _, last: last > 1e-3 * main.decay, length)[
            0
        ]
        r, r_slope = _with_slope(residue, omega)
        if problem.lag is not None:
            w, w_slope = stored(problem.lag.slopes_near_axis(omega, 2))
            r, r_slope = r * w, r_slope * w + r * w_slope
        h, h_slope = _with_slope(lambda each: main.dynamic_stiffness(on_axis(each)), omega)
        r = stored(r)
        over_r = r.inverse()
        h = stored(h * over_r)
        slope = stored((h_slope - h * r_slope) * over_r)
        end = _phase(problem, omega, h, slope)
        return _Side(omega, (turns - end.turns) / end.slope, h, slope, end.root)

    def height_after_step(end: _Side) -> Array:
        h, slope = end.inverse, end.slope
        q, stretch = (end.root - h.re) / h.norm(), (h.conj() * slope).re
        root_slope = (h.re * slope.re - problem.leak * stretch) / end.root
        return stored(q + jnp.where(crosses(end), end.step * (root_slope - slope.re - 2 * q * stretch) / h.norm(), 0))

    def crosses(end: _Side) -> Array:
        return (jnp.abs(end.step) < 1e-5 * main.decay + 4 * problem.epsilon * peak) & (end.root > 0)

    sides = lax.map(solve, jnp.arange(2, dtype=peak.dtype))
    left, right = (jax.tree.map(operator.itemgetter(side), sides) for side in range(2))
    q_left, q_right = height_after_step(left), height_after_step(right)
    q = jnp.maximum(q_left, q_right)
    solved = crosses(right) & (crosses(left) | ((left.omega == leftmost) & (left.step < 0) & (q_left < q_right)))
    falls, rises = (((end.inverse * q + 1.0).conj() * end.slope).re for end in (left, right))
    proved = solved & (falls < 0) & (rises > 0) & _dominates(problem, main, others, q, left.omega, right.omega)
    omega = jnp.where(q_left > q_right, left.omega + left.step, right.omega + right.step)
    q = stored(jnp.where(proved, q, 0))
    return Crossing(q, stored(omega), q > 0)


def _dominates(problem: Scaled, main: Mode, others: list[Mode], q: Array, left: Array, right: Array) -> Array:
    """Whether higher crossings can lie only in a window around `main` in which f is convex and each lobe has one.

    In the window H = h / R, with R = W (a + h ρ) and ρ the other modes. Names ending in a digit bound that derivative.
    """
    w0, w1, w2 = (1.0, 0.0, 0.0) if problem.lag is None else (problem.lag.bound(k) for k in range(3))
    omega, a = main.omega, main.force
    zone = reduce(jnp.minimum, (jnp.abs(mode.omega - omega) / 2 for mode in others), 0.6 * omega)
    rho0 = rho1 = rho2 = jnp.zeros_like(omega)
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
