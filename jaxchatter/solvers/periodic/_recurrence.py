"""The multipliers of a transition matrix M, from watching one vibration ring for some periods.

Snapshots x, M x, M² x, … come to obey a linear recurrence Σ pⱼ M^(m − j) x = 0, which least squares finds. Each
multiplier μ that has not died out is then 1/w at a root of the polynomial p(w) = Σ pⱼ wʲ. Of all the recurrences that
fit, the one with the smallest coefficients is taken. Its spare roots keep well away from the others, and it changes
smoothly with the system, so that a search can interpolate it.

No multiplier can hide. One with a share c of the vibration leaves c |p(1/μ)| of the next snapshot unexplained. So the
recurrence is tried on a snapshot that it has not seen, and is trusted only if what it misses is far less than |p|
anywhere on the circle in question. Nor can a spare root pass for a multiplier: it has no share of the vibration.

Every array has lanes along its last axis.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.solvers._fusion import total
from jaxchatter.solvers._kernels import TILE, Lanes, repeat, rows, run_kernel, tile
from jaxchatter.solvers.periodic._polynomial import dominant_root, room_for_test, scaled
from jaxchatter.solvers.periodic._transition import Transition

_DEGREE_PER_PERIOD = 0.7
_NEAR_CIRCLE = 0.01  # in log ρ


class _Precision(NamedTuple):
    noise: float  # what a snapshot of unit length is taken to be known to
    hidden: float  # the largest share of the vibration that an unseen multiplier may still have
    residual: float  # the most that M may differ from μ on the dominant multiplier's vibration
    inset: float  # in log |μ| and times the degree, of the circle that holds the spare roots


_PRECISIONS = {"float64": _Precision(1e-9, 1e-4, 3e-3, 5.0), "float32": _Precision(1e-6, 3e-3, 5e-5, 2.0)}


def degree_for(periods: Any, most: int) -> Any:
    """Of the recurrence. The first periods only let the smallest multipliers die out."""
    return 2 * jnp.clip(jnp.minimum(periods * (_DEGREE_PER_PERIOD / 2) + 1, periods / 2 - 1), 1, most // 2).astype(int)


class Multipliers(NamedTuple):
    """Those that one ringing shows, each over e^`growth`: their polynomial's `coefficients`, and the `dominant` one."""

    coefficients: Array
    degree: Array
    growth: Array
    dominant: Complex

    @classmethod
    def none(cls, order: int, dtype: Any) -> "Multipliers":
        zero = jnp.zeros((), dtype)
        return cls(jnp.zeros(order + 1, dtype), jnp.int32(0), zero, Complex(zero + 1, zero))

    @property
    def polynomial(self) -> Array:
        """Of the multipliers themselves."""
        return scaled(self.coefficients, self.growth)

    @property
    def log_radius(self) -> Array:
        return self.growth.astype(float) + jnp.log(self.dominant.norm()) / 2

    @property
    def phase(self) -> Array:
        """μ / |μ| of the dominant one, with Im μ ≥ 0."""
        return (self.dominant.join() / abs(self.dominant)).astype(complex)

    def others(self) -> Complex:
        """p(w) / (1 − μw). As a filter it takes every multiplier but the dominant one out of a vibration."""

        def divide(last: Complex, coefficient: Array) -> tuple[Complex, Complex]:
            return (last * self.dominant + coefficient,) * 2

        quotient = lax.scan(divide, self.dominant * 0.0, self.coefficients[:-1])[1]
        within = np.arange(len(self.coefficients) - 1)[:, None] < self.degree
        return Complex(jnp.where(within, quotient.re, 0), jnp.where(within, quotient.im, 0))


