"""A spindle whose speed varies, after Sastry, Kapoor, DeVor and Dullerud, "Chatter Stability Analysis of the Variable
Speed Face-Milling Process".

Time appears as the nominal angle ψ = Ω₀ t. The wave w has peaks of ±1, rises through zero at t = 0, and has the phase
RVF ψ. In the `speed` model Ω = Ω₀ (1 + RVA w), and the delay follows from that. In the `delay` model the spindle turns
uniformly and the delay is multiplied by 1 + RVA w, the paper's (2).
"""

from dataclasses import dataclass, field
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics._trig import turned

__all__ = ["Variation", "delay", "nominal_angle", "peak_acceleration", "speed_ratio", "spindle_angle"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Variation:
    """`amplitude` is RVA, from 0 to below 1. `frequency` is RVF, the cycles of variation in one revolution."""

    amplitude: ArrayLike
    frequency: ArrayLike
    model: Literal["speed", "delay"] = field(default="speed", metadata={"static": True})
    shape: Literal["sine", "triangle"] = field(default="sine", metadata={"static": True})

    def __post_init__(self) -> None:
        if self.model not in ("speed", "delay"):
            raise ValueError(f"The variation's model is 'speed' or 'delay', not {self.model!r}.")
        if self.shape not in ("sine", "triangle"):
            raise ValueError(f"The variation's shape is 'sine' or 'triangle', not {self.shape!r}.")


def _from_peak(phase: Array) -> Array:
    """The phase from the nearest crest, in quarter cycles, between −2 and 2."""
    quarters = phase * (2 / jnp.pi) - 1
    return quarters - 4 * jnp.round(quarters / 4)


def _swing(variation: Variation, nominal: ArrayLike) -> Array:
    """RVA w."""
    phase = jnp.asarray(nominal) * variation.frequency
    return (turned(phase).im if variation.shape == "sine" else 1 - jnp.abs(_from_peak(phase))) * variation.amplitude


def _lead(variation: Variation, nominal: ArrayLike) -> Array:
    """∫ RVA w dψ from 0: how far the spindle is ahead of a uniform one."""
    phase = jnp.asarray(nominal) * variation.frequency
    if variation.shape == "sine":
        area = 2 * turned(phase / 2).im ** 2
    else:
        quarters = _from_peak(phase)
        area = jnp.pi / 4 * (1 + quarters * (2 - jnp.abs(quarters)))
    return area * variation.amplitude / variation.frequency


def speed_ratio(variation: Variation | None, nominal: ArrayLike) -> Array:
    """Ω / Ω₀ at ψ = `nominal`. The cutting speed is in the same ratio."""
    if variation is None or variation.model == "delay":
        return jnp.ones_like(jnp.asarray(nominal) * 1.0)
    return 1 + _swing(variation, nominal)


def spindle_angle(variation: Variation | None, nominal: ArrayLike) -> Array:
    """θ, the angle turned since t = 0, at ψ = `nominal`."""
    if variation is None or variation.model == "delay":
        return jnp.asarray(nominal) * 1.0
    return _lead(variation, nominal) + nominal


def nominal_angle(variation: Variation | None, angle: ArrayLike) -> Array:
    """ψ at which the spindle has turned by `angle`: the inverse of `spindle_angle`."""
    angle = jnp.asarray(angle) * 1.0
    if variation is None or variation.model == "delay":
        return angle
    frozen, target = lax.stop_gradient((variation, angle))

    def errors(nominal: Array) -> tuple[Array, Array]:
        return spindle_angle(frozen, nominal) - target, speed_ratio(frozen, nominal)

    def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Newton's step, or bisection where it leaves the bracket, as it can when the spindle almost stops."""
        nominal, low, high, count, excess, ratio = state
        low, high = jnp.where(excess < 0, nominal, low), jnp.where(excess > 0, nominal, high)
        trial = nominal - excess / ratio
        trial = jnp.where((trial >= low) & (trial <= high), trial, (low + high) / 2)
        return trial, low, high, count + 1, *errors(trial)

    def unsettled(state: tuple[Array, ...]) -> Array:
        return jnp.any(jnp.abs(state[4]) * frozen.frequency > 1e-7 * state[5]) & (state[3] < 40)

    reach = 2.5 * jnp.abs(frozen.amplitude) / frozen.frequency
    start = target - _lead(frozen, target)
    state: tuple[Array, ...] = (start, target - reach, target + reach, jnp.zeros((), int), *errors(start))
    nominal, *_, ratio = lax.while_loop(unsettled, narrow, state)
    # The last step squares the error once more, and carries the derivatives of the implicit function.
    return nominal - (spindle_angle(variation, nominal) - angle) / ratio


def delay(variation: Variation | None, nominal: ArrayLike, pitch: ArrayLike) -> Array:
    """Ω₀ τ at ψ = `nominal`, for a tooth that follows another by the angle `pitch` (2π in turning)."""
    if variation is not None and variation.model == "delay":
        return (1 + _swing(variation, nominal)) * pitch
    return jnp.asarray(nominal) - nominal_angle(variation, spindle_angle(variation, nominal) - pitch)


def peak_acceleration(variation: Variation, speed: ArrayLike) -> Array:
    """The largest dΩ/dt in rad/s² that the variation asks of a spindle at the nominal `speed` in rad/s."""
    slope = 1.0 if variation.shape == "sine" else 2 / jnp.pi
    return jnp.square(speed) * variation.amplitude * variation.frequency * slope
