"""The scheme (9) to (15) of Sastry, Kapoor, DeVor and Dullerud: forward Euler, with delays rounded to whole steps.

    Rₙ₊₁ = (I + Δ Aₙ) Rₙ + Δ Bₙ Rₙ₋τₙ

It is of first order, and lowers each damping ratio by about ωΔ/2. The paper forms the transition matrix, whose size
limits it to one mode. Here the same matrix is only applied to vectors. Nothing here has a derivative.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics.milling import Milling
from jaxchatter.physics.spindle import nominal_angle, spindle_angle
from jaxchatter.solvers.periodic import Limit, Resolution, Stability, VaryingTurning
from jaxchatter.solvers.periodic._arnoldi import dominant
from jaxchatter.solvers.periodic._batching import flattened
from jaxchatter.solvers.periodic._march import Station, march
from jaxchatter.solvers.periodic._model import period_of
from jaxchatter.solvers.periodic._monodromy import pick, put, unit
from jaxchatter.solvers.periodic._probe import TOLERANCE, Probe, status_of
from jaxchatter.solvers.periodic._resolution import Needs, covering, known_needs
from jaxchatter.solvers.periodic._systems import as_arrays, model_of
from jaxchatter.solvers.status import Status

__all__ = ["Scheme", "choose_scheme", "parameter_limit", "stability"]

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
    shortest, longest = (np.asarray(each)[needs.valid] for each in (needs.shortest, needs.longest))
    stretches = math.ceil(1 / shortest.min(initial=1) - 1e-9)
    resolution = covering(needs, TOLERANCE, blocks=blocks)
    side, memory = math.ceil(math.sqrt(steps / stretches)), math.ceil(stretches * longest.max(initial=1) - 1e-9)
    return Scheme(side, stretches, memory, resolution)


def choose_scheme(cuts: Cut, steps: int) -> Scheme:
    """At least `steps` in each repeat of the pitch, or revolution, for one cut or a batch of them."""
    return scheme_for(known_needs(cuts), steps)


def _stretch(model: Any, scheme: Scheme, number: Array) -> tuple[Array, Array, Array]:
    """At each of its steps: the force from the state, the gains of the delayed displacements, and the delays."""
    size, step, clock, first = scheme.side**2, model.block / scheme.steps, model.clock, jnp.zeros((), jnp.int32)
    time = (number * size + jnp.arange(size)) * step
    angle = spindle_angle(clock.variation, time)
    terms = model.terms(first, angle - clock.origin, angle - clock.origin)
    feedback = terms.present @ model.structure.read(jnp.zeros(()))
    if terms.viscous is not None:
        feedback += terms.viscous @ model.structure.read(jnp.zeros(()), rate=True)
    delay = time[:, None] - nominal_angle(clock.variation, angle[:, None] - terms.lag)
    by_row = jnp.moveaxis(feedback.reshape(scheme.side, scheme.side, *feedback.shape[1:]), 0, -1)
    return by_row, terms.gain, jnp.round(delay / step).astype(jnp.int32)


def _cross(model: Any, scheme: Scheme, tables: tuple[Array, ...], vector: Array) -> Array:
    """Over one stretch. Its rows of steps are taken side by side from every start, and then joined end to end."""
    (feedback, gain, delay), structure, side = tables, model.structure, scheme.side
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


def _probe(cut: Cut, scheme: Scheme, valid: Any = True, active: Any = True) -> Probe:
    model, size = model_of(cut, scheme.resolution), scheme.side**2
    count = model.blocks * scheme.stretches * (model.valid & valid & active)
    build = jax.jit(lambda number: _stretch(model, scheme, number))
    room = scheme.resolution.blocks * scheme.stretches
    tables = jax.tree.map(lambda each: jnp.zeros((room, *each.shape), each.dtype), build.eval_shape(count))
    tables = lax.fori_loop(jnp.zeros_like(count), count, lambda number, held: put(held, build(number), number), tables)
    within = ((tables[2] >= size) & (tables[2] <= scheme.memory * size)).all((1, 2)) | (jnp.arange(room) >= count)

    def apply(vector: Array) -> tuple[Array, Array]:
        def body(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            moved, growth = unit(_cross(model, scheme, pick(tables, number), carry[0]))
            return moved, carry[1] + growth

        return lax.fori_loop(0, count, body, (vector, jnp.zeros(())))

    length = model.structure.size + scheme.memory * size * tables[1].shape[-1]
    usable = within.all() & model.fits & (count > 0)
    found, _ = dominant(apply, length, scheme.resolution.krylov, jnp.asarray(TOLERANCE), usable)
    return Probe(found, (), status_of(model.valid & valid, found.converged))


def _one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """One point has enough steps to fill the processor."""
    return flattened(function, lambda *row: lax.map(lambda args: function(*args), row))


@partial(jax.jit, static_argnames="scheme")
def stability(cut: Cut, scheme: Scheme) -> Stability:
    """As `periodic.stability`, in float64, with no estimate of the error. A turning cut may not have wear."""
    cut = lax.stop_gradient(as_arrays(cut, float))
    found, _, status = _one_by_one(partial(_probe, scheme=scheme))(cut)
    period = period_of(model_of(cut, scheme.resolution))
    return Stability.of(found.log_radius, found.phase, None, period, jnp.asarray(jnp.nan), status)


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

    def search(start: Array, end: Array, args: Any) -> tuple[Array, Probe]:
        @jax.jit  # so that it is traced once
        def solve(value: Array, _: Array, active: Array) -> Probe:
            return _probe(as_arrays(family(value, args), float), scheme, valid is None or valid(value, args), active)

        def at(value: Array) -> Station:
            model = model_of(as_arrays(family(value, args), float), scheme.resolution)
            return Station.of(model, partial(solve, value))

        return march(at, start, end, jnp.asarray(TOLERANCE))

    value, solution = _one_by_one(search)(*as_arrays((start, end), float), args)
    crossing = (solution.status == Status.TRUSTED) & jnp.isfinite(value)
    return Limit.of(value, crossing, solution.found.phase, None, solution.status)