def watch(transition: Transition, periods: Array, order: int, searching: bool) -> tuple[Multipliers, Array, Array]:
    """The multipliers after each lane's number of `periods`, whether they are finite, and whether they are sure.

    The polynomial's degree is `order` at most. A search needs to be sure of the dominant multiplier only if that is
    near the unit circle, or outside it. Its polynomials are interpolated, so none may dwarf the others, as that of a
    very unstable system would if its spare roots followed its multipliers outwards.
    """
    snapshots, sizes = transition.ring(periods, order + 2)  # the latest first
    degree, lane, polynomial = (
        degree_for(periods, order).astype(jnp.int32),
        rows(like=sizes),
        rows(order + 1, like=sizes),
    )
    columns = rows(order + 1, snapshots.shape[1], like=sizes), rows(order + 1, order + 1, like=sizes), polynomial
    room = [rows(order + 2, like=sizes)] * 2, columns, room_for_test(polynomial)
    kernel, inputs = partial(_fit, searching=searching), (snapshots, sizes, periods, degree)
    coefficients, (growth, re, im, sure), _ = run_kernel(kernel, inputs, (polynomial, [lane] * 4, room))
    coefficients = jnp.where(np.arange(order + 1)[:, None] <= degree, coefficients, 0)
    return Multipliers(coefficients, degree, growth, Complex(re, im)), jnp.isfinite(sizes[0]), sure > 0


