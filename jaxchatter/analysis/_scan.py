"""The limit of a study's load over speed: from a stored result, or solved for at any speeds."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter._lobes import SPEEDS, speed_among
from jaxchatter.analysis._regrid import arrays_of, inputs_of, run_on, up_to_edge, with_axes
from jaxchatter.analysis._source import PERCENTILE, SAMPLE
from jaxchatter.analysis._stored import compare, stored_axes
from jaxchatter.analysis._uncertainty import summarise
from jaxchatter.solvers.status import Status
from jaxchatter.study import Study
from jaxchatter.study._door import as_numbers, limit_strays, near_jumps, sample_by_status, with_values
from jaxchatter.sweep import Sweep, iter_blocks
from jaxchatter.sweep._door import Advance, Meter, loaded

if TYPE_CHECKING:
    import xarray as xr

    from jaxchatter.study._door import Cause

_MAX_FINER_POINTS = 2**17
_MAX_DIVISIONS = 32
_LEAST_SPEEDS = 256  # fewer would need a compilation of their own


def speed_path(sweep: Sweep) -> str:
    return speed_among(sweep.schema.dims).replace("_", ".", 1)


def trusted(block: "xr.Dataset") -> "xr.DataArray":
    return block["limit"].where(block["status"] == Status.TRUSTED.value)


@dataclass(frozen=True)
class Scan:
    """`limits` holds `limit` and `status` on a grid. Of samples, it has the limit that the share `risk` has reached.

    A cut that is stable up to the model's edge has that as its limit, and `edges` gathers those with their causes.
    `flags` say why the grid's other flagged points are. `stored` limits were not solved for here. `strays` multiply
    the limits of a posterior's samples, as real limits scatter about the fitted one.
    """

    study: Study
    sweep: Sweep
    risk: float
    limits: "xr.Dataset"
    stored: bool
    flags: tuple[str, ...]
    edges: "dict[float, Cause]" = field(default_factory=dict)
    strays: np.ndarray | None = None

    @classmethod
    def of(cls, given: "Study | xr.Dataset", study: Study, risk: float, meter: Meter) -> "Scan":
        """Over the grid of the result that is `given`, whose values serve if they are the limit that is wanted."""
        sweep, result = study.to_sweep(progress=meter.shows) if isinstance(given, Study) else study._sweep(), None
        if not isinstance(given, Study):
            sweep = with_axes(sweep, stored_axes(sweep, given))
            if np.ptp(inputs_of(sweep)[speed_path(sweep)].values) == 0:
                raise InputError("the result is cut to one speed. Leave it the speeds to choose from.")
            result = _stored_limits(given, sweep, str(study._description.limit))
        stored, review = result is not None, study._grid.review
        if result is None:
            with meter.stage(sweep.size) as advance:
                result = run_on(sweep, sweep.axes, advance)
        edges: dict[float, Cause] = {}
        if _has(result, Status.STABLE_TO_MODEL_EDGE):
            result, edges = up_to_edge(loaded(result), "limit", sweep, review)
        flags = review.flags(sample_by_status(sweep.axes, arrays_of(result, sweep.axes), trusted=False))
        scan = cls(study, sweep, risk, result, stored, tuple(flags), edges, limit_strays(study._description))
        return replace(scan, limits=scan._at_risk(result))

    @property
    def dim(self) -> str:
        """That of the speed, which may be a cutting speed."""
        return speed_among(self.sweep.schema.dims)

    @property
    def names(self) -> dict[str, str]:
        """The coordinate of each swept path but the speed."""
        others = (axis for axis in self.sweep.axes if axis.name not in (*SPEEDS, SAMPLE))
        return {path: each.name for axis in others for path, each in axis.inputs.items()}

    @property
    def speeds(self) -> np.ndarray:
        return np.unique(self.limits[self.dim].values)

    @property
    def samples(self) -> int:
        return math.prod(axis.size for axis in self.sweep.axes if axis.name == SAMPLE)

    def step(self, speed: float) -> float:
        """The grid's spacing at this speed."""
        return float(np.interp(speed, self.speeds, np.gradient(self.speeds)))

    def finer(self, divisions: float, advance: Advance) -> "Scan | None":
        """With each step of speed divided, as far as that stays a small job. None if it cannot."""
        affordable = _MAX_FINER_POINTS // (self.samples * self.limits["status"].size)
        speeds = self.speeds
        parts = math.ceil(min(max(divisions, _LEAST_SPEEDS / speeds.size), _MAX_DIVISIONS, affordable))
        if parts < 2:
            return None
        divided = np.interp(np.arange((speeds.size - 1) * parts + 1) / parts, np.arange(speeds.size), speeds)
        settings = {path: inputs_of(self.sweep)[path].values for path in self.names}
        labels = {name: each.variable for name, each in self.limits.coords.items() if each.dims == ("case",)}
        return replace(self, limits=self._solve(settings, divided, advance).assign_coords(labels), stored=False)

    def line(self, settings: Mapping[str, float | str], advance: Advance, speeds: np.ndarray) -> np.ndarray:
        """The limit at one value of each other parameter, and NaN where it is flagged."""
        return trusted(self._solve(numbers_of(settings), speeds, advance)).values.ravel()

    def confirmed(self, settings: Mapping[str, float | str], line: "xr.Dataset", advance: Advance) -> np.ndarray:
        """The limits of a `line` of the grid. Stored ones are solved for again, and refused if they differ."""
        if not self.stored:
            return trusted(line).values
        speeds, points = line[self.dim].values, numbers_of(settings)
        solved = self._solve(points, np.resize(speeds, max(speeds.size, _LEAST_SPEEDS)), advance)
        fresh = {name: solved[name].values.ravel()[: speeds.size] for name in ("limit", "status")}
        stored = {name: line[name].values for name in fresh}
        # A percentile is NaN on a sample that did not converge, and that says nothing against the data.
        doubtful = (np.isnan(stored["limit"]) | np.isnan(fresh["limit"])) & (self.samples > 1)
        doubtful |= near_jumps(speeds, stored["limit"])
        stored["status"] = np.where(doubtful, Status.NOT_CONVERGED, stored["status"])
        compare("limit", stored, fresh, points | {speed_path(self.sweep): speeds}, self.study)
        return np.where(np.isnan(trusted(line).values), np.nan, fresh["limit"])

    def _solve(self, settings: Mapping[str, np.ndarray], speeds: np.ndarray, advance: Advance) -> "xr.Dataset":
        values = {**settings, speed_path(self.sweep): speeds}
        axes = [axis if axis.name == SAMPLE else with_values(axis, values) for axis in self.sweep.axes]
        result, edges = up_to_edge(run_on(self.sweep, axes, advance), "limit", self.sweep, self.study._grid.review)
        self.edges.update(edges)
        return self._at_risk(result)

    def _at_risk(self, result: "xr.Dataset") -> "xr.Dataset":
        if SAMPLE not in result.dims:
            return result
        strays = self.strays
        if strays is not None and self.edges:
            strays = np.minimum(strays, 1)  # none may pass the model's edge
        summary = summarise(result[["limit", "status"]], np.array([100 * self.risk]), strays)
        summary = summary.isel({PERCENTILE: 0}, drop=True)
        return summary.rename({f"limit_{PERCENTILE}": "limit"})[["limit", "status"]]


