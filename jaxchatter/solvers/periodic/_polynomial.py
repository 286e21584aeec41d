"""Where the multipliers lie, given the real polynomial p(w) = Π (1 − μw) that has their inverses as its roots.

All rests on Schur and Cohn's test, which says whether every multiplier is inside a circle without finding any. It
takes multipliers that coincide as easily as others.

Coefficients run along the first axis, from the constant up, and lanes along the last. Each lane has an even `degree`,
and zeros beyond it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics._trig import phasor
from jaxchatter.solvers._fusion import total
from jaxchatter.solvers._kernels import Lanes, repeat, rows, run_kernel

_HALVINGS, _NEWTON_STEPS = 16, 4
_PLAINLY = 16  # times the difference between two polynomials, which is the error that they are feared to have
_CRAMPED = 3.0  # the margin on the unit circle over that on the inner one
_CLEARANCE = 0.01  # in log |μ|, from a circle to the one on which `DominantRoot.least` is taken


def scaled(polynomial: Array, log_factor: Array) -> Array:
    """p(w e^`log_factor`), whose multipliers are larger by that factor."""
    powers = np.arange(len(polynomial), dtype=polynomial.dtype).reshape(-1, *[1] * (polynomial.ndim - 1))
    return polynomial * jnp.exp(jnp.minimum(powers * log_factor, 0.9 * np.log(np.finfo(polynomial.dtype).max)))


def value_and_slope(polynomial: Array, at: Complex) -> tuple[Complex, Complex]:
    """p(w) and w p′(w)."""
    return _horner(lambda power: polynomial[power], len(polynomial) - 1, at)


def _horner(coefficient: Callable[[Array], Array], degree: Any, at: Complex) -> tuple[Complex, Complex]:
    def descend(number: Array, both: tuple[Complex, Complex]) -> tuple[Complex, Complex]:
        value, slope = both
        return value * at + coefficient(degree - number), (slope + value) * at

    return repeat(degree + 1, descend, (at * 0.0, at * 0.0))


class _Test(NamedTuple):
    """`margin` is 1 over the mean of |p|⁻² round the unit circle. It falls smoothly through zero as a multiplier
    leaves the circle, and is negative beyond.

    A multiplier that is on the circle is one of the `quadratic`, 1 + a w + b w², too. `means` has the mean of |e / p|²
    for each other polynomial e. Stable or not, |p| is nowhere on the circle under `least`.
    """

    margin: Array
    quadratic: tuple[Array, Array]
    means: list[Array]
    least: Array


def room_for_test(polynomial: Any, count: int = 1) -> list[Any]:
    """What a kernel needs for tests of so many polynomials of this shape."""
    return [[rows(polynomial.shape[0], like=polynomial)] * count] * 2


def _test(
    lanes: Lanes, room: Any, degree: Array, coefficients: Callable[[Array], Sequence[Array]], radius: Array
) -> _Test:
    """Schur and Cohn's test on the circle |μ| = `radius`, with Åström's recursion for the means.

    `coefficients(power)` gives p's, then the other polynomials'. Each step takes p's mirror image off them all, so that
    their degree falls by one.
    """
    first, second = room
    inverse = lanes.stored(1 / radius)

    def load(power: Array, factor: Array) -> Array:
        for ref, coefficient in zip(first, coefficients(power), strict=True):
            ref[power] = coefficient * factor
        return factor * inverse

    def lower(source: Any, target: Any, degree: Array, worst: Array, means: list[Array]) -> tuple[Any, Any, Any]:
        constant = source[0][0]
        shares = [ref[degree] / constant for ref in source]

        def subtract(power: Array) -> None:
            mirrored = source[0][degree - power]
            for old, new, share in zip(source, target, shares, strict=True):
                new[power] = old[power] - share * mirrored

        repeat(degree, subtract)
        means = [mean + share * share * constant for mean, share in zip(means, shares[1:], strict=True)]
        return shares[0], *lanes.stored((jnp.where(jnp.abs(shares[0]) <= worst, worst, jnp.abs(shares[0])), means))

    def lower_twice(number: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        worst, means, _, least = carry
        last, worst, means = lower(first, second, degree - 2 * number, worst, means)
        middle, worst, means = lower(second, first, degree - 2 * number - 1, worst, means)
        for share in (last, middle):
            least *= jnp.minimum(jnp.abs(1 - jnp.abs(share)), 1)
        return worst, means, (middle * (1 + last), last), least

    repeat(degree + 1, load, jnp.ones_like(radius))
    zero = jnp.zeros_like(radius)
    start = zero, [zero] * (len(first) - 1), (zero, zero), lanes.stored(jnp.abs(first[0][0]))
    worst, means, quadratic, least = repeat(degree // 2, lower_twice, start)
    margin = lanes.stored(first[0][0])
    means = lanes.stored([mean + ref[0] * ref[0] / margin for mean, ref in zip(means, first[1:], strict=True)])
    return _Test(jnp.where(worst < 1, margin, -jnp.abs(margin)), quadratic, means, least)


def _bisect(margin_at: Callable[[Array], Array], inside: Array, outside: Array, halvings: Any) -> tuple[Array, Array]:
    """Where a margin that is positive at `inside` falls through zero, and the last place where it was positive."""

    def halve(_: Array, ends: Any) -> Any:
        middle = (ends[0][0] + ends[1][0]) / 2
        new = middle, margin_at(middle)
        return select(new[1] > 0, (new, ends[1]), (ends[0], new))

    unknown = inside * jnp.nan
    (inside, above), (outside, below) = repeat(halvings, halve, ((inside, unknown), (outside, unknown)))
    share = above / (above - below)
    return inside + (outside - inside) * jnp.where(share <= 1, share, 0.5), inside


class DominantRoot(NamedTuple):
    """The largest `multiplier`, with Im μ ≥ 0, and a bound from below on |p| round a circle beyond it."""

    multiplier: Complex
    least: Array


def dominant_multiplier(
    polynomial: Array, degree: Array, other: Array, slack: Array, sign_alone: bool = False
) -> tuple[Complex, Array]:
    """The largest, with Im μ ≥ 0, and whether the `other` polynomial's has the same log |μ| to within the `slack`.

    For the `sign_alone` of log |μ|, a half or a two stands for it wherever the two polynomials leave that in no doubt.
    """
    inputs, outputs = (polynomial, degree, other, slack.astype(other.dtype)), [rows(like=polynomial)] * 3
    kernel = _side_of_circle if sign_alone else _dominant_multiplier
    re, im, agrees = run_kernel(kernel, inputs, (outputs, room_for_test(polynomial)))[0]
    return Complex(re, im), agrees > 0


def _side_of_circle(lanes: Lanes, inputs: Any, outputs: Any) -> None:
    """By Rouché's theorem, an error that is less than |p| all round the unit circle takes no multiplier across it."""
    (polynomial, degrees, other, _), (results, room) = inputs, outputs
    degree, one = degrees[...].max(), jnp.ones(lanes.count, polynomial.dtype)
    found = _test(lanes, room, degree, lambda power: [polynomial[power]], one)
    error = repeat(degree + 1, lambda power, so_far: so_far + jnp.abs(polynomial[power] - other[power]), 0 * one)
    clear = _PLAINLY * (error + np.finfo(one.dtype).eps) < found.least
    for ref in results:
        ref[...] = one
    repeat(jnp.where(clear, 0, 1).max(), lambda _: _dominant_multiplier(lanes, inputs, outputs))
    lanes.sync()
    for ref, value in zip(results, (jnp.where(found.margin > 0, one / 2, 2), 0 * one, one), strict=True):
        ref[...] = jnp.where(clear, value, ref[...])


