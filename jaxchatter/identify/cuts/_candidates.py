"""The cuts that a study's ranges allow. The load of a cut is its width or its depth."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.analysis.speeds._bounds import Bounds
from jaxchatter.identify._draft import Draft
from jaxchatter.identify.cuts._margins import CutModel, Predictor
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._grid import parse_grid, path_entries
from jaxchatter.study.file._parameter import parse_value, with_ends
from jaxchatter.study.file._test_cuts import Cuts
from jaxchatter.study.file.tables.spindle import CUTTING_SPEED, SPEED, SPEEDS, diameter_of

_SETTINGS = {"turning": 256, "milling": 96}  # besides the load
_MOST_CASES = 2048
_LOADS, _STEP = 96, 0.04  # at most so many, and else so far apart in the logarithm
_LIGHTEST = 0.004  # of the heaviest load, in a range from zero
_BEYOND = 1.5  # times the heaviest cut so far, or the greatest limit
_HEAVY = 0.005  # m. With no range, limits are searched for up to a few times this.

Settings = dict[str, np.ndarray]


def size_of(settings: Mapping[str, np.ndarray]) -> int:
    return max(map(len, settings.values()), default=1)


def taken(settings: Mapping[str, np.ndarray], index: np.ndarray | list[int]) -> Settings:
    return {path: values[index] for path, values in settings.items()}


def as_cuts(draft: Draft, settings: Settings, load: str) -> Cuts:
    count, along = size_of(settings), draft.description.solve.limit or load
    unknown = np.full(count, np.nan)
    return Cuts("[sweep]", along, np.arange(count), settings, np.zeros(count, int), unknown, unknown)


def offered_cuts(draft: Draft, made: Cuts | None, load: str, rng: np.random.Generator) -> Settings:
    """Speeds and loads lie anywhere in a range, and all else at the values that the study or the `made` cuts have."""
    description = draft.description
    if load in description.formulas:
        raise InputError(f"{description.line_of(load)}: each suggested cut comes with its own {load}. Remove it.")
    if load in draft.free:
        raise InputError(f"fit: {load} is a setting of each cut, so it cannot be fitted too. Remove it from [fit].")
    axes = [taken(axis, axis[load] > 0) if load in axis else axis for axis in _axes(draft, made, load, rng)]
    paths = {path for axis in axes for path in axis}
    if not paths.union(description.given, description.formulas) & set(SPEEDS):
        raise InputError('sweep: add "spindle.speed" = { start, stop, num }, the speeds to choose from.')
    if not all(map(size_of, axes)):
        raise InputError(f"sweep: every {load} is zero, and that is no cut. Give the sizes to choose from.")
    others, most = [axis for axis in axes if axis.keys() != {load}], _SETTINGS[description.operation]
    if any(load in axis for axis in others):  # the cases list whole cuts
        return _spread(axes, _MOST_CASES, rng)
    settings = _spread(others, most, rng)
    loads = next((axis[load] for axis in axes if load in axis), None)
    loads = _loads(draft, made, settings, load) if loads is None else _spread([{load: loads}], _LOADS, rng)[load]
    count = size_of(settings)
    return {path: np.repeat(values, len(loads)) for path, values in settings.items()} | {load: np.tile(loads, count)}


def _axes(draft: Draft, made: Cuts | None, load: str, rng: np.random.Generator) -> list[Settings]:
    description, sweep = draft.description, draft.document.get("sweep", {})
    grid, written = parse_grid(sweep, description), dict(path_entries(sweep, "", description))
    axes = [{path: x for path, x in axis.values.items() if path not in draft.free} for axis in grid]
    ranges = {path for path, entry in written.items() if isinstance(entry, dict) and "start" in entry}
    for path, values in made.settings.items() if made else ():
        alike = set(SPEEDS) if path in SPEEDS else {path}
        if path != load and not alike & draft.swept and (np.ptp(values) or not alike & description.given.keys()):
            axes.append({path: np.unique(values)})
            ranges.add(path)
    for axis in axes:
        for path in axis.keys() & ranges & {*SPEEDS, load}:
            low, high = axis[path].min(), axis[path].max()
            if path == load:
                axis[path] = _load_steps(low, high) if high > 0 else axis[path]
            else:  # shifted at random, so that a later call sees other speeds
                count = _SETTINGS[description.operation] - 2
                shares = np.append((np.arange(count) + rng.random(count)) / count, [0, 1])
                axis[path] = _rounded(low * (high / low) ** shares, 4, low, high)
    if not any(axis.keys() & SPEEDS for axis in axes):
        axes += [{path: np.array([description.given[path]])} for path in SPEEDS if path in description.given]
    return list(filter(None, axes))


def _spread(axes: list[Settings], most: int, rng: np.random.Generator) -> Settings:
    """Every point of the grid, or a Latin hypercube of so many."""
    sizes = list(map(size_of, axes))
    if math.prod(sizes) <= most:
        places = list(np.indices(sizes).reshape(len(sizes), -1)) if sizes else []
    else:
        places = [((rng.permutation(most) + rng.random(most)) * size / most).astype(int) for size in sizes]
    return {path: x[place] for axis, place in zip(axes, places, strict=True) for path, x in axis.items()}


def _rounded(values: np.ndarray, digits: int, low: float, high: float) -> np.ndarray:
    """As they would be dialled in."""
    return np.unique(np.clip([float(f"{value:.{digits}g}") for value in values], low, high))


def _load_steps(low: float, high: float) -> np.ndarray:
    low = low if low > 0 else float(f"{_LIGHTEST * high:.3g}")
    count = int(np.clip(np.log(high / low) / _STEP, 16, _LOADS))
    return _rounded(np.geomspace(low, high, count), 3, low, high)


def _loads(draft: Draft, made: Cuts | None, settings: Settings, load: str) -> np.ndarray:
    """With none in the sweep: solve.limit_range, or else around the cuts made so far, or the study's own limits."""
    description = draft.description
    if description.solve.limit == load and (ends := description.solve.limit_range):
        return _load_steps(*sorted(parse_value(with_ends(description.parameters[load]), end) for end in ends))
    sizes = np.zeros(0)
    if made:
        sizes = np.append(made.settings.get(load, []), made.limit if made.along == load else [])
    if not np.isfinite(sizes).any():
        cuts = replace(as_cuts(draft, settings | {load: np.full(size_of(settings), _HEAVY)}, load), along=load)
        sizes = CutModel(draft, cuts, {}).limits()(cuts.settings).value
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not sizes.size:
        raise InputError(f'sweep: add "{load}" = {{ start, stop, num }}, the sizes of cut to choose from.')
    return _load_steps(float(f"{sizes.min() / 3:.2g}"), float(f"{_BEYOND * sizes.max():.3g}"))


