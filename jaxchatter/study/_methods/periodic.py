"""Milling, and turning at a varying speed, from the transition matrix over the principal period."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.solvers.periodic import Limit, Resolution, Stability
from jaxchatter.solvers.periodic._limit import Problem, checked_limit
from jaxchatter.solvers.periodic._probe import TOLERANCE
from jaxchatter.solvers.periodic._resolution import Needs, coarsenings, covering, refinements, with_room
from jaxchatter.solvers.periodic._series import Expansion, series_stability
from jaxchatter.solvers.periodic._series_limit import choose_expansion, series_limit
from jaxchatter.solvers.periodic._stability import checked_stability
from jaxchatter.solvers.periodic._systems import as_arrays
from jaxchatter.study._description import Description
from jaxchatter.study._milling import milling_cut
from jaxchatter.study._outputs import choose_outputs
from jaxchatter.study._periodic import (
    OFFERED,
    RVA,
    VARIABLES,
    Along,
    Periodic,
    check_limit,
    limit_ends,
    searches,
    system_is_valid,
)
from jaxchatter.study._plan import Plan, Solver
from jaxchatter.study._sizing import SAMPLE, grid_sample, principal_blocks, sampled_needs, with_free_terms
from jaxchatter.study._values import Values

# With any of these, the depth does not enter through a (1 − 1/μ) alone.
_NO_SERIES = (RVA, "cutter.helix_angle", "force.process_damping", "wear.indentation")
# Elements crossed in a whole sweep, above which a pass for the easier points repays its compilation.
_MUCH_WORK = 1e6
_LANES = 16
_MIN_SHARED = 8  # depths, below which the sweep engine shares no work


def plan(description: Description) -> Plan:
    description.refuse("nonlinear.amplitude", "Milling and a varying speed are solved for small vibrations.")
    check_limit(description)
    default: tuple[str, ...] = ("spectral_radius", "stable")
    if description.limit is not None:
        default = ("limit",) if description.operation == "milling" else ("limit", "chatter_frequency")
    outputs = choose_outputs(description, OFFERED, default)
    tolerance, blocks = description.solve.tolerance or TOLERANCE, principal_blocks(description)
    general = partial(_General.of, outputs, tolerance)

    points = grid_sample(description)
    needs = sampled_needs(description, points, outputs)
    _refuse_too_large(description, needs, tolerance)
    whole, easy = (covering(needs, tolerance, share, blocks) for share in (1.0, 0.7))
    passes: list[Solver] = list(map(general, [whole, *refinements(whole, int(needs.element.max()))]))
    size = math.prod(dimension.size for dimension in description.dimensions)
    searching = searches(outputs, description.limit)
    shared, batches = None, (_LANES, _LANES)
    if (expansion := _expansion(description, outputs, needs, tolerance)) is not None:
        depths = sum(each.size for each in description.dimensions if list(each.values) == ["cut.depth"])
        shared = "cut.depth" if depths >= _MIN_SHARED and not searching else None
        passes.insert(0, _Series(outputs, tolerance, expansion, forward_mode=shared is not None))
        batches = (min(1024, _LANES * depths) if shared else 2 * _LANES, _LANES)
    elif (
        size * whole.elements * blocks * (20 if searching else 1) > _MUCH_WORK and 1.7 * easy.elements <= whole.elements
    ):
        passes.insert(0, general(easy))

    # One point cannot be handed on to another pass, so it gets more from the start.
    if description.free:
        needs = sampled_needs(description, with_free_terms(description, points), outputs)
    roomy = with_room(covering(needs, tolerance, blocks=blocks))
    function, cheaper = general(roomy), tuple(map(general, coarsenings(roomy)))
    refine = partial(_refine, description, outputs, tolerance)
    return Plan(
        function,
        outputs,
        tuple(passes),
        shared,
        batches,
        variables=VARIABLES,
        refine=refine,
        cheaper=cheaper,
        derivatives=1,
    )


def _refuse_too_large(description: Description, needs: Needs, tolerance: float) -> None:
    if needs.valid.any() and not needs.workable(tolerance).any():
        cycles = np.min((needs.cycles * np.maximum(needs.blocks, 1))[needs.valid])
        simpler = ", choose a simpler fraction for RVF" if description.has(RVA) else ""
        raise InputError(
            f"spindle.speed: the principal period holds {cycles:,.0f} cycles of the highest mode or more, too many to "
            f"fit in memory. Raise the speed{simpler}, or leave out the highest modes."
        )


def _expansion(description: Description, outputs: tuple[str, ...], needs: Needs, tolerance: float) -> Expansion | None:
    """For a first pass by the series in depth, where it holds."""
    if description.operation != "milling" or any(map(description.has, _NO_SERIES)) or "chatter_frequency" in outputs:
        return None
    if not needs.even.all() or (searches(outputs, description.limit) and description.limit != "cut.depth"):
        return None
    return choose_expansion(needs, tolerance)


def _refine(
    description: Description, outputs: tuple[str, ...], tolerance: float, points: Mapping[str, np.ndarray]
) -> Iterator[Solver]:
    """For points that the study's own ranges did not prepare for."""
    needs = sampled_needs(description, {path: np.resize(each, SAMPLE) for path, each in points.items()}, outputs)
    if needs.workable(tolerance).any():
        first = with_room(covering(needs, tolerance))
        for resolution in (first, *refinements(first, int(needs.element.max()))):
            yield _General.of(outputs, tolerance, resolution)


@dataclass(frozen=True)
class _General(Periodic):
    tolerance: float
    resolution: Resolution

    @classmethod
    def of(cls, outputs: tuple[str, ...], tolerance: float, resolution: Resolution) -> "_General":
        """A size that is not used must not cause a compilation."""
        return cls(outputs, tolerance, resolution if "chatter_frequency" in outputs else replace(resolution, cycles=0))

    def stability(self, system: Any, values: Values) -> Stability:
        frequency = "chatter_frequency" in self.outputs and values.setup.limit is None
        return checked_stability(as_arrays(system, values.setup.precision), self.tolerance, self.resolution, frequency)

    def limit(self, values: Values) -> Limit:
        setup, frequency = values.setup, "chatter_frequency" in self.outputs
        problem = Problem(Along(setup), Along(setup, system_is_valid), self.resolution, setup.precision)
        return checked_limit(problem, frequency, *limit_ends(values), dict(values), self.tolerance)


@dataclass(frozen=True)
class _Series(Periodic):
    tolerance: float
    expansion: Expansion
    forward_mode: bool

    def stability(self, system: Any, values: Values) -> Stability:
        return series_stability(system, self.expansion, self.tolerance)

    def limit(self, values: Values) -> Limit:
        values = values.replace({"cut.depth": 0.0})
        return series_limit(
            milling_cut(values), *limit_ends(values), self.expansion, self.tolerance, system_is_valid(values)
        )
