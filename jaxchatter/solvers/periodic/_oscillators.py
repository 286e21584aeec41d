"""A structure's poles as a `Motion`, in the units and directions of one model."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxchatter.physics._complex import Complex
from jaxchatter.physics.structure import Structure


class Oscillators(NamedTuple):
    """Each pole is an oscillator q″ + 2σq′ + ω²q = `inputs`ᵀ f, and y = `outputs` (a q + b q′).

    As a `Motion`, each is one complex s with s′ = λ s + B f and y = C Im s. The state is all of Re s, then all of Im s.
    """

    omega: Array
    decay: Array
    mobility: Array
    skew: Array | None
    inputs: Array  # (forces, poles)
    outputs: Array  # (displacements, poles)

    @classmethod
    def of(cls, structure: Structure, speed: Array, forces: Array, displacements: Array) -> "Oscillators":
        """Time is `speed` × t. The rows of `forces` and `displacements` are their directions."""
        return cls(
            structure.omega / speed,
            structure.decay / speed,
            structure.mobility / speed**2,
            None if structure.skew is None else structure.skew / speed,
            (forces[..., None] * structure.inputs).sum(1),
            (displacements[..., None] * structure.outputs).sum(1),
        )

    @property
    def size(self) -> int:
        return 2 * len(self.omega)

    @property
    def poles(self) -> Complex:
        return Complex(-self.decay, jnp.sqrt((self.omega - self.decay) * (self.omega + self.decay)))

    @property
    def direct(self) -> Array | None:
        return None if self.skew is None else self.summed(self.skew)

    def summed(self, by_mode: Array) -> Array:
        """From a response of each pole, along the last axis, to (..., displacements, forces)."""
        return (by_mode[..., None, None, :] * (self.outputs[:, None] * self.inputs)).sum(-1)

    def _phasor(self, time: Array) -> Complex:
        return (self.poles * time[..., None]).exp()

    def advance(self, time: Array, states: Array) -> Array:
        phasor = self._phasor(time)
        moved = Complex(*jnp.split(states, 2, axis=-2)) * Complex(phasor.re[..., None], phasor.im[..., None])
        return jnp.concatenate([moved.re, moved.im], axis=-2)

    def read(self, time: Array, rate: bool = False) -> Array:
        phasor = self._phasor(time) * self.poles if rate else self._phasor(time)
        return jnp.concatenate([phasor.im, phasor.re], axis=-1)[..., None, :] * jnp.tile(self.outputs, 2)

    def drive(self, time: Array) -> Array:
        poles = self.poles
        weight = self.mobility if self.skew is None else poles * self.skew + self.mobility
        phasor = self._phasor(time).conj() * (jnp.exp(2 * self.decay * time[..., None]) / poles.im) * weight
        return jnp.concatenate([phasor.re, phasor.im], axis=-1)[..., None] * jnp.tile(self.inputs, 2).T

    def response(self, exponent: Array) -> Array:
        s = exponent[..., None]
        numerator = self.mobility if self.skew is None else self.mobility + self.skew * s
        return self.summed(numerator / (s * (s + 2 * self.decay) + self.omega**2 + 1e-12j))
