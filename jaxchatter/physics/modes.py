"""A structure as its vibration modes, or as a measured frequency response."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

__all__ = ["Frf", "Modes", "modal_receptance"]


class Modes(NamedTuple):
    """Modes mᵢ (q̈ᵢ + 2ζᵢωᵢ q̇ᵢ + ωᵢ² qᵢ) = Fᵢ. Each field has shape (modes,).

    `omega` is in rad/s and `stiffness` in N/m. `angle` is the mode's direction in radians: from the surface normal
    in turning, and from x towards y in milling.
    """

    omega: Array
    damping_ratio: Array
    stiffness: Array
    angle: Array

    @property
    def mass(self) -> Array:
        return self.stiffness / self.omega**2


class Frf(NamedTuple):
    """A receptance in m/N at increasing `omega` in rad/s, along `angle` as for a mode.

    A cross FRF has a `force_angle`: a force in that direction causes the motion along `angle`.
    """

    omega: Array
    receptance: Array
    angle: Array
    force_angle: Array | None = None

    @property
    def directions(self) -> Array:
        return directions_of(self.angle, self.force_angle)

    @property
    def compliance(self) -> Array:
        """G(0), with shape (2, 2). The lowest lines are noisy, so it is −(2/π) ∫ Im G dω / ω (Kramers–Kronig)."""
        area = jnp.trapezoid(self.receptance.imag / jnp.maximum(self.omega, 1e-9), self.omega)
        return -2 / jnp.pi * area * self.directions


def unit_vectors(angle: ArrayLike) -> Array:
    """(cos, sin), with shape (2,) + angle.shape."""
    return jnp.stack([jnp.cos(angle), jnp.sin(angle)])


def directions_of(angle: ArrayLike, force_angle: ArrayLike | None = None) -> Array:
    """u vᵀ, with shape (2, 2): the share of a receptance in each motion (rows) under each force."""
    return jnp.outer(unit_vectors(angle), unit_vectors(angle if force_angle is None else force_angle))


def modal_receptance(modes: Modes, s: ArrayLike) -> Array:
    """gᵢ(s) = 1 / (mᵢ (s² + 2ζᵢωᵢs + ωᵢ²)), with shape s.shape + (modes,)."""
    r = jnp.asarray(s)[..., None] / modes.omega
    return 1 / (modes.stiffness * (r * r + 2 * modes.damping_ratio * r + 1))
