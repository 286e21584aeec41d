"""The scheme (9) to (15) of Sastry, Kapoor, DeVor and Dullerud: forward Euler, with delays rounded to whole steps.

    Rₙ₊₁ = (I + Δ Aₙ) Rₙ + Δ Bₙ Rₙ₋τₙ

It is of first order, and lowers each damping ratio by about ωΔ/2. The paper forms the transition matrix, whose size
limits it to one mode. Here the same matrix is only applied to vectors. The cut is stable if the matrix's largest
eigenvalue lies inside the unit circle. That is found as in `solvers.periodic`, but on this one mesh, so the scheme's
own error goes unchecked. Nothing here has a derivative.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics.milling import Milling
from jaxchatter.physics.spindle import nominal_angle, speed_ratio, spindle_angle
from jaxchatter.solvers.periodic import Limit, Resolution, Stability, VaryingTurning
from jaxchatter.solvers.periodic._batching import each_lane, pick, put, zeros
from jaxchatter.solvers.periodic._limit import LimitProblem, checked_limit
from jaxchatter.solvers.periodic._resolution import Needs, covering, known_needs
from jaxchatter.solvers.periodic._scheme import TOLERANCE, Discretisation, Effort
from jaxchatter.solvers.periodic._stability import dominant
from jaxchatter.solvers.periodic._systems import as_arrays, model_of
from jaxchatter.solvers.periodic._transition import Flat

Cut = Milling | VaryingTurning


class Scheme(NamedTuple):
    """A repeat of the pitch, or a revolution, has `stretches` of `side`² steps. No delay is shorter than a stretch."""

    side: int
    stretches: int
    memory: int  # stretches in the longest delay
    resolution: Resolution

    @property
    def steps(self) -> int:
        return self.stretches * self.side**2


def scheme_for(needs: Needs, steps: float, blocks: int = 1) -> Scheme:
    shortest, longest = (np.asarray(delay)[needs.valid] for delay in (needs.features.shortest, needs.features.longest))
    stretches = math.ceil(1 / shortest.min(initial=1) - 1e-9)
    resolution = covering(needs, needs.workable(TOLERANCE), TOLERANCE, blocks)
    side, memory = math.ceil(math.sqrt(steps / stretches)), math.ceil(stretches * longest.max(initial=1) - 1e-9)
    return Scheme(side, stretches, memory, resolution)


def choose_scheme(cuts: Cut, steps: int) -> Scheme:
    """At least `steps` in each repeat of the pitch, or revolution, for one cut or a batch of them."""
    return scheme_for(known_needs(cuts), steps)


def _stretch(model: Any, scheme: Scheme, number: Array) -> tuple[Array, Array, Array]:
    """At each of its steps: the force from the state, the gains of the delayed displacements, and the delays."""
    size, step, first = scheme.side**2, model.block / scheme.steps, jnp.zeros((), jnp.int32)
    time = (number * size + jnp.arange(size)) * step
    angle = spindle_angle(model.variation, time)
    terms = model.terms(first, angle - model.origin, angle - model.origin)
    feedback = terms.present @ model.motion.read(jnp.zeros(()))
    if terms.viscous is not None:
        feedback += (
            terms.viscous
            @ model.motion.read(jnp.zeros(()), rate=True)
            / speed_ratio(model.variation, time)[:, None, None]
        )
    delay = time[:, None] - nominal_angle(model.variation, angle[:, None] - terms.lag)
    by_row = jnp.moveaxis(feedback.reshape(scheme.side, scheme.side, *feedback.shape[1:]), 0, -1)
    return by_row, terms.gain, jnp.round(delay / step).astype(jnp.int32)


def _cross(model: Any, scheme: Scheme, tables: tuple[Array, ...], vector: Array) -> Array:
    """Over one stretch. Its rows of steps are taken side by side from every start, and then joined end to end."""
    (feedback, gain, delay), structure, side = tables, model.motion, scheme.side
    size, step, read = structure.size, model.block / scheme.steps, structure.read(jnp.zeros(()))
    state, history = vector[:size], vector[size:].reshape(-1, len(read))
    past = (gain * history[len(history) + jnp.arange(side**2)[:, None] - delay][:, :, None]).sum((1, 3))
    free = jax.jacfwd(lambda time: structure.advance(time, jnp.eye(size)))(0.0)
    drive = structure.drive(jnp.zeros(()))

    def times(matrix: Array, states: Array) -> Array:
        return sum(matrix[:, k, None] * states[k] for k in range(len(states)))  # type: ignore[return-value]

    def euler(states: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        """`states` is (size, size + 1, rows): from each unit state, and from rest under the past's force."""
        force = times(inputs[0], states) + inputs[1][:, None] * np.eye(size + 1)[-1, :, None]
        rate = times(free[..., None], states) + times(drive[..., None], force)
        return states + step * rate, times(read[..., None], states)

    start = jnp.broadcast_to(jnp.eye(size, size + 1)[..., None], (size, size + 1, side))
    ends, motion = lax.scan(euler, start, (feedback, jnp.moveaxis(past.reshape(side, side, -1), 0, -1)))
    state, starts = lax.scan(lambda x, end: (end[:, :-1] @ x + end[:, -1], x), state, jnp.moveaxis(ends, -1, 0))
    motion = (motion[:, :, :-1] * starts.T).sum(2) + motion[:, :, -1]
    return jnp.concatenate([state, history[side**2 :].ravel(), jnp.moveaxis(motion, -1, 0).ravel()])


