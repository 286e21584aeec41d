"""Milling, and turning at a varying speed, from the transition matrix over the principal period."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.solvers.periodic import Limit, Resolution, Stability
from jaxchatter.solvers.periodic._limit import LimitProblem, checked_limit
from jaxchatter.solvers.periodic._resolution import Needs, for_all, ladder
from jaxchatter.solvers.periodic._scheme import TOLERANCE, Discretisation
from jaxchatter.solvers.periodic._series import Expansion, series_stability
from jaxchatter.solvers.periodic._series_limit import choose_expansion, series_limit
from jaxchatter.solvers.periodic._stability import checked_stability
from jaxchatter.solvers.periodic._systems import as_arrays
from jaxchatter.study.file._description import Description
from jaxchatter.study.file.tables.spindle import RVA
from jaxchatter.study.methods._support import (
    ANY_STRUCTURE,
    FULL_MILLING,
    MILLING,
    PITCH,
    PROFILE,
    ROUND_NOSE,
    STRAIGHT_EDGE,
    VARYING_SPEED,
    Support,
)
from jaxchatter.study.model._edge import is_inside
from jaxchatter.study.model._milling import milling_cut
from jaxchatter.study.model._periodic import (
    OFFERED,
    VARIABLES,
    Along,
    Periodic,
    check_limit,
    limit_ends,
    searches,
)
from jaxchatter.study.model._values import Values
from jaxchatter.study.run._outputs import choose_outputs
from jaxchatter.study.run._plan import Plan, Solver
from jaxchatter.study.run._sizing import (
    forecast_seconds,
    grid_sample,
    principal_blocks,
    sampled_needs,
    with_free_terms,
)

SUPPORT = Support(
    "small vibrations",
    turning=(*STRAIGHT_EDGE, *ROUND_NOSE, *VARYING_SPEED, *ANY_STRUCTURE),
    milling=(*FULL_MILLING, *PROFILE, *ANY_STRUCTURE),
)

_SERIES = Support("a depth that enters through a (1 − 1/μ) alone", milling=(*MILLING, *PITCH))
_MIN_SHARED = 8  # depths, below which the sweep engine shares no work
_LONGEST_SERIES = 10_000  # numbers. A limit takes as long as by kicks at 4,000, and 30 times as long at 27,000.
_FEW_POINTS, _FEW_SEARCHES = 2**14, 2**11  # which get coarse sizes, so that an edited number needs no new program
_ROOM = 1.4  # for points that are harder than those of the study's ranges


def plan(description: Description) -> Plan:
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
    size = math.prod(dimension.size for dimension in description.dimensions)
    coarse = size <= (_FEW_SEARCHES if searches(outputs, description.limit) else _FEW_POINTS)
    series = _series_holds(description, outputs, needs)
    expansion = choose_expansion(needs, tolerance, coarse) if series else None
    kicks_first = series and _is_too_long(choose_expansion(needs, tolerance), description, outputs)
    resolutions = list(ladder(needs, tolerance, blocks, kicks_first=kicks_first, coarse=coarse))
    passes: list[Solver] = list(map(general, resolutions))
    seconds = tuple(
        forecast_seconds(needs, resolution, searches(outputs, description.limit)) for resolution in resolutions
    )
    batches: tuple[int, ...]
    in_rounds = any(dimension.auto for dimension in description.dimensions)  # of a few speeds each
    shared, batches = None, (64 if size <= 512 or in_rounds else 256, 32)
    if expansion is not None and not (kicks_first and resolutions[0].steps):
        depths = sum(dimension.size for dimension in description.dimensions if list(dimension.values) == ["cut.depth"])
        shared = "cut.depth" if depths >= _MIN_SHARED and not searches(outputs, description.limit) else None
        passes.insert(0, _Series(outputs, tolerance, expansion, forward_mode=shared is not None))
        batches, seconds = (min(1024, 16 * depths) if shared else 32, batches[1]), (0.0, *seconds)

    if description.solve.precision == "float32" and (first := _in_float32(passes[0], description)) is not None:
        passes, seconds, batches = [first, *passes], (seconds[0], *seconds), (batches[0], *batches)

    # One point cannot be handed on to another pass, so it gets more from the start.
    if description.free:
        needs = sampled_needs(description, with_free_terms(description, points), outputs)
    function, refine = (
        general(for_all(needs, tolerance, blocks, _ROOM)),
        partial(_refine, description, outputs, tolerance),
    )
    return Plan(
        function,
        outputs,
        tuple(passes),
        shared,
        batches,
        variables=VARIABLES,
        refine=refine,
        derivatives=1,
        seconds=seconds,
    )


def _in_float32(solver: Any, description: Description) -> Solver | None:
    """A pass before the `solver`'s, where one gains from it. What that leaves in doubt is then solved in float64."""
    if solver.tolerance < TOLERANCE or description.solve.sensitivity:  # derivatives need more digits
        return None
    if searches(solver.outputs, description.limit) and description.limit != "cut.depth":  # and so do other limits
        return None
    gains = solver.resolution.steps if isinstance(solver, _General) else not searches(solver.outputs, description.limit)
    return replace(solver, dtype="float32") if gains else None


