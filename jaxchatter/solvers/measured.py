"""Turning at constant speed with measured FRFs, beside any modes.

With a gain p on the force, the characteristic equation on the imaginary axis is 1 + p (A + B e^(−iωτ)) = 0. Its
solutions lie on q = 1/p = −Re A ± √(|B|² − (Im A)²), wherever a phase that grows with ωτ is a whole number of turns.
Comparing that number at the two ends of each interval between lines finds every crossing, however many lobes the
interval holds. The intervals are then narrowed down in the order of the highest q that they could give.

An FRF is a cubic between its lines, which must resolve its peaks. Below them it is a spring and above them a mass.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics.chip import straight_edge
from jaxchatter.physics.modes import Frf, modal_receptance
from jaxchatter.physics.turning import Turning, directional_factors
from jaxchatter.physics.wear import wear_factor
from jaxchatter.solvers._implicit import Pair, implicit_root
from jaxchatter.solvers._trig import argument
from jaxchatter.solvers.status import Status
from jaxchatter.solvers.turning import Limit, RootCount

__all__ = ["coefficient_limit", "count_unstable_roots", "width_limit"]

_TURN = 2 * np.pi
_PARTS, _LEVELS = 16, 6  # an interval is narrowed 16⁶ times
_ROUNDING = 1e-6  # of |B|: the trivial solution q = 0 of a straight edge is off by less

_Problem = tuple[Turning, tuple[Frf, ...]]
_Loop = Callable[[Array], tuple[Array, Array]]


def _interpolated(frf: Frf, omega: Array) -> Array:
    lines, values = jnp.asarray(frf.omega), jnp.asarray(frf.receptance)
    inside = jnp.clip(omega, lines[0], lines[-1])
    first = jnp.clip(jnp.searchsorted(lines, inside) - 2, 0, len(lines) - 4)
    x = [lines[first + i] for i in range(4)]
    weights = [jnp.prod(jnp.stack([(inside - x[j]) / (x[i] - x[j]) for j in range(4) if j != i]), 0) for i in range(4)]
    value = jnp.sum(jnp.stack([weight * values[first + i] for i, weight in enumerate(weights)]), 0)
    ratio = omega / inside
    return jnp.where(ratio < 1, value.real + 1j * ratio * value.imag, value / jnp.maximum(ratio, 1) ** 2)


def _terms(problem: _Problem, omega: Array) -> tuple[Array, Array, Array]:
    """The force from the present pass, that from the previous one without its delay, and the process damping."""
    cut, frfs = problem
    s = 1j * omega
    g = jnp.concatenate([modal_receptance(cut.modes, s), *(_interpolated(frf, omega)[..., None] for frf in frfs)], -1)
    angles = jnp.concatenate([cut.modes.angle, *(jnp.reshape(frf.angle, 1) for frf in frfs)])
    oriented, normal = directional_factors(angles, cut.force_angle)
    force = cut.coefficient * (g * oriented).sum(-1)
    if cut.wear is not None:
        force = force * wear_factor(cut.wear, s * cut.contact_time)
    damping = jnp.zeros(()) if cut.process_damping is None else s * cut.viscosity * (g * normal).sum(-1)
    return force * cut.chip.present, force * cut.chip.previous, damping


def _loop(width: bool, problem: _Problem, omega: Array) -> tuple[Array, Array]:
    """A and B. A gain on the width acts on the process damping too, and one on the coefficient does not."""
    present, previous, damping = _terms(problem, omega)
    return (present + damping, previous) if width else (present / (1 + damping), previous / (1 + damping))


def _nodes(problem: _Problem) -> Array:
    """The FRFs' lines, as close ones around each mode, and sparse ones from almost zero to where nothing responds."""
    cut, frfs = problem
    damping = cut.modes.damping_ratio[:, None]
    around = cut.modes.omega[:, None] * jnp.exp(damping * jnp.sinh(jnp.arcsinh(2 / damping) * np.linspace(-1, 1, 256)))
    known = jnp.concatenate([around.ravel(), *(frf.omega for frf in frfs)])
    return jnp.sort(jnp.concatenate([known, known.max() * np.append(1e-10, np.geomspace(1e-5, 1e4, 128))]))


def _turns(z: Array) -> Array:
    return argument(Complex.of(z)) / _TURN


