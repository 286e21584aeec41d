"""The first point along a line at which a periodic system is unstable.

Bisection would step over an unstable island, and the spectral radius gives no warning of one: it shows only the
largest multiplier, and it has a corner wherever two of them meet. The polynomial whose roots are the multipliers has
no corners, and it holds them all. So the line is walked from its start, and that polynomial is interpolated between
the last four samples.

- A stretch is passed only if it would still be stable with the interpolation's error and the mesh's. Otherwise the
  next sample goes there, or the mesh is refined.
- No step is longer than the system's `pace` allows, so that nothing can come and go between two samples unseen.
- Where an interpolated multiplier crosses the unit circle, the next sample goes there. Once that place has settled, a
  finer mesh checks and corrects it.

Places are distances from the start. Every array has lanes along its last axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import select
from jaxchatter.solvers.periodic._batching import each_lane, iterate, zeros
from jaxchatter.solvers.periodic._floquet import Solution
from jaxchatter.solvers.periodic._model import Model
from jaxchatter.solvers.periodic._samples import Samples
from jaxchatter.solvers.periodic._scheme import Discretisation, Effort, Probe, extrapolated
from jaxchatter.solvers.status import Status

_FAR = 1e30
_PACE = 2.0  # the most that a step may change a system's `pace`
_SWING = 0.4  # a block's share of the change in log μ at a pace of 1, which is about 0.2, doubled for safety
_LEAST_STEPS = 8  # over a bounded range
_MOST_STEPS = 20_000
_STALLED = 16  # samples without headway, after which the search starts afresh. It does so three times.
_PATIENCE = 4  # and after which it mends its doubts before it goes on
_PLACES = 8  # that are judged after each sample
# The most error that a stretch may have, by Rouché's measure. Under 1 would do if the estimate were exact, but it
# falls short where the samples are too far apart to follow the multipliers.
_SURE = 0.3
_AHEAD = 12.0  # and an extrapolation to the next sample, which then cuts it to a small part
_LAST_STRETCH = 5  # tolerances before a crossing, in which a multiplier may be too near the circle to be sure of
_BESIDE = 50  # tolerances
_AT_PEAK = 4
_NEAR = 0.1  # tolerances, within which a sample takes the place of another
_SETTLED = 2e-3  # the most |log ρ| of a sample at a crossing
_ON_CIRCLE = 0.02  # the same for each block, on a finer mesh or where the crossing is too steep for that
_INSIDE = 5e-4  # in log ρ
_LEAST_DOUBT = {"float64": 1e-6, "float32": 2e-4}  # in log ρ, for the rounding alone


class _Line(NamedTuple):
    start: Array
    sense: Array
    length: Array
    tolerance: Array
    args: Any

    def value(self, place: Array) -> Array:
        return self.start + self.sense * place

    def slack(self, place: Array) -> Array:
        """The tolerance there."""
        least = jnp.where(self.length < _FAR, 1e-3 * self.length, 0)
        return self.tolerance * jnp.maximum(jnp.abs(self.value(place)), least)

    def close(self, place: Array) -> Array:
        """A distance over which little changes. Far from zero, as in speed, a whole island may be a few tolerances."""
        return self.slack(place) * jnp.where(jnp.abs(self.start) < place, 1, 1 / 30)


class _Front(NamedTuple):
    """The place from which the next step is measured: the furthest sample, or the one that displaced it."""

    place: Array
    pace: Array
    log_radius: Array


class _Walk(NamedTuple):
    """All is stable up to `low`. The next sample is at `trial`, and may be there to `check` the crossing `found`."""

    low: Array
    trial: Array
    stride: Array  # how far to look beyond the samples
    check: Array
    cramped: Array  # whether this mesh has been seen to be too coarse for the last stretch
    found: Array
    fineness: Array
    samples: Samples
    front: _Front
    unstable: Array  # the nearest sample that is
    barrier: tuple[Array, Array]  # the nearest place that could not be solved, and its status
    solution: Solution
    steps: Array
    headway: tuple[Array, Array]  # where `low` last got to, and at which step

    def with_status(self, condition: Array, status: Any) -> "_Walk":
        wanted = condition & (self.solution.status == Status.UNFINISHED)
        status = jnp.where(wanted, status, self.solution.status).astype(jnp.int8)
        return self._replace(solution=self.solution._replace(status=status))

    def restarted(self, low: Array, stride: Array, effort: Effort) -> "_Walk":
        """With a polynomial that cannot be interpolated with the earlier ones, or with samples of no more use."""
        return self._replace(
            low=low,
            trial=low,
            stride=stride,
            check=jnp.zeros_like(self.check),
            cramped=jnp.zeros_like(self.check),
            samples=self.samples._replace(places=jnp.full_like(self.samples.places, jnp.inf)),
            unstable=jnp.full_like(low, jnp.inf),
            solution=self.solution._replace(effort=effort),
        )


def _paced(model_at: Callable[[Array], Model], state: _Walk, active: Array) -> tuple[Array, Model, Array, _Front]:
    """The trial, brought back towards the front as far as the pace demands, with its model and its pace.

    Over many blocks the multipliers wind as many times faster, so there the steps shorten as ρ nears 1. A line that
    starts with no cut at all has its front there without a sample.
    """
    first = state.steps == 0

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        trial, _, _, front, _ = carry
        model, starting = model_at(trial), first & (trial == 0)
        pace, log_radius = each_lane(lambda own: (own.pace(), own.growth_at_rest()))(model)
        front, blocks = select(starting, _Front(trial, pace, log_radius), front), jnp.maximum(model.blocks, 1)
        winding = jnp.clip(_SWING * _PACE * blocks / jnp.maximum(-front.log_radius, 1e-9), 1, blocks)
        change = jnp.abs(pace - front.pace).max(0) * jnp.where(first, 1, winding) / _PACE
        change = jnp.nan_to_num(change, nan=0.0, posinf=1e6)
        hasty = active & (change > 1.2) & (trial > front.place * (1 + 1e-9)) & ~state.check
        skips = active & starting & (log_radius < 0)
        trial = jnp.where(hasty, front.place + (trial - front.place) * 0.9 / change, trial)
        return jnp.where(skips, state.stride, trial), model, pace, front, (hasty | skips).any()

    start = state.trial, zeros(jax.eval_shape(model_at, state.trial)), state.front.pace, state.front, True
    return lax.while_loop(lambda carry: carry[-1], attempt, start)[:4]


def _ready_for(trial: Array, front: _Front, wanted: Effort, state: _Walk, line: _Line) -> _Walk:
    """With the mesh for the `trial`. The mesh follows the front, and stays as the search closes in."""
    effort, first = state.solution.effort, state.steps == 0
    onwards = first | (trial > front.place + 20 * line.slack(trial)) | (wanted.size > 1.15 * effort.size)
    effort = effort._replace(
        size=jnp.where(onwards, wanted.size, effort.size),
        periods=jnp.where(first, wanted.periods, effort.periods),
    )
    return state._replace(
        low=jnp.where(first, trial, state.low),
        trial=trial,
        stride=jnp.where(trial > front.place, 2 * (trial - front.place), state.stride),
        front=front,
        solution=state.solution._replace(effort=effort),
    )


class _Outlook(NamedTuple):
    """What the interpolation shows beyond `low`."""

    passed: Array  # how far it is surely stable
    crossing: Array
    doubt: Array  # the first place among the samples that is not surely stable, or infinity
    by_mesh: Array  # whether it is the mesh's error that leaves it so
    next: Array  # how far a sample may go beyond the others


def _inside(samples: Samples, crossing: Array) -> Array:
    """Which samples are before the crossing, and stable beyond rounding. Where a bar's high modes turn fast with its
    length, an extrapolation keeps finding a crossing just ahead. That must not keep the search from judging these."""
    return (samples.places < crossing) & (samples.log_radii < -_INSIDE)


def _outlook(state: _Walk, line: _Line, probe: Probe, least_doubt: float) -> _Outlook:
    samples, low, degree = state.samples, state.low, probe.multipliers.degree
    high = jnp.minimum(jnp.minimum(samples.front + state.stride, state.unstable), line.length)
    high = jnp.maximum(jnp.minimum(high, samples.front + line.length / _LEAST_STEPS), low)
    crossing = samples.crossing(low, high, degree)
    crossing = jnp.where(high >= state.unstable, jnp.minimum(crossing, high), crossing)

    # The last place is just before any crossing. They crowd towards one that is near the samples. Otherwise half of
    # them lie among the samples, up to the front.
    even, end = np.arange(1, _PLACES + 1)[:, None] / _PLACES, jnp.minimum(crossing, high)
    last = jnp.maximum(crossing - 0.9 * _LAST_STRETCH * line.slack(end), low)
    last = jnp.maximum(last, jnp.where(_inside(samples, crossing), samples.places, low).max(0))
    middle = jnp.clip(samples.front, low, end)
    beyond = jnp.clip(last, middle, end) - middle
    onwards = jnp.where(even <= 0.5, low + (middle - low) * 2 * even, middle + beyond * (2 * even - 1))
    is_near = last - middle < (middle - low) / 2 + line.slack(end)
    places = jnp.where(is_near, last - (last - low) * (1 - even) ** 1.5, onwards)
    # A radius peaks where two multipliers are about to meet, and there they are far more sensitive to the mesh.
    room = probe.doubt * jnp.where(samples.highest_fall() > -_AT_PEAK * probe.doubt, _AT_PEAK, 1)
    verdicts = samples.judge(low, places, degree, jnp.maximum(room, least_doubt))

    # With no doubt left but that of rounding, a multiplier may stay as near the circle as it likes.
    exact = (probe.doubt <= least_doubt) & (least_doubt <= _LEAST_DOUBT["float64"]) & verdicts.cramped
    cornered = verdicts.stable & (places - low <= 1e-4 * line.slack(low))  # at a jump, no interpolation will hold
    within_error = (verdicts.error < _SURE) & ~verdicts.cramped
    sure = ((within_error | exact) & (samples.known >= 3) & ~samples.radii_warn(places)) | cornered
    sampled = places <= samples.front + jnp.where(jnp.isfinite(crossing), line.slack(end), 0)
    doubt = jnp.where(sure | ~sampled, jnp.inf, places).min(0)
    passed = jnp.where(sampled & (places < doubt), places, low).max(0)
    by_mesh = ((places == doubt) & verdicts.cramped).any(0) & (samples.known >= 3)
    # An extrapolation that reaches the crossing gets less sure close to it, as every error counts for more there.
    too_far = ~sampled & ~(verdicts.error < _AHEAD) & (samples.known >= 3)
    too_far &= places >= samples.front + 0.2 * state.stride
    too_far &= jnp.isinf(crossing) | (places < middle + 0.7 * (end - middle))
    return _Outlook(passed, crossing, doubt, by_mesh, jnp.where(too_far, places, end).min(0))


def _with_sample(state: _Walk, probe: Probe, pace: Array, line: _Line, scheme: Discretisation, blocks: Array) -> _Walk:
    trial, effort, log_radius = state.trial, state.solution.effort, probe.multipliers.log_radius
    slack, holds, least_doubt = line.slack(trial), log_radius < 0, _LEAST_DOUBT[scheme.dtype]
    near = jnp.where(state.samples.known >= 3, _NEAR * line.close(trial), 0)
    samples = state.samples.plus(trial, probe.multipliers, near, state.low, state.check)
    # A finer mesh may move the crossing past an unstable sample close by. One further on still marks an island, and so
    # does one that is far more unstable than the meshes differ by.
    change = jnp.where(state.check, jnp.abs(log_radius - state.solution.multipliers.log_radius), jnp.inf)
    marks = (samples.places > trial + 2 * slack) | (samples.log_radii > _AT_PEAK * change + least_doubt)
    further = jnp.where((samples.log_radii >= 0) & (samples.places > trial) & marks, samples.places, jnp.inf).min(0)
    unstable = jnp.where(state.check | (trial == state.unstable), further, state.unstable)
    # Over many blocks a multiplier swings through zero on its way out, so one low radius says little.
    envelope = jnp.where(jnp.isfinite(samples.places), samples.log_radii, -jnp.inf).max(0)
    is_front = (trial >= state.front.place) | (samples.front < state.front.place)
    state = state._replace(
        samples=samples,
        front=select(is_front, _Front(trial, pace, envelope), state.front),
        unstable=jnp.where(holds, unstable, jnp.minimum(unstable, trial)),
        solution=state.solution._replace(multipliers=probe.multipliers),
    )
    passed, crossing, doubt, by_mesh, furthest = _outlook(state, line, probe, least_doubt)
    known, enough = state.samples.places, state.samples.known >= 3
    # A gap is judged again until a sample beyond it has shown how it ends.
    followed = ((known < crossing - 3 * slack) | _inside(samples, crossing)) & (known < samples.front)
    low = jnp.minimum(jnp.where(followed, known, 0).max(0), passed).clip(state.low)

    stalled, on_circle = state.steps - state.headway[1], jnp.abs(log_radius) < _ON_CIRCLE * blocks
    settled = jnp.abs(crossing - trial) <= 0.3 * line.close(trial)  # derivatives are taken at the last sample
    # An extrapolation can put a crossing just ahead of a sample that is far from one, and a finer mesh may agree.
    settled &= (jnp.abs(log_radius) < _SETTLED) | (on_circle & (stalled >= 2 * _PATIENCE))
    # A multiplier that nears the circle slowly is too near to be sure of for a long stretch. Each level quarters that.
    stretch = (crossing - passed) / (_LAST_STRETCH * slack)
    clear = enough & (stretch <= 1)
    # Past a peak that this mesh cannot tell from an island, a crossing further on is no help.
    peaked = by_mesh & (samples.highest_fall(probe.doubt / 8 + least_doubt) > -_AT_PEAK * probe.doubt)
    cramped = (by_mesh | state.cramped) & (stretch < 16) & (probe.doubt > least_doubt) & ~peaked
    nearly_clear = clear | cramped
    agreed = state.check & clear & on_circle & (jnp.abs(crossing - state.found) <= slack)
    # A sample may happen to land on an island's far edge. Only a second one near it shows which way the radius goes.
    alone = (jnp.abs(known - crossing) <= _BESIDE * slack).sum(0) < 2
    check = settled & nearly_clear & ~agreed & ~alone

    # A doubt between two samples calls for one halfway. With a crossing in that gap, the crossing comes first.
    doubt = jnp.where(enough, doubt, jnp.minimum(crossing, jnp.where(trial >= line.length, trial, jnp.inf)))
    below = jnp.where(known < jnp.minimum(doubt, crossing - slack), known, state.low).max(0).clip(state.low)
    above = jnp.minimum(jnp.where(known >= doubt, known, jnp.inf).min(0), crossing)
    seek = (above >= crossing) & (jnp.abs(known - crossing).min(0) > 0.2 * (crossing - below))
    # The crossing comes first in the last stretch too, until that stalls: an extrapolated one may not be there.
    closing = nearly_clear & (settled | cramped | (stalled < _PATIENCE))
    following = jnp.where(closing, crossing, jnp.where(jnp.isinf(doubt) | seek, furthest, (below + above) / 2))
    following = jnp.where(
        settled & nearly_clear & alone, jnp.maximum(crossing - 0.4 * _BESIDE * slack, (below + crossing) / 2), following
    )
    moved = state._replace(
        low=low,
        trial=jnp.where(check | agreed, trial, following),
        stride=jnp.where(check, 4 * line.close(trial), jnp.maximum(state.stride, 4 * slack)),
        check=check,
        cramped=cramped & ~check,
        found=jnp.where(agreed, extrapolated(crossing, state.found, probe.fineness, state.fineness), crossing),
        fineness=probe.fineness,
        solution=state.solution._replace(effort=effort._replace(level=effort.level + check * (1 + (stretch > 3)))),
    )
    moved = moved.with_status(agreed | (passed >= line.length), Status.TRUSTED)

    # The mesh may hide an island where a multiplier stays near the circle. And `low` itself may prove unstable.
    blurred = peaked | (by_mesh & (jnp.abs(known - doubt).min(0) <= 0.25 * (above - below) + slack))
    blurred = (blurred & ~nearly_clear) | (stalled % _STALLED == _STALLED - 1)
    behind, at_start = crossing <= state.low + 1e-3 * (trial - state.low), ~holds & (trial == 0)
    # Not back to a depth of zero: with no cut the polynomial lacks multipliers, and spoils the interpolation.
    furthest_back = state.low * jnp.where(jnp.abs(line.start) < 1e-3 * state.low, 0.75, 1)
    stride = jnp.where(
        behind,
        jnp.minimum(jnp.maximum(state.stride, 20 * slack), furthest_back),
        jnp.clip(above - passed, 0, state.stride) / 2 + 5 * slack,
    )
    refined = effort._replace(level=effort.level + 2 * (probe.doubt > least_doubt) * jnp.where(behind, at_start, True))
    again = state.restarted(jnp.where(behind, state.low - stride, passed), stride, refined)
    again = again.with_status(
        at_start & ((log_radius > probe.doubt) | (probe.doubt <= least_doubt)), Status.UNSTABLE_AT_START
    )
    again = again.with_status(blurred & by_mesh & (probe.doubt <= least_doubt), Status.NOT_CONVERGED)
    # A check corrects the samples of the coarser mesh only near its own place.
    refuted = state.check & ~(jnp.abs(crossing - state.found) <= _LAST_STRETCH * slack)
    afresh = state.restarted(state.low, (trial - state.low) / 2 + 5 * slack, effort)
    return select((blurred | behind) & ~agreed, again, select(refuted, afresh, moved))


def _without_sample(state: _Walk, status: Array) -> _Walk:
    """The model has ended, or the mesh has run out. The search closes in, in case it is unstable before that."""
    ahead = (state.trial > state.front.place) & ~state.check & (state.trial > 0)
    state = state._replace(barrier=(state.trial, status), low=jnp.where(state.samples.known > 0, state.low, 0))
    return state.with_status(~ahead, status)


def _short_of_barrier(state: _Walk, line: _Line) -> _Walk:
    (barrier, status), front = state.barrier, state.front.place
    blocked = state.trial >= barrier
    state = state.with_status(blocked & (barrier - front <= line.slack(front)), status)
    return state._replace(trial=jnp.where(blocked, (front + barrier) / 2, state.trial))


def _unless_lost(state: _Walk, line: _Line) -> _Walk:
    """A search that makes no headway gives up, so that a finer pass can try."""
    steps = state.steps + 1
    headway = select(state.low > state.headway[0] + 0.1 * line.slack(state.low), (state.low, steps), state.headway)
    lost = (steps > _MOST_STEPS) | (steps - headway[1] > 4 * _STALLED)
    return state._replace(steps=steps, headway=headway).with_status(lost, Status.NOT_CONVERGED)


def search(
    scheme: Discretisation,
    model_at: Callable[[Array, Any], Model],
    start: Array,
    stop: Array,
    args: Any,
    tolerance: Array,
) -> tuple[Array, Array, Solution]:
    """For one point: the first unstable value or infinity, the value where the solution was taken, and that solution.

    `stop` may be infinite.
    """
    # A range may end on a parameter's bound, where the model does not hold.
    inset = jnp.where(jnp.isfinite(stop), 1e-9 * (stop - start), 0)
    length = jnp.minimum(jnp.abs(stop - start - 2 * inset), _FAR)
    line, model_at = _Line(start + inset, jnp.sign(stop - start), length, tolerance, args), jax.jit(model_at)

    def advance(state: _Walk, line: _Line) -> _Walk:
        active = state.solution.work > 0
        trial, model, pace, front = _paced(lambda at: each_lane(model_at)(line.value(at), line.args), state, active)
        state = _ready_for(trial, front, each_lane(scheme.effort)(model), state, line)
        effort = state.solution.effort
        probe = scheme.probe(model, effort, active, line.args)
        moved = _with_sample(state, probe, pace, line, scheme, model.blocks)
        longer = state.restarted(state.low, jnp.maximum((trial - state.low) / 2, state.stride / 4), effort.longer(True))
        solved = select(probe.sure, moved, longer)
        state = select(probe.status == Status.TRUSTED, solved, _without_sample(state, probe.status))
        return _unless_lost(_short_of_barrier(state, line), line)

    model, zero = jax.eval_shape(model_at, start, args), jnp.zeros(())
    state = _Walk(
        low=zero,
        trial=zero,
        stride=jnp.where(length < _FAR, length / _LEAST_STEPS, 1.0),
        check=jnp.asarray(False),
        cramped=jnp.asarray(False),
        found=zero + jnp.inf,
        fineness=zero,
        samples=Samples.none(scheme.order, scheme.dtype),
        front=_Front(zero, zeros(jax.eval_shape(lambda own: own.pace(), model)), zero),
        unstable=zero + jnp.inf,
        barrier=(zero + jnp.inf, jnp.int8(0)),
        solution=Solution.unfinished(Effort(*map(jnp.int32, (1, scheme.searching, 1))), scheme),
        steps=jnp.int32(0),
        headway=(zero, jnp.int32(0)),
    )
    state = iterate(advance, lambda state: state.solution.work, scheme.lane_size(model), state, line)
    return line.value(state.found), line.value(state.trial), state.solution
