"""The characteristic equation in dimensionless form: 1 + D(s) + M(s) (1 + μ e^(−sτ)) = 0.

M = W Σ aᵢ / hᵢ is the cutting force and D = s Σ dᵢ / hᵢ the process damping, with hᵢ = s² + 2σᵢs + ωᵢ².
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics._trig import phasor
from jaxchatter.physics.turning import Turning, directional_factors
from jaxchatter.solvers.turning._lag import Lag

FEW_MODES = 6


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

    A few modes are a tuple, whose terms XLA fuses. More are one `Mode` of arrays, and are looped over so that they
    compile quickly. They are never summed as arrays: under `vmap`, a short last axis would not be vectorised.
    """

    modes: Any
    overlap: Array  # μ = β₁ / α₁
    leak: Array  # 1 − μ²
    period: Array
    viscosity: Array | None  # a factor on every d
    lag: Lag | None
    unit: Array

    @property
    def epsilon(self) -> float:
        return float(jnp.finfo(self.period.dtype).eps)

    @property
    def stacked(self) -> Mode:
        return self.modes if isinstance(self.modes, Mode) else jax.tree.map(lambda *each: jnp.stack(each), *self.modes)

    def fold(self, join: Callable[[Any, Mode], Any], start: Any) -> Any:
        if isinstance(self.modes, Mode):
            return lax.scan(lambda total, mode: (join(total, mode), None), start, self.modes)[0]
        return reduce(join, self.modes, start)

    def over_modes(self, term: Callable[[Mode], Any], combine: Callable[[Any, Any], Any] = operator.add) -> Any:
        """The sum of each mode's `term`, or another combination of them."""
        if isinstance(self.modes, Mode):
            first, rest = (jax.tree.map(operator.itemgetter(part), self.modes) for part in (0, slice(1, None)))
        else:
            first, rest = self.modes[0], self.modes[1:]
        return self._replace(modes=rest).fold(lambda total, mode: combine(total, term(mode)), term(first))

    def delay(self, s: Complex) -> Complex:
        """μ e^(−sτ). The growth is capped far beyond any dominant root's, so that it cannot overflow."""
        growth = jnp.exp(jnp.minimum(-s.re * self.period, -2 * jnp.log(self.epsilon)))
        return phasor(-s.im * (self.period / (2 * jnp.pi))) * (self.overlap * growth)

    def cleared(self, s: Complex, wear: Any = None) -> tuple[Complex, Complex, Complex]:
        """1, D and M, each times Π hᵢ and a positive scale: finite at the poles. `wear` stands in for `lag`."""

        def join(sums: tuple[Complex, ...], mode: Mode) -> tuple[Complex, ...]:
            one, damping, force = sums
            scale = lax.stop_gradient(1 / (mode.omega**2 + s.norm()))
            h, share = mode.dynamic_stiffness(s) * scale, one * scale
            return one * h, damping * h + share * mode.damper, force * h + share * mode.force

        one, damping, force = self.fold(join, (s * 0.0 + 1.0, s * 0.0, s * 0.0))
        if self.lag is not None:
            force = force * (wear or Lag.anywhere)(self.lag, s)
        return one, s * damping * (0.0 if self.viscosity is None else self.viscosity), force

    def fixed(self) -> "Scaled":
        """For searching: without derivatives, and with equal poles merged, whose residues may cancel."""
        problem = lax.stop_gradient(self)
        modes = problem.stacked
        same = (modes.omega[:, None] == modes.omega) & (modes.decay[:, None] == modes.decay)
        force = jnp.where(jnp.tril(same, -1).any(axis=1), 0, jnp.where(same, modes.force, 0).sum(axis=1))
        if isinstance(problem.modes, Mode):
            return problem._replace(modes=modes._replace(force=force))
        return problem._replace(modes=tuple(mode._replace(force=force[i]) for i, mode in enumerate(problem.modes)))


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
        tuple(map(Mode, *fields)) if len(omega) <= FEW_MODES else Mode(*fields),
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
