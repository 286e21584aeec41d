"""Limit cycles y = A₀ + A₁ sin ωt of a straight edge, by Park's harmonic balance (5-20) to (5-22).

With N_s and N_c the describing functions of the stiffness and of the force, and D = A₁ (1 − e^(−iωτ)),

    A₀ + ⟨β₁ y² + β₂ y³⟩ + K b W(0) G_or(0) c₁ |D|² / 2 = 0,
    1 + K b W G_or (1 − e^(−iωτ)) N_c + iω C (b / V) G_yy + (N_s − 1) k_m G_yy = 0.

At each frequency the first equation gives A₀, and the second the K and the phase ωτ that sustain the cycle. That traces
lobes as for a linear cut, and the lowest at this speed is refined by Newton's method. Higher harmonics are left out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics.nonlinear import Cubic, Nonlinear, static_stiffness
from jaxchatter.physics.process import steady_coefficient
from jaxchatter.physics.structure import real_modes
from jaxchatter.physics.turning import Turning, characteristic, receptances
from jaxchatter.solvers._implicit import Reals, implicit_root, newton, polished
from jaxchatter.solvers.papers._lobe_curve import (
    LobePoint,
    frequency_mesh,
    lowest_lobe,
    regenerative,
    sampled_responses,
)
from jaxchatter.solvers.status import Status

_PART_OF_LOBE = 1 / 24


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
    best, bias = _search(*lax.stop_gradient((cut, terms, square, slopes)))
    guess, exists, found = (best.omega, 1 / best.gain, bias), ~(best.gain <= 0), best.found
    near = polished(_residual, (cut, terms, square, slopes), guess, 4)

    def balanced(square: Array) -> Reals:
        return implicit_root(_residual, (cut, terms, square, slopes), near)

    root, trend = jax.jvp(balanced, (square,), (jnp.ones_like(square),))
    omega, cutting_stiffness, bias = root
    error = jnp.abs(jnp.stack(_residual((cut, terms, square, slopes), *near)))
    error /= jnp.array([1, 1, jnp.sqrt(square) + 1e-12])
    found &= (error.max() < 1e-7) & (jnp.abs(cutting_stiffness / guess[1] - 1) < 0.01)
    status = jnp.where(exists, jnp.where(found, Status.TRUSTED, Status.NOT_CONVERGED), Status.OUTSIDE_MODEL)
    trusted = status == Status.TRUSTED
    values = (cutting_stiffness / cut.chip.present, omega, bias, jnp.floor(omega / cut.speed))
    coefficient, omega, bias, lobe = (jnp.where(trusted, output, jnp.nan) for output in values)
    return LimitCycle(coefficient, omega, bias, lobe, trusted & (trend[1] > 0), status)


def _static_compliance(cut: Turning) -> Array:
    """W(0) G_or(0)."""
    return steady_coefficient(cut._replace(coefficient=1.0)) * receptances(cut, jnp.zeros(()))[0]


def _residual(given: tuple[Any, ...], omega: Array, cutting_stiffness: Array, bias: Array) -> Reals:
    """(5-21), (5-22) and (5-20) at ω, K b and A₀."""
    cut, terms, square, slopes = given
    spring = static_stiffness(cut.modes)
    if slopes is not None:
        terms = terms.plus(slopes, cutting_stiffness / spring)
    chip_square = 2 * square * (1 - jnp.cos(omega * cut.period))
    equivalent = cut._replace(coefficient=cutting_stiffness / cut.chip.present * terms.force.gain(0.0, chip_square))
    stiffening = (terms.stiffness.gain(bias, square) - 1) * spring * receptances(cut, 1j * omega)[1]
    harmonic = characteristic(equivalent, 1j * omega) + stiffening
    mean_force = cutting_stiffness * terms.force.mean(0.0, chip_square)
    mean = terms.stiffness.mean(bias, square) + mean_force * _static_compliance(cut)
    return harmonic.real, harmonic.imag, mean


def _search(cut: Turning, terms: Nonlinear, square: Array, slopes: Nonlinear | None) -> tuple[LobePoint, Array]:
    """The lowest cycle, closely enough for Newton's method, and its bias.

    With `slopes`, that is the least ratio whose coefficients give that very ratio. The ratio moves the resonance, and
    so the lobes, which may give several. It is raised to the lobes' floor, and on by a small part of a lobe at a time.
    """
    if slopes is None:
        return _lowest(cut, terms, square)
    spring = static_stiffness(cut.modes)

    def proceed(state: dict[str, Any]) -> dict[str, Any]:
        ratio, step = state["trial"], state["trial"] - state["ratio"]
        best, bias = _lowest(cut, terms.plus(slopes, ratio), square)
        excess = jnp.where(best.gain > 0, 1 / (best.gain * spring) - ratio, ratio)
        low, high = jnp.where(excess > 0, ratio, state["low"]), jnp.where(excess > 0, state["high"], ratio)
        secant = ratio - excess * step / (excess - state["excess"])
        inside = (secant > low) & (secant < high)

        lobes = jnp.abs(best.peak_omega - state["best"].peak_omega) / cut.speed
        careful = jnp.maximum(jnp.nan_to_num(_PART_OF_LOBE * step / lobes, nan=0.0), 1e-3 * ratio)
        to_floor = 0.7 * (1 / (best.peak * spring) - ratio)
        onward = jnp.minimum(careful, jnp.where(inside, jnp.minimum(secant - ratio, 4 * excess), excess))
        onward = ratio + jnp.maximum(onward, jnp.where(best.peak > 0, to_floor, 0))
        within = jnp.where(inside & (state["count"] % 4 != 3), secant, (low + high) / 2)
        trial = jnp.where(jnp.isfinite(high), within, onward)
        reached = {"ratio": ratio, "excess": excess, "best": best, "bias": bias}
        return {"count": state["count"] + 1, "trial": trial, "low": low, "high": high, **reached}

    def close(state: dict[str, Any]) -> Array:
        return jnp.abs(state["excess"]) < 1e-5 * state["ratio"]

    zero = jnp.zeros(())
    start: dict[str, Any] = {
        "count": 0,
        "high": jnp.inf,
        "excess": jnp.nan,
        "best": LobePoint(zero, zero, zero > 0, zero, zero),
    }
    start |= dict.fromkeys(("trial", "low", "ratio", "bias"), 0.0)
    end = lax.while_loop(lambda state: (state["count"] < 80) & ~close(state), proceed, start)
    return end["best"]._replace(found=end["best"].found & close(end)), end["bias"]


def _lowest(cut: Turning, terms: Nonlinear, square: Array) -> tuple[LobePoint, Array]:
    """The same with constant coefficients. Given ω and A₀ the first harmonic fixes K and the phase."""
    modes, spring, compliance = real_modes(cut.modes), static_stiffness(cut.modes), _static_compliance(cut)

    def cycle(omega: Array) -> tuple[Array, Array, Array, Array]:
        """q, φ and A₀, and where A₀ was not found, a rough q."""
        oriented, normal = sampled(omega)

        def harmonic(bias: Array) -> tuple[Array, Array]:
            stiffening = (terms.stiffness.gain(bias, square) - 1) * spring
            z = -(1 + (1j * omega * cut.viscosity + stiffening) * normal) / oriented
            return z, terms.force.gain(0.0, 4 * square * z.real**2 / (z.real**2 + z.imag**2))

        def mean(bias: Array) -> Array:
            """(5-20), in which K b |D|² / 2 = A₁² Re z / N_c stays finite where q passes through zero."""
            z, force_gain = harmonic(bias)
            mean_force = square * terms.force.quadratic * z.real / force_gain
            return terms.stiffness.mean(bias, square) + mean_force * compliance

        def improve(bias: Array) -> tuple[Array, Array]:
            value, slope = jax.jvp(mean, (bias,), (jnp.ones_like(omega),))
            return bias - value / slope, jnp.abs(value / slope)

        bias, change = newton(improve, jnp.full_like(omega, free_bias), 8)
        found = change <= 1e-5 * jnp.sqrt(square)
        real = found & _is_central(terms.stiffness, bias, square)
        # Where there is no such bias there is no cycle, but the phase must go on.
        z, force_gain = harmonic(jnp.where(real, bias, free_bias))
        gain, phase = regenerative(z)
        return jnp.where(real, gain * force_gain, 0), phase, bias, jnp.where(found, 0, gain * force_gain)

    free_bias = -terms.stiffness.mean(0.0, square) / _slope(terms.stiffness, jnp.zeros(()), square)
    shift = terms.stiffness.gain(free_bias, square) - 1
    stiffer = jnp.maximum(1 + shift * spring * jnp.cos(modes.angle) ** 2 / modes.stiffness, 0.01)
    mesh = frequency_mesh(modes._replace(omega=modes.omega * jnp.sqrt(stiffer)), cut.speed, cut.viscosity)
    sampled = sampled_responses(cut, mesh)
    best = lowest_lobe(lambda omega: cycle(omega)[:2], mesh, cut.period, modes.omega.size)
    _, _, bias, unknown = cycle(jnp.append(mesh, best.omega))
    return best._replace(found=best.found & (unknown.max() <= best.gain)), bias[-1]


def _slope(stiffness: Cubic, bias: Array, square: Array) -> Array:
    """Of the mean spring force with the bias, which is the describing function at twice the square."""
    return stiffness.gain(bias, 2 * square)


def _is_central(stiffness: Cubic, bias: Array, square: Array) -> Array:
    """Whether the mean spring force rises all the way from zero to `bias`, as it does to the root that vanishes."""
    vertex = -jnp.asarray(stiffness.quadratic) / jnp.where(stiffness.cubic == 0, 1, 3 * jnp.asarray(stiffness.cubic))
    places = (jnp.zeros_like(bias), bias, jnp.clip(vertex, jnp.minimum(bias, 0), jnp.maximum(bias, 0)))
    return _slope(stiffness, jnp.stack(places), square).min(axis=0) > 0
