"""The ways to discretise a periodic system, and how much effort each gives a point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.solvers.periodic._batching import each_lane
from jaxchatter.solvers.periodic._collocation import Collocation
from jaxchatter.solvers.periodic._delays import SHORTEST_LAG, taps_for
from jaxchatter.solvers.periodic._kicks import Kicks
from jaxchatter.solvers.periodic._mesh import NODES, is_resolved
from jaxchatter.solvers.periodic._model import Model, Resolution
from jaxchatter.solvers.periodic._recurrence import Multipliers, watch
from jaxchatter.solvers.periodic._transition import Transition
from jaxchatter.solvers.status import Status

TOLERANCE = 1e-3
# Two meshes differ by about the error of the worse one. This allows for both being off to the same side.
CAUTION = 4
_MOST_PERIODS = 4096
_FEWEST_KICKS, _KICKS_UNIT = 24, 4


class Effort(NamedTuple):
    """The mesh has `size` nodes a block at `level` 0, and more at each next. The vibration rings for `periods`."""

    size: Array
    level: Array
    periods: Array

    @property
    def work(self) -> Array:
        return self.size * jnp.exp2(self.level / 2) * self.periods

    def longer(self, where: Array | bool) -> "Effort":
        return self._replace(periods=jnp.where(where, self.periods + self.periods // 2, self.periods))


class Probe(NamedTuple):
    """One solution, and whether its `multipliers` are `sure`. If not, the vibration must ring for longer.

    An error that falls as the fourth power of `fineness` can be extrapolated away. `doubt` is the most by which the
    mesh is feared to misjudge a log ρ near zero.
    """

    multipliers: Multipliers
    sure: Array
    fineness: Array
    doubt: Array
    status: Array


def status_of(valid: Any, converged: Any) -> Array:
    status = jnp.where(valid, jnp.where(converged, Status.TRUSTED, Status.NOT_CONVERGED), Status.OUTSIDE_MODEL)
    return status.astype(jnp.int8)


def extrapolated(new: Array, old: Array, fineness: Array, old_fineness: Array) -> Array:
    """By Richardson's rule. A fineness of zero marks a solution that only checks the other."""
    return new + (new - old) * (old_fineness**4 / (fineness**4 - old_fineness**4))


def kicks_needed(model: Model) -> Array:
    """In a block at level 0, or infinity if kicks cannot solve the system."""
    features = model.features()
    return jnp.maximum(jnp.maximum(features.steps, SHORTEST_LAG / features.shortest), _FEWEST_KICKS)


def periods_needed(model: Model) -> Array:
    return jnp.ceil(1.2 * model.multipliers() + 5)


@dataclass(frozen=True)
class Discretisation(ABC):
    """Each level's mesh checks that of the level before."""

    resolution: Resolution
    dtype: str = field(default="float64", kw_only=True)  # of the arithmetic
    searching: ClassVar[int] = 1  # the level that searches start at

    @staticmethod
    def of(resolution: Resolution, dtype: str = "float64") -> "Discretisation":
        """Only kicks have arithmetic in float32."""
        return Kicking(resolution, dtype=dtype) if resolution.steps else Collocating(resolution)

    @property
    def order(self) -> int:
        """The most multipliers in a polynomial, which is even."""
        return self.resolution.krylov + self.resolution.krylov % 2

    def caution(self, model: Model, fineness: Array) -> Array:
        """How many times the difference between a mesh and the one before must go into the tolerance."""
        return jnp.full_like(fineness, CAUTION)

    def effort(self, model: Model) -> Effort:
        """What one point starts with."""
        periods = jnp.nan_to_num(periods_needed(model)).clip(4, _MOST_PERIODS)
        return Effort(jnp.ones((), jnp.int32), jnp.zeros((), jnp.int32), periods.astype(jnp.int32))

    @abstractmethod
    def lane_size(self, model: Model) -> tuple[int, int]:
        """The bytes that one such point takes, and the most of them that suit a CPU's cache."""

    def transition(self, model: Model, effort: Effort, active: Array) -> tuple[Transition, Array, Array]:
        """The lanes' transition, its fineness, and which of them it could take."""
        raise NotImplementedError

    def doubt(self, model: Model, fineness: Array) -> Array:
        return jnp.zeros_like(fineness)

    def probe(self, model: Model, effort: Effort, active: Array, args: Any = None) -> Probe:
        """A search gives the `args` of its line."""
        active &= model.valid & model.fits & (model.blocks > 0) & (effort.periods <= _MOST_PERIODS)
        if self.dtype == "float32":  # ringing on and on costs more than solving the point in float64
            active &= effort.periods <= 4 * self.order
        transition, fineness, active = self.transition(model, effort, active)
        multipliers, finite, sure = watch(
            transition, jnp.where(active, effort.periods, 0), self.order, args is not None
        )
        return Probe(multipliers, sure, fineness, self.doubt(model, fineness), status_of(model.valid, active & finite))


