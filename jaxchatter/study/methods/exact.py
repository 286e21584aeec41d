"""Turning at constant speed, from the characteristic equation itself."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp

from jaxchatter._errors import InputError
from jaxchatter.physics._complex import select
from jaxchatter.physics.chip import depth_at
from jaxchatter.solvers import turning
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._description import Description
from jaxchatter.study.methods._converted import converted_plan
from jaxchatter.study.methods._support import ANY_STRUCTURE, ROUND_NOSE, STRAIGHT_EDGE, Support
from jaxchatter.study.model._edge import is_inside, search_ends, with_edge
from jaxchatter.study.model._periodic import Along
from jaxchatter.study.model._turning import deepest_modelled, turning_cut
from jaxchatter.study.model._values import RANGE_END, RANGE_START, Values
from jaxchatter.study.review._causes import DEEPEST
from jaxchatter.study.run._outputs import choose_outputs
from jaxchatter.study.run._plan import Plan

SUPPORT = Support(
    "small vibrations in turning at constant speed", turning=(*STRAIGHT_EDGE, *ROUND_NOSE, *ANY_STRUCTURE)
)

_OFFERED = ("limit", "limit_floor", "chatter_frequency", "lobe", "critical_chip_width", "stable", "growth_rate")
_LINEAR = ("cut.width", "force.coefficient")
# Under this many points, compiling a cheaper first pass takes longer than it saves.
_LARGE_GRID = 4096
# Without the optimiser a pass compiles in under half the time, and runs about four times as slowly.
_FEW_POINTS, _FEW_SEARCHES = 2**14, 2**7


def plan(description: Description) -> Plan:
    if converted := converted_plan(description):
        return converted
    limit, ends = description.limit, description.limit_range
    if limit not in (None, *_LINEAR, "cut.depth") and ends is None:
        raise InputError(f"solve.limit_range: missing. Give [from, to], the range of {limit} to search.")
    outputs = choose_outputs(description, _OFFERED, ("limit", "chatter_frequency") if limit else ("stable",))

    by_depth = _depth_is_a_gain(description)
    is_gain = (limit in _LINEAR or by_depth) and not description.setup.coupled
    upwards = is_gain and (ends is None or ends[0] < ends[1])
    search = limit is not None and not (upwards and (ends is None or ends[0] == 0))
    careful = _Exact(outputs, description.setup.precision, search)
    passes = [careful] if careful.dtype == "float64" else [careful, replace(careful, dtype="float64")]
    large = math.prod(dimension.size for dimension in description.dimensions) > _LARGE_GRID
    if upwards and search and (large or by_depth):
        passes.insert(0, replace(careful, search=False))
    if upwards and large and not description.has_damping and not {"stable", "growth_rate"} & set(outputs):
        passes.insert(0, replace(passes[0], quick=True))
    batch = 64 if passes[0].search else 1024 if passes[0].quick else 256
    # Complex modes with process damping can bring a root in from infinity, which only a search in depth finds.
    last = [replace(passes[-1], search=True)] if by_depth and description.has_damping and not search else []
    refine = (lambda _: last) if last else None
    passes += last
    few = tuple(_FEW_SEARCHES if solver.search else _FEW_POINTS for solver in passes)
    return Plan(careful, outputs, tuple(passes), shared="spindle.speed", batch=batch, refine=refine, few=few)


def _depth_is_a_gain(description: Description) -> bool:
    """Whether the limit is in the depth of a nose or an insert, and the depth changes nothing but the chip."""
    setup = description.setup
    measured = (
        setup.option(f"{table}.grid")[0] for table in ("workpiece", "cutting_stiffness") if table in setup.tables
    )
    follows_depth = (
        any("cut.depth" in paths for paths in measured)
        or not {"side_edge", "conversion"}.isdisjoint(setup.tables)
        or description.has("force.exponent")  # by the mean chip
    )
    return description.limit == "cut.depth" and description.has("cut.nose_radius") and not follows_depth


@dataclass(frozen=True)
class _Exact:
    """`search` scans `limit_range`. Without it the limit is found from zero upwards, as a gain margin."""

    outputs: tuple[str, ...]
    dtype: str
    search: bool = False
    quick: bool = False

    @property
    def many_loops(self) -> bool:
        return self.search

    def __call__(self, values: Values) -> dict[str, Any]:
        wanted, setup = set(self.outputs), values.setup
        results: dict[str, Any] = {}
        statuses, searches = [], []
        if setup.limit is not None and (wanted & {"limit", "chatter_frequency", "lobe"}):
            limit = self._limit(values, floor=False)
            results |= {"limit": limit.value, "chatter_frequency": limit.omega / (2 * jnp.pi), "lobe": limit.lobe}
            searches.append(limit.status)
        if "limit_floor" in wanted:
            floor = self._limit(values, floor=True)
            if searches and RANGE_START in values:  # the range starts between the floor and the lobe
                started = floor.status == Status.UNSTABLE_AT_START
                floor = select(started, floor._replace(value=values[RANGE_START], status=searches[0]), floor)
            results["limit_floor"] = floor.value
            searches.append(floor.status)
        if "critical_chip_width" in wanted:
            # With a straight edge whose width is only solved for, the chip is taken at that limit.
            unset = setup.limit == "cut.width" and "cut.width" not in values
            cut = turning_cut(values.replace({"cut.width": 1.0}) if unset else values)
            solver = turning.width_limit if unset else turning.coefficient_limit
            gain = solver(cut, quick=self.quick, dtype=self.dtype)
            finite = jnp.isfinite(gain.value)
            factor = 1.0 if unset else cut.chip.present / cut.coefficient
            results["critical_chip_width"] = jnp.where(finite, jnp.where(finite, gain.value, 0) * factor, jnp.inf)
            statuses.append(gain.status)
        if "growth_rate" in wanted or (setup.limit is None and wanted & {"chatter_frequency", "lobe"}):
            cut = turning_cut(values)
            root = turning.dominant_root(cut, dtype=self.dtype)
            frequency = root.omega / (2 * jnp.pi)
            results = {"chatter_frequency": frequency, "lobe": jnp.floor(frequency * cut.period), **results}
            results["growth_rate"] = root.growth_rate
            statuses.append(root.status)
        if "stable" in wanted:
            count = turning.count_unstable_roots(turning_cut(values), dtype=self.dtype)
            results["stable"] = count.stable
            statuses.append(count.status)

        status = jnp.max(jnp.array([Status.TRUSTED, *statuses], jnp.int8))
        inside: Any = True
        scans = self.search or setup.limit == "cut.depth"  # and so sees for itself where the model holds
        if not scans or wanted & {"critical_chip_width", "growth_rate", "stable"}:
            point = values.replace({setup.limit: 1.0}) if setup.limit in _LINEAR and not setup.coupled else values
            inside = is_inside(point)
        clear = inside & (status == Status.TRUSTED) & results.get("stable", results.get("growth_rate", -1) < 0)
        status = jnp.where(inside, jnp.max(jnp.array([status, *searches], jnp.int8)), Status.OUTSIDE_MODEL)
        if scans and searches:
            status = with_edge(values, status, searches[0], clear, enters=True)
        return results | {"status": status}

    def _limit(self, values: Values, floor: bool) -> turning.Limit:
        setup = values.setup
        if self.search:
            family, valid = Along(setup, turning_cut), Along(setup, is_inside)
            return turning.parameter_limit(
                family, *search_ends(values), dict(values), valid=valid, floor=floor, dtype=self.dtype
            )
        if setup.limit == "cut.depth":
            return self._depth_limit(values, floor)
        cut = turning_cut(values.replace({str(setup.limit): 1.0}))
        solver = turning.width_limit if setup.limit == "cut.width" else turning.coefficient_limit
        limit = solver(cut, floor=floor, quick=self.quick, dtype=self.dtype)
        finite = jnp.isfinite(limit.value)
        value = jnp.where(finite, limit.value, 0) / (1.0 if setup.limit == "cut.width" else cut.coefficient)
        status = limit.status
        if RANGE_END in values:
            # Past its first limit a cut may be stable again, which only a search can tell.
            status = jnp.where(finite & (value < values[RANGE_START]), Status.NOT_CONVERGED, status)
            finite &= value <= values[RANGE_END]
        return turning.Limit.of(value, limit.omega, cut.period, finite, status)

    def _depth_limit(self, values: Values, floor: bool) -> turning.Limit:
        """With the statuses that a search would give. The depths at which the model holds are one stretch."""
        radius, feed = values["cut.nose_radius"], values["cut.feed"]
        angle = jnp.radians(values.get("cut.approach_angle", 90.0))
        cut = turning_cut(values.replace({"cut.depth": radius / 2}))
        limit = turning.half_width_limit(cut, feed, floor=floor, quick=self.quick, dtype=self.dtype)
        crosses = jnp.isfinite(limit.value)
        depth = depth_at(radius, jnp.where(crosses, limit.value, 0), angle)

        def holds_at(depth: Any) -> Any:
            return Along(values.setup, is_inside)(depth, values)

        start, end = search_ends(values)
        first, last = depth_at(radius, feed / 2 * (1 + 1e-9), angle), end - 1e-12 * (end - start)
        finite = (
            crosses & (depth <= end) & (depth < deepest_modelled(values)) & (depth < values.get(RANGE_END, DEEPEST))
        )
        trusted = limit.status == Status.TRUSTED
        status = jnp.where(trusted & ~finite & ~holds_at(last), Status.OUTSIDE_MODEL, limit.status)
        # Past its first limit a cut may be stable again, which only a search can tell.
        early = (limit.status == Status.UNSTABLE_AT_START) | (crosses & (depth < start))
        status = jnp.where(early & (start > first), Status.NOT_CONVERGED, status)
        status = jnp.where(holds_at(first) & (first < end), status, Status.OUTSIDE_MODEL)
        return turning.Limit.of(depth, limit.omega, cut.period, finite, status)