def _refuse_too_large(description: Description, needs: Needs, tolerance: float) -> None:
    if needs.valid.any() and not needs.workable(tolerance).any():
        cycles = np.min((needs.cycles * np.maximum(needs.blocks, 1))[needs.valid])
        simpler = ", choose a simpler fraction for RVF" if description.has(RVA) else ""
        raise InputError(
            f"spindle.speed: the principal period holds {cycles:,.0f} cycles of the highest mode or more, too many to "
            f"fit in memory. Raise the speed{simpler}, or leave out the highest modes."
        )


def _series_holds(description: Description, outputs: tuple[str, ...], needs: Needs) -> bool:
    """Whether the first pass may be by the series in depth."""
    if _SERIES.lacks(description) or "chatter_frequency" in outputs or description.fed_by("cut.depth"):
        return False
    in_depth = description.limit == "cut.depth" or not searches(outputs, description.limit)
    return in_depth and not (needs.features.repeat > 1).any()


def _is_too_long(expansion: Expansion | None, description: Description, outputs: tuple[str, ...]) -> bool:
    """For a limit with no derivatives, which kicks then find within the tolerance several times as fast."""
    if expansion is None:
        return False
    size = expansion.elements * expansion.nodes * expansion.terms * expansion.directions**2
    return size > _LONGEST_SERIES and searches(outputs, description.limit) and not description.solve.sensitivity


def _refine(
    description: Description, outputs: tuple[str, ...], tolerance: float, points: Mapping[str, np.ndarray]
) -> Iterator[Solver]:
    """For points that the study's own ranges did not prepare for."""
    needs = sampled_needs(description, points, outputs)
    if needs.workable(tolerance).any():
        for resolution in ladder(needs, tolerance, room=_ROOM):
            yield _General.of(outputs, tolerance, resolution)


@dataclass(frozen=True)
class _General(Periodic):
    tolerance: float
    resolution: Resolution
    dtype: str = "float64"

    @classmethod
    def of(cls, outputs: tuple[str, ...], tolerance: float, resolution: Resolution) -> "_General":
        """A size that is not used must not cause a compilation."""
        return cls(outputs, tolerance, resolution if "chatter_frequency" in outputs else replace(resolution, cycles=0))

    def stability(self, system: Any, values: Values) -> Stability:
        frequency = "chatter_frequency" in self.outputs and values.setup.limit is None
        sign_alone = not {"spectral_radius", "growth_rate"} & set(self.outputs) and not frequency
        scheme = Discretisation.of(self.resolution, self.dtype)
        return checked_stability(as_arrays(system), self.tolerance, scheme, frequency, sign_alone)

    def limit(self, values: Values) -> Limit:
        setup, frequency = values.setup, "chatter_frequency" in self.outputs
        problem = LimitProblem(Along(setup), Along(setup, is_inside), Discretisation.of(self.resolution, self.dtype))
        return checked_limit(problem, frequency, *limit_ends(values), dict(values), self.tolerance)


@dataclass(frozen=True)
class _Series(Periodic):
    tolerance: float
    expansion: Expansion
    forward_mode: bool
    dtype: str = "float64"

    def stability(self, system: Any, values: Values) -> Stability:
        sign_alone = not {"spectral_radius", "growth_rate", "instability"} & set(self.outputs)
        return series_stability(system, self.expansion, self.tolerance, self.dtype, sign_alone)

    def limit(self, values: Values) -> Limit:
        values = values.replace({"cut.depth": 0.0})
        return series_limit(milling_cut(values), *limit_ends(values), self.expansion, self.tolerance, is_inside(values))