class _Euler(Flat):
    """Its blocks are stretches."""

    def __init__(self, model: Any, scheme: Scheme, active: Array) -> None:
        self.model, self.scheme, size = model, scheme, scheme.side**2
        count = jnp.where(active, model.blocks * scheme.stretches, 0)
        build = jax.jit(lambda number: jax.vmap(lambda own: _stretch(own, scheme, number), -1)(model))
        room = zeros(build.eval_shape(count.max()), scheme.resolution.blocks * scheme.stretches)
        self.tables = lax.fori_loop(0, count.max(), lambda number, held: put(held, build(number), number), room)
        _, gain, delay = self.tables
        within = ((delay >= size) & (delay <= scheme.memory * size)).all((2, 3))
        self.usable = active & (within | (jnp.arange(len(delay))[:, None] >= count)).all(0)
        states = 2 * len(model.motion.omega)
        super().__init__(states + scheme.memory * size * gain.shape[-1], scheme.resolution.krylov, count)

    def cross(self, index: Array, vector: Array, transposed: bool = False) -> Array:
        lanes = each_lane(lambda model, *args: _cross(model, self.scheme, *args), (-1, 0, -1))
        return lanes(self.model, pick(self.tables, index), vector)


@dataclass(frozen=True)
class _Stepping(Discretisation):
    """It has one mesh, whatever the level."""

    scheme: Scheme

    def lane_size(self, model: Any) -> tuple[int, int]:
        """One point has enough steps to fill the processor."""
        return 1, 1

    def transition(self, model: Any, effort: Effort, active: Array) -> tuple[_Euler, Array, Array]:
        euler = _Euler(model, self.scheme, active & (effort.level <= 2))
        return euler, 1.0 * (effort.level < 2), euler.usable


@partial(jax.jit, static_argnames="scheme")
def stability(cut: Cut, scheme: Scheme) -> Stability:
    """As `periodic.stability`, with no estimate of the error. A turning cut may not have wear."""
    cut = lax.stop_gradient(as_arrays(cut))
    solution, log_radius, _ = dominant(_Stepping(scheme.resolution, scheme), cut, jnp.asarray(TOLERANCE), checked=False)
    period = model_of(cut, scheme.resolution).period
    return Stability.of(log_radius, solution.multipliers.phase, None, period, jnp.asarray(jnp.nan), solution.status)


def parameter_limit(
    family: Callable[[Array, Any], Cut],
    start: Any,
    end: Any,
    args: Any,
    scheme: Scheme,
    *,
    valid: Callable[[Array, Any], Array] | None = None,
) -> Limit:
    """As `periodic.parameter_limit`."""
    problem = LimitProblem(family, valid, _Stepping(scheme.resolution, scheme))
    return checked_limit(problem, False, start, end, lax.stop_gradient(args), TOLERANCE)
