"""Turning at a varying speed as a `Model`. A block is one revolution."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter.physics.spindle import Variation
from jaxchatter.physics.turning import Turning
from jaxchatter.physics.wear import load_moments
from jaxchatter.solvers.periodic._model import Features, Oscillators, Resolution, Structure, Terms
from jaxchatter.solvers.periodic._spindle import Clock, modes_are_valid


class VaryingTurning(NamedTuple):
    """A turning cut whose speed varies about `cut.speed`. With no `variation`, the period is one revolution."""

    cut: Turning
    variation: Variation | None = None


class TurningModel:
    """The forces are the cutting force and, with process damping, a second one along the surface normal.

    The flank's land covers a fixed angle of the workpiece, whatever the speed, so its load is a spread of lags.
    """

    def __init__(self, system: VaryingTurning, resolution: Resolution) -> None:
        self.cut = cut = system.cut
        self.resolution, self.speed = resolution, jnp.asarray(cut.speed)
        self.block = jnp.asarray(2 * np.pi, self.speed.dtype)
        self.clock = Clock(system.variation, self.block, jnp.zeros_like(self.block), resolution)
        self.blocks, self.time = self.clock.blocks, self.clock.time
        self.aligned = self.clock.aligned and cut.wear is None
        self.land = cut.contact_time * self.speed
        self.reach = self.clock.reach(self.block) + self.land

        normal = jnp.cos(cut.modes.angle)
        inputs = [jnp.cos(cut.force_angle - cut.modes.angle)] + [normal] * (cut.process_damping is not None)
        self.structure: Structure = Oscillators.of(cut.modes, self.speed, jnp.stack(inputs, axis=1), normal[None])
        total = 1.0 if cut.wear is None else load_moments(cut.wear, lambda u: np.ones((1, len(u))))[0]
        self.stiffness = (jnp.abs(cut.chip.present) + jnp.abs(cut.chip.previous)) / 2 * cut.coefficient * total
        self.rate = self.clock.rate(cut.modes, self.speed, 2 * self.stiffness, jnp.abs(cut.viscosity), self.block) + 1

        # Interpolation on n nodes errs by about 2 (z / 4)ⁿ / n! for z radians across the land.
        phase = self.rate * self.land
        self.wear_nodes_needed = jnp.ceil(2 + 0.68 * phase + 2.8 * jnp.cbrt(phase)) * (cut.wear is not None)
        self.valid = modes_are_valid(cut.modes) & self.clock.valid & (self.speed > 0) & jnp.isfinite(self.rate)
        self.fits = (self.clock.corners_needed <= resolution.corners) & (
            self.wear_nodes_needed <= resolution.wear_nodes
        )

    def segments(self, index: Array) -> tuple[Array, Array]:
        edges = jnp.concatenate([jnp.zeros_like(self.block)[None], self.clock.corners(index), self.block[None]])
        return edges, edges[:-1] < self.block

    def _flank(self) -> tuple[Array, Array]:
        """Lags along the land, and the share of the load at each."""
        assert self.cut.wear is not None
        count = max(self.resolution.wear_nodes, 1)
        nodes = np.polynomial.chebyshev.chebpts1(count)
        cardinal = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))
        shares = load_moments(
            self.cut.wear, lambda u: (np.polynomial.chebyshev.chebvander(2 * u - 1, count - 1) @ cardinal).T
        )
        return self.land * ((nodes + 1) / 2).astype(shares.dtype), shares

    def terms(self, index: Array, angle: Array, middle: Array) -> Terms:
        cut = self.cut
        channels = jnp.eye(1 + (cut.process_damping is not None), dtype=angle.dtype)[..., None]
        force = -jnp.broadcast_to(channels[0] * cut.coefficient, angle.shape + channels.shape[1:])
        viscous = None
        if cut.process_damping is not None:
            viscous = -channels[1] * (cut.viscosity * self.speed * self.time(index, angle)[1])[..., None, None]
        if cut.wear is None:
            lag = self.clock.lag(index, angle[..., None], self.block)
            return Terms(force * cut.chip.present, viscous, force[..., None, :, :] * cut.chip.previous, lag)
        late, shares = self._flank()
        earlier = late + self.clock.lag(index, angle[..., None] - late, self.block)
        lag = jnp.concatenate([jnp.broadcast_to(late, earlier.shape), earlier], axis=-1)
        weights = jnp.concatenate([shares * cut.chip.present, shares * cut.chip.previous])
        return Terms(jnp.zeros_like(force), viscous, force[..., None, :, :] * weights[:, None, None], lag)

    def features(self) -> Features:
        softness = self.stiffness / self.cut.modes.stiffness.min()
        shared = self.clock.features(self.cut.modes, self.speed, self.block)
        return shared._replace(wear_nodes=self.wear_nodes_needed, aligned=self.aligned, softness=softness)

    def pace(self) -> Array:
        shared = self.clock.pace(self.cut.modes, self.speed, self.stiffness, self.block)
        return jnp.concatenate([shared, 2 * (self.rate * self.land)[None]])
