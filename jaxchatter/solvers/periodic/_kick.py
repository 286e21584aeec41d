"""One step of a cut by kicks, at a cost that is linear in the poles.

The displacement is the force convolved with the structure's impulse response. The trapezoidal rule on an even mesh
makes that a kick at each node, followed by the exact free motion of each pole. For forces without harmonics near the
sampling rate, the rule errs only at its near end, where Euler and Maclaurin's terms put it right. With J the impulse
at a node, w the time that it stands for, and (q, q′) an oscillator's state just before it,

    true q = q + (1 + ω²w²/60) w J / 12,        true q′ = q′ + (1/2 − σw/6) J − (dJ/dn) / 12.

The error that is left falls as the fourth power of the step.

Every array has lanes along its last axis. `kick` runs inside kernels, so it takes vectors and matrices as lists, and
whatever has a row for each pole as a list of bundles of those rows.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter.physics._trig import horner
from jaxchatter.solvers._fusion import stored, total
from jaxchatter.solvers.periodic._oscillators import Oscillators

_COS, _SINC = ([(-1) ** k / math.factorial(2 * k + odd) for k in range(10)] for odd in (0, 1))


class Flight(NamedTuple):
    """From just after a kick to just before the next: q′ ← `keep` q′ − `spring` q, then q ← `stay` q + `travel` q′.

    Neither needs the other's old value, so both are updated in place. Each field has a row for each pole.
    """

    keep: Any
    spring: Any
    stay: Any
    travel: Any


class Reader(NamedTuple):
    """The weights of q and of q′, (displacements, poles), and of the earlier impulses, (displacements, forces)."""

    position: Any
    velocity: Any
    impulses: Any


class Wiring(NamedTuple):
    """What is the same at every node. `inputs` is (forces, poles)."""

    inputs: Any
    displacement: Reader
    rate: Reader | None

    @classmethod
    def of(cls, motion: Oscillators, damped: bool) -> "Wiring":
        def reader(position: Array | None, velocity: Array | None) -> Reader:
            weights = [None if factor is None else motion.outputs * factor for factor in (position, velocity)]
            return Reader(weights[0], weights[1], None if velocity is None else _summed(motion, velocity))

        displacement, rate = _weights(motion)
        return cls(motion.inputs, reader(*displacement), reader(*rate) if damped else None)

    @property
    def earlier_impulses(self) -> int:
        """How many numbers the state holds for dJ/dn."""
        return 2 * self.inputs.shape[0] * (self.rate is not None or self.displacement.velocity is not None)


class Timing(NamedTuple):
    """What depends on the time between nodes: the `flight`, what an impulse moves at its own node, and dψ/dθ."""

    flight: Any
    give: Any
    slope: Any


class Node(NamedTuple):
    """The force from the displacement and from its rate, and what takes the whole force to the impulse.

    With no `solve`, the coefficients give the impulse at once.
    """

    present: Any
    viscous: Any
    solve: Any
    timing: Timing


class State(NamedTuple):
    position: list[Array]
    velocity: list[Array]
    impulses: list[Array]  # the last, then the one before


def _weights(motion: Oscillators) -> tuple[tuple[Array | None, ...], ...]:
    """Of q and q′ in the displacement, and in its rate."""
    a, b = motion.mobility, motion.skew
    return ((a, None), (None, a)) if b is None else ((a, b), (-b * motion.omega**2, a - 2 * motion.decay * b))


def _summed(motion: Oscillators, response: Array) -> Array:
    """From a response of each pole, (..., poles, lanes), to (..., displacements, forces, lanes)."""
    return total(jnp.unstack(response[..., None, None, :, :] * (motion.outputs[:, None] * motion.inputs), axis=-2))


def _within_kick(motion: Oscillators, weights: tuple[Array | None, ...], span: Array) -> Array:
    """What an impulse that stands for the time `span` adds at its own node, to the displacement or to its rate."""
    span = span[..., None, :]
    shares = span / 12 * (1 + (motion.omega * span) ** 2 / 60), 3 / 8 - motion.decay * span / 6
    terms = (weight * share for weight, share in zip(weights, shares, strict=True) if weight is not None)
    return _summed(motion, total(terms))


def timing_of(motion: Oscillators, time: Array, span: Array, slope: Array | None) -> Timing:
    """For a node that stands for the time `span`, and is `time` before the next."""
    time = time[..., None, :]
    square, fade = (motion.omega**2 - motion.decay**2) * time**2, stored(jnp.exp(-motion.decay * time))
    sine = stored(horner(_SINC, square) * time)
    cosine = stored(horner(_COS, square) - motion.decay * sine)
    flight = Flight(fade * cosine, motion.omega**2 * fade * sine, fade / cosine, sine / cosine)
    return Timing(flight, _within_kick(motion, _weights(motion)[0], span), slope)


def product(left: Array, right: Array) -> Array:
    """Of small matrices, (..., rows, columns, lanes)."""
    return total(left[..., k, None, :] * right[..., k, None, :, :] for k in range(right.shape[-3]))


def solve_of(motion: Oscillators, present: Array, viscous: Array | None, timing: Timing, span: Array) -> Array:
    """The force at a node depends on what its own kick does to the tool, so each node has a small system to solve."""
    weight = span[..., None, None, :]
    loop = product(present, timing.give) * weight
    if viscous is not None:
        rate = _within_kick(motion, _weights(motion)[1], span) * weight
        rate += 0 if motion.skew is None else _summed(motion, motion.skew)
        loop += product(viscous, rate) * (1 if timing.slope is None else timing.slope[..., None, None, :])
    if loop.shape[-2] == 1:
        return weight / (1 - loop)
    loop = stored(loop)
    a, b, c, d = (loop[..., row, None, column, None, :] for row in (0, 1) for column in (0, 1))
    return ((1 - a - d) * np.eye(2, dtype=loop.dtype)[..., None] + loop) * (weight / ((1 - a) * (1 - d) - b * c))


def listed(array: Any, *index: Any, bundles: Sequence[slice] | None = None) -> Any:
    """`array[index]`, of a ref or an array, as nested lists of its last axis, or of `bundles` of its last two."""
    if array is None:
        return None
    if len(index) + (1 if bundles is None else 2) < array.ndim:
        return [listed(array, *index, row, bundles=bundles) for row in range(array.shape[len(index)])]
    return array[(*index, ...)] if bundles is None else [array[(*index, rows)] for rows in bundles]


def listed_wiring(wiring: Wiring, bundles: Sequence[slice]) -> Wiring:
    def reader(own: Reader) -> Reader:
        return Reader(listed(own.position, bundles=bundles), listed(own.velocity, bundles=bundles), listed(own[2]))

    rate = None if wiring.rate is None else reader(wiring.rate)
    return Wiring(listed(wiring.inputs, bundles=bundles), reader(wiring.displacement), rate)


def listed_timing(timing: Timing, *index: Any, bundles: Sequence[slice]) -> Timing:
    flight = [Flight(*(field[(*index, rows)] for field in timing.flight)) for rows in bundles]
    return Timing(flight, listed(timing.give, *index), listed(timing.slope, *index))


def times(matrix: Sequence[Sequence[Array]], vector: Sequence[Array]) -> list[Array]:
    return [total(entry * number for entry, number in zip(row, vector, strict=True)) for row in matrix]


def plus(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    return [a + b for a, b in zip(first, second, strict=True)]


def over_poles(bundle: Array) -> Array:
    """The sum. A CPU does not vectorise a long one over the lanes unless it is written out."""
    return bundle.sum(0) if len(bundle) <= 8 else total(jnp.unstack(bundle))


def _read(reader: Reader, state: State) -> list[Array]:
    parts = [
        [over_poles(row) for row in times(weights, bundles)]
        for weights, bundles in zip(reader[:2], state[:2], strict=True)
        if weights is not None
    ]
    if reader.impulses is not None:
        forces = len(state.impulses) // 2
        change = [state.impulses[k] / 6 - state.impulses[forces + k] / 24 for k in range(forces)]
        parts.append(times(reader.impulses, change))
    return [total(terms) for terms in zip(*parts, strict=True)]


def kick(
    wiring: Wiring, node: Node, store: Callable[[Any], Any], state: State, past: list[Array]
) -> tuple[State, list[Array]]:
    """The state before the next node, and the displacement at this one. `past` is the force from earlier passes."""
    # Storing a lone product would cost more than it saves: LLVM unrolls so small a loop, and does not vectorise it.
    displacement = _read(wiring.displacement, state)
    displacement = store(displacement) if sum(map(len, state.position)) > 1 else displacement
    force = plus(times(node.present, displacement), past)
    if wiring.rate is not None:
        rate = store(_read(wiring.rate, state))
        if node.timing.slope is not None:
            rate = [part * node.timing.slope for part in rate]
        force = plus(force, times(node.viscous, rate))
    impulse = store(force if node.solve is None else times(node.solve, store(force) if len(force) > 1 else force))

    pushes = times(list(zip(*wiring.inputs, strict=True)), impulse)
    positions, velocities = [], []
    for flight, position, velocity, push in zip(
        node.timing.flight, state.position, state.velocity, pushes, strict=True
    ):
        velocities.append(flight.keep * (velocity + push) - flight.spring * position)
        positions.append(flight.stay * position + flight.travel * velocities[-1])
    earlier = [*impulse, *state.impulses][: len(state.impulses)]
    return State(positions, velocities, earlier), plus(displacement, times(node.timing.give, impulse))
