"""The first unstable value of any parameter.

Stability can flip many times within one step of a scan, as lobes sweep past a mode. So the scan compares more than
stability. Roots cross only at the ends of the frequency bands where |Q| > |P|, and a lobe that has passed through a
band has changed the band's lobe number. Any change in the bands or their numbers is bisected, which stops at the first
unstable sliver however thin it is. Steps also shorten as the margin of stability shrinks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics._complex import select
from jaxchatter.physics.turning import Turning
from jaxchatter.solvers._implicit import Pair, implicit_root, newton_step
from jaxchatter.solvers._trig import argument
from jaxchatter.solvers.status import Status
from jaxchatter.solvers.turning._count import Sample, count_roots
from jaxchatter.solvers.turning._gain import Boundary, Limit
from jaxchatter.solvers.turning._scaled import scaled

_SCAN = 48  # steps over the range, and over each e-fold of the parameter if those are shorter
_MAX_COUNTS = 4000


class _Bands(NamedTuple):
    inside: Array
    signature: Array
    envelope_margin: Array
    envelope_omega: Array
    margin: Array
    omega: Array


class _Verdict(NamedTuple):
    kind: Array
    signature: Array
    margin: Array
    omega: Array


_STABLE, _UNSTABLE, _OUTSIDE, _FAILED = range(4)


class _Scan(NamedTuple):
    """`near` has been reached with no instability. `far` is the nearest value beyond it that is known to differ."""

    near: Array
    at_near: _Verdict
    far: Array
    at_far: _Verdict
    counts: Array
    status: Array


_RUNNING = -2


def _judge(cut: Turning, valid: Array, floor: bool, dtype: Any) -> _Verdict:
    problem = scaled(cut, dtype).fixed()
    # Outside the model, the march is given NaN so that it ends at once.
    problem = problem._replace(period=jnp.where(valid, problem.period, jnp.nan))

    def observe(bands: _Bands, sample: Sample) -> _Bands:
        p, q = sample.present.c0, sample.delayed.c0
        power = p.norm() + q.norm()
        inside = sample.excess.c0 <= 0
        lobe = jnp.floor((sample.omega * problem.period - argument(-q * p.conj())) / (2 * jnp.pi)).astype(jnp.uint32)
        signature = jnp.where(inside & ~bands.inside, bands.signature * 1_000_003 + lobe + 1, bands.signature)
        dip = sample.excess.lowest()
        envelope = sample.excess.upper(dip) / power, sample.omega + dip * sample.span
        exact = jnp.sqrt((p + q * sample.rotation).norm() / power), sample.omega
        return _Bands(
            inside,
            signature,
            *select(envelope[0] < bands.envelope_margin, envelope, bands[2:4]),
            *select(exact[0] < bands.margin, exact, bands[4:]),
        )

    one = jnp.ones_like(problem.period)
    count, converged, bands = count_roots(
        problem, None, observe, _Bands(one < 0, jnp.uint32(0), one, one, 2 * one, one)
    )
    banded = bands.signature != 0
    kind = jnp.where((count > 0) | (floor & banded), _UNSTABLE, _STABLE)
    kind = jnp.where(valid, jnp.where(converged, kind, _FAILED), _OUTSIDE).astype(jnp.int32)
    margin = jnp.where(banded, bands.margin, bands.envelope_margin)
    omega = (bands.envelope_omega if floor else bands.omega) * problem.unit
    signature = jnp.where(kind == _STABLE, bands.signature, 0)
    return _Verdict(kind, signature, jnp.where(valid, margin, 1).astype(float), omega.astype(float))


def _scan(judge: Callable[[Array], _Verdict], start: Array, end: Array, tolerance: float) -> _Scan:
    length, direction = jnp.abs(end - start), jnp.sign(end - start)
    one_signed = start * end >= 0

    def step(state: _Scan) -> _Scan:
        first, bracketed = state.counts == 0, ~jnp.isnan(state.far)
        stride = length / _SCAN
        stride = jnp.where(one_signed, jnp.clip(jnp.abs(state.near) / 4, stride * 1e-3, stride), stride)
        stride = stride * jnp.clip(4 * state.at_near.margin, 1 / 8, 1)
        ahead = jnp.where(stride < jnp.abs(end - state.near), state.near + direction * stride, end)
        value = jnp.where(first, start, jnp.where(bracketed, (state.near + state.far) / 2, ahead))
        verdict = judge(value)

        same = first | ((verdict.kind == state.at_near.kind) & (verdict.signature == state.at_near.signature))
        near, at_near = select(same, (value, verdict), (state.near, state.at_near))
        far, at_far = select(same, (state.far, state.at_far), (value, verdict))
        pinned = jnp.abs(far - near) <= tolerance * (jnp.abs(far) + 1e-4 * length)
        entering = at_near.kind == _OUTSIDE  # a range may start outside the model, as a depth of zero does
        outcomes: list[tuple[Array, Any]] = [
            (first & (verdict.kind == _UNSTABLE), Status.UNSTABLE_AT_START),
            ((first & (verdict.kind == _FAILED)) | (pinned & (at_far.kind == _FAILED)), Status.NOT_CONVERGED),
            (pinned & (at_far.kind == _UNSTABLE), jnp.where(entering, Status.UNSTABLE_AT_START, Status.TRUSTED)),
            (pinned & (at_far.kind == _OUTSIDE), Status.OUTSIDE_MODEL),
            (near == end, jnp.where(entering, Status.OUTSIDE_MODEL, Status.TRUSTED)),
            (state.counts >= _MAX_COUNTS, Status.NOT_CONVERGED),
        ]
        status = jnp.select([when for when, _ in outcomes], [code for _, code in outcomes], _RUNNING).astype(jnp.int32)
        passed = pinned & (status == _RUNNING)
        near, at_near, far = select(passed, (far, at_far, jnp.nan), (near, at_near, far))
        return _Scan(near, at_near, far, at_far, state.counts + 1, status)

    blank = _Verdict(jnp.int32(_STABLE), jnp.uint32(0), jnp.ones_like(start), jnp.ones_like(start))
    first = _Scan(start, blank, start * jnp.nan, blank, jnp.int32(0), jnp.int32(_RUNNING))
    return lax.while_loop(lambda state: state.status == _RUNNING, step, first)


@dataclass(frozen=True)
class _Residual:
    make_cut: Callable[[Array, Any], Turning]
    floor: bool

    def __call__(self, args: Any, omega: Array, value: Array) -> Pair:
        problem = scaled(self.make_cut(value, args))
        return Boundary(self.floor)(problem, omega / problem.unit)


def parameter_limit(
    make_cut: Callable[[Array, Any], Turning],
    start: ArrayLike,
    end: ArrayLike,
    args: Any = None,
    *,
    valid: Callable[[Array, Any], Array] | None = None,
    floor: bool = False,
    dtype: Any = None,
) -> Limit:
    """The first x from `start` towards `end` at which `make_cut(x, args)` is unstable.

    Derivatives are taken with respect to `args`. Where `valid(x, args)` is false the cut is outside the model: the
    search skips such a stretch at the start, and reports OUTSIDE_MODEL if it meets one later. `floor` leaves the phase
    ωτ free, and `dtype` is the precision of the search.
    """
    fixed, start, end = lax.stop_gradient((args, jnp.asarray(start, float), jnp.asarray(end, float)))
    inset = 1e-12 * (end - start)  # an end may be singular, as a damping ratio of zero is

    def judge(value: Array) -> _Verdict:
        return _judge(make_cut(value, fixed), jnp.asarray(True) if valid is None else valid(value, fixed), floor, dtype)

    tolerance = max(1e-9, float(jnp.finfo(dtype or float).eps))
    scan = _scan(judge, start + inset, end - inset, tolerance)
    finite = (scan.status == Status.TRUSTED) & ~jnp.isnan(scan.far)
    residual = _Residual(make_cut, floor)
    found = jnp.where(finite, scan.at_far.omega, scan.at_near.omega), jnp.where(finite, scan.far, scan.near)
    polished = lax.fori_loop(0, 2, lambda _, root: newton_step(residual, fixed, root), found)
    agrees = jnp.abs(polished[1] - found[1]) <= 100 * tolerance * (jnp.abs(found[1]) + 1e-4 * jnp.abs(end - start))
    omega, value = implicit_root(residual, args, select(agrees, polished, found))
    return Limit.of(value, omega, make_cut(value, args).period, finite, scan.status)
