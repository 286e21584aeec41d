"""The characteristic equation in dimensionless form: 1 + D(s) + M(s) (1 + μ e^(−sτ)) = 0.

M = W Σ aᵢ / hᵢ is the cutting force and D = s Σ dᵢ / hᵢ the process damping, with hᵢ = s² + 2σᵢs + ωᵢ².
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics.turning import Turning, directional_factors
from jaxchatter.solvers._trig import phasor
from jaxchatter.solvers.turning._lag import Lag


class Mode(NamedTuple):
    omega: Array
    decay: Array  # σ
    force: Array  # a
    damper: Array  # d

    @property
    def damped(self) -> Array:
        return jnp.sqrt((self.omega - self.decay) * (self.omega + self.decay))

    def dynamic_stiffness(self, s: Complex) -> Complex:
        """h(s), factored so that it keeps its digits at resonance."""
        real = (self.omega - s.im) * (self.omega + s.im) + s.re * (s.re + 2 * self.decay)
        return Complex(real, 2 * s.im * (s.re + self.decay))


class Scaled(NamedTuple):
    """Frequencies are in units of `unit` rad/s.

    The modes are a tuple, not arrays: under `vmap`, a short last axis would stop XLA from vectorising over points.
    """

    modes: tuple[Mode, ...]
    overlap: Array  # μ = β₁ / α₁
    leak: Array  # 1 − μ²
    period: Array
    viscosity: Array | None  # a factor on every d
    lag: Lag | None
    unit: Array

    @property
    def epsilon(self) -> float:
        return float(jnp.finfo(self.period.dtype).eps)

    def delay(self, s: Complex) -> Complex:
        """μ e^(−sτ). The growth is capped far beyond any dominant root's, so that it cannot overflow."""
        growth = jnp.exp(jnp.minimum(-s.re * self.period, -2 * jnp.log(self.epsilon)))
        return phasor(-s.im * (self.period / (2 * jnp.pi))) * (self.overlap * growth)

    def cleared(self, s: Complex, wear: Any = None) -> tuple[Complex, Complex, Complex]:
        """1, D and M, each times Π hᵢ and a positive scale: finite at the poles. `wear` stands in for `lag`."""
        one, damping, force = s * 0.0 + 1.0, s * 0.0, s * 0.0
        for mode in self.modes:
            scale = lax.stop_gradient(1 / (mode.omega**2 + s.norm()))
            h, share = mode.dynamic_stiffness(s) * scale, one * scale
            one, damping, force = one * h, damping * h + share * mode.damper, force * h + share * mode.force
        if self.lag is not None:
            force = force * (wear or Lag.anywhere)(self.lag, s)
        return one, s * damping * (0.0 if self.viscosity is None else self.viscosity), force

    def fixed(self) -> "Scaled":
        """For searching: without derivatives, and with equal poles merged, whose residues may cancel."""
        problem = lax.stop_gradient(self)
        modes = list(problem.modes)
        for i, first in enumerate(modes):
            for j in range(i + 1, min(len(modes), i + 9)):
                same = (first.omega == modes[j].omega) & (first.decay == modes[j].decay)
                moved = jnp.where(same, modes[j].force, 0)
                modes[i] = modes[i]._replace(force=modes[i].force + moved)
                modes[j] = modes[j]._replace(force=modes[j].force - moved)
        return problem._replace(modes=tuple(modes))


def scaled(cut: Turning, dtype: Any = None) -> Scaled:
    """The scaling itself is done in the inputs' precision, and only its result is rounded to `dtype`."""
    modes = cut.modes
    unit = lax.stop_gradient(jnp.min(modes.omega))
    omega = modes.omega / unit
    oriented, normal = directional_factors(modes.angle, cut.force_angle)
    mobility = omega**2 / modes.stiffness
    present, previous = cut.chip
    fields = (omega, modes.damping_ratio * omega, oriented * mobility * (present * cut.coefficient), normal * mobility)
    cuts = present > 0
    overlap = jnp.where(cuts, previous / jnp.where(cuts, present, 1), -1.0)
    problem = Scaled(
        tuple(Mode(*(field[i] for field in fields)) for i in range(omega.shape[0])),
        overlap,
        (1 - overlap) * (1 + overlap),
        cut.period * unit,
        None if cut.process_damping is None else cut.viscosity * unit,
        None if cut.wear is None else Lag.of(cut.wear, cut.contact_time * unit),
        unit,
    )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype or float), problem)


def on_axis(omega: Array) -> Complex:
    return Complex(jnp.zeros_like(omega), omega)
