"""`num = "auto"`: speeds that are placed where the lobes need them.

The first speeds are evenly spaced in lobes, from what the structure says of those. They are then refined on the solved
limit, stretch by stretch from the fastest down, for as long as the work stays within a fixed number of points. Nothing
depends on time or chance, so every shard and every resumed run places the same speeds.
"""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxchatter._lobes import WIDEST_STEP, Lobes, speed_step, speeds_text
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._description import Description, Dimension
from jaxchatter.study.file.tables.spindle import RVA
from jaxchatter.study.lobes._refine import NARROWEST, Tolerances, refined, rounded, thinned, within
from jaxchatter.study.run._axis import with_values
from jaxchatter.study.run._kernel import Kernel
from jaxchatter.sweep import Sweep
from jaxchatter.sweep._dataset import Values
from jaxchatter.sweep._progress import Advance, Meter

_PER_LOBE, _FEWEST_PER_LOBE = 16, 8
_SHALLOW = 0.15  # the spacing of lobes in half bandwidths, under which they stand 0.6 % above their floor at most
_PROBES = 2  # that are solved for in each of the first steps, to find narrow islands
_ISLAND_STEP = 0.002  # relative to the speed. In milling, a first step that is no longer needs no such probe.
_STRETCH = 384  # of the first steps
_MOST_SPEEDS, _LEAST_SPEEDS = 2**16, 256
_QUICK_POINTS, _SLOW_POINTS = 2**23, 2**18  # the most that are solved for: as gain margins, and in any other way
_MOST_KEPT = 2**22  # numbers from those points, which spare the sweep from solving them again
_AMPLE = 2048  # speeds, with room for which the samples of [uncertainty] are followed too
_CALL = 256  # speeds, where they share their work and each other number would need a compilation

NOMINAL_ONLY = (
    "There are too many samples to place the speeds for each, so they are placed for the nominal values. Between two "
    "speeds, a sample's limit may dip further than 2 %. To follow each, take fewer samples."
)


class Placement(NamedTuple):
    """Rising `speeds`, and the slowest from which they follow the lobes. The grid may be `solved` at them already."""

    speeds: np.ndarray
    resolved: float
    solved: Values | None = None


