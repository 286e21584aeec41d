"""[fit]: the measurements to calibrate a study with, and the parameters that may change."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, field_validator

from jaxchatter._errors import InputError, prefixed
from jaxchatter.study.file._coupled import flattened
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import parse_value, with_ends
from jaxchatter.study.file._table import TapKeys, Words

if TYPE_CHECKING:
    from jaxchatter.study.uncertainty._samples import Distribution

MAX_FREE = 16
NO_DATA = 'fit.data: missing. Give the path of the table of cuts, such as data = "cuts.csv".'


class SpindleTapKeys(TapKeys):
    """One of [fit.taps], without the paths that say how the tool stood."""

    file: str
    direction: Literal["x", "y"] | None = None


class FitTable(TapKeys):
    key = "fit"
    shapes_kernel = False

    data: str | None = None
    free: Words = Field(default_factory=list)
    taps: dict[str, Any] = Field(default_factory=dict, max_length=16)
    bounds: dict[str, Any] = Field(default_factory=dict)
    priors: dict[str, Any] = Field(default_factory=dict)
    particles: int = Field(512, ge=128, le=16384)
    loss: Literal["likelihood", "rss"] = "likelihood"
    starts: int | None = Field(None, ge=1, le=4096)
    seed: int = Field(0, ge=0)
    by: Words | None = Field(None, min_length=1)
    labels: dict[str, str] = Field(default_factory=dict)

    @field_validator("bounds", "units", mode="before")
    @classmethod
    def _by_path(cls, given: Any) -> Any:
        return dict(flattened(given)) if isinstance(given, dict) else given

    def check(self, description: Description, prefix: str) -> None:
        if not description.uses("fit"):
            return
        if self.taps or "clamp" in self.free:
            self._check_spindle()
            return
        if self.data is None and not self.priors:
            raise InputError(NO_DATA)
        free = self.paths(description)
        if len(free) > MAX_FREE:
            raise InputError(f"fit.free: there are more than {MAX_FREE} parameters. Fix those that you know best.")
        for path in free:
            description.parameter(path, "fit.free")
            if free.count(path) > 1:
                raise InputError(f"fit.free: {path} is listed twice. Remove one.")
            if path == "spindle.variation_frequency":
                raise InputError(f"fit.free: {path} has no derivative, as the period jumps with it. Give its value.")
        for path in sorted(self.distributions(description).keys() - free):
            raise InputError(f'fit.priors."{path}": this parameter is not fitted. Add it to fit.free, or remove this.')
        self.ranges(description)

    def _check_spindle(self) -> None:
        if not self.taps:
            raise InputError(
                'fit.taps: missing. Give each, as in taps.short = { file = "a.csv", "bar.length" = "30 mm" }.'
            )
        if "clamp" not in self.free or set(self.free) - {"clamp", "bar.damping_ratio"}:
            raise InputError('fit.free: taps give the spindle and the damping of the tool. Write free = ["clamp"].')
        for key in sorted(self.model_fields_set & {"data", "bounds", "priors", "by"}):
            raise InputError(
                f"fit.{key}: cannot be used with fit.taps. Fit the spindle first, and the rest afterwards."
            )

    def distributions(self, description: Description) -> "dict[str, Distribution]":
        from jaxchatter.study.uncertainty._samples import distributions

        return distributions(description, self.priors, "fit.priors")

    def paths(self, description: Description) -> list[str]:
        """Without `free`, the parameters that have priors are fitted."""
        return self.free or list(self.distributions(description))

    def ranges(self, description: Description) -> dict[str, tuple[float, float]]:
        """`bounds` in dataset units."""
        ranges = {}
        for path, ends in self.bounds.items():
            parameter = with_ends(description.parameter(path, "fit.bounds"))
            with prefixed(f'fit.bounds."{path}"'):
                if path not in self.paths(description):
                    raise InputError("this parameter is not fitted. Add it to fit.free, or remove its bounds.")
                if not isinstance(ends, list) or len(ends) != 2:
                    raise InputError(f"{ends!r} is no range. Give [least, greatest].")
                low, high = (parse_value(parameter, end) for end in ends)
                if low >= high:
                    raise InputError("the first end is not below the second. Give [least, greatest].")
            ranges[path] = low, high
        return ranges
