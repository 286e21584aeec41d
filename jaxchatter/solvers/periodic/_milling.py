"""A milling cut as a `Model`. A block is the shortest repeat of the teeth, and starts as a tooth enters."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxchatter.physics._door import tooth_pattern, turned
from jaxchatter.physics.milling import Milling, edge_force, in_cut, is_possible, mean_chip_moment
from jaxchatter.solvers._fusion import stored, total
from jaxchatter.solvers.periodic._edges import TURN, Edges, heights, means, rounding, weighted_means
from jaxchatter.solvers.periodic._model import Features, Resolution, Terms, nodes_across
from jaxchatter.solvers.periodic._oscillators import Oscillators
from jaxchatter.solvers.periodic._spindle import Machining

_LEAST_WRAP = 1e-6  # a straight edge is taken as a helix of this angle, which changes a multiplier by its square
_MOMENTS = np.array([[[1.0, 0], [0, 1]], [[-1, 0], [0, 1]], [[0, 1], [1, 0]]])  # 2 d dᵀ, in 1, cos 2φ and sin 2φ
_KICKS_PER_ARC = 2.99


class MillingModel(Machining):
    regenerative, kicks_per_cycle = True, 6.49

    def __init__(self, cut: Milling, resolution: Resolution) -> None:
        self.speed, self.depth, structure, teeth = jnp.asarray(cut.speed), cut.depth, cut.structure, cut.cutter.teeth
        self.pattern, self.cutter = tooth_pattern(cut.cutter)
        self.damping = None if cut.process_damping is None else jnp.divide(cut.process_damping, cut.cutting_speed)

        # Entries and exits that coincide are moved apart by a hair, so that the sliver between them has the right
        # teeth in it. It has no length, but it has a derivative.
        self.arcs = cut.engagement + 1e-11 * np.outer(np.arange(1, len(cut.engagement) + 1), [1, -1])
        self.trailing = jnp.broadcast_to(self.cutter.twist * cut.depth, teeth)  # from each tooth's tip to its top
        self.wrap = jnp.maximum(jnp.abs(self.trailing), _LEAST_WRAP)
        origin = self.arcs[0, 0] + (self.trailing[0] - self._lead[0]) / 2  # the tip of tooth 0, as that tooth enters
        block = TURN / teeth * (jnp.ones(()) if resolution.even else self.pattern.astype(float))
        super().__init__(cut.variation, block, origin, resolution)
        self.aligned &= resolution.even
        self.gaps = jnp.concatenate([self.cutter.gap, self.cutter.gap + self.cutter.spread * cut.depth])

        self.basis = structure.outputs[:, :1].T if resolution.directions == 1 else jnp.eye(2)
        self.motion = Oscillators.of(structure, self.speed, self.basis, self.basis)
        self.cutting = self._per_mean(cut.tangential, cut.radial)
        self.rubbing = None if self.damping is None else self._per_mean(0.0, self.damping * self.speed)
        lines = jnp.concatenate([structure.inputs, structure.outputs], axis=1)
        self.parallel = jnp.abs(lines[0] * lines[1, 0] - lines[1] * lines[0, 0]).max() < 1e-6

        size, widths = jnp.hypot(cut.tangential, cut.radial) * jnp.abs(cut.depth), self.arcs[:, 1] - self.arcs[:, 0]
        self.engaged, self.abruptness = jnp.minimum(widths[0], block), 1 / self.wrap.min()
        share = (structure.outputs[:, None] * structure.outputs * mean_chip_moment(self.arcs)[..., None]).sum((0, 1))
        # By Cauchy and Schwarz, the mean of |d| along a pole is no more than this root.
        self.stiffness = jnp.sqrt(jnp.abs(share * widths.sum()) / TURN) * size * teeth
        cutting = jnp.minimum(jnp.ceil(jnp.ptp(self.arcs) / self.cutter.pitch.min() - 1e-4), teeth)  # teeth at once
        viscosity = jnp.zeros(()) if self.damping is None else jnp.abs(self.damping * cut.depth) * cutting
        self._bound(2 * size * cutting, viscosity)

        self.valid &= structure.is_valid & is_possible(cut.cutter, cut.engagement) & ~cut.cutter.teeth_cross(cut.depth)
        needs = self.features()
        self.fits &= (self.parallel | (resolution.directions == 2)) & (self._groups % self.pattern == 0)
        self.fits &= (needs.slices <= resolution.slices) & (needs.laps <= resolution.laps)

    @property
    def _groups(self) -> int:
        """The teeth that may differ."""
        return 1 if self.resolution.even else self.resolution.repeat or self.cutter.teeth

    @property
    def _lead(self) -> Array:
        """The angle that each edge covers."""
        return self.wrap * (self.cutter.helix_angle is not None)

    def _teeth(self, angle: Array) -> Array:
        """The angle φ of the middle of every tooth, along a new last axis."""
        return (self.origin + angle)[..., None] - self.cutter.trail - self.trailing / 2

    def segments(self, index: Array) -> tuple[Array, Array]:
        middle, lead = self._teeth(jnp.zeros(()))[: self._groups, None], self._lead[: self._groups, None]
        events = self.arcs.ravel() - middle - lead / 2
        if self.cutter.helix_angle is not None:
            events = jnp.concatenate([events, events + lead], axis=1)
        distinct = jnp.arange(self._groups)[:, None] < self.pattern
        events = jnp.where(distinct, jnp.mod(events, self.block), self.block).ravel()
        # The first event starts the block. Computed, it could round to just below zero, and wrap to the block's end.
        edges = jnp.sort(jnp.concatenate([jnp.zeros(1), events[1:], self._corners(index), self.block[None]]))
        past = jnp.mod((self._teeth((edges[1:] + edges[:-1]) / 2) + self._lead / 2)[..., None] - self.arcs[:, 0], TURN)
        cutting = (past < self.arcs[:, 1] - self.arcs[:, 0] + self._lead[:, None]).any(axis=(1, 2))
        # A varied delay looks back at times when no tooth was cutting.
        return edges, (cutting | self.varies_delay) & (edges[:-1] < self.block)

    def _per_mean(self, tangential: ArrayLike, radial: ArrayLike) -> list[Array]:
        """The forces on displacements that go with the means of 1, cos 2φ and sin 2φ along an edge."""
        forces = [edge_force(each, tangential, radial) * (self.depth / 2) for each in _MOMENTS]
        if self.resolution.directions == 2:
            return forces
        return [(each * self.basis * self.basis.T).sum(keepdims=True) for each in forces]

    def _means(self, angle: Array, middle: Array, step: Array | None) -> list[Array]:
        """Along the edges that cut, each with shape (..., groups × slices, 1, 1)."""
        groups, slices, teeth = (
            self._groups,
            self.resolution.slices,
            self._teeth(jnp.zeros(()))[:, None] + angle.ravel(),
        )
        edges = Edges(teeth - self.wrap[:, None] / 2, self.wrap[:, None], self.arcs)
        if self.cutter.helix_angle is None and step is None:
            wave, cutting = turned(2 * teeth), in_cut(self.arcs, teeth + (middle - angle).ravel())
            found = [each * cutting for each in (1.0, wave.re, wave.im)]
        else:
            found = means(edges) if slices == 1 else list(weighted_means(edges, slices, self.resolution.laps))
        found = [each.reshape(slices, -1, groups, angle.size).sum(1) for each in found]
        if step is not None:
            first = Edges(edges.low[:groups], edges.wrap[:groups], self.arcs)
            found = jax.tree.map(jnp.add, found, rounding(first, TURN * groups / self.cutter.teeth, step, slices))
        return [stored(each).T.reshape(*angle.shape, groups * slices, 1, 1) for each in found]

    def gaps_along_edges(self) -> Array:
        groups, at = self._groups, heights(self.resolution.slices)
        height = jnp.where(self.trailing[:groups, None] > 0, 1 - at, at) * self.depth
        return (self.cutter.gap[:groups, None] + self.cutter.spread[:groups, None] * height).ravel()

    def terms(self, index: Array, angle: Array, middle: Array, step: Array | None = None) -> Terms:
        moments = self._means(angle, middle, step)
        force = total(map(jnp.multiply, moments, self.cutting))
        viscous = None if self.rubbing is None else total(map(jnp.multiply, moments, self.rubbing)).sum(-3)
        return Terms(force.sum(-3), viscous, -force, self._lag(index, angle[..., None], self.gaps_along_edges()))

    def features(self) -> Features:
        shared, spread = super().features(), jnp.abs(self.cutter.spread)
        alike = spread.max() < 1e-9
        engaged = jnp.max(self.arcs[:, 1] - self.arcs[:, 0]) + self.wrap.min()
        steps = jnp.maximum(shared.steps, _KICKS_PER_ARC * self.block / engaged)
        # A corner sweeps through the earlier pass as fast as the helices differ, and kicks cannot follow a fast one.
        gentle = jnp.all(spread <= jnp.abs(self.cutter.twist))
        return shared._replace(
            repeat=self.pattern,
            slices=jnp.where(alike, 1, nodes_across(self.rate * spread.max() * self.depth)),
            laps=jnp.where(alike, 1, jnp.ceil(self.wrap.max() / TURN)),
            parallel=self.parallel,
            jumps=jnp.abs(self.cutter.twist * self.cutter.diameter).min() < 1e-2,
            steps=jnp.where(gentle, steps, jnp.inf),
        )

    def pace(self) -> Array:
        angles = jnp.concatenate([self.arcs.ravel(), self.cutter.pitch, self.gaps])
        return jnp.concatenate([super().pace(), 2 * (self.motion.omega.max() + 2) * angles, 2 * self.trailing])