def _numbers_in_gain(model: Model) -> tuple[int, int]:
    """At one node, and the most forces or displacements."""
    gain = jax.eval_shape(lambda own: own.terms(jnp.zeros((), jnp.int32), own.block, own.block).gain, model)
    return gain.size, max(gain.shape[-2:])


def numbers_in_element(model: Model) -> int:
    gain, sides = _numbers_in_gain(model)
    return (model.motion.size + NODES * sides) ** 2 + NODES * (gain + 2 * gain // sides)


def numbers_in_kick(model: Model, varying: bool) -> int:
    """At one node of one block, but for the taps of unlike helices."""
    gain, sides = _numbers_in_gain(model)
    return gain + 2 * sides**2 + varying * (2 * model.motion.size + sides**2)


class Kicking(Discretisation):
    searching = 0

    def caution(self, model: Any, fineness: Array) -> Array:
        """The finer mesh has a third of the difference as its error, and extrapolation takes most of that out. It does
        not where the force jumps from one node to the next."""
        return jnp.where(each_lane(lambda own: own.features().ramp)(model) * fineness < 1, 8.0, 1.5)

    def effort(self, model: Model) -> Effort:
        size = jnp.ceil(jnp.nan_to_num(kicks_needed(model), nan=1).clip(max=2**24) / _KICKS_UNIT) * _KICKS_UNIT
        return super().effort(model)._replace(size=size.astype(jnp.int32))

    def lane_size(self, model: Model) -> tuple[int, int]:
        resolution = self.resolution
        numbers = numbers_in_kick(model, resolution.blocks > 1) * resolution.blocks
        numbers += 8 * resolution.band * resolution.repeat
        lanes = 16 if resolution.band or resolution.blocks > 1 else 32
        return 8 * (resolution.steps * numbers + 4 * self.order**2), lanes

    def doubt(self, model: Any, fineness: Array) -> Array:
        return each_lane(lambda own, nodes: own.kicks_error(nodes))(model, fineness)

    def transition(self, model: Any, effort: Effort, active: Array) -> tuple[Kicks, Array, Array]:
        """Each level has √2 times the kicks of the last."""
        nodes = 2 * jnp.round(effort.size / 2 * jnp.exp2(effort.level / 2.0).astype(float))
        features = each_lane(lambda own: own.features())(model)
        active &= (nodes <= self.resolution.steps) & (features.steps <= 1.15 * nodes)
        active &= nodes * features.shortest >= SHORTEST_LAG
        if self.resolution.band:
            active &= taps_for(nodes * features.spread) <= self.resolution.band
        return Kicks(model, jnp.where(active, nodes, 0).astype(jnp.int32), self.dtype), nodes, active


class Collocating(Discretisation):
    def size(self, model: Model) -> int:
        """Of one point's vector."""
        sides = jax.eval_shape(lambda own: own.motion.read(own.block), model).shape[0]
        return (
            model.motion.size
            + self.resolution.elements * (1 if model.aligned else self.resolution.memory) * NODES * sides
        )

    def lane_size(self, model: Model) -> tuple[int, int]:
        return 32 * self.resolution.elements * (self.resolution.blocks + 6) * numbers_in_element(model), 16

    def transition(self, model: Model, effort: Effort, active: Array) -> tuple[Collocation, Array, Array]:
        """Level 1 is Gauss's rule of order 16. The levels to each side of it are the rule of order 14."""
        active &= each_lane(lambda own: is_resolved(own, self.resolution))(model) & (effort.level <= 2)
        blocks, crude = jnp.where(active, model.blocks, 0), effort.level != 1
        return Collocation(model, self.resolution, crude, blocks), jnp.where(crude, 0.0, 1.0), active
