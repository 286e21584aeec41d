"""The lowest lobe at one speed, for the methods that trace lobes frequency by frequency.

Such a method gives a curve: at each ω, the reciprocal q of the limit and the phase that ωτ must have, modulo 2π. The
curve does not oscillate with τ. Uphill from the best crossing lies a peak of q, and a crossing in between would be
better still, so only the nearest crossing on either side of each peak is solved for, however many lobes there are.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics.modes import Modes
from jaxchatter.physics.turning import Turning, receptances
from jaxchatter.physics.wear import wear_factor

Curve = Callable[[Array], tuple[Array, Array]]

_POINTS_PER_MODE = 64
_TURN = 2 * np.pi


class LobePoint(NamedTuple):
    """`gain` is q, which is not positive if there is no crossing. `found` is false if the phase was not met.

    The curve's highest `peak` lies at `peak_omega`.
    """

    omega: Array
    gain: Array
    found: Array
    peak: Array
    peak_omega: Array


def responses(cut: Turning, s: Array) -> tuple[Array, Array]:
    """W G_or and G_yy."""
    oriented, normal = receptances(cut, s)
    return oriented if cut.wear is None else oriented * wear_factor(cut.wear, s * cut.contact_time), normal


def sampled_responses(cut: Turning, mesh: Array) -> Callable[[Array], tuple[Array, Array]]:
    """`responses` at iω for a search. W is smooth, and slow to compile and to compute, so it is interpolated."""
    factor = None if cut.wear is None else wear_factor(cut.wear, 1j * mesh * cut.contact_time)

    def at(omega: Array) -> tuple[Array, Array]:
        oriented, normal = receptances(cut, 1j * omega)
        return oriented if factor is None else oriented * jnp.interp(omega, mesh, factor), normal

    return at


def regenerative(z: Array) -> tuple[Array, Array]:
    """Solve p (1 − e^(−iφ)) = z for q = 1/p and φ. With z = −1/G this is Tlusty's q = −2 Re G."""
    return 2 * z.real / (z.real**2 + z.imag**2), jnp.mod(2 * jnp.arctan2(z.real, z.imag), _TURN)


def wrap(angle: Array) -> Array:
    """Into [−π, π]."""
    return angle - _TURN * jnp.round(angle / _TURN)


def frequency_mesh(modes: Modes, speed: ArrayLike, viscosity: ArrayLike = 0.0, points: int = _POINTS_PER_MODE) -> Array:
    """Increasing frequencies that crowd around each mode, and reach a few lobes beyond the last."""
    count, width = modes.omega.size, modes.damping_ratio * modes.omega
    top = 2 * modes.omega.max() + 2 * jnp.sum(2 * width + viscosity / modes.mass) + 3 * jnp.asarray(speed)
    low, high = jnp.arcsinh(-0.9999 * modes.omega / width), jnp.arcsinh((top - modes.omega) / width)
    share = (np.arange(points)[:, None] + np.arange(count) / count) / points  # staggered, as modes may coincide
    return jnp.sort((modes.omega + width * jnp.sinh(low + share * (high - low))).ravel())


def peaks(curve: Curve, mesh: Array, gain: Array, count: int) -> tuple[Array, Array, Array]:
    """ω, q and φ at the `count` highest peaks, from q on the mesh. Spare ones lie anywhere on the curve."""
    peak = (gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:])
    chosen = lax.top_k(jnp.where(peak, gain[1:-1], -jnp.inf), count)[1]

    def zoom(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        trial = jnp.linspace(state[0], state[1], 9, axis=-1)
        gain, phase = curve(trial)
        row, best = jnp.arange(count), jnp.clip(jnp.argmax(gain, axis=-1), 1, 7)
        return trial[row, best - 1], trial[row, best + 1], gain[row, best], phase[row, best]

    low, high, *top = lax.fori_loop(0, 6, zoom, (mesh[chosen], mesh[chosen + 2], gain[chosen], gain[chosen]))
    return (low + high) / 2, top[0], top[1]


def lowest_lobe(curve: Curve, mesh: Array, period: Array, modes: int) -> LobePoint:
    """The crossing with the greatest q."""
    gain, phase = curve(mesh)
    phase = jnp.unwrap(phase)
    omega, heights, at_peak = peaks(curve, mesh, gain, 2 * modes)
    highest = heights.max(), omega[jnp.argmax(heights)]

    def waves(omega: Array, phase: Array, near: Array) -> Array:
        """(ωτ − φ) / 2π, which is whole at a crossing, with φ on the same turn as `near`."""
        return (omega * period - near - wrap(phase - near)) / _TURN

    on_mesh = waves(mesh, phase, phase)
    start = jnp.tile(waves(omega, at_peak, jnp.interp(omega, mesh, phase)), 2)
    omega, side = jnp.tile(omega, 2), np.repeat([-1, 1], omega.size)
    distance = (mesh - omega[:, None]) * side[:, None]
    crossed = (distance > 0) & (jnp.floor(on_mesh) != jnp.floor(start)[:, None])
    outer = jnp.argmin(jnp.where(crossed, distance, jnp.inf), axis=-1)
    inner = jnp.clip(outer - side, 0, mesh.size - 1)
    lobe = jnp.floor(start) + (on_mesh[outer] > start)
    past_peak = (mesh[inner] - omega) * side > 0

    def narrow(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """False position, with the Illinois rule."""
        kept, kept_miss, last, miss, _gain = state
        trial = jnp.where(miss == kept_miss, last, last - miss * (last - kept) / (miss - kept_miss))
        gain, trial_phase = curve(trial)
        trial_miss = waves(trial, trial_phase, phase[outer]) - lobe
        same = trial_miss * miss > 0
        return jnp.where(same, kept, last), jnp.where(same, kept_miss / 2, miss), trial, trial_miss, gain

    near = (jnp.where(past_peak, mesh[inner], omega), jnp.where(past_peak, on_mesh[inner], start) - lobe)
    _, _, omega, miss, gain = lax.fori_loop(0, 10, narrow, (*near, mesh[outer], on_mesh[outer] - lobe, omega))
    gain = jnp.where(crossed.any(axis=-1), gain, 0)
    best = jnp.argmax(gain)
    return LobePoint(omega[best], gain[best], (jnp.abs(miss[best]) < 1e-5) & jnp.isfinite(on_mesh).all(), *highest)