def _fit(lanes: Lanes, inputs: Any, outputs: Any, searching: bool) -> None:
    (snapshots, sizes, periods, degrees), (polynomial, results, ((log_lengths, factors), columns, room)) = (
        inputs,
        outputs,
    )
    dtype, length = sizes.dtype, snapshots.shape[1]
    precision, own, degree = _PRECISIONS[dtype.name], degrees[...].astype(dtype), degrees[...].max()
    periods, zero = periods[...].astype(dtype), jnp.zeros((TILE, lanes.count), dtype)

    def measure(age: Array) -> None:
        squares = lanes.total(repeat(length // TILE, lambda k, held: held + snapshots[age, tile(k)] ** 2, zero))
        log_lengths[age] = sizes[age] + jnp.log(jnp.maximum(squares, np.finfo(dtype).tiny)) / 2

    repeat(degree + 2, measure)
    lanes.sync()
    # The spare roots of the smallest recurrence lie within the circle of `growth`. Well inside the dominant multiplier,
    # they hardly matter beside it.
    span, latest = jnp.clip(jnp.floor((periods - 0.9) * (2 / 3)), 1, own + 1), log_lengths[0]
    growth = (latest - lanes.gather(log_lengths, span.astype(jnp.int32))) / span
    growth = lanes.stored((jnp.minimum(growth, 0) if searching else growth) - jnp.minimum(precision.inset / own, 0.5))

    def longest(age: Array, most: Array) -> Array:
        return jnp.maximum(
            most, jnp.where(age <= degrees[...] + 1, log_lengths[age] + age.astype(dtype) * growth, most)
        )

    latest = lanes.stored(repeat(degree + 2, longest, latest))

    def weigh(age: Array) -> None:
        """Each snapshot is taken over the powers of e^growth, and the longest then has a length of 1."""
        exponent = jnp.minimum(sizes[age] - latest + age.astype(dtype) * growth, 30)
        factors[age] = jnp.where(age <= degrees[...] + 1, jnp.exp(exponent), 0)

    def fitted(power: Array, part: Any) -> Array:
        return snapshots[power + 1, part] * factors[power + 1]

    repeat(degree + 2, weigh)
    _smallest_recurrence(lanes, columns, fitted, length, degree, precision.noise, polynomial)
    root = dominant_root(lanes, room, polynomial, degrees[...], -growth if searching else jnp.full_like(own, -jnp.inf))

    def add_squares(k: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        """Of what p leaves of the snapshots up to the unseen one, and of what is left with μ divided out of p."""

        def add(age: Array, carry: tuple[Array, Complex, Complex]) -> tuple[Array, Complex, Complex]:
            snapshot, others = snapshots[age, tile(k)] * factors[age], carry[2] * root.multiplier + polynomial[age]
            others = lanes.stored(others)
            return carry[0] + snapshot * polynomial[age], carry[1] + others * snapshot, others

        missed, vibration, _ = repeat(degree + 1, add, (zero, Complex(zero, zero), root.multiplier * 0.0))
        return sums[0] + missed * missed, sums[1] + vibration.norm()

    missed, vibration = (jnp.sqrt(lanes.total(part)) for part in repeat(length // TILE, add_squares, (zero, zero)))
    genuine = missed + precision.noise <= precision.residual * vibration
    # A multiplier beyond the circle would have kept its share of the start, while the rest died away or swelled.
    log_radius = growth + jnp.log(root.multiplier.norm()) / 2
    died_away = (log_radius < -_NEAR_CIRCLE) & searching
    weight = jnp.minimum(jnp.exp(latest - periods * jnp.where(died_away, 0, log_radius)), 100)
    complete = missed * jnp.where(died_away, weight, jnp.maximum(weight, 1)) <= precision.hidden * root.least
    sure = jnp.where(complete & (genuine | died_away), 1, 0).astype(dtype)
    for ref, value in zip(results, (growth, root.multiplier.re, root.multiplier.im, sure), strict=True):
        ref[...] = value


def _smallest_recurrence(
    lanes: Lanes, room: Any, snapshot: Any, length: int, degree: Array, noise: float, polynomial: Any
) -> None:
    """Write the p that starts with 1 and makes |Σ pⱼ `snapshot`ⱼ|² + `noise`² |p|² least.

    The normal equations would lose the digits that are needed, so this is Householder's method. Each snapshot stands
    under its column of `noise` times the unit matrix. A reflection then changes one row of that matrix alone, and takes
    a share of its own column off the newer ones, from the oldest on.
    """
    (done, triangle, scales), parts = room, [slice(row, row + TILE) for row in range(0, length, TILE)]

    def product(first: list[Array], second: list[Array]) -> Array:
        return lanes.total(total(map(jnp.multiply, first, second)))

    def orthogonalise(count: Array) -> None:
        number = degree - count

        def reflect(count: Array, column: list[Array]) -> list[Array]:
            older = degree - count
            others = [done[older, part] for part in parts]
            triangle[older, number] = both = product(column, others)
            share = lanes.stored(both * scales[older])
            return [own - share * other for own, other in zip(column, others, strict=True)]

        column = repeat(count, reflect, [snapshot(number, part) for part in parts])
        for part, values in zip(parts, column, strict=True):
            done[number, part] = values
        triangle[number, number] = square = product(column, column) + noise**2
        scales[number] = 1 / (square + noise * jnp.sqrt(square))
        lanes.sync()

    def substitute(power: Array) -> None:
        known = repeat(power, lambda newer, sums: sums + triangle[power, newer] * polynomial[newer], 0 * one)
        polynomial[power] = -known / triangle[power, power]
        lanes.sync()

    polynomial[0] = one = jnp.ones(lanes.count, done.dtype)
    repeat(degree + 1, orthogonalise)
    repeat(degree + 1, substitute, start=1)


def floquet_vector(transition: Transition, found: Multipliers, periods: Array, transposed: bool = False) -> Array:
    """The right vector of the dominant multiplier μ, or the left one.

    p(M) x is zero, so with μ and its conjugate divided out of p, a vibration z is left that has those two alone.
    Horner's rule builds it up. Then (M − μ̄) z has μ alone.
    """
    others, real = found.others(), found.dominant.im < 1e-6
    weights = jnp.where(real, others.re, others.im)  # the imaginary part has μ̄ divided out too
    weights = scaled(weights, -jnp.log(abs(found.dominant)))  # for M / |μ|, under which z keeps its size

    def stretch(vector: Array, plan: tuple[Array, Array]) -> tuple[Array, Array]:
        return (transition.follow(vector, *plan, found.log_radius, transposed),) * 2

    weights = jnp.stack([weights / jnp.abs(weights).max(0), 0 * weights])
    first, second = lax.scan(stretch, transition.at_rest, (weights, jnp.stack([periods, jnp.minimum(periods, 1)])))[1]
    return jnp.where(real, first, second - (found.dominant.conj() / abs(found.dominant)).join() * first)
