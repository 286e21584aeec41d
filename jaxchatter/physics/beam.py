"""A tool in its holder: round tubes end to end, on a clamp with two springs.

Along a tube, the deflection w, the tilt θ, the shear force V and the moment M of a vibration at λ = ω² obey

    w′ = θ + V / κGA,   θ′ = M / EI,   V′ = −λρA w,   M′ = −V − λρI θ,   or   y′ = A y.

Without shear, the terms in κGA and ρI drop out. The clamp allows a plane of states, spanned by y₁ and y₂, which is
carried to the tip as W = y₁y₂ᵀ − y₂y₁ᵀ: unlike the two states, W keeps its digits in the higher modes. Its entry D for
V and M vanishes where the tip can be free, and D(λ) = Π (1 − λ / λᵢ) with every λᵢ positive. So Newton's method climbs
to the lowest λᵢ from below without passing it. With the roots found so far divided out, it misses no mode.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

__all__ = ["Beam", "Tubes", "beam_modes", "static_compliance"]

_TERMS = 17  # of a series in (wave number × length)², which is at most 22 in a piece
_MOST_STEPS = 100
_UNIT = np.eye(4)


class Tubes(NamedTuple):
    """Each field has shape (tubes,), in order from the clamp. With a `poisson_ratio` they are Timoshenko beams."""

    length: Array
    diameter: Array
    inner_diameter: Array
    youngs_modulus: Array
    density: Array
    poisson_ratio: Array | None = None


class Beam(NamedTuple):
    """The clamp gives by `compliance` in m/N, and tilts by `rotational_compliance` in rad/(N m). Zero is rigid.

    `cross_compliance` is its tilt under a unit force, and its shift under a unit moment.
    """

    tubes: Tubes
    compliance: ArrayLike = 0.0
    rotational_compliance: ArrayLike = 0.0
    cross_compliance: ArrayLike = 0.0


def _sections(tubes: Tubes) -> tuple[Array, ...]:
    """1 / EI, 1 / κGA, ρA and ρI, with Cowper's κ."""
    area = jnp.pi / 4 * (tubes.diameter**2 - tubes.inner_diameter**2)
    moment = area * (tubes.diameter**2 + tubes.inner_diameter**2) / 16
    bending, mass = 1 / (tubes.youngs_modulus * moment), tubes.density * area
    if (nu := tubes.poisson_ratio) is None:
        return bending, 0 * area, mass, 0 * area
    hollow = (tubes.inner_diameter * tubes.diameter / (tubes.diameter**2 + tubes.inner_diameter**2)) ** 2
    shear = (7 + 6 * nu + (20 + 12 * nu) * hollow) / (3 * tubes.youngs_modulus * area)
    return bending, shear, mass, tubes.density * moment


def _product(a: Array, b: Array) -> Array:
    """Of 4 × 4 matrices. Written out, it is over twice as quick as a reduction or a library's product."""
    return reduce(jnp.add, (a[..., :, k, None] * b[..., None, k, :] for k in range(4)))


def _transfers(tubes: Tubes, lengths: Array, square: Array) -> Array:
    """exp(Al) for each tube. Z = (Al)² obeys Z² = q − pZ, so any series in it is a sum of 1 and Z."""
    bending, shear, mass, rotary = (per_length * lengths for per_length in _sections(tubes))
    mass, rotary, zero = mass * square, rotary * square, jnp.zeros((2, *lengths.shape))
    entries = {(0, 1): lengths, (0, 2): shear, (1, 3): bending, (2, 0): -mass, (3, 1): -rotary, (3, 2): -lengths}
    a = jnp.asarray(sum(entry[..., None, None] * np.outer(_UNIT[i], _UNIT[j]) for (i, j), entry in entries.items()))
    p, q = mass * shear + rotary * bending, mass * bending * (lengths**2 - rotary * shear)

    def horner(sums: tuple[Array, Array], factor: Array) -> tuple[tuple[Array, Array], None]:
        return (1 + factor * q * sums[1], factor * (sums[0] - p * sums[1])), None

    order = 2 * np.arange(_TERMS, 0, -1)[:, None, None] + np.arange(2)[:, None]  # of cosh √Z and of sinh √Z / √Z
    one, zed = lax.scan(horner, (zero + 1, zero), 1 / (order * (order - 1.0)))[0]
    even, odd = one[..., None, None] * _UNIT + zed[..., None, None] * _product(a, a)
    return even + _product(a, odd)