def _dominant_multiplier(lanes: Lanes, inputs: Any, outputs: Any) -> None:
    (polynomial, degrees, other, slack), ((re, im, agrees), room) = inputs, outputs
    found = dominant_root(lanes, room, polynomial, degrees[...], jnp.full(lanes.count, -jnp.inf, re.dtype)).multiplier

    def on_both_sides(number: Array, so_far: Array) -> Array:
        side = (1 - 2 * number).astype(re.dtype)
        radius = abs(found) * (1 + side * slack[...])
        margin = _test(lanes, room, degrees[...].max(), lambda power: [other[power]], radius).margin
        return jnp.where(side * margin > 0, so_far, 0)

    re[...], im[...], agrees[...] = found.re, found.im, repeat(2, on_both_sides, jnp.ones_like(found.re))


def dominant_root(lanes: Lanes, room: Any, polynomial: Any, degrees: Array, floor: Array) -> DominantRoot:
    """Within a kernel. The circle for `least` has the larger of log |μ| and the `floor`, plus the `_CLEARANCE`."""
    own, degree = degrees.astype(floor.dtype), degrees.max()

    def test(log_radius: Array) -> _Test:
        return _test(lanes, room, degree, lambda power: [polynomial[power]], jnp.exp(log_radius))

    def widen(power: Array, bound: Array) -> Array:
        return jnp.maximum(bound, jnp.log(jnp.abs(polynomial[power])) / power.astype(bound.dtype))

    # By Fujiwara's bound, the largest multiplier is between 1 / degree and 2 times this size.
    size = repeat(degree + 1, widen, jnp.full_like(own, -30), start=1)
    low, high = size - jnp.log(own + 1), size + 0.7
    log_radius, inside = _bisect(lambda at: test(at).margin, high, low, _HALVINGS)

    def both_circles(number: Array, carry: Any) -> Any:
        found = test(jnp.where(number == 0, jnp.maximum(log_radius, floor) + _CLEARANCE, inside))
        return jnp.where(number == 0, found.margin, carry[0]), found.quadratic

    margin, (a, b) = repeat(2, both_circles, (own, (own, own)))
    hint = Complex(jnp.where(a * a < 4 * b, -a, -jnp.sign(a)), jnp.sqrt(jnp.maximum(4 * b - a * a, 0)))
    slack = (high - low) * 2.0**-_HALVINGS + 100 * np.finfo(own.dtype).eps
    multiplier = _root_on_circle(lanes, polynomial, degrees, log_radius, hint, slack).inverse()
    distance = jnp.minimum(jnp.maximum(floor - log_radius, 0) + _CLEARANCE, 1)
    least = jnp.sqrt(jnp.maximum(margin, 0) * distance / 2)
    return DominantRoot(Complex(multiplier.re, jnp.abs(multiplier.im)), least)


