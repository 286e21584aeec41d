"""What milling and turning share: the principal period of a varying speed, and bounds on how fast things move."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics.modes import Modes
from jaxchatter.physics.spindle import Variation, delay, nominal_angle, speed_ratio, spindle_angle
from jaxchatter.solvers.periodic._model import Features, Resolution


def is_whole(cycles: Any) -> Any:
    """For a NumPy or a JAX array. A ratio written to six digits, such as 0.333333, counts as its fraction."""
    slack = (5e-6 * cycles).clip(max=2e-5) + 4 * jnp.finfo(cycles.dtype).eps * cycles
    return abs(cycles - cycles.round()) <= slack


def whole_period(ratio: Array, most: int) -> Array:
    """The fewest blocks that hold a whole number of cycles, at `ratio` cycles a block, or 0 if `most` are too few."""
    whole = is_whole(jnp.arange(1, most + 1, dtype=ratio.dtype) * ratio)
    return jnp.where(whole.any(), jnp.argmax(whole) + 1, 0).astype(jnp.int32)


class Clock:
    """The spindle over blocks of the angle `block`, the first of which starts at `origin`."""

    def __init__(self, variation: Variation | None, block: Array, origin: Array, resolution: Resolution) -> None:
        self.block, self.origin, self.resolution, self.variation = block, origin, resolution, variation
        self.blocks = jnp.ones((), jnp.int32)
        self.amplitude = self.frequency = jnp.zeros_like(block)
        self.varies_delay = variation is not None and variation.model == "delay"
        self.has_corners = variation is not None and variation.shape == "triangle"
        if variation is not None:
            ratio = lax.stop_gradient(block * variation.frequency / (2 * jnp.pi))
            blocks = whole_period(ratio, resolution.blocks)
            steady = jnp.asarray(variation.amplitude) == 0
            self.blocks = jnp.where(steady, 1, blocks)
            # A wave that does not fit the steady period has no first-order effect on it.
            self.amplitude = jnp.where(steady & (blocks != 1), 0, variation.amplitude)
            exact = jnp.round(ratio * blocks) / jnp.maximum(blocks, 1) * (2 * jnp.pi) / block
            self.frequency = lax.stop_gradient(jnp.where(blocks > 0, exact, variation.frequency))
            self.variation = replace(variation, amplitude=self.amplitude, frequency=self.frequency)

    @property
    def aligned(self) -> bool:
        return not (self.varies_delay or self.has_corners)

    @property
    def valid(self) -> Array:
        return (self.amplitude >= 0) & (self.amplitude < 1) & ((self.amplitude == 0) | (self.frequency > 0))

    @property
    def slowest(self) -> Array:
        """The least Ω / Ω₀."""
        return jnp.ones_like(self.block) if self.varies_delay else 1 - self.amplitude

    @property
    def corners_needed(self) -> Array:
        if not self.has_corners:
            return jnp.zeros_like(self.block)
        return jnp.where(self.amplitude > 0, jnp.floor(self.block * self.frequency / (jnp.pi * self.slowest)) + 1, 0)

    def _start(self, index: Array) -> Array:
        return self.origin + self.block * jnp.mod(index, jnp.maximum(self.blocks, 1)).astype(self.block.dtype)

    def corners(self, index: Array) -> Array:
        """Where a triangle wave turns. Those that fall beyond the block are put at its end."""
        if not self.has_corners:
            return jnp.zeros(0, self.block.dtype)
        start = self._start(index)
        first = jnp.ceil(nominal_angle(self.variation, start) * self.frequency / jnp.pi - 0.5)
        nominal = (first + 0.5 + jnp.arange(self.resolution.corners, dtype=start.dtype)) * jnp.pi / self.frequency
        angle = jnp.maximum(spindle_angle(self.variation, nominal) - start, 0)
        return jnp.where((angle < self.block) & (self.amplitude > 0), angle, self.block)

    def time(self, index: Array, angle: Array) -> tuple[Array, Array]:
        if self.variation is None or self.varies_delay:
            return angle, jnp.ones_like(angle)
        nominal = nominal_angle(self.variation, self._start(index) + angle)
        return nominal, 1 / speed_ratio(self.variation, nominal)

    def lag(self, index: Array, angle: Array, gap: Array) -> Array:
        """How far back in angle a tooth looks: the `gap` itself, except in the delay model."""
        if self.varies_delay:
            return delay(self.variation, self._start(index) + angle, gap)
        return gap + jnp.zeros_like(angle)

    def reach(self, gap: Array) -> Array:
        return gap * (1 + self.amplitude * self.varies_delay)

    def rate(self, modes: Modes, speed: Array, stiffness: Array, viscosity: Array, gap: Array) -> Array:
        """Radians of vibration per radian of the spindle, where the cut adds a `stiffness` and a `viscosity`.

        What is integrated is a free vibration times a forced one, so this is the mean of their frequencies.
        """
        free, mobility = modes.omega.max(), jnp.sum(1 / modes.mass)
        forced = jnp.sqrt(free**2 + stiffness * mobility) + viscosity * mobility / self.slowest
        squeeze = 1 + self.amplitude * self.frequency * gap * self.varies_delay
        return (free + forced * squeeze) / (2 * speed * self.slowest) + self.frequency * (self.amplitude > 0)

    def features(self, modes: Modes, speed: Array, gaps: Array) -> Features:
        return Features(
            self.corners_needed,
            aligned=self.aligned,
            sharpness=jnp.max(modes.omega / modes.damping_ratio) * self.block / speed,
            shortest=gaps.min() * (1 - self.amplitude) / self.block,
            longest=gaps.max() / (1 - self.amplitude) / self.block,
        )

    def pace(self, modes: Modes, speed: Array, stiffness: Array, gap: Array) -> Array:
        """The loop gain at resonance, in steps of a fifth, and each mode's phase between passes, in half radians."""
        phase = modes.omega * gap / speed
        gain = stiffness / (modes.stiffness * (modes.damping_ratio + 1e-3))
        return jnp.concatenate([5 * jnp.log1p(gain), 2 * phase, 2 * phase * self.amplitude])


def modes_are_valid(modes: Modes) -> Array:
    return jnp.all((modes.omega > 0) & (modes.stiffness > 0) & (jnp.abs(modes.damping_ratio) < 1))
