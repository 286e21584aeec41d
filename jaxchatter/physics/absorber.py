"""A tuned mass that hangs on a structure's modes.

With c = 2ζωs + ω² and Z = m s² c / (s² + c), the response at the tip t of an absorber at p is

    G = G_tt − Z G_tp² / (1 + Z G_pp) = N(s) / P(s).

P has a pair of roots for each mode and one more. The residues are complex.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics._poles import distances, structure_of
from jaxchatter.physics.structure import Structure

__all__ = ["Absorber", "published_tunings", "with_absorber"]


class Absorber(NamedTuple):
    """`omega` and `damping_ratio` are those of the mass on its spring and damper, with the bar held still."""

    mass: ArrayLike
    omega: ArrayLike
    damping_ratio: ArrayLike


def published_tunings(mass_ratio: ArrayLike) -> dict[str, tuple[Array, Array]]:
    """The absorber's ω over that of one undamped mode, and its ζ. `mass_ratio` is μ = m φ², with φ at the absorber.

    Den Hartog's levels the peaks of |G|. Sims's, from "Vibration absorbers for chatter suppression: A new analytical
    tuning methodology", level the troughs of Re G, which set the limit where chatter lies above the mode, or its peaks.
    """
    mu = jnp.asarray(mass_ratio)
    damping_ratio, spread = jnp.sqrt(3 * mu / (8 + 8 * mu)), jnp.sqrt(mu * (2 + mu))
    shifts = {"Den Hartog": 0 * mu, "Sims, troughs": mu + spread, "Sims, peaks": mu - spread}
    return {name: (jnp.sqrt(1 + shift / 2) / (1 + mu), damping_ratio) for name, shift in shifts.items()}


def _fraction(model: tuple[tuple[Array, ...], Absorber], s: Array) -> tuple[Array, Array]:
    """N and P at each of the roots `s`, over the product of its distances from the others.

    Nothing is divided by a mode's own h = s² + 2σs + ω², which is zero at a root if the absorber is at its node.
    """
    (modes, absorber), pairs = model, distances(s)

    def join(sums: tuple[Array, ...], mode: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        one, tt, tp, pp, _ = sums  # 1, G_tt, G_tp, G_pp and G_tt G_pp − G_tp², each times Π h
        omega, decay, t, p, pair = mode
        h = s * (s + 2 * decay) + omega**2
        added = 0 * one, t * t * one, t * p * one, p * p * one, t * t * pp - 2 * t * p * tp + p * p * tt
        return tuple((total * h + more) / pair for total, more in zip(sums, added, strict=True)), None

    one, tt, _, pp, both = lax.scan(join, (1 / pairs[-1], *[0 * s] * 4), (*modes, pairs[:-1]))[0]
    c = (2 * s * absorber.damping_ratio + absorber.omega) * absorber.omega
    free, held = s * s + c, s * s * c * absorber.mass
    return tt * free + both * held, one * free + pp * held


@jax.jit
def with_absorber(omega: Array, decay: Array, tip: Array, there: Array, absorber: Absorber) -> Structure:
    """The response at the tip, along the angle 0. `tip` and `there` are the modes' shapes in 1/√kg, as in `beam_modes`.

    Heavy damping makes one pair of poles real. Each is then listed as a pair that barely vibrates, so the result has
    two entries more than there are modes. Otherwise the last is idle. With more real poles the mobility is NaN.
    """
    starts = jnp.append(1j * omega - decay, (0.8j - 0.5) * jnp.asarray(absorber.omega))
    return structure_of(_fraction, ((omega, decay, tip, there), absorber), starts)
