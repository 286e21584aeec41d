"""The distributions of [uncertainty], and the dimension `sample` that is drawn from them."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxchatter._errors import InputError, prefixed
from jaxchatter.study.file._description import Description, Dimension
from jaxchatter.study.file._grid import path_entries
from jaxchatter.study.file._parameter import Parameter, bounds_text, parse_value, with_ends
from jaxchatter.study.file._table import StudyTable
from jaxchatter.study.uncertainty._joint import Joint, read_joint, warn_of_doubts
from jaxchatter.study.uncertainty._spindle import spindle_samples, with_tool_errors

SAMPLE = "sample"

_KEYS = {
    "normal": ("mean", "std", "relative_std", "low", "high"),
    "lognormal": ("mean", "median", "std", "relative_std", "low", "high"),
    "uniform": ("low", "high", "tolerance", "relative_tolerance"),
    "triangular": ("mode", "low", "high", "tolerance", "relative_tolerance"),
}
# The shares of a distribution outside its parameter's range that earn a warning, and a refusal.
_NOTABLE, _EXCESSIVE = 0.01, 0.6


def stratified(seed: int, name: str, count: int) -> np.ndarray:
    """One column of a Latin hypercube: a number from each of `count` equal parts of [0, 1), shuffled.

    Each name has its own stream, so that adding or reordering parameters leaves the others' samples as they were.
    """
    random = np.random.default_rng([seed, *name.encode()])
    return (random.permutation(count) + random.random(count)) / count


@dataclass(frozen=True)
class Distribution:
    """One of scipy.stats' with its arguments, cut off at `ends`. `centre` is the nominal value."""

    name: str
    arguments: tuple[float, ...]
    centre: float
    ends: tuple[float, float] = (-math.inf, math.inf)

    def within(self, parameter: Parameter, warn: Callable[[str], None]) -> "Law":
        from scipy import stats

        law = getattr(stats, self.name)(*self.arguments)
        low, high = max(self.ends[0], parameter.low), min(self.ends[1], parameter.high)
        first, last = law.cdf([low, high])
        if not last > first:
            raise InputError("the distribution has no width between its ends. Check the values and their units.")
        lost = 1 - (last - first) / np.ptp(law.cdf(self.ends))
        cause = f"{lost:.0%} of the distribution is out of range, as it must be {bounds_text(parameter)}"
        remedy = "Check its width: std and tolerance are absolute, relative_std and relative_tolerance are shares."
        if lost > _EXCESSIVE:
            raise InputError(f"{cause}. {remedy}")
        if lost > _NOTABLE:
            warn(f"{cause}. That part is cut off. {remedy}")
        return Law(law, first, last, low, high)


class Law(NamedTuple):
    """A distribution from `low` to `high`, which are the shares `first` and `last` of the `whole` one."""

    whole: Any
    first: float
    last: float
    low: float
    high: float

    def at(self, shares: Any) -> np.ndarray:
        values = self.whole.ppf(self.first + shares * (self.last - self.first))
        return np.clip(values, np.nextafter(self.low, self.high), np.nextafter(self.high, self.low))


class _Entry(StudyTable):
    distribution: Literal["normal", "lognormal", "uniform", "triangular"]
    mean: Any = None
    median: Any = None
    mode: Any = None
    std: Any = None
    relative_std: Any = None
    low: Any = None
    high: Any = None
    tolerance: Any = None
    relative_tolerance: Any = None

    def resolve(self, parameter: Parameter, nominal: float | None) -> Distribution:
        """`nominal` is the parameter's value in its own table, which serves where the entry gives no centre."""
        keys = _KEYS[self.distribution]
        if foreign := sorted(self.model_fields_set - {"distribution", *keys}):
            raise InputError(f"a {self.distribution} distribution has no {foreign[0]}. It takes: {', '.join(keys)}.")
        self._at_most_one("mean", "median")
        centres = [self._value(key, parameter) for key in ("mean", "median", "mode")]
        centre = next((x for x in (*centres, nominal) if x is not None), None)
        low, high = (self._value(key, with_ends(parameter)) for key in ("low", "high"))
        if low is not None and high is not None and low >= high:
            raise InputError(f"low, {self.low}, is not less than high, {self.high}. Check both and their units.")
        if self.distribution in ("uniform", "triangular"):
            return self._bounded(parameter, centre, low, high)
        if centre is None:
            raise InputError("it has no centre. Add a mean, or give the parameter a value in its own table.")
        std = self._width("std", parameter, centre)
        ends = (-math.inf if low is None else low, math.inf if high is None else high)
        if not ends[0] <= centre <= ends[1]:
            raise InputError("the centre is not between low and high. Check the values and their units.")
        if self.distribution == "normal":
            return Distribution("norm", (centre, std), centre, ends)
        if centre <= 0:
            raise InputError("a lognormal distribution is for positive values. Give a positive mean, or use normal.")
        # With w = exp σ², the mean is median × √w, and the variance is mean² × (w − 1).
        ratio = std / centre
        w = 1 + ratio * ratio if self.median is None else 0.5 + math.hypot(0.5, ratio)
        median = centre / math.sqrt(w) if self.median is None else centre
        return Distribution("lognorm", (math.sqrt(math.log(w)), 0.0, median), centre, ends)

    def _bounded(
        self, parameter: Parameter, centre: float | None, low: float | None, high: float | None
    ) -> Distribution:
        for end in ("low", "high"):
            self._at_most_one(end, "tolerance", "relative_tolerance")
        if low is None or high is None:
            if centre is None or (self.tolerance is None and self.relative_tolerance is None):
                raise InputError("give low and high, or a tolerance about the parameter's value in its own table.")
            half = self._width("tolerance", parameter, centre)
            low, high = centre - half, centre + half
        elif self.distribution == "uniform" or centre is None:
            centre = (low + high) / 2
        if self.distribution == "uniform":
            return Distribution("uniform", (low, high - low), centre)
        if not low <= centre <= high:
            raise InputError("the mode is not between low and high. Give one that is.")
        return Distribution("triang", ((centre - low) / (high - low or 1), low, high - low), centre)

    def _width(self, key: str, parameter: Parameter, centre: float) -> float:
        self._at_most_one(key, f"relative_{key}")
        given = getattr(self, key)
        if parameter.unit != "1" and str(given).endswith("%"):
            raise InputError(f'{key} takes a value with a unit. For a share, write relative_{key} = "{given}".')
        if width := self._value(key, Parameter(parameter.unit, key)):
            return width
        share = self._value(f"relative_{key}", Parameter("1", f"relative_{key}"))
        if share is None:
            raise InputError(f"it has no width. Add {key}, or relative_{key} as a share of the centre.")
        if not centre:
            raise InputError(f"relative_{key} is a share of the centre, which is zero. Give {key}.")
        return share * abs(centre)

    def _value(self, key: str, parameter: Parameter) -> float | None:
        with prefixed(key):
            return None if getattr(self, key) is None else parse_value(parameter, getattr(self, key))

    def _at_most_one(self, *keys: str) -> None:
        if len(given := [key for key in keys if key in self.model_fields_set]) > 1:
            raise InputError(f"{given[0]} and {given[1]} cannot both be given. Remove one.")


