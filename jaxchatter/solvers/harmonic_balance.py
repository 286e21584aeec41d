"""Limit cycles y = A₀ + A₁ sin ωt of a straight edge, by Park's harmonic balance (5-20) to (5-22).

With N_s and N_c the describing functions of the stiffness and of the force, and D = A₁ (1 − e^(−iωτ)),

    A₀ + ⟨β₁ y² + β₂ y³⟩ + K b W(0) G_or(0) c₁ |D|² / 2 = 0,
    1 + K b W G_or (1 − e^(−iωτ)) N_c + iω C (b / V) G_yy + (N_s − 1) k_m G_yy = 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics.nonlinear import Cubic, Nonlinear, static_stiffness
from jaxchatter.physics.process import steady_coefficient
from jaxchatter.physics.turning import Turning, characteristic
from jaxchatter.solvers._lobe_curve import frequency_mesh, lowest_lobe, regenerative, responses
from jaxchatter.solvers._small_root import small_root
from jaxchatter.solvers.status import Status

__all__ = ["LimitCycle", "limit_cycle"]


class LimitCycle(NamedTuple):
    """The `coefficient` K at which the cycle exists, its frequency `omega`, its `bias` A₀ and its `lobe`.

    The cycle is `stable` where K rises with the amplitude: a larger vibration then decays, and a smaller one grows.
    """

    coefficient: Array
    omega: Array
    bias: Array
    lobe: Array
    stable: Array
    status: Array


def limit_cycle(cut: Turning, terms: Nonlinear, amplitude: ArrayLike, slopes: Nonlinear | None = None) -> LimitCycle:
    """The least K that sustains a cycle of `amplitude` A₁, with the bias that vanishes with A₁.

    `cut.coefficient` is not used, and the edge is straight, of width `cut.chip.present`. The coefficients are `terms`
    plus `slopes` × K b / k_m. At zero amplitude this is the linear limit. The status is OUTSIDE_MODEL where no K
    sustains such a cycle.
    """
    square = jnp.square(amplitude) * 1.0
    guess, exists, found = _search(*lax.stop_gradient((cut, terms, square, slopes)))

    def balanced(square: Array) -> Array:
        return small_root(lambda x: _residual(cut, terms, square, slopes, x), guess)

    root, trend = jax.jvp(balanced, (square,), (jnp.ones_like(square),))
    omega, cutting_stiffness, bias = root
    error = jnp.abs(_residual(cut, terms, square, slopes, root)) / jnp.array([1, 1, jnp.sqrt(square) + 1e-12])
    found &= (error.max() < 1e-7) & (jnp.abs(cutting_stiffness / guess[1] - 1) < 0.01)
    status = jnp.where(exists, jnp.where(found, Status.TRUSTED, Status.NOT_CONVERGED), Status.OUTSIDE_MODEL)
    trusted = status == Status.TRUSTED
    values = (cutting_stiffness / cut.chip.present, omega, bias, jnp.floor(omega / cut.speed))
    coefficient, omega, bias, lobe = (jnp.where(trusted, each, jnp.nan) for each in values)
    return LimitCycle(coefficient, omega, bias, lobe, trusted & (trend[1] > 0), status)


def _static_compliance(cut: Turning) -> Array:
    """W(0) G_or(0)."""
    return steady_coefficient(cut._replace(coefficient=1.0)) * responses(cut._replace(wear=None), jnp.zeros(()))[0]


def _residual(cut: Turning, terms: Nonlinear, square: Array, slopes: Nonlinear | None, x: Array) -> Array:
    """(5-21), (5-22) and (5-20) at x = (ω, K b, A₀)."""
    omega, cutting_stiffness, bias = x
    spring = static_stiffness(cut.modes)
    if slopes is not None:
        terms = terms.plus(slopes, cutting_stiffness / spring)
    chip_square = 2 * square * (1 - jnp.cos(omega * cut.period))
    equivalent = cut._replace(coefficient=cutting_stiffness / cut.chip.present * terms.force.gain(0.0, chip_square))
    stiffening = (terms.stiffness.gain(bias, square) - 1) * spring * responses(cut._replace(wear=None), 1j * omega)[1]
    harmonic = characteristic(equivalent, 1j * omega) + stiffening
    mean_force = cutting_stiffness * terms.force.mean(0.0, chip_square)
    mean = terms.stiffness.mean(bias, square) + mean_force * _static_compliance(cut)
    return jnp.stack([harmonic.real, harmonic.imag, mean])


def _search(cut: Turning, terms: Nonlinear, square: Array, slopes: Nonlinear | None) -> tuple[Array, Array, Array]:
    """A close guess at (ω, K b, A₀), whether a cycle exists, and whether the search converged."""
    if slopes is None:
        return _lowest(cut, terms, square)
    spring = static_stiffness(cut.modes)

    def proceed(state: tuple) -> tuple:
        """Seek the ratio whose coefficients give that very ratio: by secants, within a bracket once there is one."""
        count, ratio, (last, last_excess), (low, high), _ = state
        result = _lowest(cut, terms.plus(slopes, ratio), square)
        excess = jnp.where(result[1], result[0][1] / spring - ratio, ratio)
        low, high = jnp.where(excess > 0, ratio, low), jnp.where(excess > 0, high, ratio)
        secant = ratio - excess * (ratio - last) / (excess - last_excess)
        fallback = jnp.where(jnp.isfinite(high), (low + high) / 2, ratio + excess)
        trial = jnp.where((secant > low) & (secant < jnp.minimum(high, 4 * fallback)), secant, fallback)
        return count + 1, trial, (ratio, excess), (low, high), result

    def close(state: tuple) -> Array:
        ratio, excess = state[2]
        return jnp.abs(excess) < 1e-6 * ratio

    start = (0, 0.0, (0.0, jnp.nan), (0.0, jnp.inf), (jnp.zeros(3), jnp.asarray(False), jnp.asarray(False)))
    state = lax.while_loop(lambda state: (state[0] < 40) & ~close(state), proceed, start)
    guess, exists, found = state[-1]
    return guess, exists, found & close(state)


def _lowest(cut: Turning, terms: Nonlinear, square: Array) -> tuple[Array, Array, Array]:
    """The same with constant coefficients. Given ω and A₀ the first harmonic fixes K and the phase."""
    modes, spring, compliance = cut.modes, static_stiffness(cut.modes), _static_compliance(cut)

    def cycle(omega: Array) -> tuple[Array, Array, Array, Array]:
        """q, φ and A₀, and where A₀ was not found, a rough q."""
        oriented, normal = responses(cut, 1j * omega)

        def harmonic(bias: Array) -> tuple[Array, Array]:
            stiffening = (terms.stiffness.gain(bias, square) - 1) * spring
            z = -(1 + (1j * omega * cut.viscosity + stiffening) * normal) / oriented
            return z, terms.force.gain(0.0, 4 * square * z.real**2 / (z.real**2 + z.imag**2))

        def mean(bias: Array) -> Array:
            """(5-20), in which K b |D|² / 2 = A₁² Re z / N_c stays finite where q passes through zero."""
            z, force_gain = harmonic(bias)
            mean_force = square * terms.force.quadratic * z.real / force_gain
            return terms.stiffness.mean(bias, square) + mean_force * compliance

        def improve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            value, slope = jax.jvp(mean, state[:1], (jnp.ones_like(omega),))
            return state[0] - value / slope, value / slope

        bias, change = lax.fori_loop(0, 8, improve, (jnp.full_like(omega, free_bias), omega))
        found = jnp.abs(change) <= 1e-5 * jnp.sqrt(square)
        real = found & _is_central(terms.stiffness, bias, square)
        # Where there is no such bias there is no cycle, but the phase must go on.
        z, force_gain = harmonic(jnp.where(real, bias, free_bias))
        gain, phase = regenerative(z)
        return jnp.where(real, gain * force_gain, 0), phase, bias, jnp.where(found, 0, gain * force_gain)

    free_bias = -terms.stiffness.mean(0.0, square) / _slope(terms.stiffness, jnp.zeros(()), square)
    shift = terms.stiffness.gain(free_bias, square) - 1
    stiffer = jnp.maximum(1 + shift * spring * jnp.cos(modes.angle) ** 2 / modes.stiffness, 0.01)
    mesh = frequency_mesh(modes._replace(omega=modes.omega * jnp.sqrt(stiffer)), cut.speed, cut.viscosity)
    best = lowest_lobe(lambda omega: cycle(omega)[:2], mesh, cut.period, modes.omega.size)
    _, _, bias, unknown = cycle(jnp.append(mesh, best.omega))
    lowest = unknown.max() <= best.gain
    return jnp.stack([best.omega, 1 / best.gain, bias[-1]]), ~(best.gain <= 0), best.found & lowest


def _slope(stiffness: Cubic, bias: Array, square: Array) -> Array:
    """Of the mean spring force with the bias, which is the describing function at twice the square."""
    return stiffness.gain(bias, 2 * square)


def _is_central(stiffness: Cubic, bias: Array, square: Array) -> Array:
    """Whether the mean spring force rises all the way from zero to `bias`, as it does to the root that vanishes."""
    vertex = -jnp.asarray(stiffness.quadratic) / jnp.where(stiffness.cubic == 0, 1, 3 * jnp.asarray(stiffness.cubic))
    places = (jnp.zeros_like(bias), bias, jnp.clip(vertex, jnp.minimum(bias, 0), jnp.maximum(bias, 0)))
    return _slope(stiffness, jnp.stack(places), square).min(axis=0) > 0
