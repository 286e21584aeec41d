"""The limit where one real mode dominates, in a fixed few steps, with a proof that no lobe is lower.

With no process damping, the gain p = 1/q and H = 1/M plus any strip, the equation is H + p (1 + μ e^(−iωτ)) = 0. So a
crossing needs f = |H + p|² − (pμ)² = 0, which is the lobes' envelope, and a phase that is a whole number of turns.

Near one mode H is almost a straight line, so the envelope has one lowest point, and only the lobe on either side of it
can hold the answer. Newton's method finds those two. Bounds on the other modes and on the wear then show that the
envelope is higher everywhere else. Points where they do not are left unconverged, for the full search.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics._trig import argument
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers._implicit import newton
from jaxchatter.solvers.turning._crossing import Crossing
from jaxchatter.solvers.turning._dominance import Rest, dominates
from jaxchatter.solvers.turning._scaled import Mode, Scaled, on_axis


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


class _Resonance(NamedTuple):
    """H = h / R + strip, where h is the dynamic stiffness of the `main` mode, and R holds the `others` and the wear.

    R hardly changes across a resonance. The iterations use a parabola for it, and R itself checks where they end.
    """

    problem: Scaled
    main: Mode
    others: list[Mode]
    parabola: tuple[Complex, ...] = ()  # R and its first two derivatives at the `centre`

    @classmethod
    def of(cls, problem: Scaled) -> "_Resonance":
        main, *others = stored(_dominant_first(problem.modes))
        bare = cls(problem, main, others)
        (r0, r1), (_, r2) = stored(_with_slope(lambda omega: _with_slope(bare.unworn, omega), bare.centre))
        if problem.lag is not None:
            w0, w1, w2 = stored(problem.lag.slopes_near_axis(bare.centre, 3))
            r0, r1, r2 = r0 * w0, r1 * w0 + r0 * w1, r2 * w0 + r1 * w1 * 2.0 + r0 * w2
        return bare._replace(parabola=stored((r0, r1, r2)))

    @property
    def centre(self) -> Array:
        """Near the envelope's lowest point. A strip stiffens the mode."""
        main, strip = self.main, self.problem.strip
        return main.decay + (main.omega if strip is None else jnp.sqrt(main.omega**2 + strip * jnp.abs(main.force)))

    @property
    def tolerance(self) -> Array:
        """For a frequency."""
        return 1e-5 * self.main.decay + 4 * self.problem.epsilon * self.centre

    def with_strip(self, h: Complex, r: Complex | float = 1.0) -> Complex:
        return h if self.problem.strip is None else h + r * self.problem.strip

    def proves(self, q: Array, left: Array, right: Array) -> Array:
        """That no crossing higher than `q` lies beyond these two frequencies."""
        return dominates(self.problem, self.main, self.others, Rest(self.centre, *self.parabola[:2]), q, left, right)

    def stiffness(self, omega: Array) -> Complex:
        """h."""
        return self.main.dynamic_stiffness(on_axis(omega))

    def unworn(self, omega: Array) -> Complex:
        """R / W."""
        s = on_axis(omega)
        rest = (mode.dynamic_stiffness(s).inverse() * mode.force for mode in self.others)
        return self.stiffness(omega) * sum(rest, s * 0.0) + self.main.force

    def rough(self, omega: Array) -> Complex:
        """R, from the parabola."""
        (r0, r1, r2), offset = self.parabola, omega - self.centre
        return r0 + (r1 + r2 * (offset / 2)) * offset

    def rough_inverse(self, omega: Array) -> tuple[Complex, Complex]:
        """H and its slope, from the parabola."""
        return _with_slope(lambda x: self.with_strip(self.stiffness(x) / self.rough(x)), omega)

    def rough_phase(self, omega: Array) -> _Phase:
        def direction(omega: Array) -> Complex:
            r = self.rough(omega)
            return self.with_strip(self.stiffness(omega), r) * r.conj()

        return _phase(self.problem, omega, *_with_slope(direction, omega))

    def inverse(self, omega: Array) -> tuple[Complex, Complex]:
        """H and its slope, exactly."""
        r, r_slope = _with_slope(self.unworn, omega)
        if self.problem.lag is not None:
            w, w_slope = stored(self.problem.lag.slopes_near_axis(omega, 2))
            r, r_slope = r * w, r_slope * w + r * w_slope
        h, h_slope = _with_slope(self.stiffness, omega)
        over_r = stored(r).inverse()
        h = stored(h * over_r)
        return self.with_strip(h), stored((h_slope - h * r_slope) * over_r)


