"""The whole force on a milling cutter, and its means over a revolution.

A vector (x, y) is written x + iy. An edge at φ that is moved by Δ from the surface ahead of it cuts a chip of
thickness Im(Δ e^(iφ)), and feels −(F_t + iF_r) e^(−iφ). With K = K_t + iK_r, K_e = K_te + iK_re, and the *moments*
mₙ, which are the means of e^(−inφ) along an edge of height a, counted where it is in the workpiece,

    F = −a (K (Δ m₀ − Δ̄ m₂) / 2i + K_e m₁).

The nominal Δ is the feed since the tooth ahead passed, so it is in proportion to the gap between the two.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxchatter.physics._trig import turned
from jaxchatter.physics.milling import Milling
from jaxchatter.physics.process import Process

_TURN = 2 * np.pi
_STRAIGHT = 1e-6  # rad; the wrap that stands for none, so that one formula serves every edge
_POWERS = np.arange(3.0)[:, None, None]


class Pieces(NamedTuple):
    """Lengths of edge, each of one `height`. One covers φ from θ − `trail` back over `wrap`, at the spindle's angle θ.

    `gap` is the angle to the edge ahead, and `feed` is its own. Each field but `height` has shape (pieces, 1).
    """

    trail: Array
    wrap: Array
    gap: Array
    feed: Array
    height: Array

    @classmethod
    def of(cls, cut: Milling, feed: ArrayLike, slices: int = 1) -> "Pieces":
        cutter, height = cut.cutter, jnp.asarray(cut.depth) / slices
        wrap = jnp.broadcast_to(cutter.twist * height, cutter.teeth)[:, None]
        trail = cutter.trail[:, None] + wrap * np.arange(slices)
        gap = cutter.gap[:, None] + cutter.spread[:, None] * height * (np.arange(slices) + 0.5)
        wrap = jnp.broadcast_to(jnp.where(jnp.abs(wrap) < _STRAIGHT, _STRAIGHT, wrap), gap.shape)
        trail, wrap, gap = (each.reshape(-1, 1) for each in (trail, wrap, gap))
        return cls(trail, wrap, gap, gap * feed * (cutter.teeth / _TURN), height)

    def first_of(self, repeats: int) -> "Pieces":
        """Of teeth that repeat so many times, for the harmonics of one repeat, in which they all add up."""
        trail, wrap, gap, feed = (each[: len(each) // repeats] for each in self[:4])
        return Pieces(trail, wrap, gap, feed, self.height * repeats)

    def corners(self, arcs: Array) -> Array:
        """Every θ at which an end of a piece enters or leaves the workpiece."""
        return (jnp.concatenate([self.trail, self.trail + self.wrap]) + arcs.ravel()).ravel()

    def moments(self, arcs: Array, angles: Array) -> Array:
        """At these θ, with shape (3, pieces, angles)."""
        entry, width = arcs[:, 0, None, None, None], (arcs[:, 1] - arcs[:, 0])[:, None, None, None]
        tip = angles - self.trail
        ends = jnp.concatenate([tip, tip - self.wrap], -1) - entry
        turns = jnp.floor(ends / _TURN)
        covered = jnp.minimum(ends - _TURN * turns, width)
        since_entry = (_over(entry, covered, _POWERS) + turns * _over(entry, width, _POWERS)).sum(0)
        return jnp.subtract(*jnp.split(since_entry, 2, -1)) / self.wrap

    def harmonics(self, arcs: Array, orders: np.ndarray) -> Array:
        """The moments' terms in e^(ikθ), with shape (3, pieces, orders). A helix only damps and delays each."""
        entry, leave = arcs.T[..., None, None, None]
        straight = _over(entry, leave - entry, _POWERS + orders).sum(0) / _TURN
        return straight * (_over(self.trail, self.wrap, orders) / self.wrap)


def _over(start: Array, length: Array, order: ArrayLike) -> Array:
    """∫ e^(−i order φ) dφ."""
    half = jnp.where(order == 0, 1.0, order) / 2
    size = jnp.where(order == 0, length, turned(half * length).im / half)
    return (turned(-(start + length / 2) * order) * size).join()


def shift_force(coefficient: ArrayLike, moments: Array, shift: Array) -> Array:
    """The force of a Δ on each piece, for a unit of height."""
    return (shift * moments[0] - jnp.conj(shift) * moments[2]) * (0.5j * coefficient)


def feeding_arcs(cut: Milling) -> Array:
    """The engagement within 0 to π. Beyond that the feed takes a tooth away from the workpiece."""
    turns = jnp.floor(cut.engagement[:, :1] / _TURN + 0.25)
    return jnp.clip(cut.engagement - _TURN * turns, 0, np.pi)


def nominal_force(process: Process, cut: Milling, pieces: Pieces, moments: Array) -> Array:
    """On a rigid tool, from the moments over the `feeding_arcs`, or from their harmonics."""
    force = shift_force(cut.tangential + 1j * cut.radial, moments, pieces.feed)
    if process.edge is not None:
        force -= (process.edge[0] + 1j * process.edge[1]) * moments[1]
    return force.sum(0) * pieces.height


def radial_depth(cut: Milling) -> Array:
    """Each arc removes the strip between the y of its entry and of its exit."""
    return -jnp.diff(jnp.cos(feeding_arcs(cut))).sum() * cut.cutter.diameter / 2


def mean_torque(process: Process, cut: Milling) -> Array:
    """Neither helix nor pitch changes it, nor does a varying speed."""
    torque = radial_depth(cut) * cut.tangential * process.feed
    if process.edge is not None:
        torque += jnp.diff(feeding_arcs(cut)).sum() * process.edge[0] * cut.cutter.diameter / 2
    return torque * cut.depth * (cut.cutter.teeth / _TURN)
