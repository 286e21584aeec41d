"""Choosing the sizes to compile for, from what the systems need."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics.profile import CORNER_SLICES
from jaxchatter.solvers._retry import retried
from jaxchatter.solvers.periodic._delays import taps_for
from jaxchatter.solvers.periodic._mesh import demand
from jaxchatter.solvers.periodic._model import Features, Resolution
from jaxchatter.solvers.periodic._scheme import (
    TOLERANCE,
    kicks_needed,
    numbers_in_element,
    numbers_in_kick,
    periods_needed,
)
from jaxchatter.solvers.periodic._systems import System, as_arrays, batch_shape, model_of

MAX_BLOCKS = 4096
MAX_NUMBERS = 2**26  # in the tables of one system
_MAX_ORDER = 1024
_RANGE_SAMPLES = 8
_ORDER = 0.63  # of a recurrence, over the periods that the vibration rings for
_LEAST_ORDER, _SPARE_ROOTS = 0.45, 12  # the same where that leaves so many roots over, beside those of the poles
_KICKS_TOLERANCE = 5e-5  # under which the higher order of collocation pays
_FEW_STATES = 8
_DEEPER = 1.5  # times the `likely_reach`, to which unlike helices may take a limit
_STAIRS = 4  # times the slices of a corner in collocation, which takes the arcs of each as constant

_Result = TypeVar("_Result")


class Needs(NamedTuple):
    """What one system needs, or arrays of that for many."""

    valid: Any
    phase: Any  # radians of vibration that a block's elements cover
    segments: Any
    blocks: Any  # 0 if there would be too many
    cycles: Any  # in a block
    memory: Any
    states: Any
    periods: Any  # for which the vibration must ring
    kicks: Any  # in a block
    element: Any  # the numbers in one
    kick: Any  # and in one of these
    features: Features

    def elements(self, tolerance: float, even: bool = True) -> np.ndarray:
        """Where nodes look back at nodes the order is 16. Elsewhere it is that of the interpolation."""
        aligned = self.features.aligned & (self.features.repeat == 1) & even
        width = np.where(aligned, 4.8, 4.0) * min(1, tolerance / TOLERANCE) ** np.where(aligned, 1 / 14, 1 / 8)
        segments = np.maximum(self.segments, 1) * np.where(self.features.rounded, _STAIRS, 1)
        return np.ceil(self.phase / width) + segments - 1 + 2 * self.features.corners

    def takes_elements(self, tolerance: float) -> np.ndarray:
        numbers = self.elements(tolerance) * np.maximum(self.blocks, self.memory) * self.element
        return self.valid & (self.blocks > 0) & (numbers <= MAX_NUMBERS)

    @property
    def tap_numbers(self) -> np.ndarray:
        """At a node, where helices differ."""
        spread = self.features.spread
        return np.where(spread > 0, 4 * self.features.repeat * (np.where(spread > 0, self.kicks, 0) * spread + 10), 0)

    def takes_kicks(self, tolerance: float) -> np.ndarray:
        """Not where two teeth come so close that their gap would set the mesh."""
        usual = np.maximum(self.features.steps, 24 * self.features.repeat)
        small = self.kicks * (self.blocks * self.kick + self.tap_numbers) <= MAX_NUMBERS / 4
        return self.valid & (self.blocks > 0) & small & (self.kicks <= 4 * usual) & (tolerance >= _KICKS_TOLERANCE)

    def to_kick(self, tolerance: float) -> np.ndarray:
        """Collocation has mesh points on the jumps of a force, and is far more exact there. It suits few modes.

        Kicks are several times quicker, so they serve wherever the tolerance has been loosened.
        """
        kicked = self.takes_kicks(tolerance)
        better = self.features.jumps & (self.states <= _FEW_STATES) & self.takes_elements(tolerance)
        return kicked & (tolerance > TOLERANCE or not better[kicked].all())

    def workable(self, tolerance: float) -> np.ndarray:
        return self.takes_elements(tolerance) | self.takes_kicks(tolerance)


@partial(jax.jit, static_argnames="even")
def needs_of(system: System, even: bool = False) -> Needs:
    """`even` promises like teeth, evenly spaced, which saves looking at every one."""
    varying = getattr(system, "variation", None) is not None
    model = model_of(system, Resolution(1, MAX_BLOCKS if varying else 1, even=even))
    return Needs(
        model.valid,
        *demand(model),
        model.blocks,
        model.rate * model.block / (2 * jnp.pi),
        jnp.maximum(jnp.ceil(model.reach / model.block - 1e-6), 1),
        model.motion.size,
        periods_needed(model),
        kicks_needed(model),
        numbers_in_element(model),
        numbers_in_kick(model, varying),
        model.features(),
    )


def _rounded(count: float) -> int:
    """Up to 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20 and so on, so that similar studies share compiled code."""
    count = max(1, math.ceil(count))
    unit = 1 << max(0, count.bit_length() - 3)
    return -(-count // unit) * unit


def covering(needs: Needs, chosen: np.ndarray, tolerance: float, blocks: int = 1, room: float = 1.0) -> Resolution:
    """For collocation of the `chosen` systems, with `blocks` at least, and sizes `room` times what they need."""
    if not chosen.any():
        return Resolution(1)
    needs = jax.tree.map(lambda need: np.asarray(need)[chosen], needs)
    features, slices = needs.features, needs.features.slices.max()
    repeat = math.lcm(*np.unique(features.repeat).tolist())
    return Resolution(
        _rounded(room * needs.elements(tolerance, repeat == 1).max()),
        _rounded(max(blocks, needs.blocks.max())),
        int(needs.memory.max()),
        min(_MAX_ORDER, _rounded(room**0.3 * _ORDER * needs.periods.max())),
        repeat == 1,
        1 if features.parallel.all() else 2,
        int(features.corners.max()),
        math.ceil(room * features.wear_nodes.max()),
        _rounded(max(32, 1.1 * room * (needs.cycles * needs.blocks).max() + 2)),
        repeat=repeat if repeat > 1 else 0,
        slices=_rounded(room * slices) if slices > 1 else 1,
        laps=int(features.laps.max()),
        corner=CORNER_SLICES * (_STAIRS if features.rounded.any() else 1),
    )


def size_class(count: float, least: int, factor: int = 2) -> int:
    """The first of `least`, `least` × `factor` and so on that holds the count. Studies of a class share their code."""
    return least * factor ** max(0, math.ceil(math.log(max(count, 1) / least, factor) - 1e-9))


def _in_classes(resolution: Resolution, **least: int) -> Resolution:
    sizes: Any = {name: size_class(getattr(resolution, name), size) for name, size in least.items()}
    return replace(resolution, **sizes)


def _for_kicks(
    needs: Needs, chosen: np.ndarray, tolerance: float, blocks: int, room: float, coarse: bool = False
) -> Resolution:
    """Each point takes the mesh that it needs, so room to spare costs little. The hardest can refine theirs four times,
    or twice where helices differ, whose tables grow as the square of the mesh."""
    resolution, kicks = covering(needs, chosen, tolerance, blocks, room), needs.kicks[chosen] + 4
    kicks = (
        kicks
        * (2.05 if needs.features.spread[chosen].any() else 4.05)
        * room
        * (TOLERANCE / min(tolerance, TOLERANCE)) ** 0.25
    )
    spread, periods = _DEEPER * np.max(kicks * needs.features.spread[chosen]), needs.periods[chosen].max()
    order = np.clip(needs.states.max() + _SPARE_ROOTS, _LEAST_ORDER * periods, _ORDER * periods)
    if resolution.blocks == 1 and spread == 0:
        steps = size_class(kicks.max(), 1024, 4) if coarse else size_class(kicks.max(), 512)
    else:
        steps = size_class(kicks.max(), 512 if coarse and resolution.blocks == 1 else 128)
    return Resolution(
        1,
        size_class(resolution.blocks, 1),
        krylov=min(_MAX_ORDER, size_class(order, 32)),
        even=resolution.even,
        directions=resolution.directions,
        cycles=size_class(resolution.cycles, 128),
        steps=steps,
        repeat=resolution.repeat,
        corner=math.ceil(CORNER_SLICES * (TOLERANCE / min(tolerance, TOLERANCE)) ** 0.5),
        band=int(taps_for(size_class(spread + 1, 24) - 1)) if spread > 0 else 0,
    )


def ladder(
    needs: Needs,
    tolerance: float,
    blocks: int = 1,
    room: float = 1.0,
    *,
    kicks_first: bool = False,
    coarse: bool = False,
) -> Iterator[Resolution]:
    """Resolutions from cheap to careful, each for the systems that the one before leaves unsolved.

    With `kicks_first`, kicks are tried even where collocation is more exact. `coarse` sizes are for a few
    systems, which take less time to solve than another program does to compile.
    """
    if (kicked := needs.takes_kicks(tolerance) if kicks_first else needs.to_kick(tolerance)).any():
        yield (resolution := _for_kicks(needs, kicked, tolerance, blocks, room, coarse))
        finer = replace(resolution, krylov=min(_MAX_ORDER, 2 * resolution.krylov))
        for factor in (2, 2) if resolution.band else (4,):
            finer = replace(finer, steps=factor * finer.steps, band=factor * finer.band, cycles=factor * finer.cycles)
            if finer.steps * (finer.blocks * needs.kick.max() + 4 * finer.band * finer.repeat) <= MAX_NUMBERS:
                yield finer
    if (chosen := needs.takes_elements(tolerance)).any() or not kicked.any():
        resolution = covering(needs, chosen, tolerance, blocks, room)
        if kicked[needs.valid].all() and kicked.any():  # few points get this far, so a program costs more than they do
            resolution = _in_classes(resolution, elements=16, krylov=32, cycles=128)
        elif coarse and resolution.blocks == 1:
            resolution = _in_classes(resolution, elements=8, krylov=16, cycles=64)
        yield resolution
        for _ in range(3):
            resolution = _finer(resolution, elements=_rounded(2 * resolution.elements + 1))
            if resolution.elements * resolution.blocks * needs.element.max() <= 4 * MAX_NUMBERS:
                yield resolution


def _finer(resolution: Resolution, **changes: int) -> Resolution:
    varied = resolution.slices > 1
    sizes = {
        "krylov": min(_MAX_ORDER, _rounded(1.5 * resolution.krylov)),
        "wear_nodes": math.ceil(1.4 * resolution.wear_nodes),
        "cycles": 2 * resolution.cycles,
        "slices": _rounded(1.5 * resolution.slices) if varied else 1,
        "laps": resolution.laps + varied,
    }
    return replace(resolution, **sizes | changes)  # type: ignore[arg-type]


def for_all(needs: Needs, tolerance: float, blocks: int = 1, room: float = 1.0) -> Resolution:
    """One resolution for systems that cannot be handed on to another."""
    kicked, collocated = needs.to_kick(tolerance), needs.takes_elements(tolerance)
    if kicked.any() and np.isfinite(needs.kicks[collocated]).all():
        return _for_kicks(needs, kicked, tolerance, blocks, room)
    return covering(needs, collocated, tolerance, blocks, room)


@jax.jit
def _all_needs(systems: System) -> Needs:
    function = needs_of
    for _ in batch_shape(systems):
        function = jax.vmap(function)
    return jax.tree.map(jnp.ravel, function(systems))


def known_needs(systems: System) -> Needs:
    try:
        return jax.tree.map(np.asarray, _all_needs(lax.stop_gradient(as_arrays(systems))))
    except jax.errors.TracerArrayConversionError:
        raise ValueError(
            "Under jit or vmap the system's numbers are not known, so no resolution can be chosen for it. "
            "Call choose_resolution beforehand, and pass its result."
        ) from None


def _workable_needs(systems: System, tolerance: float) -> Needs:
    needs = known_needs(systems)
    if needs.valid.any() and not needs.workable(tolerance).any():
        raise ValueError(
            f"The principal period is too long: it may hold {MAX_BLOCKS} tooth periods or revolutions, and the mesh "
            "over them must fit in memory. Round RVF to a simpler fraction, or raise the speed."
        )
    return needs


def choose_resolution(systems: System, tolerance: float = TOLERANCE) -> Resolution:
    """Sizes for one system, or for all of a batch whose arrays have the same leading axes, as `vmap` makes them."""
    needs = _workable_needs(systems, tolerance)
    resolution, collocation = for_all(needs, tolerance), covering(needs, needs.takes_elements(tolerance), tolerance)
    # `transition_matrix` takes its elements from this too.
    return (
        replace(collocation, steps=resolution.steps, band=resolution.band, krylov=resolution.krylov)
        if resolution.steps
        else resolution
    )


def refining(solve: Callable[[Resolution], _Result], systems: System, tolerance: float) -> _Result:
    """Solve at each resolution of the `systems`' ladder, until the result has converged or they run out."""
    resolutions = ladder(_workable_needs(systems, tolerance), tolerance)
    return retried(solve(next(resolutions)), resolutions, lambda finer, *_: solve(finer))


def likely_reach(family: Callable[[Array, Any], System], args: Any) -> Array:
    """The depth or width by which most cuts have met their limit: there the cut is half as stiff as the structure."""
    softness = model_of(as_arrays(family(jnp.ones(()), args)), Resolution(1)).features().softness
    return jnp.where(softness > 0, jnp.divide(0.5, softness), 1)


@partial(jax.jit, static_argnames="family")
def along_range(family: Callable[[Array, Any], System], start: Any, end: Any, args: Any) -> System:
    """A batch of the systems that a search is likely to meet."""
    end = jnp.where(jnp.isinf(end), start + likely_reach(family, args), end)
    values = start + (end - start) * jnp.linspace(1e-9, 1 - 1e-9, _RANGE_SAMPLES)
    return jax.vmap(lambda value: as_arrays(family(value, args)))(values)