def in_speeds_of(offered: Settings, made: Cuts, description: Description) -> Cuts:
    """The table may give spindle speeds where the study sweeps cutting speeds, or the other way round."""
    settings = dict(made.settings)
    cutting_speed_per_rpm = np.pi / 60 * description.at(settings).get(diameter_of(description), np.nan)
    for own, other, factor in (
        (SPEED, CUTTING_SPEED, cutting_speed_per_rpm),
        (CUTTING_SPEED, SPEED, 1 / cutting_speed_per_rpm),
    ):
        if own in made.settings and other in offered:
            settings[other] = settings.pop(own) * factor
    return replace(made, settings=settings)


class SpindleLimits:
    """The steady cut of a predictor's study, at the middle values of its parameters."""

    def __init__(self, margins: Predictor, load: str) -> None:
        kernel, self.load = margins.study.grid_kernel, load
        self.bounds = Bounds.of(replace(kernel.description, limit=load, limit_range=None), kernel.constants, {}, 0.5)

    def removal_rate(self, cuts: Mapping[str, np.ndarray]) -> np.ndarray:
        """Up to a factor, where the study lacks the feed or the diameter."""
        loads = self.bounds.cuts.description.at(cuts)[self.load]
        return loads * self.bounds.rate_per_load(cuts, loads)

    def can_drive(self, cuts: Settings) -> Settings:
        """Those within the power and the torque of [machine]."""
        within = np.ones(size_of(cuts), bool)
        for ceiling in self.bounds.ceilings(cuts, cuts[self.load]).values():
            within &= cuts[self.load] <= ceiling
        if not within.any():
            raise InputError("machine: the spindle can drive no cut in the study's ranges. Sweep lighter ones.")
        return taken(cuts, within)
