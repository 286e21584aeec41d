"""The ways to discretise a periodic system, and how much effort each gives a point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.solvers.periodic._batching import each_lane, lanes_for
from jaxchatter.solvers.periodic._collocation import Collocation
from jaxchatter.solvers.periodic._kicks import Kicks
from jaxchatter.solvers.periodic._mesh import NODES, is_resolved
from jaxchatter.solvers.periodic._model import Model, Resolution
from jaxchatter.solvers.periodic._recurrence import Recurrence, watch
from jaxchatter.solvers.periodic._segment import SEGMENT, SHORTEST_LAG
from jaxchatter.solvers.status import Status

TOLERANCE = 1e-3
# Two meshes differ by about the error of the worse one. This allows for both being off to the same side.
CAUTION = 4
_MOST_PERIODS = 4096


class Effort(NamedTuple):
    """The mesh has `size` segments a block at `level` 0, and more at each next. The vibration rings for `periods`."""

    size: Array
    level: Array
    periods: Array

    @property
    def work(self) -> Array:
        return self.size * jnp.exp2(self.level / 2) * self.periods

    def longer(self, where: Array | bool) -> "Effort":
        return self._replace(periods=jnp.where(where, self.periods + self.periods // 2, self.periods))


class Probe(NamedTuple):
    """One solution. An error that falls as the fourth power of `fineness` can be extrapolated away."""

    recurrence: Recurrence
    fineness: Array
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
    return jnp.maximum(jnp.maximum(features.steps, SHORTEST_LAG / features.shortest), 3 * SEGMENT)


def periods_needed(model: Model) -> Array:
    return jnp.ceil(1.2 * model.multipliers() + 5)


@dataclass(frozen=True)
class Scheme(ABC):
    """Each level's mesh checks that of the level before."""

    resolution: Resolution
    # The most by which a spectral radius near 1 is feared to be off at level 0, and the level that searches start at.
    doubt: ClassVar[float] = 0.0
    searching: ClassVar[int] = 1

    @staticmethod
    def of(resolution: Resolution) -> "Scheme":
        return Kicking(resolution) if resolution.steps else Collocating(resolution)

    @property
    def order(self) -> int:
        """Of the recurrence."""
        return self.resolution.krylov

    def caution(self, model: Model, fineness: Array) -> Array:
        """How many times the difference between a mesh and the one before must go into the tolerance."""
        return jnp.full_like(fineness, CAUTION)

    def effort(self, model: Model) -> Effort:
        """What one point starts with."""
        periods = jnp.nan_to_num(periods_needed(model)).clip(4, _MOST_PERIODS)
        return Effort(jnp.ones((), jnp.int32), jnp.zeros((), jnp.int32), periods.astype(jnp.int32))

    @abstractmethod
    def lanes(self, model: Model) -> int:
        """How many such points to solve at once."""

    def transition(self, model: Model, effort: Effort, active: Array) -> tuple[Any, Array, Array]:
        """The lanes' `Transition`, its fineness, and which of them it could take."""
        raise NotImplementedError

    def probe(self, model: Model, effort: Effort, active: Array, args: Any = None) -> Probe:
        """A search gives the `args` of its line. Its polynomials are interpolated, so none may dwarf the others, as
        that of a very unstable system would if its spare roots followed its multipliers outwards."""
        active &= model.valid & model.fits & (model.blocks > 0) & (effort.periods <= _MOST_PERIODS)
        transition, fineness, active = self.transition(model, effort, active)
        recurrence = watch(
            transition, jnp.where(active, effort.periods, 0), self.order, jnp.inf if args is None else 1 / self.order
        )
        return Probe(recurrence, fineness, status_of(model.valid, active & jnp.isfinite(recurrence.size)))


def _numbers_in_gain(model: Model) -> tuple[int, int]:
    """At one node, and the most forces or displacements."""
    gain = jax.eval_shape(lambda each: each.terms(jnp.zeros((), jnp.int32), each.block, each.block).gain, model)
    return gain.size, max(gain.shape[-2:])


def numbers_in_element(model: Model) -> int:
    gain, sides = _numbers_in_gain(model)
    return (model.motion.size + NODES * sides) ** 2 + NODES * (gain + 2 * gain // sides)


def numbers_in_kick(model: Model, varying: bool) -> int:
    gain, sides = _numbers_in_gain(model)
    return gain + 2 * sides**2 + varying * (2 * model.motion.size + sides**2)


class Kicking(Scheme):
    doubt, searching = 5e-3, 0

    def caution(self, model: Any, fineness: Array) -> Array:
        """The finer mesh has a third of the difference as its error, and extrapolation takes most of that out. It does
        not where the force jumps from one node to the next."""
        return jnp.where(model.abruptness * model.block > SEGMENT * fineness, 8.0, 1.5)

    def effort(self, model: Model) -> Effort:
        size = jnp.ceil(jnp.nan_to_num(kicks_needed(model), nan=SEGMENT).clip(max=2**24) / SEGMENT)
        return super().effort(model)._replace(size=size.astype(jnp.int32))

    def lanes(self, model: Model) -> int:
        resolution = self.resolution
        numbers = resolution.steps * resolution.blocks * numbers_in_kick(model, resolution.blocks > 1)
        # Long tables outgrow a CPU's cache, and leave more lanes idle while the slowest one finishes.
        return lanes_for(8 * numbers, 32 if numbers < 2**14 else 16 if numbers < 2**16 else 8)

    def transition(self, model: Any, effort: Effort, active: Array) -> tuple[Kicks, Array, Array]:
        """Each level has about √2 times the kicks of the last."""
        size = jnp.where(effort.level % 2 == 1, jnp.round(effort.size * 1.42), effort.size)
        count = size * jnp.exp2(effort.level // 2)
        features = each_lane(lambda each: each.features())(model)
        active &= (SEGMENT * count <= self.resolution.steps) & (features.steps <= 1.3 * SEGMENT * count)
        active &= SEGMENT * count * features.shortest >= SHORTEST_LAG
        return Kicks(model, self.resolution, jnp.where(active, jnp.round(count), 0).astype(jnp.int32)), count, active


class Collocating(Scheme):
    def size(self, model: Model) -> int:
        """Of one point's vector."""
        sides = jax.eval_shape(lambda each: each.motion.read(each.block), model).shape[0]
        return (
            model.motion.size
            + self.resolution.elements * (1 if model.aligned else self.resolution.memory) * NODES * sides
        )

    def lanes(self, model: Model) -> int:
        resolution = self.resolution
        return lanes_for(32 * resolution.elements * (resolution.blocks + 6) * numbers_in_element(model), 16)

    def transition(self, model: Model, effort: Effort, active: Array) -> tuple[Collocation, Array, Array]:
        """Level 1 is Gauss's rule of order 16. The levels to each side of it are the rule of order 14."""
        active &= each_lane(lambda each: is_resolved(each, self.resolution))(model) & (effort.level <= 2)
        blocks, crude = jnp.where(active, model.blocks, 0), effort.level != 1
        return Collocation(model, self.resolution, crude, blocks), jnp.where(crude, 0.0, 1.0), active
