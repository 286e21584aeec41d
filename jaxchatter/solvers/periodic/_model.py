"""The one form in which every periodic system reaches the solver.

A structure turns forces f into displacements y. With θ the variable that is stepped (the spindle's angle) and ψ(θ) a
scaled time,

    f(θ) = present(θ) y(θ) + viscous(θ) dy/dψ + Σₖ gainₖ(θ) y(θ − lagₖ(θ)).

The principal period is a whole number of equal blocks of θ, such as tooth pitches or revolutions.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxchatter.physics._complex import Complex
from jaxchatter.physics.modes import Modes


@dataclass(frozen=True)
class Resolution:
    """The sizes that a kernel is compiled for. `choose_resolution` finds them.

    A system that needs more than it is given comes back as NOT_CONVERGED.
    """

    elements: int  # in a block, of eight nodes each
    blocks: int = 1  # the most that a principal period may have
    memory: int = 1  # blocks of history
    krylov: int = 12  # Arnoldi vectors
    even: bool = True  # whether the pitch is even
    directions: int = 2  # 1 where all modes of a milling cut are parallel
    corners: int = 0  # of a triangle wave, in a block
    wear_nodes: int = 0  # along the flank
    cycles: int = 64  # of the fastest vibration, in a principal period


class Features(NamedTuple):
    """What a solver's sizes must allow for."""

    corners: Any = 0
    wear_nodes: Any = 0
    even: Any = True
    parallel: Any = True
    aligned: Any = False  # if the pitch is even
    softness: Any = 0.0  # the cut's mean stiffness over the weakest mode's
    sharpness: Any = 0.0  # the most radians of vibration in a block, over the damping ratio
    shortest: Any = 1.0  # delay, in blocks
    longest: Any = 1.0


class Terms(NamedTuple):
    """The coefficients at some angles. The last axes are (forces, displacements), after (delays,) where there are
    several."""

    present: Array
    viscous: Array | None
    gain: Array
    lag: Array


class Structure(Protocol):
    """Left alone for a time t, the state x becomes P(t) x. Forces add B f to its rate, and y = C x."""

    @property
    def size(self) -> int: ...

    @property
    def frequencies(self) -> Array:
        """Of the free vibrations, in radians per unit of t."""

    def advance(self, time: Array, states: Array) -> Array:
        """P(t) X, for X of shape time.shape + (size, columns)."""

    def read(self, time: Array, rate: bool = False) -> Array:
        """C P(t), or its derivative in t."""

    def drive(self, time: Array) -> Array:
        """P(−t) B."""

    def response(self, exponent: Array) -> Array:
        """y / f where both go as e^(exponent × t), with shape exponent.shape + (displacements, forces)."""


class Oscillators(NamedTuple):
    """Each mode as one complex s, with s′ = λ s + B f and y = C Im s. The state is all of Re s, then all of Im s."""

    poles: Complex
    inputs: Array
    outputs: Array

    @classmethod
    def of(cls, modes: Modes, speed: Array, inputs: Array, outputs: Array) -> "Oscillators":
        """`inputs` (modes, forces) and `outputs` (displacements, modes) are direction cosines. Time is `speed` × t."""
        omega, damped = modes.omega / speed, jnp.sqrt(1 - modes.damping_ratio**2)
        poles = Complex(-omega * modes.damping_ratio, omega * damped)
        return cls(poles, inputs * (omega / (modes.stiffness * damped))[:, None], outputs)

    @property
    def size(self) -> int:
        return 2 * len(self.inputs)

    @property
    def frequencies(self) -> Array:
        return self.poles.im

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
        phasor = self._phasor(time).conj() * jnp.exp(-2 * self.poles.re * time[..., None])
        return jnp.concatenate([phasor.re, phasor.im], axis=-1)[..., None] * jnp.tile(self.inputs, (2, 1))

    def response(self, exponent: Array) -> Array:
        modal = self.poles.im / ((exponent[..., None] - self.poles.re) ** 2 + self.poles.im**2 + 1e-12j)
        return (modal[..., None, :, None] * (self.outputs[..., None] * self.inputs)).sum(-2)


class Model(Protocol):
    """A system, prepared for a `Resolution`. Angles are measured from the start of block number `index`."""

    structure: Structure
    aligned: bool  # whether all blocks have one mesh and the only lag is one block, so that nodes look back at nodes
    block: Array  # its length
    blocks: Array  # in the principal period, or 0 if the resolution has too few
    speed: Array  # dψ/dt
    rate: Array  # a bound on the radians of vibration per unit of θ
    reach: Array  # the longest lag
    valid: Array  # whether the equations hold
    fits: Array  # whether what the resolution assumes is true

    def segments(self, index: Array) -> tuple[Array, Array]:
        """The edges from 0 to `block` between which all is smooth, and whether each stretch needs a mesh."""

    def time(self, index: Array, angle: Array) -> tuple[Array, Array]:
        """ψ, less any constant of the block's, and dψ/dθ."""

    def terms(self, index: Array, angle: Array, middle: Array) -> Terms:
        """The coefficients at `angle`, on the same side of any jump as `middle`."""

    def features(self) -> Features: ...

    def pace(self) -> Array:
        """Measures of the system. While none changes by more than 1, no new lobe can come and go unseen."""


def period_of(model: Model) -> Array:
    """The principal period in seconds."""
    return model.block * model.blocks / model.speed