def _plane(beam: Beam, transfers: Array, pieces: int) -> Array:
    """W after so many pieces of each tube."""

    def carry(index: Array, plane: Array) -> Array:
        transfer = transfers[index // pieces]
        plane = _product(_product(transfer, plane), transfer.T)
        return (plane - plane.T) / 2

    pushed = _UNIT[2] + _UNIT[0] * beam.compliance + _UNIT[1] * beam.cross_compliance
    start = jnp.outer(pushed, _UNIT[3] + _UNIT[0] * beam.cross_compliance + _UNIT[1] * beam.rotational_compliance)
    return lax.fori_loop(0, pieces * len(transfers), carry, start - start.T)


def _beyond(tubes: Tubes, position: Array) -> Array:
    """How much of each tube lies between the tip and a `position`."""
    outer = jnp.where(np.triu(np.ones((len(tubes.length),) * 2, bool), 1), tubes.length, 0).sum(1)
    return jnp.where(position < outer, 0, jnp.where(position < outer + tubes.length, position - outer, tubes.length))


def _response(beam: Beam, pieces: int, position: Array, square: Array) -> tuple[Array, Array]:
    """D times the state at a `position` under a unit force at the tip, and the D of the beam up to there."""
    beyond = _beyond(beam.tubes, position)
    lengths = jnp.stack([beam.tubes.length - beyond, beyond]) / pieces
    inner, outer = jax.vmap(_transfers, (None, 0, None))(beam.tubes, lengths, square)
    back = lax.fori_loop(0, pieces * len(outer), lambda i, row: (row * outer[~(i // pieces)].T).sum(1), _UNIT[3])
    plane = _plane(beam, inner, pieces)
    return (plane * back).sum(1), plane[2, 3]


def _roots(determinant: partial[Array], count: int) -> Array:
    def next_root(found: Array, index: Array) -> tuple[Array, None]:
        def step(state: tuple[Array, Any, Any]) -> tuple[Array, Any, Any]:
            square, _, steps = state
            value, slope = jax.jvp(determinant, (square,), (jnp.ones_like(square),))
            change = -value / (slope + value * jnp.where(jnp.arange(count) < index, 1 / (found - square), 0).sum())
            return square + change, change, steps + 1

        start = jnp.where(index > 0, found[index - 1] * (1 - 1e-4), 0)
        square, _, steps = lax.while_loop(
            lambda state: (jnp.abs(state[1]) > 1e-9 * state[0]) & (state[2] < _MOST_STEPS), step, (start, jnp.inf, 0)
        )
        return jnp.where(jnp.arange(count) == index, jnp.where(steps < _MOST_STEPS, square, jnp.nan), found), None

    return lax.scan(next_root, jnp.zeros(count), jnp.arange(count))[0]


@partial(jax.jit, static_argnames="count")
def modal_states(beam: Beam, count: int, positions: ArrayLike) -> tuple[Array, Array]:
    """As `beam_modes`, with all of w, θ, V and M: the shapes are (positions, 4, count)."""
    pieces = count + 1  # no tube holds more than count + 2 half waves

    def determinant(beam: Beam, square: Array) -> Array:
        return _plane(beam, _transfers(beam.tubes, beam.tubes.length / pieces, square), pieces)[2, 3]

    def shape(square: Array) -> Array:
        """From the residue φ(x) φ(0) of the response."""
        response = partial(jax.vmap(partial(_response, beam, pieces), (0, None)), jnp.append(0.0, positions))
        (numerators, _), (_, slopes) = jax.jvp(response, (square,), (jnp.ones_like(square),))
        residues = numerators / -slopes[0]
        return residues[1:] / jnp.sqrt(jnp.abs(residues[0, 0]))

    squares = lax.custom_root(
        jax.vmap(partial(determinant, beam)),
        jnp.zeros(count),
        lambda *_: _roots(partial(determinant, lax.stop_gradient(beam)), count),
        lambda linear, error: error / linear(jnp.ones(count)),
    )
    return jnp.sqrt(squares), jax.vmap(shape, out_axes=-1)(squares)


def beam_modes(beam: Beam, count: int = 2, positions: ArrayLike = 0.0) -> tuple[Array, Array]:
    """The first `count` undamped modes: each ω, and its shape φ at `positions`, which are distances from the tip.

    φ has shape positions.shape + (count,). It is in 1/√kg and positive at the tip: the receptance between two positions
    is Σ φᵢ(x) φᵢ(y) / (ωᵢ² − ω²).
    """
    omega, states = modal_states(beam, count, positions)
    return omega, states[:, 0].reshape(*jnp.shape(positions), count)


def rigid_mass(tubes: Tubes) -> Array:
    """The 2 × 2 mass matrix of the tubes as one rigid body, for a shift and a tilt at the clamp."""
    *_, mass, rotary = _sections(tubes)
    outer = jnp.cumsum(tubes.length)
    zeroth, first, second = ((mass * (outer**n - (outer - tubes.length) ** n) / n).sum() for n in (1, 2, 3))
    return jnp.array([[zeroth, first], [first, second + (rotary * tubes.length).sum()]])


def static_compliance(beam: Beam, positions: ArrayLike = 0.0) -> Array:
    """In m/N: the deflection under a load, both at `positions` from the tip. It holds every mode."""
    bending, shear, *_ = _sections(beam.tubes)
    arms = jnp.cumsum(beam.tubes.length[::-1])[::-1] - jnp.asarray(positions)[..., None]
    inner, outer = jnp.maximum(arms, 0), jnp.maximum(arms - beam.tubes.length, 0)
    tubes = (bending * (inner**3 - outer**3) / 3 + shear * (inner - outer)).sum(-1)
    return (
        tubes
        + beam.compliance
        + (2 * beam.cross_compliance + beam.rotational_compliance * inner[..., 0]) * inner[..., 0]
    )