def _root_on_circle(
    lanes: Lanes, polynomial: Any, degrees: Array, log_radius: Array, hint: Complex, slack: Array
) -> Complex:
    """The root w whose 1/w has that `log_radius`, within the `slack`.

    Newton's method starts in the direction of the `hint`. A crowd of other multipliers may mislead that, and then it
    starts all round the circle. At a double root it does not quite arrive, and the nearest end gives the direction.
    """
    degree, size, own = degrees.max(), lanes.stored(jnp.exp(-log_radius)), degrees.astype(slack.dtype)

    def improve(_: Array, carry: tuple[Complex, Array]) -> tuple[Complex, Array]:
        value, slope = _horner(lambda power: polynomial[power], degree, carry[0])
        step = lanes.stored(value / slope)
        return carry[0] - carry[0] * step, abs(step)

    def attempt(carry: tuple[Array, Complex, Array]) -> tuple[Array, Complex, Array]:
        number, best, least_miss = carry
        direction = select(number == 0, hint / abs(hint), phasor((number.astype(own.dtype) - 1) / (2 * own)))
        root, step = repeat(_NEWTON_STEPS, improve, lanes.stored((direction * size, size)))
        miss = jnp.abs(abs(root) / size - 1) + step
        better = (miss < least_miss) & (least_miss > slack) & (number <= degrees + 1)
        best, least_miss = lanes.stored(select(better, (root, miss), (best, least_miss)))
        return number + 1, best, least_miss

    def unsettled(carry: tuple[Array, Complex, Array]) -> Array:
        return jnp.where(carry[2] > slack, degrees + 2, 0).max() > carry[0]

    miss = jnp.where(jnp.abs(log_radius) < 25, 1, 0).astype(slack.dtype)  # nothing is asked of a lane that idles
    _, root, miss = lax.while_loop(unsettled, attempt, (jnp.int32(0), Complex(size, 0 * size), miss))
    # A real root that was reached from off the axis keeps a trace of that.
    root = Complex(root.re, jnp.where(jnp.abs(root.im) < 30 * np.finfo(size.dtype).eps * size, 0, root.im))
    return root * jnp.where(miss > slack, size / abs(root), 1)


