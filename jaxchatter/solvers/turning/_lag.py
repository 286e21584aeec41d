"""The wear factor W(sT) as the solvers need it: cheap near the origin, with derivatives and bounds."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex, select
from jaxchatter.physics.wear import Wear, WearSeries, power_moments
from jaxchatter.solvers._trig import horner
from jaxchatter.solvers.turning._taylor import Model

_TERMS, REACH = 24, 3.5  # of the power series, which has twelve digits up to this |sT|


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

    def bound(self, order: int, shift: Array | None = None) -> Array:
        """On the `order`-th derivative of W with respect to s, along the line Re s = shift."""
        bound = self.moments[order] * self.time**order
        return bound if shift is None else bound * jnp.exp(jnp.maximum(-shift * self.time, 0))

    def model(self, s: Complex, span: Array, shifted: bool) -> Model:
        """W from s to s + i × span."""
        z = s * self.time
        near = [horner(self._terms(k), -z) if shifted else self.near_axis(s, k) for k in range(3)]
        far = z.norm() > REACH**2

        def far_terms(_: object) -> tuple[Array, list[Complex]]:
            def with_slope(z: Complex) -> tuple[Complex, Complex]:
                return jax.jvp(self.series, (z,), (z * 0.0 - 1.0,))

            (value, slope), (_, bend) = jax.jvp(with_slope, (z,), (z * 0.0 - 1.0,))
            return jnp.zeros_like(far), select(far, [value, slope, bend], near)

        # Under vmap a cond would run both branches. This loop runs only if some point needs it.
        value, slope, bend = lax.while_loop(lambda state: state[0], far_terms, (far, near))[1]
        angle = span * self.time
        error = self.bound(3, s.re if shifted else None) * span**3 / 6
        return Model(value, slope.times_i() * -angle, bend * (-angle * angle / 2), error)

    def _terms(self, order: int) -> list[Array]:
        return [self.moments[order + k] * (1 / math.factorial(k)) for k in range(_TERMS)]