def distributions(description: Description, entries: Mapping[str, Any], table: str) -> dict[str, Distribution]:
    """By path, from the `entries` of [uncertainty] or [fit.priors], which `table` names."""
    found = {}
    for path, given in path_entries(dict(entries), "", description):
        if table == "uncertainty" and "." not in path and not isinstance(given, dict):
            raise InputError(f"{table}.{path}: unknown key. Give samples, seed, file, or a parameter's path in quotes.")
        parameter, key = description.parameter(path, table), f'{table}."{path}"'
        if path in found:
            raise InputError(f"{key}: it varies twice, with and without quotes. Remove one.")
        if not isinstance(given, dict) or "distribution" not in given:
            example = '{ distribution = "normal", relative_std = 0.05 }'
            raise InputError(f"{key}: name a distribution ({', '.join(_KEYS)}), as in {example}.")
        entry = _Entry.parse(key, given)
        with prefixed(key):
            found[path] = entry.resolve(parameter, description.given.get(path, parameter.default))
    return found


def law_of(description: Description, table: str, path: str, distribution: Distribution) -> Law:
    with prefixed(key := f'{table}."{path}"'):
        return distribution.within(description.parameters[path], lambda text: description.warn(f"{key}: {text}"))


def _uncertain(description: Description, swept: Collection[str]) -> tuple[dict[str, Distribution], Joint | None]:
    entries, joint = dict(description.tables["uncertainty"].model_extra or {}), read_joint(description)
    for path in (paths := [*dict(path_entries(entries, "", description)), *(joint.values if joint else ())]):
        if path in swept or paths.count(path) > 1:
            raise InputError(
                f'uncertainty."{path}": it varies twice, in [uncertainty], its file, [sweep] or the cases. Remove one.'
            )
    return distributions(description, entries, "uncertainty"), joint


def uncertain_paths(description: Description) -> list[str]:
    """Those that [uncertainty] lists, or that its file holds."""
    own, joint = _uncertain(description, ())
    return [*own, *(joint.values if joint else ())]


def with_nominal_values(description: Description, sweep: Any) -> Description:
    """A parameter that its own table leaves out stands at the centre of its distribution, its samples or its prior."""
    swept = dict(path_entries(sweep, "", description)) if isinstance(sweep, dict) else {}
    own, joint = _uncertain(description, swept)
    fit: Any = description.tables["fit"]
    priors = {path: prior for path, prior in fit.distributions(description).items() if path not in swept}
    centres = {path: law.centre for path, law in (priors | own).items()}
    centres |= {path: float(np.median(x)) for path, x in joint.values.items()} if joint else {}
    return replace(description, given={**centres, **description.given})


def drawn(description: Description, whole: bool = False) -> Joint:
    """The samples of [uncertainty], with those of a fitted [clamp] for whatever does not vary otherwise.

    There are as many as its file or else the clamp has, if `whole` or unless it says how many.
    """
    table: Any = description.tables["uncertainty"]
    own, joint = _uncertain(description, description.swept)
    varying = {*own, *description.swept, *description.derived, description.limit, *(joint.values if joint else ())}
    spindle = Joint({path: x for path, x in spindle_samples(description).items() if path not in varying}, {})
    warn_of_doubts(description, spindle, "clamp.samples")
    if joint:
        warn_of_doubts(description, joint, table.file)
    stored = joint or (spindle if spindle.values else None)
    count = stored.size if stored and (whole or "samples" not in table.model_fields_set) else table.samples
    joint = (joint or Joint({}, {})).drawn(count, table.seed)
    values = with_tool_errors(description, {**spindle.drawn(count, table.seed).values, **joint.values}, table.seed)
    for path, law in own.items():
        values[path] = law_of(description, "uncertainty", path, law).at(stratified(table.seed, path, count))
    return joint._replace(values=values)


def with_samples(description: Description) -> Description:
    """The description of the whole grid, whose last dimension is `sample`."""
    samples = drawn(description)
    label = (SAMPLE, np.arange(samples.size), {"units": "1", "long_name": SAMPLE})
    sampled = replace(
        description, dimensions=(*description.dimensions, Dimension(SAMPLE, samples.values, (label,))), quiet=True
    )
    sampled.check()
    return sampled