def first_crossing(terms: Array, degree: Array) -> Array:
    """An s between 0 and 1 at which a multiplier of Σ `terms`ₖ sᵏ leaves the unit circle, or infinity if none is
    outside at s = 1. None may be outside at s = 0. The `terms` have the shape (coefficients, 4, lanes)."""
    return run_kernel(_first_crossing, (terms, degree), (rows(like=terms), room_for_test(terms)))[0]


def _first_crossing(lanes: Lanes, inputs: Any, outputs: Any) -> None:
    (terms, degrees), (result, room) = inputs, outputs
    degree, one = degrees[...].max(), jnp.ones(lanes.count, terms.dtype)

    def margin_at(s: Array) -> Array:
        def cubic(power: Array) -> list[Array]:
            return [terms[power, 0] + s * (terms[power, 1] + s * (terms[power, 2] + s * terms[power, 3]))]

        return _test(lanes, room, degree, cubic, one).margin

    crosses = ~(margin_at(one) > 0)
    found = _bisect(margin_at, 0 * one, one, _HALVINGS * crosses.astype(jnp.int32).max())[0]
    result[...] = jnp.where(crosses, found, jnp.inf)


class Verdicts(NamedTuple):
    """At each place: whether every multiplier is inside the unit circle, and if so whether it is `cramped`.

    It is cramped where a multiplier comes within 1.5 times the room that was asked for. Two that are about to meet are
    far more sensitive to an error, and need over 3 times the room.

    `error` estimates the greatest |e / p| round the circle, added up over the error polynomials. By Rouché's theorem,
    errors of under 1 leave a polynomial as stable as it is.
    """

    stable: Array
    cramped: Array
    error: Array


def judge(samples: Array, weights: Array, degree: Array, room: Array) -> Verdicts:
    """Of sums of `samples`, (coefficients, samples, lanes), with `weights`, (places, polynomials, samples, lanes).

    The first polynomial at a place is p, and the others are errors that it may have. `room` is in log |μ|.
    """
    places, count = weights.shape[:2]
    outputs = rows(places, 2, 2, like=samples), room_for_test(samples, count)
    found = run_kernel(_judge, (samples, weights.astype(samples.dtype), degree, room.astype(samples.dtype)), outputs)[0]
    margins, means = found[:, :, 0], found[:, :, 1]
    # For e / p = Σ fₙ wⁿ, the mean grows with the circle as Σ 2n fₙ². That is the square of a sharp peak's height.
    peak = means[:, 1] + 2 * jnp.maximum(means[:, 1] - means[:, 0], 0) / room
    stable, spare = margins[:, 0] > 0, (margins > 0).all(1)
    cramped = stable & ~(_CRAMPED * margins[:, 1] > margins[:, 0])
    return Verdicts(stable, cramped, jnp.where(spare, jnp.sqrt((count - 1) * peak), jnp.inf))


def _judge(lanes: Lanes, inputs: Any, outputs: Any) -> None:
    (samples, weights, degrees, log_room), (results, room) = inputs, outputs
    degree, (places, count, known, _) = degrees[...].max(), weights.shape

    def test(number: Array) -> None:
        place, circle = lax.div(number, np.int32(2)), lax.rem(number, np.int32(2))

        def sums(power: Array) -> list[Array]:
            return [total(samples[power, k] * weights[place, j, k] for k in range(known)) for j in range(count)]

        found = _test(lanes, room, degree, sums, jnp.exp(-log_room[...] * circle.astype(samples.dtype)))
        results[place, circle, 0], results[place, circle, 1] = found.margin, total(found.means)

    repeat(2 * places, test)
