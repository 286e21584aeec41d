"""Limits in the force coefficient and the width.

With a gain p on the force, the characteristic equation on the imaginary axis is 1 + p (A + B e^(−iωτ)) = 0. Its
solutions lie on q = 1/p = −Re A ± √(|B|² − (Im A)²), wherever a phase that grows with ωτ is a whole number of turns.
Comparing that number at the two ends of each interval between lines finds every crossing, however many lobes the
interval holds. The intervals are then narrowed down in the order of the highest q that they could give.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics._trig import argument
from jaxchatter.physics.chip import straight_edge
from jaxchatter.physics.modes import Frf
from jaxchatter.physics.structure import surely_passive
from jaxchatter.physics.turning import Turning, pole_factors
from jaxchatter.solvers._implicit import Reals, implicit_root
from jaxchatter.solvers._limit import Limit
from jaxchatter.solvers.measured._count import count_unstable_roots
from jaxchatter.solvers.measured._response import LEVELS, PARTS, TURN, MeasuredCut, step_of, turns_of
from jaxchatter.solvers.status import Status

_ROUNDING = 1e-6  # of |B|: the trivial solution q = 0 of a straight edge is off by less

_Loop = Callable[[Array], tuple[Array, Array]]


def _loop(width: bool, problem: MeasuredCut, omega: Array) -> tuple[Array, Array]:
    """A and B. A gain on the width acts on the process damping too, and one on the coefficient does not."""
    present, previous, damping = problem.terms(omega)
    return (present + damping, previous) if width else (present / (1 + damping), previous / (1 + damping))


def _crossings(omega: Array, a: Array, b: Array, period: Array, floor: bool) -> tuple[Array, Array]:
    """For each interval, q at the two ends of the upper branch that has a crossing there, or zeros if neither has."""
    size = abs(Complex.of(b))
    sine = -a.imag / size
    # Only the part of an interval with |sine| ≤ 1 can hold a crossing.
    clipped = jnp.clip(sine, -1, 1)
    outside = jnp.abs(sine) > 1 + 1e-12
    rise = jnp.diff(sine)
    ends = (
        (jnp.where(outside[:-1], (clipped - sine)[:-1] / rise, 0), slice(None, -1)),
        (jnp.where(outside[1:], 1 + (clipped - sine)[1:] / rise, 1), slice(1, None)),
    )
    possible = ~(outside[:-1] & outside[1:] & (clipped[:-1] == clipped[1:]))
    cosine = jnp.sqrt((1 - clipped) * (1 + clipped))
    offset, phase = argument(Complex(cosine, clipped)) / TURN, turns_of(b)
    start, advance = omega[:-1] * period / TURN - phase[:-1], jnp.diff(omega) * period / TURN - step_of(phase)
    centre = [-a.real[:-1] - t * jnp.diff(a.real) for t, _ in ends]
    found = [jnp.zeros_like(start)] * 2
    for side, turns in ((-1, offset), (1, 0.5 - offset)):
        first, last = (jnp.floor(start + t * advance + turns[end]) for t, end in ends)
        q = [middle + side * (size * cosine)[end] for middle, (_, end) in zip(centre, ends, strict=True)]
        crossed = possible & (floor | (first != last)) & (jnp.maximum(*q) > _ROUNDING * size[1:])
        found = select(crossed, q, found)
    return found[0], found[1]


class _Best(NamedTuple):
    q: Array
    omega: Array


def _narrowed(loop: _Loop, low: Array, high: Array, period: Array, floor: bool) -> _Best:
    """The highest crossing in an interval. One so marginal that it vanishes on the way keeps its last estimate."""

    def narrow(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        omega = jnp.linspace(state[0], state[1], PARTS + 1)
        left, right = _crossings(omega, *loop(omega), period, floor)
        q = (jnp.maximum(left, 0) + jnp.maximum(right, 0)) / 2
        part = jnp.argmax(q)
        return select(q[part] > 0, (omega[part], omega[part + 1], q[part]), state)

    low, high, q = lax.fori_loop(0, LEVELS, narrow, (low, high, jnp.zeros_like(low)))
    return _Best(q, (low + high) / 2)


def _highest(loop: _Loop, omega: Array, period: Array, floor: bool) -> tuple[_Best, Array]:
    a, b = loop(omega)
    bounds = jnp.maximum(*_crossings(omega, a, b, period, floor))
    bulge = 0.04 * (abs(Complex.of(jnp.diff(a))) + abs(Complex.of(jnp.diff(b))))  # of q between two lines
    static = -(a[0] + b[0]).real  # a round nose can dig in with no vibration

    def examine(state: tuple[_Best, Array, Array]) -> tuple[_Best, Array, Array]:
        best, bounds, index = state
        found = _narrowed(loop, omega[index], omega[index + 1], period, floor)
        bounds = jnp.where(jnp.arange(len(bounds)) == index, 0, bounds)
        better = (found.q > best.q) & (found.q > 100 * _ROUNDING * jnp.abs(b[index]))
        return select(better, found, best), bounds, jnp.argmax(bounds)

    bounds = jnp.where(bounds > 0, bounds + bulge, 0)
    first = _Best(jnp.where(static > _ROUNDING * jnp.abs(b[0]), static, 0), omega[0]), bounds, jnp.argmax(bounds)
    best = lax.while_loop(lambda state: state[1][state[2]] > state[0].q, examine, first)[0]
    return best, jnp.isfinite(jnp.sum(a + b))


def _boundary(width: bool, floor: bool, problem: MeasuredCut, omega: Array, gain: Array) -> Reals:
    if floor:  # q is stationary there, so the frequency may be held
        a, b = _loop(width, problem, lax.stop_gradient(omega))
        return omega - lax.stop_gradient(omega), jnp.abs(1 + gain * a) - gain * jnp.abs(b)
    a, b = _loop(width, problem, omega)
    value = 1 + gain * (a + b * jnp.exp(-1j * omega * problem.cut.period))
    return value.real, value.imag


def _damping_is_harmless(problem: MeasuredCut, width: bool, q: Array) -> Array:
    """Whether the first crossing is the limit. With complex residues, process damping can feed a vibration: with no
    cutting force at all, or by bringing a root in from infinite frequency as the edge widens.
    """
    cut, structure = problem.cut, problem.cut.structure
    if not width:
        return count_unstable_roots(cut._replace(coefficient=0.0), problem.frfs).stable
    at_infinity = cut.viscosity * pole_factors(structure, 0.0)[1] * (0.0 if structure.skew is None else structure.skew)
    return q + at_infinity.sum() >= -1e-12 * jnp.abs(at_infinity).sum()


def _limit(cut: Turning, frfs: Sequence[Frf], width: bool, floor: bool) -> Limit:
    problem = MeasuredCut(
        cut._replace(chip=straight_edge(1.0)) if width else cut._replace(coefficient=1.0), tuple(frfs)
    )
    fixed = problem.for_search()
    best, sound = _highest(partial(_loop, width, fixed), fixed.nodes(), fixed.cut.period, floor)
    passive = surely_passive(cut.structure) and all(frf.force_angle is None for frf in frfs)
    if cut.process_damping is not None and not passive:
        sound &= _damping_is_harmless(fixed, width, best.q)
    finite = best.q > 0
    root = best.omega, 1 / jnp.where(finite, best.q, 1)
    omega, gain = implicit_root(partial(_boundary, width, floor), problem, root)
    return Limit.of(gain, omega, cut.period, finite, jnp.where(sound, Status.TRUSTED, Status.NOT_CONVERGED))


def coefficient_limit(cut: Turning, frfs: Sequence[Frf], *, floor: bool = False) -> Limit:
    """The least `coefficient` at which the cut chatters. The structure is `frfs` plus `cut.modes`, which may be empty.

    Each FRF has four lines or more, above 0 Hz. `floor` leaves the phase ωτ free, which gives the lobes' envelope.
    """
    return _limit(cut, frfs, False, floor)


def width_limit(cut: Turning, frfs: Sequence[Frf], *, floor: bool = False) -> Limit:
    """The least width of a straight edge at which the cut chatters, as `coefficient_limit`. `chip` is not read."""
    return _limit(cut, frfs, True, floor)
