"""What milling and turning share: a spindle whose speed may vary, and measures of how fast things move."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics.spindle import Variation, delay, nominal_angle, speed_ratio, spindle_angle
from jaxchatter.solvers.periodic._model import Features, Model, Resolution
from jaxchatter.solvers.periodic._oscillators import Oscillators

_KICKS_ERROR = 1.5e-2
_RIGID = 1e-8  # of the most flexible pole's flexibility


def is_whole(cycles: Any) -> Any:
    """For a NumPy or a JAX array. A ratio written to six digits, such as 0.333333, counts as its fraction."""
    slack = (5e-6 * cycles).clip(max=2e-5) + 4 * jnp.finfo(cycles.dtype).eps * cycles
    return abs(cycles - cycles.round()) <= slack


def whole_period(ratio: Array, most: int) -> Array:
    """The fewest blocks that hold a whole number of cycles, at `ratio` cycles a block, or 0 if `most` are too few."""
    whole = is_whole(jnp.arange(1, most + 1, dtype=ratio.dtype) * ratio)
    return jnp.where(whole.any(), jnp.argmax(whole) + 1, 0).astype(jnp.int32)


class Machining(Model):
    """A cut on a spindle. Its blocks are of the spindle's angle, and the first starts at `origin`.

    The cut's mean `stiffness` along each pole, in N/m, and its `gaps`, the angles by which it looks back, set its pace.
    """

    static: ClassVar[tuple[str, ...]] = ("resolution", "aligned")
    fluctuates: ClassVar[bool]  # whether the force's coefficients change as the spindle turns
    kicks_per_cycle: ClassVar[float]  # far from a simple fraction, so that the mesh does not change at a round speed
    motion: Oscillators
    damping: Array | None
    stiffness: Array
    mean_viscosity: Array
    gaps: Array
    mean_gap: Array  # the longest of the teeth's, each taken at the middle of its edge
    engaged: Array  # the angle from a block's start over which it is sure to cut

    def __init__(self, variation: Variation | None, block: Array, origin: Array, resolution: Resolution) -> None:
        self.block, self.origin, self.resolution, self.variation = block, origin, resolution, variation
        self.blocks = jnp.ones((), jnp.int32)
        self.amplitude = self.frequency = jnp.zeros_like(block)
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
        self.aligned = not (self.varies_delay or self.has_corners)
        self.valid = (self.amplitude >= 0) & (self.amplitude < 1) & ((self.amplitude == 0) | (self.frequency > 0))
        self.fits = jnp.asarray(resolution.steps > 0) | (self._corners_needed <= resolution.corners)

    @abstractmethod
    def harmonics(self, orders: Array) -> Complex:
        """The force's coefficients as waves of these `orders` in a block: (orders, terms, forces, displacements),
        then the lanes of the model.

        The terms are those of `Terms`. Left out are the gain of even teeth, which is minus the present term, and the
        gains of edges whose delay changes along them.
        """

    @property
    def damped(self) -> bool:
        return self.damping is not None

    @property
    def varies_delay(self) -> bool:
        return self.variation is not None and self.variation.model == "delay"

    @property
    def has_corners(self) -> bool:
        return self.variation is not None and self.variation.shape == "triangle"

    @property
    def _slowest(self) -> Array:
        """The least Ω / Ω₀."""
        return jnp.ones_like(self.block) if self.varies_delay else 1 - self.amplitude

    @property
    def _corners_needed(self) -> Array:
        if not self.has_corners:
            return jnp.zeros_like(self.block)
        return jnp.where(self.amplitude > 0, jnp.floor(self.block * self.frequency / (jnp.pi * self._slowest)) + 1, 0)

    @property
    def strength(self) -> Array:
        """Each pole's, in the model's units."""
        motion = self.motion
        return (
            jnp.abs(motion.mobility) if motion.skew is None else jnp.hypot(motion.mobility, motion.skew * motion.omega)
        )

    def _start(self, index: Array) -> Array:
        return self.origin + self.block * jnp.mod(index, jnp.maximum(self.blocks, 1)).astype(self.block.dtype)

    def _corners(self, index: Array) -> Array:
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
            return angle + index * self.block, jnp.ones_like(angle)
        nominal = nominal_angle(self.variation, self._start(index) + angle)
        return nominal, 1 / speed_ratio(self.variation, nominal)

    def angle_after(self, time: Array) -> Array:
        """How far the spindle turns from the first block's start, as ψ grows by `time`."""
        return spindle_angle(self.variation, nominal_angle(self.variation, self.origin) + time) - self.origin

    def _lag(self, index: Array, angle: Array, gap: Array) -> Array:
        """How far back in angle a tooth looks: the `gap` itself, except in the delay model."""
        if self.varies_delay:
            return delay(self.variation, self._start(index) + angle, gap)
        return gap + jnp.zeros_like(angle)

    def _bound(self, stiffness: Array, viscosity: Array) -> None:
        """Set `reach` and `rate`, where the cut adds at most this `stiffness`, and this `viscosity` in N s/m.

        What is integrated is a free vibration times a forced one, so the rate is the mean of their frequencies.
        """
        free, mobility, gap = self.motion.omega.max(), self.strength.sum(), self.gaps.max()
        forced = jnp.sqrt(free**2 + stiffness * mobility) + viscosity * self.speed * mobility / self._slowest
        squeeze = 1 + self.amplitude * self.frequency * gap * self.varies_delay
        self.rate = (free + forced * squeeze) / (2 * self._slowest) + self.frequency * (self.amplitude > 0) + 2
        self.reach = gap * (1 + self.amplitude * self.varies_delay)
        self.valid &= (self.speed > 0) & jnp.isfinite(self.rate)

    def _cycles(self) -> Array:
        """In a block, of the fastest pole as the cut stiffens it on average."""
        fastest = jnp.sqrt(jnp.max(self.motion.omega**2 + self.stiffness * self.strength))
        return (fastest / self._slowest + self.frequency * (self.amplitude > 0) + 2) * self.block / (2 * jnp.pi)

    def features(self) -> Features:
        omega = self.motion.omega
        return Features(
            self._corners_needed,
            aligned=self.aligned,
            steps=jnp.inf if self.varies_delay else self.kicks_per_cycle * self._cycles(),
            softness=jnp.max(self.stiffness * self.strength / omega**2),
            sharpness=jnp.max(omega**2 / self.motion.decay) * self.block,
            shortest=self.gaps.min() * (1 - self.amplitude) / self.block,
            longest=self.gaps.max() / (1 - self.amplitude) / self.block,
        )

    def multipliers(self) -> Array:
        """A pole that rings for long has two. The delay adds more as the lobe rises, and many blocks thin them out.

        Poles that turn little in a period have their multipliers close together, and take longer to tell apart. The
        rigid poles that fill a bar's spare room all share one pair, and are not counted.
        """
        period = self.block * self.blocks
        turn, fade = self.motion.omega * period, jnp.abs(self.motion.decay) * period
        crowd = ((3.2 if self.damping is None else 4.2) * jnp.sqrt(self._cycles()) + min(len(turn), 3)) / jnp.maximum(
            self.blocks, 1
        ) ** 0.4
        flexibility = self.strength / self.motion.omega**2
        counts = flexibility >= _RIGID * flexibility.max()
        slower = ((turn[:, None] >= turn) & counts).sum(1)
        close = jnp.maximum(jnp.max((2 * slower - 7) * jnp.pi / turn) - 16, 0)
        return 2 * jnp.sum(counts / (1 + fade**2)) + crowd + close

    def kicks_error(self, nodes: Array) -> Array:
        """The most by which kicks on so many nodes a block are feared to misjudge a log ρ near zero.

        What the cut does to a pole is exact to first order. The error is in how the tool gives within a step, to the
        `roughness` of the force. The factor covers all but a few in a thousand of random cuts.
        """
        omega, step = self.motion.omega, self.block / (nodes * self._slowest)
        pull = self.stiffness * self.strength
        drag = self.mean_viscosity * self.speed * self.strength
        effect = jnp.minimum(jnp.max((pull / omega + drag) * self.block), 2) * self.blocks
        turn = jnp.sqrt(jnp.max(omega**2 + pull)) * step
        give = jnp.sum(pull * step**2 + drag * step * turn)
        return _KICKS_ERROR * effect * give * self._roughness(turn, step)

    def _roughness(self, turn: Array, step: Array) -> Array:
        """Of the force at the scale of a `step`, in which the fastest pole goes through the angle `turn`."""
        return turn**2

    @property
    def _least_decay(self) -> Array:
        """A pole with less hardly fades in a cycle, or in a block."""
        return 1e-3 * jnp.minimum(self.motion.omega, 2 * jnp.pi / self.block)

    def _gains(self) -> Array:
        """Of the loop, at each resonance."""
        return self.stiffness * self.strength / (self.motion.omega * (jnp.abs(self.motion.decay) + self._least_decay))

    def growth_at_rest(self) -> Array:
        """A pole with hardly any damping is left to the solver."""
        rests = self.valid & jnp.all((self._gains() < 1e-2) & (self.motion.decay > self._least_decay))
        return jnp.where(rests, -self.motion.decay.min() * self.block * self.blocks, 0)

    def pace(self) -> Array:
        """The loop's gains on a scale of logarithms, and each pole's phase between passes, in half radians."""
        phase = self.motion.omega * self.mean_gap
        return jnp.concatenate([3.5 * jnp.log1p(self._gains()), 2 * phase, 2 * phase * self.amplitude])
