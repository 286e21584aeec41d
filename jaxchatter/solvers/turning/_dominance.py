"""The proof that the two lobes beside one mode's peak hold the limit. H, f and q are as in `_quick`.

1. A crossing has q ≤ −2 Re M. Outside a zone around the main mode, that is less than the q found.
2. Within the zone, the same bound leaves only a narrow window around the resonance.
3. In the window H = h / R, with R = W (a + h ρ) and ρ the other modes. R changes so slowly that f is convex and each
   lobe has one crossing, so none further from the peak can be higher.

With a strip, the first two steps hold for 2 / (strip + 2 / q) in place of q. So Re (1 + strip × M) > 0 outside the
window. Within it that factor is N / h, with N = h + strip × R. Both N and h have positive imaginary parts, so the
factor never turns round zero, and the strip is stable on its own.

A name that ends in a digit is a bound on the modulus of that derivative in ω.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxchatter.physics._complex import Complex
from jaxchatter.solvers.turning._lag import REACH
from jaxchatter.solvers.turning._scaled import Mode, Scaled

# Crossings this far above the fold, where the curve's branches meet, come once a lobe if H turns slowly enough.
_ABOVE_FOLD = 1.15

_Bounds = tuple[Any, ...]  # on a function and its first two derivatives


class _Window(NamedTuple):
    low: Array
    high: Array
    exists: Array


class Rest(NamedTuple):
    """R and R′ at one frequency near the resonance."""

    omega: Array
    value: Complex
    slope: Complex


def dominates(
    problem: Scaled, main: Mode, others: list[Mode], known: Rest, q: Array, left: Array, right: Array
) -> Array:
    """Whether no crossing higher than `q` can lie beyond those at the frequencies `left` and `right`."""
    wear: _Bounds = (1.0, 0.0, 0.0) if problem.lag is None else tuple(problem.lag.bound(k) for k in range(3))
    zone = reduce(jnp.minimum, (jnp.abs(mode.omega - main.omega) / 2 for mode in others), 0.6 * main.omega)
    rho = _others_in_zone(main, others, zone)
    level = q if problem.strip is None else 2 / (problem.strip + 2 / q)
    window = _window(main, wear[0], rho[0], level, jnp.minimum(left, known.omega), jnp.maximum(right, known.omega))
    proved = window.exists & (window.low > main.omega - zone) & (window.high < main.omega + zone)
    proved &= level > _highest_outside(main, others, zone, wear)
    proved &= _is_simple(problem, main, window, wear, rho, known, q)
    return proved if problem.lag is None else proved & (window.high * problem.lag.time < REACH)


def _highest_outside(main: Mode, others: list[Mode], zone: Array, wear: _Bounds) -> Array:
    """A bound on −2 Re M outside the zone: the main mode's flank, and each other mode's whole resonance circle."""
    w0, w1, _ = wear
    highest = 2 * w0 * main.force / (zone * (2 * main.omega - zone))
    for mode in others:
        circle = (w0 + jnp.minimum(w0, w1 * mode.omega)) / (2 * mode.decay)
        highest += jnp.abs(mode.force) / mode.damped * (circle + w1 + w0 / mode.damped)
    return highest


def _others_in_zone(main: Mode, others: list[Mode], zone: Array) -> _Bounds:
    """On ρ, from each pole's distance to the zone."""
    rho0 = rho1 = rho2 = jnp.zeros_like(zone)
    for mode in others:
        gap = jnp.maximum(jnp.abs(mode.damped - main.omega) - zone, 0)
        most = jnp.abs(mode.force) / (gap * (mode.damped + main.omega - zone))
        rho0, rho1, rho2 = rho0 + most, rho1 + 2 * most / gap, rho2 + 6 * most / gap**2
    return rho0, rho1, rho2


def _window(main: Mode, w0: Array, rho0: Array, q: Array, left: Array, right: Array) -> _Window:
    """The part of the zone that may hold a crossing as high as `q`, widened to hold the two that were found."""
    detuning = 2 * w0 * main.force / (q - 2 * w0 * rho0)  # the greatest |ω² − ωᵢ²|
    low, high = jnp.sqrt(main.omega**2 - detuning), jnp.sqrt(main.omega**2 + detuning)
    return _Window(jnp.minimum(low, left), jnp.maximum(high, right), detuning > 0)


def _is_simple(
    problem: Scaled, main: Mode, window: _Window, wear: _Bounds, rho: _Bounds, known: Rest, q: Array
) -> Array:
    """Whether f is convex across the window, and each lobe there has one crossing."""
    (low, high, _), (w0, w1, w2), (rho0, rho1, rho2), a = window, wear, rho, main.force
    h0 = jnp.sqrt(jnp.maximum(main.omega**2 - low**2, high**2 - main.omega**2) ** 2 + (2 * main.decay * high) ** 2)
    h1 = 2 * (high + main.decay)
    s0, s1, s2 = a + rho0 * h0, rho1 * h0 + rho0 * h1, rho2 * h0 + 2 * rho1 * h1 + 2 * rho0  # on a + h ρ
    reach, r2 = jnp.maximum(known.omega - low, high - known.omega), w2 * s0 + 2 * w1 * s1 + w0 * s2
    r1 = abs(known.slope) + r2 * reach
    drift = (r1 - r2 * reach / 2) * reach  # of R from its known value
    least_r = abs(known.value) - drift
    k1 = r1 / least_r  # on R′ / R, and next on R (1/R)″
    k2 = r2 / least_r + 2 * k1**2
    speed = 2 * low - h0 * k1  # the least |R H′|

    present, turning = 1 / q, k1  # the gain on the present displacement, and how fast H may turn backwards
    bounded = (problem.overlap < 0) & (a > 0) & (known.value.re > drift) & (speed > 0)  # so Re R > 0
    if (strip := problem.strip) is not None:
        rise = jnp.abs(2 * main.decay + strip * known.slope.im) + strip * r2 * reach  # on Im N′
        least_height = 2 * main.decay * known.omega + strip * known.value.im - rise * reach
        bounded &= (least_height > 0) & (strip * r1 < 2 * low)  # so Re N falls
        present, turning = present + strip, turning + rise / (2 * least_height)
    convex = speed**2 > (h0 + (abs(known.value) + drift) * present) * (2 + 2 * h1 * k1 + h0 * k2)
    above_fold = q > _ABOVE_FOLD * jnp.sqrt(problem.leak) * w0 * (a / (2 * main.decay * main.damped) + rho0)
    delay_turns_faster = turning < (1 - _ABOVE_FOLD**-2) / 2 * problem.period
    return bounded & convex & above_fold & delay_turns_faster
