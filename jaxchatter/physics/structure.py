"""What vibrates, in the one form that the solvers take: the poles and residues of its response at the tool's tip.

    G(s) = Σᵢ uᵢ vᵢᵀ (rᵢ / (s − λᵢ) + r̄ᵢ / (s − λ̄ᵢ)) = Σᵢ uᵢ vᵢᵀ (aᵢ + bᵢ s) / (s² + 2σᵢs + ωᵢ²)

A force along the unit vector v moves the tip along u. A real mode of mass m has a = 1/m, b = 0 and u = v. A complex
mode has b ≠ 0, and a cross FRF has u ≠ v. Any 2 × 2 response is a sum of such terms. A pole that is listed
more often than it need be adds a free vibration that dies away: a spectral radius is no less than that, but no limit
changes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxchatter.physics.modes import Modes, unit_vectors

__all__ = ["Structure"]


class Structure(NamedTuple):
    """Each field has shape (poles,). Give it to a `Turning` or a `Milling` in place of `Modes`.

    `omega` is ω and `decay` is σ, in 1/s. `mobility` is a and `skew` is b. `angle` is the direction of u, as for a
    mode, and `force_angle` that of v. Leave `skew` as None for real modes, and `force_angle` where v = u, to keep
    their terms out of the compiled kernel.
    """

    omega: Array
    decay: Array
    mobility: Array
    angle: Array
    skew: Array | None = None
    force_angle: Array | None = None

    @classmethod
    def of(cls, modes: "Modes | Structure") -> "Structure":
        """A mode whose stiffness is not positive gets a mobility of NaN, and is outside the model."""
        if isinstance(modes, Structure):
            return modes
        structure = decaying(modes)
        return structure._replace(mobility=jnp.where(modes.stiffness > 0, structure.mobility, jnp.nan))

    @classmethod
    def from_poles(cls, poles: Array, residues: Array, angle: Array, force_angle: Array | None = None) -> "Structure":
        """From λ and r, one of each conjugate pair."""
        mobility = -2 * (residues * jnp.conj(poles)).real
        return cls(jnp.abs(poles), -poles.real, mobility, angle, 2 * residues.real, force_angle)

    @classmethod
    def turned(cls, modes: Modes, phase: ArrayLike) -> "Structure":
        """Complex modes: each has the pole of a real mode, and its residue times e^(i phase)."""
        real = cls.of(modes)
        skew = real.mobility * jnp.sin(phase) / real.damped
        return real._replace(mobility=real.mobility * jnp.cos(phase) + real.decay * skew, skew=skew)

    @property
    def damped(self) -> Array:
        """Im λ."""
        return jnp.sqrt((self.omega - self.decay) * (self.omega + self.decay))

    @property
    def poles(self) -> Array:
        return 1j * self.damped - self.decay

    @property
    def residues(self) -> Array:
        return self._numerator(self.poles) / (2j * self.damped)

    @property
    def strength(self) -> Array:
        """About 2ω|r|, which for a real mode is 1/m. The resonance peaks at `strength` / 2σω."""
        return jnp.abs(self._numerator(1j * self.omega))

    @property
    def inputs(self) -> Array:
        """v, with shape (2, poles)."""
        return unit_vectors(self.angle if self.force_angle is None else self.force_angle)

    @property
    def outputs(self) -> Array:
        """u, with shape (2, poles)."""
        return unit_vectors(self.angle)

    @property
    def is_valid(self) -> Array:
        """Whether every pole vibrates."""
        return jnp.all((jnp.abs(self.decay) < self.omega) & jnp.isfinite(self.strength))

    def response(self, s: ArrayLike) -> Array:
        """G at any array of complex s in 1/s, with shape s.shape + (2, 2). Its rows are displacements."""
        return (pole_receptances(self, s)[..., None, None, :] * (self.outputs[:, None] * self.inputs)).sum(-1)

    def receptances(self, frequency: np.ndarray) -> np.ndarray:
        """`response` at frequencies in Hz, which may be complex. It is in NumPy, and so compiles nothing."""
        s, own = 2j * np.pi * frequency[:, None], jax.tree.map(np.asarray, self)
        terms = own._numerator(s) / (s * (s + 2 * own.decay) + own.omega**2)
        angles = own.angle, own.angle if own.force_angle is None else own.force_angle
        u, v = (np.array([np.cos(angle), np.sin(angle)]) for angle in angles)
        return (terms @ (u[:, None] * v).reshape(4, -1).T).reshape(-1, 2, 2)

    def _numerator(self, s: Array) -> Array:
        return self.mobility if self.skew is None else self.mobility + self.skew * s


def joined(*parts: Modes | Structure) -> Modes | Structure:
    """The sum of their responses. It is `Modes` if they all are, and has only the optional fields that a part has."""
    if all(isinstance(part, Modes) for part in parts):
        return jax.tree.map(lambda *fields: jnp.concatenate(fields), Modes(*[jnp.zeros(0)] * 4), *parts)
    structures = [Structure.of(part) for part in parts]
    if any(part.skew is not None for part in structures):
        structures = [
            part._replace(skew=jnp.zeros_like(part.omega)) if part.skew is None else part for part in structures
        ]
    if any(part.force_angle is not None for part in structures):
        structures = [
            part._replace(force_angle=part.angle) if part.force_angle is None else part for part in structures
        ]
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), *structures)


def pole_receptances(structure: Structure, s: ArrayLike) -> Array:
    """Each term of G without its directions, with shape s.shape + (poles,)."""
    s = jnp.asarray(s)[..., None]
    return structure._numerator(s) / (s * (s + 2 * structure.decay) + structure.omega**2)


def decaying(modes: Modes | Structure) -> Structure:
    """For a solver that works along the frequency axis, where a growing pole would pass for one that dies away.

    Such a pole of a `Structure` gets a mobility of NaN. `Modes` are taken as given, even with a negative stiffness.
    """
    if isinstance(modes, Structure):
        return modes._replace(mobility=jnp.where(modes.decay > 0, modes.mobility, jnp.nan))
    return Structure(modes.omega, modes.damping_ratio * modes.omega, modes.omega**2 / modes.stiffness, modes.angle)


def surely_passive(structure: Structure) -> bool:
    """Whether its form alone shows that a damper at the tip can only take energy out, as with real modes."""
    return structure.skew is None and structure.force_angle is None


def real_modes(modes: Modes | Structure) -> Modes:
    """For a solver that takes nothing else."""
    if isinstance(modes, Structure):
        raise TypeError("This solver takes real Modes. For a Structure, use solvers.turning or solvers.periodic.")
    return modes
