"""The limit of a study's load over speed: from a stored result, or solved for at any speeds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from jaxchatter.analysis._regrid import inputs_of, run_on, with_values
from jaxchatter.analysis._source import PERCENTILE, SAMPLE, SPEED
from jaxchatter.analysis._uncertainty import propagate_uncertainty
from jaxchatter.solvers.status import Status
from jaxchatter.sweep import Sweep

if TYPE_CHECKING:
    import xarray as xr

_MAX_FINER_POINTS = 2**17
_MAX_DIVISIONS = 32
_LEAST_SPEEDS = 256  # fewer would need a compilation of their own


def trusted(block: "xr.Dataset") -> "xr.DataArray":
    return block["limit"].where(block["status"] == Status.TRUSTED.value)


@dataclass(frozen=True)
class Scan:
    """`limits` holds `limit` and `status` on a grid. Of samples, it has the limit that the share `risk` has reached."""

    sweep: Sweep
    risk: float
    limits: "xr.Dataset"

    @classmethod
    def of(cls, given: object, sweep: Sweep, load: str, risk: float) -> "Scan":
        """The result that is `given` serves if it holds the limit that the sweep would compute."""
        import xarray as xr

        axes = [axis.name for axis in sweep.axes]
        if not (
            isinstance(given, xr.Dataset)
            and {"limit", "status"} <= given.keys()
            and given["limit"].attrs.get("parameter") == load
            and {SPEED, SAMPLE} & set(axes) <= given.sizes.keys()
            and all(each.name in given.coords for each in inputs_of(sweep).values())
        ):
            return cls(sweep, risk, _at_risk(sweep.run(), risk))
        swept_load = {dim: 0 for dim in given.sizes if dim not in axes}
        return cls(sweep, risk, _at_risk(given[["limit", "status"]].isel(swept_load, drop=True), risk))

    @property
    def names(self) -> dict[str, str]:
        """The coordinate of each swept path but the speed."""
        others = (axis for axis in self.sweep.axes if axis.name not in (SPEED, SAMPLE))
        return {path: each.name for axis in others for path, each in axis.inputs.items()}

    @property
    def speeds(self) -> np.ndarray:
        return np.unique(self.limits[SPEED].values)

    def step(self, speed: float) -> float:
        """The grid's spacing at this speed."""
        return float(np.interp(speed, self.speeds, np.gradient(self.speeds)))

    def finer(self, divisions: float) -> "Scan | None":
        """With each step of speed divided, as far as that stays a small job. None if it cannot."""
        samples = math.prod(axis.size for axis in self.sweep.axes if axis.name == SAMPLE)
        affordable = _MAX_FINER_POINTS // (samples * self.limits["status"].size)
        speeds = self.speeds
        parts = math.ceil(min(max(divisions, _LEAST_SPEEDS / speeds.size), _MAX_DIVISIONS, affordable))
        if parts < 2:
            return None
        divided = np.interp(np.arange((speeds.size - 1) * parts + 1) / parts, np.arange(speeds.size), speeds)
        settings = {path: self.limits[name].values for path, name in self.names.items()}
        return replace(self, limits=self._solve(settings, divided))

    def line(self, settings: Mapping[str, float], speeds: np.ndarray) -> np.ndarray:
        """The limit at one value of each other parameter, and NaN where it is flagged."""
        return trusted(self._solve(settings, speeds)).values.ravel()

    def _solve(self, settings: Mapping[str, np.ndarray | float], speeds: np.ndarray) -> "xr.Dataset":
        values = {path: np.atleast_1d(each) for path, each in settings.items()} | {"spindle.speed": speeds}
        axes = [axis if axis.name == SAMPLE else with_values(axis, values) for axis in self.sweep.axes]
        return _at_risk(run_on(self.sweep, axes), self.risk)


def _at_risk(result: "xr.Dataset", risk: float) -> "xr.Dataset":
    if SAMPLE not in result.dims:
        return result
    summary = propagate_uncertainty(result, [100 * risk]).isel({PERCENTILE: 0}, drop=True)
    return summary.rename({f"limit_{PERCENTILE}": "limit"})[["limit", "status"]]
