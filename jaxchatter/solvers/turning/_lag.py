"""The wear factor W(sT) as the solvers need it: cheap near the origin, with derivatives and bounds."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxchatter.physics._complex import Complex, where_needed
from jaxchatter.physics._trig import horner
from jaxchatter.physics.wear import Wear, WearSeries, power_moments
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers.turning._taylor import Taylor

_TERMS, REACH = 26, 4.5  # of the power series, which has eleven digits up to this |sT|


class Lag(NamedTuple):
    time: Array  # T = l / V
    moments: tuple[Array, ...]
    series: WearSeries

    @classmethod
    def of(cls, wear: Wear, time: Array) -> "Lag":
        return cls(time, tuple(power_moments(wear, _TERMS + 2)), WearSeries.of(wear))

    def anywhere(self, s: Complex) -> Complex:
        return self.series(s * self.time)

    def near_axis(self, s: Complex, order: int = 0) -> Complex:
        """(−d/dz)ᵒʳᵈᵉʳ W at z = iωT within REACH. Only the imaginary part of s is read."""
        theta = s.im * self.time
        terms = self._terms(order)
        return Complex(horner(terms[::2], -theta * theta), -theta * horner(terms[1::2], -theta * theta))

    def slopes_near_axis(self, omega: Array, count: int) -> list[Complex]:
        """W(iωT) within REACH, and its first `count` − 1 derivatives in ω."""
        s, factor = Complex(omega, omega), Complex(jnp.ones_like(self.time), jnp.zeros_like(self.time))
        slopes = []
        for order in range(count):
            slopes.append(self.near_axis(s, order) * factor if order else self.near_axis(s))
            factor = factor.times_i() * -self.time
        return slopes

    def bound(self, order: int, shift: Array | None = None) -> Array:
        """On the `order`-th derivative of W with respect to s, along the line Re s = shift."""
        bound = self.moments[order] * self.time**order
        return bound if shift is None else bound * jnp.exp(jnp.maximum(-shift * self.time, 0))

    def model(self, s: Complex, span: Array, shifted: bool) -> Taylor:
        """W from s to s + i × span."""
        z = s * self.time
        near = [horner(self._terms(k), -z) if shifted else self.near_axis(s, k) for k in range(3)]
        far = z.norm() > REACH**2

        value, slope, bend = stored(where_needed(far, self.series.with_slopes, z, near))
        angle = span * self.time
        error = self.bound(3, s.re if shifted else None) * span**3 / 6
        return Taylor(value, slope.times_i() * -angle, bend * (-angle * angle / 2), error)

    def _terms(self, order: int) -> list[Array]:
        return [self.moments[order + k] * (1 / math.factorial(k)) for k in range(_TERMS)]
