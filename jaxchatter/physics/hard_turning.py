"""The relations of Park, "The Prediction of Chatter Stability in Hard Turning", between a lathe and its model.

The model knows only the stiffness ratio k_c / k_m: the cutting stiffness K b over the structure's stiffness.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxchatter.physics.turning import side_edge_factor

__all__ = ["Conversion", "Grid", "absolute_stiffness_ratio", "side_edge_angle"]


def side_edge_angle(nose_radius: ArrayLike, depth: ArrayLike) -> Array:
    """C_s of a cut that stays on the nose: the edge's slope at half the depth, sin C_s = 1 − d / 2R."""
    return jnp.arcsin(1 - jnp.asarray(depth) / (2 * nose_radius))


def absolute_stiffness_ratio(damping_ratio: ArrayLike, side_edge_angle: ArrayLike | None = None) -> Array:
    """2ζ(1 + ζ) / (sin C_s cos C_s): below this ratio a sharp tool with one mode is stable at every speed."""
    zeta = jnp.asarray(damping_ratio)
    return 2 * zeta * (1 + zeta) / (1 if side_edge_angle is None else side_edge_factor(side_edge_angle))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Conversion:
    """A length from the stiffness ratio κ: (gain + gain_slope Ω) κ^power + offset + offset_slope Ω.

    The power is 1 for the width (3-1) and the depth (6-8) of cut, and −1 for the chatter location (6-6) and (6-7).
    The slopes are per unit of whatever Ω is given in.
    """

    gain: ArrayLike
    gain_slope: ArrayLike = 0.0
    offset: ArrayLike = 0.0
    offset_slope: ArrayLike = 0.0
    power: Literal[1, -1] = field(default=1, metadata={"static": True})

    def length(self, ratio: ArrayLike, speed: ArrayLike) -> Array:
        gain, offset = self._at(speed)
        return gain * jnp.power(ratio, self.power) + offset

    def ratio(self, length: ArrayLike, speed: ArrayLike) -> Array:
        """The inverse of `length`. It is negative for a length that no ratio gives."""
        gain, offset = self._at(speed)
        return (length - offset) / gain if self.power == 1 else gain / (length - offset)

    def _at(self, speed: ArrayLike) -> tuple[Array, Array]:
        speed = jnp.asarray(speed)
        return speed * self.gain_slope + self.gain, speed * self.offset_slope + self.offset


class Grid(NamedTuple):
    """Measured `values` on the crossings of increasing `axes`, each of two points or more."""

    axes: tuple[Array, ...]
    values: Array

    def __call__(self, point: Sequence[ArrayLike]) -> Array:
        """Linear between the measurements along each axis, as in (6-4) and (6-5), and continued beyond them."""
        values = jnp.asarray(self.values)
        for axis, x in zip(map(jnp.asarray, self.axes), point, strict=True):
            below = jnp.sum(axis[1:-1] <= x)
            share = (x - axis[below]) / (axis[below + 1] - axis[below])
            values = values[below] + share * (values[below + 1] - values[below])
        return values

    def covers(self, point: Sequence[ArrayLike]) -> Array:
        """Whether the point is within the measured ranges, give or take rounding."""
        inside = jnp.asarray(True)
        for axis, x in zip(self.axes, point, strict=True):
            slack = 1e-6 * (axis[-1] - axis[0])
            inside &= (x >= axis[0] - slack) & (x <= axis[-1] + slack)
        return inside
