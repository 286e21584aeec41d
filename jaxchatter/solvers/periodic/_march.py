"""The first point along a line at which a periodic system is unstable.

Bisection would step over an unstable island. So the line is walked from its start, in steps over which the system's
`pace` changes by about 1. A step is taken back if a measure of stability is so curved that it could have dipped
through zero in between. Only the last step, from stable to unstable, is closed in on, by false position.

Where two multipliers meet, one of them bulges outwards with no warning, over a stretch of phase about twice as long as
the bulge is high. So a step also turns no mode's phase by more than the decay, −log ρ, over the same time.

Over a principal period of many blocks, the multipliers wind round as many times faster, and bulge each time that they
cross the real axis. So the steps shorten as ρ nears 1, until the whole period has the pace of a single block.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import select
from jaxchatter.solvers.periodic._model import Model
from jaxchatter.solvers.periodic._probe import CAUTION, Probe
from jaxchatter.solvers.status import Status

_START, _WALK, _CHECK, _DONE = range(4)
_MAX_STEPS = 20_000
_FIRST_PACE, _LEAST_PACE = 0.25, 0.02
_LEAST_DECAY = 1e-3  # per radian of the spindle: below it, steps shorten no more
_SWING = 0.4  # a block's share of the change in log μ at a pace of 1, which is about 0.2, doubled for safety
_BEND = 3.0  # how much more curved than its parabola a measure is feared to be
_FAR = 1e30


class Station(NamedTuple):
    """A place on the line. `solve(checking, active)` costs much, and may idle unless it is `active`."""

    pace: Array
    frequencies: Array
    block: Array
    blocks: Array  # in the principal period, which may jump along the line
    solve: Callable[[Array, Array], Probe]

    @classmethod
    def of(cls, model: Model, solve: Callable[[Array, Array], Probe]) -> "Station":
        return cls(model.pace(), model.structure.frequencies, model.block, model.blocks, solve)

    @property
    def extent(self) -> Array:
        return self.block * self.blocks


class _Sample(NamedTuple):
    distance: Array
    measures: Array  # −log ρ per unit of the period, and the two margins: all are positive while the cut is stable


class _State(NamedTuple):
    stage: Array
    steps: Array
    step: Array
    before: _Sample
    low: _Sample
    pace: tuple[Array, Array]  # and the frequencies, at `low`
    high: Array  # the nearest distance known to be unstable
    weights: Array  # of both ends, for false position
    moved: Array  # the end that moved last: −1 or 1
    slope: Array  # of log ρ across the bracket
    latest: Array
    solution: Probe  # at `latest`


def _may_dip(before: _Sample, low: _Sample, trial: _Sample) -> Array:
    """Whether m(t) = m₀ + (m₁ − m₀) t − c t (1 − t) reaches zero between `low` and `trial`."""
    step, earlier = trial.distance - low.distance, low.distance - before.distance
    rise = trial.measures - low.measures
    bend = _BEND * jnp.abs(rise - (low.measures - before.measures) * step / earlier) * step / (step + earlier)
    return (earlier > 0) & jnp.any((bend > jnp.abs(rise)) & (4 * bend * low.measures < (bend - rise) ** 2))


def march(at: Callable[[Array], Station], start: Array, stop: Array, tolerance: Array) -> tuple[Array, Probe]:
    """The first unstable value, or infinity, and the solution there. `stop` may be infinite."""
    bounded, sense = jnp.isfinite(stop), jnp.sign(stop - start)
    # A range may end on a parameter's bound, where the model does not hold.
    inset = jnp.where(bounded, 1e-9 * (stop - start), 0)
    start, length = start + inset, jnp.abs(stop - start - 2 * inset)
    span, end = jnp.where(bounded, length, 0), jnp.where(bounded, length, _FAR)
    close = jnp.maximum(1e-6 * tolerance, 100 * jnp.finfo(tolerance.dtype).eps)

    def advance(state: _State) -> _State:
        low, starting, checking = state.low, state.stage == _START, state.stage == _CHECK
        share = state.weights[0] / (state.weights[0] - state.weights[1])
        secant = jnp.where(jnp.isinf(state.high), end, low.distance + (state.high - low.distance) * share)
        distance = jnp.where(starting | checking, state.latest, jnp.minimum(low.distance + state.step, secant))
        step, size = distance - low.distance, jnp.maximum(jnp.abs(start + sense * distance), 1e-3 * span)

        station = at(start + sense * distance)
        change, turned = (jnp.abs(here - there).max() for here, there in zip(station[:2], state.pace, strict=True))
        decay = jnp.maximum(low.measures[0], _LEAST_DECAY)
        winding = jnp.clip(_SWING / (decay * station.block), 1, jnp.maximum(station.blocks, 1))
        change = jnp.maximum(change * winding, turned / decay)
        change = jnp.nan_to_num(change, nan=3.0, posinf=1e3).astype(step.dtype)
        allowed = jnp.where(low.distance > 0, 1.0, _FIRST_PACE)
        short = ((change < _LEAST_PACE) & (step <= end / 512)) | (step <= 1e-9 * size) | starting | checking
        hasty = (change > 1.3 * allowed) & ~short
        solution = station.solve(checking, ~hasty & (state.stage != _DONE))
        # A solver may answer although it was free to idle. To take that answer would be to leap over islands.
        log_radius, trusted = solution.found.log_radius.astype(step.dtype), (solution.status == Status.TRUSTED) & ~hasty
        trial = _Sample(distance, jnp.append(-log_radius / station.extent, solution.found.margins))

        unstable = trusted & (log_radius >= 0)
        stable = trusted & ~unstable & (short | ~_may_dip(state.before, low, trial))
        moved = jnp.where(unstable, 1, jnp.where(stable, -1, state.moved))
        weights = jnp.where(jnp.stack([stable, unstable]), log_radius, state.weights)
        # Anderson and Björck: an end that stays twice loses weight.
        kept = 1 - log_radius / jnp.where(unstable, state.weights[1], state.weights[0])
        weights *= jnp.where(jnp.stack([unstable, stable]) & (moved == state.moved), jnp.where(kept > 0, kept, 0.5), 1)
        new_low, high = select(stable, trial, low), jnp.where(unstable, distance, state.high)
        found = jnp.isfinite(high) & (stable | unstable)
        found &= (jnp.abs(log_radius) < close) | (high - new_low.distance <= close * size)
        aimed = step * 0.9 * allowed / jnp.maximum(change, 1e-30)
        longer = jnp.minimum(jnp.where(change < 1e-3, 100, 3) * jnp.maximum(step, state.step), aimed / allowed)
        slope = jnp.abs(trial.measures[0] - low.measures[0]) * station.extent / step
        walked = _State(
            jnp.where(found | (stable & (distance >= end)), _CHECK, jnp.where(short & ~trusted, _DONE, _WALK)),
            state.steps + 1,
            jnp.where(
                starting | unstable,
                state.step,
                jnp.where(stable, jnp.minimum(longer, end / 12), jnp.minimum(aimed, step / 2)),
            ),
            select(stable, low, state.before),
            new_low,
            select(stable, station[:2], state.pace),
            high,
            weights,
            moved,
            jnp.where(unstable & (jnp.isinf(state.high) | (step > 1e-3 * size)), slope, state.slope),
            distance,
            solution,
        )

        error = CAUTION * jnp.abs(log_radius - state.solution.found.log_radius)
        crossing = jnp.isfinite(state.high) & (state.high > 0)
        room = jnp.where(crossing, jnp.maximum(tolerance * size * state.slope, 10 * close), tolerance)
        verdict = jnp.where(state.high == 0, Status.UNSTABLE_AT_START, Status.TRUSTED)
        verdict = jnp.where(trusted & (error <= room), verdict, Status.NOT_CONVERGED).astype(jnp.int8)
        checked = state._replace(
            stage=jnp.full_like(state.stage, _DONE), solution=state.solution._replace(status=verdict)
        )
        return select(checking, checked, walked)

    zero, yes = jnp.zeros_like(length), jnp.asarray(True)
    shapes = jax.eval_shape(lambda: (at(start)[:2], at(start).solve(yes, yes)))
    pace, nothing = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), shapes)
    sample, none = _Sample(zero, jnp.zeros(3, zero.dtype)), jnp.zeros((), int)
    first = jnp.where(bounded, length / 48, 1)
    state: Any = _State(
        none, none, first, sample, sample, pace, zero + jnp.inf, zero + jnp.array([-1, 1]), none, zero, zero, nothing
    )
    state = lax.while_loop(lambda each: (each.stage != _DONE) & (each.steps < _MAX_STEPS), advance, state)
    status = jnp.where(state.stage == _DONE, state.solution.status, Status.NOT_CONVERGED).astype(jnp.int8)
    return jnp.where(jnp.isinf(state.high), jnp.inf, start + sense * state.latest), state.solution._replace(
        status=status
    )
