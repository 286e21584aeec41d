"""Turning at constant speed: one characteristic equation for every structure, edge and effect.

1 + K W(s) G_or(s) (α₁ + β₁ e^(−sτ)) + s C (α₁ / V) G_yy(s) = 0
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxchatter.physics.chip import Chip
from jaxchatter.physics.modes import Modes, unit_vectors
from jaxchatter.physics.structure import Structure, decaying, pole_receptances
from jaxchatter.physics.wear import Wear, wear_factor

__all__ = ["Turning", "characteristic", "directional_factors", "side_edge_factor"]


class Turning(NamedTuple):
    """One cut.

    `coefficient` is the K that reaches the structure, in Pa: any force fraction and side edge factor are in it.
    `speed` is in rad/s. `process_damping` is C in N/m, indentation included. It and `wear` need `workpiece_diameter`;
    leave them as None to keep their terms out of the compiled kernel.

    With y = Σ cos θᵢ qᵢ into the workpiece, a real mode i feels
    Fᵢ = −cos(β − θᵢ) K ∫ σ(u) [α₁ y + β₁ y(· − τ)](t − u l / V) du − cos θᵢ C (α₁ / V) ẏ.
    """

    modes: Modes | Structure
    chip: Chip
    coefficient: ArrayLike
    speed: ArrayLike
    force_angle: ArrayLike = 0.0
    workpiece_diameter: ArrayLike | None = None
    process_damping: ArrayLike | None = None
    wear: Wear | None = None

    @property
    def structure(self) -> Structure:
        return Structure.of(self.modes)

    @property
    def period(self) -> Array:
        """τ, one revolution."""
        return 2 * jnp.pi / jnp.asarray(self.speed)

    @property
    def cutting_speed(self) -> Array:
        """V."""
        if self.workpiece_diameter is None:
            raise ValueError("Wear and process damping depend on the cutting speed: give workpiece_diameter.")
        return jnp.asarray(self.speed) * self.workpiece_diameter / 2

    @property
    def contact_time(self) -> Array:
        """l / V."""
        return jnp.zeros_like(self.period) if self.wear is None else jnp.divide(self.wear.length, self.cutting_speed)

    @property
    def viscosity(self) -> Array:
        """C α₁ / V, the damper that the process adds along the surface normal, in N s/m."""
        if self.process_damping is None:
            return jnp.zeros_like(self.period)
        return self.chip.present * self.process_damping / self.cutting_speed


def side_edge_factor(side_edge_angle: ArrayLike) -> Array:
    """sin C_s cos C_s, by which a side cutting edge angle multiplies K."""
    return jnp.sin(side_edge_angle) * jnp.cos(side_edge_angle)


def force_direction(cut: Turning) -> Array:
    """The force's unit vector, along the surface normal and the cutting speed."""
    return unit_vectors(cut.force_angle)


def cutting_torque(cut: Turning, chip_force: ArrayLike, edge_force: ArrayLike, diameter: ArrayLike) -> Array:
    """Of a chip's force that has an angle, only the part along the cutting speed counts. The edge force all does."""
    along_speed = jnp.where(cut.force_angle == 0, 1, jnp.abs(force_direction(cut)[1]))
    return (along_speed * chip_force + edge_force) * diameter / 2


def directional_factors(angle: ArrayLike, force_angle: ArrayLike) -> tuple[Array, Array]:
    """A mode's weights in G_or and in G_yy: cos(β − θ) cos θ and cos² θ."""
    normal = jnp.cos(angle)
    return jnp.cos(jnp.asarray(force_angle) - angle) * normal, normal**2


def pole_factors(structure: Structure, force_angle: ArrayLike) -> tuple[Array, Array]:
    """Each pole's weights in G_or and in G_yy. It may be pushed along one direction and move along another."""
    if structure.force_angle is None:
        return directional_factors(structure.angle, force_angle)
    moves = jnp.cos(structure.angle)
    return jnp.cos(jnp.asarray(force_angle) - structure.force_angle) * moves, jnp.cos(structure.force_angle) * moves


def receptances(cut: Turning, s: ArrayLike) -> tuple[Array, Array]:
    """G_or and G_yy: the motion along the surface normal under a unit force along the cutting force, and the normal."""
    structure = decaying(cut.modes)
    g, (oriented, normal) = pole_receptances(structure, s), pole_factors(structure, cut.force_angle)
    return (g * oriented).sum(-1), (g * normal).sum(-1)


def characteristic(cut: Turning, s: ArrayLike) -> Array:
    """The left side of the characteristic equation, at any array of complex s in 1/s."""
    s = jnp.asarray(s)
    oriented, normal = receptances(cut, s)
    force = (cut.chip.present + cut.chip.previous * jnp.exp(-s * cut.period)) * cut.coefficient
    if cut.wear is not None:
        force = force * wear_factor(cut.wear, s * cut.contact_time)
    return 1 + force * oriented + s * cut.viscosity * normal