def _step(turns: Array) -> Array:
    """The change of a phase over each interval, by the shorter way round."""
    return jnp.diff(turns) - jnp.round(jnp.diff(turns))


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
    offset, phase = argument(Complex(cosine, clipped)) / _TURN, _turns(b)
    start, advance = omega[:-1] * period / _TURN - phase[:-1], jnp.diff(omega) * period / _TURN - _step(phase)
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
        omega = jnp.linspace(state[0], state[1], _PARTS + 1)
        left, right = _crossings(omega, *loop(omega), period, floor)
        q = (jnp.maximum(left, 0) + jnp.maximum(right, 0)) / 2
        part = jnp.argmax(q)
        return select(q[part] > 0, (omega[part], omega[part + 1], q[part]), state)

    low, high, q = lax.fori_loop(0, _LEVELS, narrow, (low, high, jnp.zeros_like(low)))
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


def _boundary(width: bool, floor: bool, problem: _Problem, omega: Array, gain: Array) -> Pair:
    if floor:  # q is stationary there, so the frequency may be held
        a, b = _loop(width, problem, lax.stop_gradient(omega))
        return omega - lax.stop_gradient(omega), jnp.abs(1 + gain * a) - gain * jnp.abs(b)
    a, b = _loop(width, problem, omega)
    value = 1 + gain * (a + b * jnp.exp(-1j * omega * problem[0].period))
    return value.real, value.imag


def _limit(cut: Turning, frfs: Sequence[Frf], width: bool, floor: bool) -> Limit:
    problem = cut._replace(chip=straight_edge(1.0)) if width else cut._replace(coefficient=1.0), tuple(frfs)
    fixed = lax.stop_gradient(problem)
    best, sound = _highest(partial(_loop, width, fixed), _nodes(fixed), fixed[0].period, floor)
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


def count_unstable_roots(cut: Turning, frfs: Sequence[Frf]) -> RootCount:
    """By the argument principle on P + Q e^(−iωτ), which winds as P does but for the lobes where |Q| > |P|."""
    problem = lax.stop_gradient((cut, tuple(frfs)))
    period = problem[0].period

    def parts(omega: Array) -> tuple[Array, Array]:
        present, previous, damping = _terms(problem, omega)
        return 1 + present + damping, previous

    def follow(omega: Array) -> tuple[Array, Array, Array]:
        """The turns of the whole over each interval, whether a band ends there, and its phase at the nodes."""
        p, q = parts(omega)
        band = Complex.of(q).norm() > Complex.of(p).norm()
        whole = _turns(p + q * jnp.exp(-1j * omega * period))
        present, delayed = _turns(p), _turns(q)
        leader = jnp.where(band, delayed - omega * period / _TURN, present)
        lead = jnp.where(band[1:], _step(delayed) - jnp.diff(omega) * period / _TURN, _step(present))
        # The whole is never more than a quarter turn from the larger of its two terms.
        follows = lead + jnp.diff(whole - leader - jnp.round(whole - leader))
        return follows, band[1:] != band[:-1], whole

    def across(low: ArrayLike, high: ArrayLike) -> Array:
        """The turns over an interval in which a band ends: at last it is so short that the whole hardly turns."""

        def narrow(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            omega = jnp.linspace(state[0], state[1], _PARTS + 1)
            follows, edges, whole = follow(omega)
            part = jnp.argmax(edges)
            turns = jnp.where(edges, _step(whole), follows)
            return omega[part], omega[part + 1], state[2] + turns.sum() - turns[part], turns[part]

        *_, others, last = lax.fori_loop(0, _LEVELS, narrow, (low, high, 0 * period, 0 * period))
        return others + last

    def add_edge(state: tuple[Array, Array]) -> tuple[Array, Array]:
        index = jnp.argmax(state[1])
        return state[0] + across(omega[index], omega[index + 1]), state[1] & (jnp.arange(len(edges)) != index)

    omega = _nodes(problem)
    follows, edges, _ = follow(omega)
    turns = lax.while_loop(lambda state: state[1].any(), add_edge, (jnp.where(edges, 0, follows).sum(), edges))[0]
    count = jnp.round(-2 * turns)
    sound = (count >= 0) & (jnp.abs(count + 2 * turns) < 0.25)
    return RootCount(jnp.int32(count), jnp.int8(jnp.where(sound, Status.TRUSTED, Status.NOT_CONVERGED)))
