"""Taylor models: a quadratic with a bound on its error, so that a step can be proved to hold no zero."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.physics._complex import Complex


def size(value: Any) -> Array:
    """An upper bound on the modulus that needs no square root."""
    if not isinstance(value, Complex):
        return jnp.abs(value)
    re, im = jnp.abs(value.re), jnp.abs(value.im)
    return jnp.maximum(re, im) + 0.4143 * jnp.minimum(re, im)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Taylor:
    """A real or complex f with |f(t) − (c₀ + c₁t + c₂t²)| ≤ error × t³ for 0 ≤ t ≤ 1.

    The other operand of an operator is a `Taylor` or a constant.
    """

    c0: Any
    c1: Any
    c2: Any
    error: Any

    def __add__(self, other: Any) -> "Taylor":
        if isinstance(other, Taylor):
            return Taylor(self.c0 + other.c0, self.c1 + other.c1, self.c2 + other.c2, self.error + other.error)
        return Taylor(self.c0 + other, self.c1, self.c2, self.error)

    def __neg__(self) -> "Taylor":
        return Taylor(-self.c0, -self.c1, -self.c2, self.error)

    @jax.jit
    def __mul__(self, other: Any) -> "Taylor":
        if not isinstance(other, Taylor):
            return Taylor(self.c0 * other, self.c1 * other, self.c2 * other, self.error * size(other))
        a0, a1, a2, b0, b1, b2 = map(size, (self.c0, self.c1, self.c2, other.c0, other.c1, other.c2))
        return Taylor(
            self.c0 * other.c0,
            self.c0 * other.c1 + self.c1 * other.c0,
            self.c0 * other.c2 + self.c1 * other.c1 + self.c2 * other.c0,
            a1 * b2 + a2 * (b1 + b2) + self.error * (b0 + b1 + b2 + other.error) + other.error * (a0 + a1 + a2),
        )

    def over(self, other: "Taylor", least: float) -> "Taylor":
        """The quotient by a complex function whose modulus is known never to fall under `least`."""
        inverse = other.c0.inverse()
        c0 = self.c0 * inverse
        c1 = (self.c1 - c0 * other.c1) * inverse
        c2 = (self.c2 - c0 * other.c2 - c1 * other.c1) * inverse
        b1, b2 = size(other.c1), size(other.c2)
        excess = size(c1 * other.c2 + c2 * other.c1) + size(c2) * b2 + other.error * (size(c0) + size(c1) + size(c2))
        return Taylor(c0, c1, c2, (self.error + excess) / jnp.maximum(abs(other.c0) - b1 - b2 - other.error, least))

    @property
    def re(self) -> "Taylor":
        return Taylor(self.c0.re, self.c1.re, self.c2.re, self.error)

    @property
    def im(self) -> "Taylor":
        return Taylor(self.c0.im, self.c1.im, self.c2.im, self.error)

    def conj(self) -> "Taylor":
        return Taylor(self.c0.conj(), self.c1.conj(), self.c2.conj(), self.error)

    def shortened(self, share: Array) -> "Taylor":
        """The same function over the first `share` of the interval."""
        return Taylor(self.c0, self.c1 * share, self.c2 * (share * share), self.error * (share * share * share))

    def upper(self, t: Array) -> Array:
        return self.c0 + t * (self.c1 + t * (self.c2 + t * self.error))

    def lowest(self) -> Array:
        """The t at which `upper` has its minimum."""
        bend = self.c2 + jnp.sqrt(jnp.maximum(self.c2 * self.c2 - 3 * self.error * self.c1, 0))
        return jnp.where(self.c1 >= 0, 0, jnp.where(bend > -self.c1, -self.c1 / bend, 1))

    @jax.jit
    def positive_until(self) -> Array:
        """A t ≤ 1 up to which a real function is sure to be positive. It converges on a simple zero quadratically."""
        scale = 1 / (jnp.abs(self.c0) + jnp.abs(self.c1) + jnp.abs(self.c2) + self.error)  # keeps float32 in range
        c0, c1, c2, error = (term * scale for term in (self.c0, self.c1, self.c2, self.error))
        # Near a minimum, a shorter horizon keeps the error from hiding the curvature.
        horizon = jnp.clip(jnp.where(c1 < 0, -c1, c2) / jnp.where(c1 < 0, c2, error), 0, 1)
        near, far = _first_zero(c0, c1, c2 - error * horizon, horizon), _first_zero(c0, c1, c2 - error, 1)
        return jnp.where(c0 >= 0, jnp.where(near > far, near, far), 0)


def _first_zero(c0: Array, c1: Array, c2: Array, horizon: Any) -> Array:
    """Of c₀ + c₁t + c₂t² with c₀ ≥ 0, or `horizon` if that comes first."""
    discriminant = c1 * c1 - 4 * c0 * c2
    root = jnp.sqrt(jnp.maximum(discriminant, 0))
    above, below = jnp.where(c1 < 0, 2 * c0, c1 + root), jnp.where(c1 < 0, root - c1, -2 * c2)
    return jnp.where((discriminant >= 0) & (above < horizon * below), above / below, horizon)
