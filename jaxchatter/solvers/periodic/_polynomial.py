"""The smallest root of a real polynomial with f(0) = 1, and a proof that there is no smaller one.

Coefficients run along the first axis, from the constant up, and any number of polynomials along the others. There is
an even number of them, and eight at least.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import Complex, select
from jaxchatter.solvers._fusion import stored

_SQUARINGS = 15  # enough to part moduli that differ by one part in 10⁴
_WHOLE, _FEW = 5, 8  # after about so many squarings, only so many coefficients matter


def _along(values: np.ndarray, like: Array) -> np.ndarray:
    return values.reshape(-1, *[1] * (like.ndim - 1))


def powers(base: Array, count: int) -> Array:
    """1, x, x², … along a new first axis."""
    exponents, result = _along(np.arange(count), base[None]), jnp.ones((count, *base.shape), base.dtype)
    for bit in range((count - 1).bit_length()):
        result, base = result * jnp.where(exponents >> bit & 1, base, 1), base * base
    return result


def _square_roots(f: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
    """Graeffe's step: g(w²/s) = f(w) f(−w), where s keeps the smallest root near 1. It returns g, and f with s."""
    largest = jnp.maximum(jnp.abs(f[2]), jnp.sqrt(jnp.maximum(jnp.abs(f[3]), jnp.abs(f[4]))))
    scale = 1 / jnp.maximum(jnp.maximum(f[1] * f[1], largest), 1e-6)
    terms, squared = list(f), []
    for k, term in enumerate(terms):
        pairs = [terms[k - shift] * terms[k + shift] for shift in range(1, min(k, len(f) - 1 - k) + 1)]
        squared.append((term * term + 2 * (sum(pairs[1::2]) - sum(pairs[::2]))) * (-scale) ** k)
    return jnp.stack(squared), (f, scale)


def _sqrt(z: Complex) -> Complex:
    """Either square root."""
    large = jnp.sqrt((abs(z) + jnp.abs(z.re)) / 2)
    small = z.im / (2 * large)
    return select(z.re >= 0, Complex(large, small), Complex(small, large))


def _remainder(f: Array, at: Complex) -> tuple[Array, Array]:
    """(a, b) such that f = a + b w at both w = `at` and its conjugate."""
    twice, norm = stored((2 * at.re, at.norm()))

    def descend(carry: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return (coefficient - norm * carry[1], carry[0] + twice * carry[1]), None

    return lax.scan(descend, (f[-1], jnp.zeros_like(f[-1])), f[:-1], reverse=True, unroll=4)[0]


def _pair(first: Array, second: Array, at: Complex) -> tuple[Complex, Complex]:
    """The values of two polynomials."""
    a, b = _remainder(jnp.stack([first, second], axis=1), at)
    return at * b[0] + a[0], at * b[1] + a[1]


def smallest_root(f: Array) -> Complex:
    """Graeffe's squarings leave the smallest root, or pair, alone in the first terms. Square roots lead back to it."""
    stages = []
    for size, count in ((len(f), _WHOLE + len(f) // 16), (_FEW, _SQUARINGS - _WHOLE - len(f) // 16)):
        f, history = lax.scan(_square_roots, f[:size], length=count)
        stages.append(history)

    excess = f[1] * f[1] - 4 * f[2]
    gap = jnp.sqrt(jnp.abs(excess))
    twice_inverse = Complex(-f[1] - jnp.where(excess > 0, jnp.sign(f[1]) * gap, 0), jnp.where(excess > 0, 0, gap))
    root = twice_inverse.inverse() * 2

    def undo(root: Complex, stage: tuple[Array, Array]) -> tuple[Complex, None]:
        """f(±w) = E(w²) ± w O(w²), and the sign that makes it the smaller is the root's."""
        f, square = stage[0], root * stage[1]
        even, odd = _pair(f[0::2], f[1::2], square)
        root = stored(_sqrt(square))
        return root * jnp.where((even.conj() * root * odd).re > 0, -1, 1), None

    for history in reversed(stages):
        root = lax.scan(undo, root, history, reverse=True)[0]
    return root


def value_and_slope(f: Array, at: Complex) -> tuple[Complex, Complex]:
    """f(w) and w f′(w)."""
    return _pair(f, f * _along(np.arange(len(f)), f), at)


def has_no_root_within(f: Array, radius: Array) -> Array:
    """Schur and Cohn's test: every reflection coefficient is less than 1 in size."""

    def reflect(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        (forwards, backwards), worst = carry
        coefficient = backwards[0] / forwards[0]
        shifted = jnp.concatenate([(backwards - coefficient * forwards)[1:], jnp.zeros_like(f[:1])])
        return (
            jnp.stack([forwards - coefficient * backwards, shifted]),
            jnp.maximum(worst, jnp.abs(coefficient)),
        ), None

    scaled = f * powers(radius, len(f))
    both, worst = jnp.stack([scaled, scaled[::-1]]), jnp.zeros_like(radius)
    while (size := both.shape[1]) > 1:  # each step lowers the degree, so the arrays are cut down now and then
        steps = size - 1 if size <= 16 else size // 2
        (both, worst), _ = lax.scan(reflect, (both, worst), length=steps)
        both = both[:, : size - steps]
    return worst < 1
