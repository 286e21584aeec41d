"""A system's polynomial along a line, interpolated between four samples.

Every array has lanes along its last axis.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter.solvers._fusion import stored, total
from jaxchatter.solvers.periodic import _polynomial
from jaxchatter.solvers.periodic._recurrence import Multipliers

_LEAP = 0.25  # in ρ
# From a cubic's values at 0, 1/3, 2/3 and 1 to its coefficients.
_TO_POWERS = np.linalg.inv(np.vander(np.linspace(0, 1, 4), increasing=True))


class Samples(NamedTuple):
    """Four `polynomials`, along their second axis, with their `places` and spectral radii.

    One that is not yet known is at infinity.
    """

    places: Array
    log_radii: Array
    polynomials: Array

    @classmethod
    def none(cls, order: int, dtype: str) -> "Samples":
        return cls(jnp.full(4, jnp.inf), jnp.zeros(4), jnp.zeros((order + 1, 4), dtype))

    @property
    def known(self) -> Array:
        return jnp.isfinite(self.places).sum(0)

    @property
    def front(self) -> Array:
        """The furthest place."""
        return jnp.where(jnp.isfinite(self.places), self.places, -jnp.inf).max(0)

    def highest_fall(self, drop: Array | float = 0) -> Array:
        """The highest log ρ that is followed by one lower by more than the `drop`."""
        later = (self.places > self.places[:, None]) & jnp.isfinite(self.places)
        falls = (later & (self.log_radii < self.log_radii[:, None] - drop)).any(1)
        return jnp.where(falls & (self.log_radii < 0), self.log_radii, -jnp.inf).max(0)

    def _nearest(self, distances: Array, wanted: Array) -> tuple[Array, Array]:
        """The least of the `wanted` distances from each place to the samples, and that sample's log ρ."""
        distances = jnp.where(wanted, distances, jnp.inf)
        least = distances.min(1, keepdims=True)
        return least[:, 0], jnp.where(distances == least, self.log_radii, -jnp.inf).max(1)

    def radii_warn(self, places: Array) -> Array:
        """Whether the spectral radii round each place leave room for an island there.

        The polynomial hardly shows a multiplier until it nears the largest. So it is not trusted between samples whose
        radii differ much, nor where the two radii on either side point to a peak above 1 in between.
        """
        ahead = self.places - places[:, None]
        (behind, before), (distance, after) = self._nearest(-ahead, ahead < 0), self._nearest(ahead, ahead >= 0)
        further_back, earlier = self._nearest(-ahead, -ahead > behind[:, None])
        further, later = self._nearest(ahead, ahead > distance[:, None])
        leap = jnp.abs(jnp.exp(jnp.minimum(after, 0)) - jnp.exp(jnp.minimum(before, 0)))
        slopes = (before - earlier) / (further_back - behind), (later - after) / (further - distance)
        # A rise that only slows down is one multiplier's. One that slows and then quickens again has a corner.
        rises = (before + slopes[0] * behind >= 0) & (slopes[1] * (behind + distance) > after - before)
        falls = (slopes[1] < 0) & (after - slopes[1] * distance >= 0)
        peaks = jnp.isfinite(further) & (falls | (jnp.isfinite(further_back) & rises))
        return jnp.isfinite(behind + distance) & ((leap > _LEAP) | peaks)

    def weights(self, places: Array, rough: Array | np.ndarray | bool = False) -> Array:
        """Lagrange's, (places, samples, lanes). A `rough` interpolation leaves out the furthest sample."""
        distance = places[:, None] - self.places
        used = jnp.isfinite(distance)
        size = jnp.where(used, jnp.abs(distance), 0)
        used &= (size < size.max(1, keepdims=True)) | ~np.reshape(rough, (-1, 1, 1))
        inverse_gaps = stored(1 / (self.places[:, None] - self.places))
        factors = jnp.where(used[:, None] & ~np.eye(4, dtype=bool)[..., None], distance[:, None] * inverse_gaps, 1)
        return stored(jnp.where(used, math.prod(jnp.unstack(factors, axis=2)), 0))

    def _combined(self, weights: Array) -> Array:
        return total(self.polynomials[:, k, None] * weights[:, k].astype(self.polynomials.dtype) for k in range(4))

    def plus(self, place: Array, multipliers: Multipliers, near: Array, low: Array, finer: Array) -> "Samples":
        """In place of a sample that is that `near`, or else of the furthest. The last up to `low` stays.

        One from a `finer` mesh is at the place of another, and its difference from that one corrects the rest.
        """
        distance, polynomial = jnp.abs(self.places - place), multipliers.polynomial
        stays = (self.places == jnp.where(self.places <= low, self.places, -jnp.inf).max(0)) & (place > low)
        furthest = jnp.where(stays, 0, distance).argmax(0)
        slot = np.arange(4)[:, None] == jnp.where(distance.min(0) <= near, distance.argmin(0), furthest)
        correction = jnp.where(finer, polynomial[:, None] - self._combined(self.weights(place[None])), 0)
        polynomials = jnp.where(slot, polynomial[:, None], self.polynomials + correction)
        log_radii = jnp.where(slot, multipliers.log_radius, self.log_radii)
        return Samples(jnp.where(slot, place, self.places), log_radii, stored(polynomials))

    def crossing(self, low: Array, high: Array, degree: Array) -> Array:
        """Where a multiplier leaves the unit circle between the two, or infinity if none is outside it at `high`."""
        weights = self.weights(low + (high - low) * np.linspace(0, 1, 4)[:, None])
        terms = self._combined(stored(total(_TO_POWERS[:, k, None, None] * weights[k] for k in range(4))))
        share = _polynomial.first_crossing(terms, degree).astype(float)
        return jnp.where(share <= 1, low + (high - low) * share, jnp.inf)

    def judge(self, low: Array, places: Array, degree: Array, room: Array) -> _polynomial.Verdicts:
        """At increasing `places` beyond `low`, each for the stretch that leads up to it.

        The errors are the difference between the cubic and a parabola, and the sag between neighbouring places.
        """
        count, before = len(places), jnp.concatenate([low[None], places[:-1]])
        asked = jnp.concatenate([places, places, before, (places + before) / 2])
        at, rough, earlier, halfway = jnp.split(self.weights(asked, np.arange(4 * count) // count == 1), 4)
        weights = jnp.stack([at, at - rough, 2 * halfway - at - earlier], axis=1)
        return _polynomial.judge(self.polynomials, weights, degree, room)
