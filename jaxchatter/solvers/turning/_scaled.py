"""The characteristic equation in dimensionless form: 1 + D(s) + M(s) (1 + μ e^(−sτ)) = 0.

M = W Σ (aᵢ + bᵢs) / hᵢ is the cutting force and D = s Σ (dᵢ + eᵢs) / hᵢ the process damping, with
hᵢ = s² + 2σᵢs + ωᵢ². Real modes have no b and e, and their dᵢ are not negative.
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
from jaxchatter.physics.structure import decaying, surely_passive
from jaxchatter.physics.turning import Turning, pole_factors
from jaxchatter.solvers._threads import by_threads
from jaxchatter.solvers.turning._lag import Lag

FEW_MODES = 6
_MODES_IN_REGISTERS = 12  # of a GPU's thread


class Mode(NamedTuple):
    omega: Array
    decay: Array  # σ
    force: Array  # a
    damper: Array  # d
    force_skew: Any = None  # b
    damper_skew: Any = None  # e

    @property
    def damped(self) -> Array:
        return jnp.sqrt((self.omega - self.decay) * (self.omega + self.decay))

    def dynamic_stiffness(self, s: Complex) -> Complex:
        """h(s), factored so that it keeps its digits at resonance."""
        real = (self.omega - s.im) * (self.omega + s.im) + s.re * (s.re + 2 * self.decay)
        return Complex(real, 2 * s.im * (s.re + self.decay))

    def numerators(self, s: Any) -> tuple[Any, Any]:
        """a + bs and d + es, where s is a `Complex` or a `Taylor`."""
        if self.force_skew is None:
            return self.force, self.damper
        return s * self.force_skew + self.force, s * self.damper_skew + self.damper


class Scaled(NamedTuple):
    """Frequencies are in units of `unit` rad/s.

    A few modes are a tuple, whose terms XLA fuses. More are one `Mode` of arrays, and are looped over so that they
    compile quickly. They are never summed as arrays: under `vmap`, a short last axis would not be vectorised.

    A `strip` is a width that cuts fresh material, and so has no delayed term. It adds strip × (M + D) to the equation,
    and a gain does not multiply it. Only the searches for a gain read it.
    """

    modes: Any
    overlap: Array  # μ = β₁ / α₁
    leak: Array  # 1 − μ²
    period: Array
    viscosity: Array | None  # a factor on every d
    lag: Lag | None
    unit: Array
    strip: Array | None = None

    @property
    def epsilon(self) -> float:
        return float(jnp.finfo(self.period.dtype).eps)

    @property
    def real(self) -> bool:
        """Whether the modes are real. Process damping then takes energy out at every frequency: Re D ≥ 0."""
        return (self.modes if isinstance(self.modes, Mode) else self.modes[0]).force_skew is None

    @property
    def stacked(self) -> Mode:
        return (
            self.modes if isinstance(self.modes, Mode) else jax.tree.map(lambda *field: jnp.stack(field), *self.modes)
        )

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
            pushed, damped = mode.numerators(s)
            return one * h, damping * h + share * damped, force * h + share * pushed

        one, damping, force = self.fold(join, (s * 0.0 + 1.0, s * 0.0, s * 0.0))
        if self.lag is not None:
            force = force * (wear or Lag.anywhere)(self.lag, s)
        return one, s * damping * (0.0 if self.viscosity is None else self.viscosity), force

    def searched(self, search: Callable[["Scaled"], Any]) -> Any:
        """`search(self)`, which gives scalars with no derivative. On a GPU its loops all run within one kernel."""
        return by_threads(search, self) if len(self.stacked.omega) <= _MODES_IN_REGISTERS else search(self)

    def fixed(self) -> "Scaled":
        """For searching: without derivatives, and with equal poles merged, whose residues may cancel."""
        problem = lax.stop_gradient(self)
        modes = problem.stacked
        same = (modes.omega[:, None] == modes.omega) & (modes.decay[:, None] == modes.decay)
        repeated = jnp.tril(same, -1).any(axis=1)
        merged = jax.tree.map(
            lambda field: jnp.where(repeated, 0, jnp.where(same, field, 0).sum(axis=1)), (modes.force, modes.force_skew)
        )
        if isinstance(problem.modes, Mode):
            return problem._replace(modes=modes._replace(force=merged[0], force_skew=merged[1]))
        field = (jax.tree.map(operator.itemgetter(i), merged) for i in range(len(same)))
        pairs = zip(problem.modes, field, strict=True)
        return problem._replace(modes=tuple(mode._replace(force=a, force_skew=b) for mode, (a, b) in pairs))


def scaled(cut: Turning, dtype: Any = None) -> Scaled:
    """The scaling itself is done in the inputs' precision, and only its result is rounded to `dtype`."""
    structure, (present, previous) = decaying(cut.modes), cut.chip
    unit = lax.stop_gradient(jnp.min(structure.omega))
    oriented, normal = pole_factors(structure, cut.force_angle)
    numerators = [structure.mobility / unit**2]
    if not surely_passive(structure):
        numerators.append(jnp.zeros_like(normal) if structure.skew is None else structure.skew / unit)
    fields = [structure.omega / unit, structure.decay / unit]
    for numerator in numerators:
        fields += [oriented * numerator * (present * cut.coefficient), normal * numerator]
    cuts = present > 0
    overlap = jnp.where(cuts, previous / jnp.where(cuts, present, 1), -1.0)
    problem = Scaled(
        tuple(map(Mode, *fields)) if len(normal) <= FEW_MODES else Mode(*fields),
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
