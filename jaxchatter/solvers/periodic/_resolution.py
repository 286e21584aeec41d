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

from jaxchatter.solvers.periodic._mesh import NODES, demand
from jaxchatter.solvers.periodic._model import Resolution
from jaxchatter.solvers.periodic._probe import TOLERANCE
from jaxchatter.solvers.periodic._systems import System, as_arrays, batch_shape, model_of
from jaxchatter.solvers.status import Status

MAX_BLOCKS = 4096
MAX_NUMBERS = 2**26  # in the matrices of one system's elements
_MAX_KRYLOV = 96
_RANGE_SAMPLES = 8
_LEAST_COARSE = 12  # elements

_Result = TypeVar("_Result")


class Needs(NamedTuple):
    """What one system needs, or arrays of that for many."""

    valid: Any
    phase: Any  # radians of vibration that a block's mesh covers
    segments: Any
    blocks: Any  # 0 if there would be too many
    cycles: Any  # in a block
    memory: Any
    states: Any
    element: Any  # the numbers in one
    corners: Any  # from here on, the model's `Features`
    wear_nodes: Any
    even: Any
    parallel: Any
    aligned: Any
    softness: Any
    sharpness: Any
    shortest: Any
    longest: Any

    def elements(self, tolerance: float) -> np.ndarray:
        """Where nodes look back at nodes the order is 16. Elsewhere it is that of the interpolation."""
        aligned = self.aligned & self.even
        width = np.where(aligned, 4.8, 4.0) * min(1, tolerance / TOLERANCE) ** np.where(aligned, 1 / 14, 1 / 8)
        return np.ceil(self.phase / width) + np.maximum(self.segments, 1) - 1 + 2 * self.corners

    def workable(self, tolerance: float) -> np.ndarray:
        numbers = self.elements(tolerance) * np.maximum(self.blocks, self.memory) * self.element
        return self.valid & (self.blocks > 0) & (numbers <= MAX_NUMBERS)


def needs_of(system: System, even: bool = False) -> Needs:
    """`even` promises an even pitch, which saves looking at every tooth."""
    model = model_of(system, Resolution(1, MAX_BLOCKS, even=even))
    terms = jax.eval_shape(lambda at: model.terms(jnp.zeros((), jnp.int32), at, at), model.block)
    side = model.structure.size + NODES * max(terms.gain.shape[-2:])
    phase, segments = demand(model)
    return Needs(
        model.valid,
        phase,
        segments,
        model.blocks,
        model.rate * model.block / (2 * jnp.pi),
        jnp.maximum(jnp.ceil(model.reach / model.block - 1e-6), 1),
        model.structure.size,
        side**2 + NODES * terms.gain.size,
        *model.features(),
    )


def _rounded(count: float) -> int:
    """Up to 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20 and so on, so that similar studies share compiled code."""
    count = max(1, math.ceil(count))
    unit = 1 << max(0, count.bit_length() - 3)
    return -(-count // unit) * unit


def _power_of_two(count: float) -> int:
    return 1 << (max(1, math.ceil(count)) - 1).bit_length()


def covering(needs: Needs, tolerance: float, share: float = 1.0, blocks: int = 1) -> Resolution:
    """For every workable system, or with elements for only the easiest `share` of them, and `blocks` at least."""
    workable = needs.workable(tolerance)
    if not workable.any():
        return Resolution(1)
    needs = Needs(*(np.asarray(each)[workable] for each in needs))
    elements = needs._replace(even=needs.even.all()).elements(tolerance)
    # The multipliers near the dominant one grow in number with the lobe, and thin out over many blocks.
    crowd = (3 + np.minimum(needs.states, 12) + 1.5 * np.sqrt(needs.cycles)) / np.sqrt(needs.blocks)
    krylov = min(48, 2 * math.ceil(1.5 + np.quantile(crowd, share) / 2))
    return Resolution(
        _rounded(np.quantile(elements, share, method="higher")),
        _rounded(max(blocks, needs.blocks.max())),
        int(needs.memory.max()),
        krylov,
        bool(needs.even.all()),
        1 if needs.parallel.all() else 2,
        int(needs.corners.max()),
        int(needs.wear_nodes.max()),
        _power_of_two(1.2 * (needs.cycles * needs.blocks).max() + 2),
    )


def with_room(resolution: Resolution) -> Resolution:
    """Enough for systems somewhat harder than those that it was chosen for."""
    return replace(
        resolution,
        elements=_rounded(1.4 * resolution.elements),
        krylov=resolution.krylov + 2,
        wear_nodes=math.ceil(1.3 * resolution.wear_nodes),
        cycles=2 * resolution.cycles,
    )


def coarsenings(resolution: Resolution) -> list[Resolution]:
    """From the coarsest up, the meshes under a large one that would repay their compilation."""
    counts = (resolution.elements // 16, resolution.elements // 4)
    return [replace(resolution, elements=_rounded(count)) for count in counts if count >= _LEAST_COARSE]


def refinements(resolution: Resolution, element: int, count: int = 3) -> Iterator[Resolution]:
    """Ever finer resolutions, while they fit in memory with `element` numbers in each element."""
    for _ in range(count):
        resolution = replace(
            resolution,
            elements=_rounded(2 * resolution.elements + 1),
            krylov=min(_MAX_KRYLOV, 4 * math.ceil(0.4 * resolution.krylov)),
            wear_nodes=math.ceil(1.4 * resolution.wear_nodes),
            cycles=2 * resolution.cycles,
        )
        if resolution.elements * resolution.blocks * element <= 4 * MAX_NUMBERS:
            yield resolution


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


def choose_resolution(systems: System, tolerance: float = TOLERANCE) -> Resolution:
    """Sizes for one system, or for all of a batch whose arrays have the same leading axes, as `vmap` makes them."""
    needs = known_needs(systems)
    if needs.valid.any() and not needs.workable(tolerance).any():
        raise ValueError(
            f"The principal period is too long: it may hold {MAX_BLOCKS} tooth periods or revolutions, and the mesh "
            "over them must fit in memory. Round RVF to a simpler fraction, or raise the speed."
        )
    return covering(needs, tolerance)


def refining(solve: Callable[[Resolution], _Result], resolution: Resolution, system: System) -> _Result:
    """Solve one system at finer resolutions until it has converged, or they run out."""
    result: Any = solve(resolution)
    for finer in refinements(resolution, int(known_needs(system).element.max())):
        if result.status != Status.NOT_CONVERGED:
            break
        result = solve(finer)
    return result


def likely_reach(family: Callable[[Array, Any], System], args: Any) -> Array:
    """The depth or width by which most cuts have met their limit: there the cut is half as stiff as the structure."""
    softness = model_of(as_arrays(family(jnp.ones(()), args)), Resolution(1)).features().softness
    return jnp.where(softness > 0, 0.5 / softness, 1)


@partial(jax.jit, static_argnames="family")
def along_range(family: Callable[[Array, Any], System], start: Any, end: Any, args: Any) -> System:
    """A batch of the systems that a search is likely to meet."""
    end = jnp.where(jnp.isinf(end), start + likely_reach(family, args), end)
    values = start + (end - start) * jnp.linspace(1e-9, 1 - 1e-9, _RANGE_SAMPLES)
    return jax.vmap(lambda value: as_arrays(family(value, args)))(values)