@jax.jit
def quick_crossing(problem: Scaled) -> Crossing:
    resonance = _Resonance.of(problem)
    peak = _peak(resonance)
    leftmost = _just_off_fold(resonance, peak)
    left, right = _lobes_beside(resonance, peak, leftmost)

    on_left, on_right = ((jnp.abs(end.step) < resonance.tolerance) & (end.root > 0) for end in (left, right))
    q_left, q_right = _height(problem, left, on_left), _height(problem, right, on_right)
    q = jnp.maximum(q_left, q_right)
    none_on_left = (left.omega == leftmost) & (left.step < 0) & (q_left < q_right)
    falls, rises = (((end.inverse * q + 1.0).conj() * end.slope).re for end in (left, right))  # f′ / 2
    proved = on_right & (on_left | none_on_left) & (falls < 0) & (rises > 0)
    proved &= resonance.proves(q, left.omega, right.omega)
    omega = jnp.where(q_left > q_right, left.omega + left.step, right.omega + right.step)
    q = stored(jnp.where(proved, q, 0))
    return Crossing(q, stored(omega), q > 0)


@jax.jit
def quick_envelope(problem: Scaled) -> Crossing:
    """The envelope's lowest point, where f and f′ are both zero. The proof that f is convex leaves no other."""
    resonance = _Resonance.of(problem)
    peak = _peak(resonance)
    bend = stored(_with_slope(resonance.rough_inverse, peak)[1][1])

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        h, slope = resonance.inverse(state[0])
        q = (jnp.sqrt(h.re * h.re - problem.leak * h.norm()) - h.re) / h.norm()
        radius = (h + 1 / q).conj()
        change = stored((radius * slope).re / (slope.norm() + (radius * bend).re))
        return (state[0] - change, q), jnp.abs(change)

    (omega, q), last = newton(step, (peak, 0 * peak), 8, lambda _, last: last > resonance.tolerance)
    proved = (last <= resonance.tolerance) & (q > 0) & resonance.proves(q, omega, omega)
    q = stored(jnp.where(proved, q, 0))
    return Crossing(q, stored(omega), q > 0)


def _peak(resonance: _Resonance) -> Array:
    """The frequency of the envelope's lowest point: with H as a line, where the smallest circle f = 0 touches it."""

    def step(omega: Array) -> tuple[Array, Array]:
        h, slope = resonance.rough_inverse(omega)
        length = abs(slope)
        lean = -resonance.problem.overlap * length - slope.im
        change = ((h * lean + (h.conj() * slope).im).conj() * slope).re / (lean * length * length)
        return omega - change, jnp.abs(change)

    return newton(step, resonance.centre + 0 * resonance.problem.period, 3)[0]


def _just_off_fold(resonance: _Resonance, peak: Array) -> Array:
    """The least frequency that Newton's method may try. At the fold itself the phase has an infinite slope."""
    cos = jnp.minimum(1.01 * jnp.sqrt(resonance.problem.leak) + 0.02, 1)
    height, rise = ((part * Complex(cos, jnp.sqrt(1 - cos * cos))).im for part in resonance.rough_inverse(peak))
    return stored(peak - height / rise)


def _lobes_beside(resonance: _Resonance, peak: Array, leftmost: Array) -> tuple[_Side, _Side]:
    """The nearest frequency below `peak`, and the nearest above, at which the phase is a whole number of turns."""
    at_peak, near = stored(resonance.rough_phase(peak)), 1e-3 * resonance.main.decay

    def solve(side: Array) -> _Side:
        turns = jnp.floor(at_peak.turns) + side

        def step(omega: Array, at: _Phase) -> tuple[Array, Array]:
            moved = stored(jnp.maximum(omega + (turns - at.turns) / at.slope, leftmost))
            return moved, jnp.abs(moved - omega)

        first, length = step(peak, at_peak)
        omega = newton(lambda x: step(x, resonance.rough_phase(x)), first, 12, lambda _, last: last > near, length)[0]
        h, slope = resonance.inverse(omega)
        end = _phase(resonance.problem, omega, h, slope)
        return _Side(omega, (turns - end.turns) / end.slope, h, slope, end.root)

    sides = lax.map(solve, jnp.arange(2, dtype=peak.dtype))
    return jax.tree.map(operator.itemgetter(0), sides), jax.tree.map(operator.itemgetter(1), sides)


def _height(problem: Scaled, end: _Side, crosses: Array) -> Array:
    """q on the envelope at the `end`, after the last step if that reaches a crossing."""
    h, slope = end.inverse, end.slope
    q, stretch = (end.root - h.re) / h.norm(), (h.conj() * slope).re
    root_slope = (h.re * slope.re - problem.leak * stretch) / end.root
    return stored(q + jnp.where(crosses, end.step * (root_slope - slope.re - 2 * q * stretch) / h.norm(), 0))