def numbers_of(settings: Mapping[str, float | str]) -> dict[str, np.ndarray]:
    return {path: np.atleast_1d(as_numbers(path, each)) for path, each in settings.items()}


def spread(coordinates: Mapping[str, "xr.DataArray"], dims: tuple[Hashable, ...]) -> dict[str, np.ndarray]:
    """Each path's numbers, shaped to broadcast over `dims`."""
    return {path: as_numbers(path, each.variable.set_dims(dims).values) for path, each in coordinates.items()}


def _has(result: "xr.Dataset", status: Status) -> bool:
    return any((block["status"].values == status.value).any() for block in iter_blocks(result[["status"]]))


def _stored_limits(given: "xr.Dataset", sweep: Sweep, load: str) -> "xr.Dataset | None":
    axes = [axis.name for axis in sweep.axes]
    if not (
        {"limit", "status"} <= given.keys()
        and given["limit"].attrs.get("parameter") == load
        and {*SPEEDS, SAMPLE} & set(axes) <= given.sizes.keys()
        and all(each.name in given.coords for each in inputs_of(sweep).values())
    ):
        return None
    # An earlier release called a cut that is stable up to the model's edge outside the model.
    knows_edge = Status.STABLE_TO_MODEL_EDGE in np.atleast_1d(given["status"].attrs.get("flag_values", [])).tolist()
    if not knows_edge and _has(given, Status.OUTSIDE_MODEL):
        return None
    return given[["limit", "status"]].isel({dim: 0 for dim in given["status"].dims if dim not in axes}, drop=True)