@dataclass(frozen=True)
class SpeedPlacer:
    """For the `dimension` of a kernel's grid."""

    kernel: Kernel
    dimension: Dimension

    @cached_property
    def sweep(self) -> Sweep:
        return self.kernel.sweep({}, "")

    @cached_property
    def _position(self) -> int:
        return self.sweep.schema.dims.index(self.dimension.name)

    @cached_property
    def _curves(self) -> int:
        return self.sweep.size // self.dimension.size

    @cached_property
    def _room(self) -> int:
        """How many speeds may be solved for."""
        quick = self.sweep.batches[0] >= 256 and self.sweep.shared == "spindle.speed"
        return min((_QUICK_POINTS if quick else _SLOW_POINTS) // self._curves, 4 * _MOST_SPEEDS)

    @cached_property
    def _is_plain_milling(self) -> bool:
        """Whether the lobes are those of a steady speed with no process damping, which makes a dip deeper."""
        description = self.kernel.description
        return description.operation == "milling" and not (description.has_damping or description.has(RVA))

    @property
    def _batch(self) -> int:
        """How many speeds fill one batch of the solver."""
        return max(min(self.sweep.batches[0], _CALL) // self._curves, 1)

    @property
    def has_room(self) -> bool:
        return self._room >= _AMPLE

    @property
    def has_limit(self) -> bool:
        return "limit" in self.kernel.plan.outputs

    def _step(self, lobes: Lobes | None, speed: float) -> float:
        """Between two of the first speeds, relative to them.

        Where milling's lobes crowd, steps under `_ISLAND_STEP` need only be so short that no dip of 0.5 % hides in one.
        A mode that decays by e^(−x) from one tooth to the next has lobes whose bottoms are 1 + x times as wide.
        """
        # Near the speed at which process damping ends all chatter, the shallowest lobes grow without bound.
        shallow = 0.0 if self.kernel.description.has_damping else _SHALLOW
        step = speed_step(lobes, speed, _PER_LOBE, shallow)
        if lobes is None or not self._is_plain_milling:
            return step
        decay = 2 * math.pi * lobes.half_bandwidth * 60 / (speed * lobes.teeth)
        return max(step, min(step * min(1 + decay, _PER_LOBE / _FEWEST_PER_LOBE), _ISLAND_STEP))

    def spaced(self) -> Placement:
        """With nothing solved for."""
        ((path, given),) = self.dimension.values.items()
        lobes = Lobes.of(self.sweep.axes[self._position].inputs[path].attrs)
        slowest, speeds = float(given.min()), [float(given.max())]
        while speeds[-1] > slowest and len(speeds) < np.clip(self._room // 2, _LEAST_SPEEDS, _MOST_SPEEDS // 2):
            step = self._step(lobes, speeds[-1])
            following = speeds[-1] / (1 + max(step, 100 * NARROWEST))
            speeds.append(float(rounded(np.array(following))) if following > slowest * (1 + step / 8) else slowest)
        rest = np.geomspace(slowest, speeds[-1], math.ceil(math.log(speeds[-1] / slowest) / WIDEST_STEP) + 1)[1:-1]
        return Placement(np.unique([slowest, *rounded(rest), *speeds]), speeds[-1])

    def placed(self, progress: bool) -> Placement:
        """So that lines between the speeds follow the limit."""
        speeds, resolved, _ = self.spaced()
        if not self.has_limit:
            return Placement(speeds, resolved)
        first, found, room = speeds[speeds >= resolved], [speeds], self._room
        with Meter(progress).stage(min(room, 2 * _PROBES * first.size) * self._curves, "Placing speeds") as advance:
            solve = _Probes(self.sweep, self._position, self._batch, advance)
            for stretch in np.array_split(np.arange(first.size - 1), math.ceil(first.size / _STRETCH))[::-1]:
                own = first[stretch[0] : stretch[-1] + 2]
                wide = (np.diff(own) > 1.01 * _ISLAND_STEP * own[:-1]) | (not self._is_plain_milling)
                probes = np.union1d(own, within(own[:-1][wide], own[1:][wide], _PROBES))
                solved = refined(solve, probes, room, self._tolerances, self._batch)
                if solved is None or sum(map(len, found)) > _MOST_SPEEDS:
                    resolved = float(own[-1])
                    break
                found.append(np.setdiff1d(thinned(*solved, own, self._tolerances), own))
                room -= solved[0].size
        speeds = np.unique(np.concatenate(found))
        return Placement(speeds, resolved, solve.results_at(speeds) if resolved == speeds[0] else None)

    @cached_property
    def _tolerances(self) -> Tolerances:
        """A limit that is a least value, such as of damping, is unsafe on the other side of the line.

        A bend within the solver's own tolerance is not refined.
        """
        start, end = self.kernel.description.limit_range or (0.0, math.inf)
        tolerances = Tolerances(cusps=1.0, below=Tolerances.above) if start > end else Tolerances()
        return replace(tolerances, sag=max(tolerances.sag, self.kernel.description.solve.tolerance or 0))


@dataclass
class _Probes:
    """Solves a sweep at other speeds, which lie along the axis at `position`.

    A limit that can be done without gets no more passes than both speeds beside it took, since a finer pass must be
    compiled, and is slow. `passes` holds that number for each of the rising speeds that are `solved`. The speeds
    and the results of each call are `kept`, until there are too many.
    """

    sweep: Sweep
    position: int
    batch: int
    advance: Advance
    solved: np.ndarray = field(default_factory=lambda: np.array([0, np.inf]))
    passes: np.ndarray = field(default_factory=lambda: np.ones(2, int))
    kept: list[tuple[np.ndarray, Values]] = field(default_factory=list)

    def __call__(self, speeds: np.ndarray, optional: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = np.searchsorted(self.solved, speeds)
        beside = np.minimum(self.passes[at - 1], self.passes[at])
        taken, results = np.full(speeds.size, beside.min()), self._solve(speeds, beside.min())
        status = results["status"]
        for passes in range(beside.min() + 1, len(self.sweep.stages) + 1):
            again = ((status == Status.NOT_CONVERGED) & (~optional | (passes <= beside))).any(0)
            if again.any():
                taken[again] = passes
                for name, values in self._solve(speeds[again], passes).items():
                    results[name][:, again] = values
        given_up = ((status == Status.NOT_CONVERGED) & optional).any(0)
        self.solved, self.passes = np.insert(self.solved, at, speeds), np.insert(self.passes, at, taken)
        self.kept.append((speeds[~given_up], {name: values[:, ~given_up] for name, values in results.items()}))
        if self.solved.size * len(status) * len(results) > _MOST_KEPT:
            self.kept.clear()
        return results["limit"].astype(float), given_up

    def results_at(self, speeds: np.ndarray) -> Values | None:
        """The sweep's variables at some of the speeds that were solved, in the shape of its grid."""
        if not self.kept:
            return None
        solved, first = np.unique(np.concatenate([own for own, _ in self.kept]), return_index=True)
        columns, results = first[np.searchsorted(solved, speeds)], _joined([values for _, values in self.kept])
        shape = (*np.delete(self.sweep.shape, self.position), speeds.size)
        return {name: np.moveaxis(x[:, columns].reshape(shape), -1, self.position) for name, x in results.items()}

    def _solve(self, speeds: np.ndarray, passes: int) -> Values:
        """Each variable, with a row for each point of the other axes.

        Calls are padded, so that all run the same compiled code.
        """
        probe, axes = copy.copy(self.sweep), list(self.sweep.axes)
        probe.passes, (path,), parts = probe.stages[:passes], axes[self.position].inputs, []
        call = _CALL if probe.shared_axis == self.position else max(speeds.size, self.batch)
        for first in range(0, speeds.size, call):
            values = np.resize(speeds[first : first + call], call)
            axes[self.position] = with_values(axes[self.position], {path: values})
            probe.axes = tuple(axes)
            found = probe._execution(None, progress=self.advance).collect()
            parts.append({name: np.moveaxis(x, self.position, -1).reshape(-1, call) for name, x in found.items()})
        return {name: values[:, : speeds.size] for name, values in _joined(parts).items()}


def _joined(parts: list[Values]) -> Values:
    return {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}


def too_many_text(dimension: Dimension, slowest: float, resolved: float, has_floor: bool) -> str:
    floor = " Go by their floor, limit_floor, which holds at every speed." if has_floor else ""
    return (
        f"There are too many lobes to resolve from {speeds_text(dimension.name, slowest, resolved)}: chatter "
        f"may lie between the points there.{floor} To resolve them, sweep a narrower range, or fewer values of the "
        "other parameters."
    )


def with_speeds(description: Description, dimension: Dimension, speeds: np.ndarray) -> Description:
    """The description with these values along the dimension."""
    placed = replace(dimension, values=dict.fromkeys(dimension.values, speeds))
    dimensions = tuple(placed if own.name == placed.name else own for own in description.dimensions)
    return replace(description, dimensions=dimensions)
