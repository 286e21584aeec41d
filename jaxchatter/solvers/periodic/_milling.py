"""A milling cut as a `Model`. A block is the shortest repeat of the pitch, and starts as a tooth enters."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter.physics.milling import (
    Milling,
    chip_moment,
    edge_force,
    in_cut,
    is_possible,
    mean_chip_moment,
    mode_directions,
)
from jaxchatter.solvers.periodic._model import Features, Oscillators, Resolution, Structure, Terms
from jaxchatter.solvers.periodic._spindle import Clock, modes_are_valid

_TURN = 2 * np.pi


def _pattern(pitch: Array) -> tuple[Array, Array]:
    """The number of teeth after which the pitch repeats, and the pitch averaged over those repeats.

    The average changes no value. It makes a derivative in one angle the true one, although that angle alone would
    break the pattern: to first order, every repeat has the same effect.
    """
    teeth = len(pitch)
    count, averaged = jnp.asarray(teeth, jnp.int32), pitch
    for size in [size for size in range(teeth - 1, 0, -1) if teeth % size == 0]:
        mean = jnp.tile(pitch.reshape(-1, size).mean(axis=0), teeth // size)
        repeats = jnp.abs(mean - pitch).max() < max(1e-11, 16 * float(jnp.finfo(pitch.dtype).eps))
        count, averaged = jnp.where(repeats, size, count), jnp.where(repeats, mean, averaged)
    return count, averaged


class MillingModel:
    def __init__(self, cut: Milling, resolution: Resolution) -> None:
        self.cut, self.resolution, self.speed = cut, resolution, jnp.asarray(cut.speed)
        dtype, teeth = self.speed.dtype, cut.cutter.teeth
        self.pattern, pitch = _pattern(cut.cutter.pitch)
        self.cutter = cut.cutter._replace(pitch=pitch)
        self.block = jnp.asarray(_TURN / teeth, dtype) * (1 if resolution.even else self.pattern.astype(dtype))

        # Entries and exits that coincide are moved apart by a hair, so that the sliver between them has the right
        # teeth in it. It has no length, but it has a derivative.
        eps, arcs = float(jnp.finfo(dtype).eps), len(cut.engagement)
        self.arcs = cut.engagement + (eps**0.7 * np.outer(np.arange(1, arcs + 1), [1, -1])).astype(dtype)
        self.helical = cut.cutter.helix_angle is not None
        self.trailing = self.wrap = jnp.zeros((), dtype)  # from a tooth's tip to its middle, and to its top
        if self.helical:
            self.trailing = cut.cutter.twist * cut.depth / 2
            self.wrap = jnp.maximum(2 * jnp.abs(self.trailing), eps**0.5)
        self.first = self.arcs[0, 0] - self.wrap / 2  # where the middle of tooth 0 is as a block starts
        self.clock = Clock(cut.variation, self.block, self.first + self.trailing, resolution)
        self.blocks, self.time = self.clock.blocks, self.clock.time
        self.aligned = resolution.even and self.clock.aligned
        self.reach = self.clock.reach(pitch.max())

        directions = mode_directions(cut.modes)
        self.basis = directions[:, :1] if resolution.directions == 1 else jnp.eye(2, dtype=dtype)
        outputs = self.basis.T @ directions
        self.structure: Structure = Oscillators.of(cut.modes, self.speed, outputs.T, outputs)
        self.parallel = jnp.abs(jnp.sin(cut.modes.angle - cut.modes.angle[0])).max() < 1e-6

        span = cut.engagement.max() - cut.engagement.min()
        edge = jnp.minimum(jnp.ceil(span / pitch.min() - 1e-4), teeth) * jnp.abs(cut.depth)  # the most that cuts
        viscosity = 0.0 if cut.process_damping is None else jnp.abs(cut.process_damping) / cut.cutting_speed
        stiffness = 2 * jnp.hypot(cut.tangential, cut.radial) * edge
        self.rate = self.clock.rate(cut.modes, self.speed, stiffness, viscosity * edge, pitch.max()) + 2

        possible = is_possible(cut.cutter, cut.engagement) & (self.speed > 0) & jnp.isfinite(self.rate)
        self.valid = modes_are_valid(cut.modes) & self.clock.valid & possible
        self.fits = (self.clock.corners_needed <= resolution.corners) & (self.parallel | (resolution.directions == 2))
        self.fits &= (self.pattern == 1) | (not resolution.even)

    def _teeth(self, angle: Array) -> Array:
        """The angle φ of the middle of every tooth, along a new last axis."""
        return (self.first + angle)[..., None] - self.cutter.trail

    def segments(self, index: Array) -> tuple[Array, Array]:
        events = self.arcs.ravel() - self.arcs[0, 0]
        if self.helical:
            events = jnp.concatenate([events, events + self.wrap])
        if self.resolution.even:
            events = jnp.mod(events, self.block)
        else:
            distinct = jnp.arange(self.cutter.teeth)[:, None] < self.pattern
            events = jnp.where(distinct, jnp.mod(events + self.cutter.trail[:, None], self.block), self.block).ravel()
        # The first event starts the block. Computed, it could round to just below zero, and wrap to the block's end.
        edges = jnp.sort(
            jnp.concatenate([jnp.zeros_like(events[:1]), events[1:], self.clock.corners(index), self.block[None]])
        )
        touched = self.arcs + jnp.stack([-self.wrap, self.wrap]) / 2
        cutting = in_cut(touched, self._teeth((edges[1:] + edges[:-1]) / 2)).any(axis=-1)
        # A varied delay looks back at times when no tooth was cutting.
        return edges, (cutting | self.clock.varies_delay) & (edges[:-1] < self.block)

    def _moments(self, angle: Array, middle: Array) -> Array:
        """d dᵀ averaged over each tooth's edge, and zero where that is out of the cut: (2, 2, ..., teeth)."""
        if not self.helical:
            return chip_moment(self._teeth(angle)) * in_cut(self.arcs, self._teeth(middle))
        # From its last point to its first, an edge makes some whole turns, and then meets an arc up to twice.
        entry, width = self.arcs[:, 0], self.arcs[:, 1] - self.arcs[:, 0]
        turns = jnp.floor(self.wrap / _TURN)
        rest = 1 - turns * _TURN / self.wrap
        last = jnp.mod(self._teeth(angle)[..., None] - self.wrap / 2 - entry, _TURN)
        ahead = jnp.stack([-last, _TURN - last], axis=-1)
        low, high = (jnp.clip(x / self.wrap, 0, rest) for x in (ahead, ahead + width[:, None]))
        pieces = chip_moment((entry + last)[..., None] + self.wrap * (low + high) / 2, self.wrap * (high - low))
        whole = mean_chip_moment(self.arcs).reshape(2, 2, *[1] * (angle.ndim + 1))
        return (pieces * (high - low)).sum((-2, -1)) + whole * (1 - rest)

    def _matrix(self, moments: Array, tangential: Array, radial: Array) -> Array:
        force = jnp.moveaxis(edge_force(moments, tangential, radial), (0, 1), (-2, -1))
        if self.resolution.directions == 2:
            return force
        return (force * (self.basis * self.basis.T)).sum((-2, -1), keepdims=True)

    def terms(self, index: Array, angle: Array, middle: Array) -> Terms:
        cut, moments, gap = self.cut, self._moments(angle, middle), self.cutter.gap
        if self.resolution.even:
            moments, gap = moments.sum(-1, keepdims=True), self.block[None]
        moments = moments * cut.depth
        force = self._matrix(moments, jnp.asarray(cut.tangential), jnp.asarray(cut.radial))
        viscous = None
        if cut.process_damping is not None:
            radial = self.time(index, angle)[1] * cut.process_damping * self.speed / cut.cutting_speed
            viscous = self._matrix(moments.sum(-1), jnp.zeros_like(radial), radial)
        return Terms(force.sum(-3), viscous, -force, self.clock.lag(index, angle[..., None], gap))

    @property
    def stiffness(self) -> Array:
        """The mean size of the cutting stiffness along each mode, in N/m."""
        cut, along = self.cut, mode_directions(self.cut.modes)
        share = jnp.einsum("im,ij,jm->m", along, mean_chip_moment(cut.engagement), along)
        engaged = (cut.engagement[:, 1] - cut.engagement[:, 0]).sum() / _TURN
        # By Cauchy and Schwarz, the mean of |d| is no more than this root.
        return jnp.sqrt(share * engaged) * jnp.hypot(cut.tangential, cut.radial) * cut.depth * cut.cutter.teeth

    def features(self) -> Features:
        softness = jnp.max(self.stiffness / self.cut.modes.stiffness)
        shared = self.clock.features(self.cut.modes, self.speed, self.cutter.pitch)
        return shared._replace(even=self.pattern == 1, parallel=self.parallel, softness=softness)

    def pace(self) -> Array:
        cut, pitch = self.cut, self.cutter.pitch
        phases = 2 * (cut.modes.omega.max() / self.speed + 2) * jnp.concatenate([cut.engagement.ravel(), pitch])
        shared = self.clock.pace(cut.modes, self.speed, self.stiffness, pitch.max())
        return jnp.concatenate([shared, phases, 4 * self.trailing[None]])
