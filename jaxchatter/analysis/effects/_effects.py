"""Global sensitivity: the variance of a result, split among the dimensions of its grid.

With V_S the variance of the mean of y at given values of the factors S, F all factors and V the variance of y:

    first order = V_i / V,    interaction = (V_ij − V_i − V_j) / V,    total = (V_F − V_(F without i)) / V.

Uncertain inputs share one dimension, `sample`, so their indices are estimates: see `_uncertain_effects`.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxchatter import readers
from jaxchatter._errors import ChatterWarning, InputError, did_you_mean, prefixed
from jaxchatter.analysis._source import MEASURES, SAMPLE, Source, dataset_of, find_name, limit_range, opened
from jaxchatter.analysis.effects._complete import Survey, complete_part
from jaxchatter.analysis.effects._factorial import factorial_dataset
from jaxchatter.analysis.effects._marginals import GridReader, marginals
from jaxchatter.analysis.effects._uncertain_effects import by_classes, total_indices, uncertain_inputs
from jaxchatter.readers.units._units import parse_quantity
from jaxchatter.study.file._choices import WORDS
from jaxchatter.sweep import is_result
from jaxchatter.sweep._progress import Meter

if TYPE_CHECKING:
    import xarray as xr

Scale = Literal["linear", "log", "reciprocal"]
_SCALES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": np.asarray,
    "log": np.log,
    "reciprocal": np.reciprocal,
}


@dataclass(frozen=True, eq=False)
class Factor:
    """`means` are the response's at each of the `levels`, in rising order, or a study's words as they are listed.

    `effect` is the last less the first. The levels of an uncertain input are the middles of classes of its samples.
    Its `total` is NaN where that cannot be estimated, as for a posterior's correlated samples.
    """

    name: str
    long_name: str
    units: str
    levels: np.ndarray
    means: np.ndarray
    effect: float
    first_order: float
    total: float


@dataclass(frozen=True)
class Interaction:
    """The second-order index of two factors. Where both have two levels, `effect` is the classical one."""

    factors: tuple[str, str]
    second_order: float
    effect: float | None


@dataclass(frozen=True, eq=False)
class Effects:
    """Factors by falling total index, and interactions by falling index.

    `mean`, `variance` and the effects are on the `scale`, and `units` are the variable's own. `residual` is the share
    of the variance that no factor explains: that of repeats, and of what is no factor. `notes` say what was
    done about infinite limits and flagged points.
    """

    variable: str
    long_name: str
    units: str
    scale: str
    points: int
    mean: float
    variance: float
    factors: tuple[Factor, ...]
    interactions: tuple[Interaction, ...]
    residual: float
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> Factor:
        """A factor by its name or path."""
        by_name = {factor.name: factor for factor in self.factors}
        return by_name[find_name(name, list(by_name), "factor")]


def is_table(path: str | Path) -> bool:
    return not is_result(path) and Path(path).suffix.lower() != ".toml"


def global_sensitivity(
    source: "Source | readers.Table",
    variable: str | None = None,
    *,
    factors: Sequence[str] | None = None,
    scale: Scale = "linear",
    cap: float | str | None = None,
    progress: bool = False,
) -> Effects:
    """Main effects, interactions and Sobol indices over a full grid, on which every value of an axis is as likely.

    Speeds from `num = "auto"` are uneven, and each counts for the range that it stands for.

    Args:
        source: A result, which is read in blocks; a study, which is run; or a table of a full factorial experiment.
        variable: The response. By default the limit, or else the measure of stability, or a table's last column.
        factors: Dimensions, uncertain inputs or columns. By default all. The others count as scatter.
        scale: Analyse the response itself, its natural logarithm, or its reciprocal, which is 0 for an infinite limit.
        cap: Values past this one count as equal to it. For infinite limits it defaults to the end of `limit_range`.
        progress: Show it on standard error, once a study has run for a few seconds.
    """
    if scale not in _SCALES:
        raise InputError(f'scale: "{scale}" is not a choice. {did_you_mean(scale, _SCALES)}')
    factors = [factors] if isinstance(factors, str) else factors
    if isinstance(source, str | Path) and is_table(source):
        source = readers.read_table(source)
    if isinstance(source, readers.Table):
        dataset = factorial_dataset(source, variable, factors)
        with prefixed(source.source):
            return _analyse(dataset, None, list(map(str, dataset.coords)), scale, cap)
    with opened(source) as given:
        meter = Meter(progress)
        return _analyse(dataset_of(given, meter), variable, factors, scale, cap, partial(total_indices, given, meter))


def _analyse(
    dataset: "xr.Dataset",
    variable: str | None,
    factors: Sequence[str] | None,
    scale: str,
    cap: float | str | None,
    totals_of: Callable[..., Mapping[str, float]] = lambda *_: {},
) -> Effects:
    names = [str(name) for name in dataset.data_vars if name != "status"]
    preferred = [name for measure in MEASURES for name in sorted(names) if name.startswith(measure)]
    name = find_name(variable or next(iter(preferred + names), "limit"), names, "variable")
    dims = [str(dim) for dim in dataset[name].dims]
    uncertain = uncertain_inputs(dataset[name])
    chosen = [find_name(factor, [*dims, *uncertain], "dimension") for factor in factors or ()]
    chosen = chosen or [*(dim for dim in dims if dim != SAMPLE), *uncertain]
    axes = tuple(axis for axis, dim in enumerate(dims) if dim in chosen and dataset.sizes[dim] > 1)
    inputs = [input_name for input_name in uncertain if input_name in chosen]
    if not axes and not inputs:
        raise InputError("no factor has two or more values. Sweep the parameters whose effects you want.")
    grid, survey, notes = complete_part(GridReader(dataset, name))
    transform, shift = _transform(grid, survey, scale, cap, notes)
    pairs, sample = list(itertools.combinations(axes, 2)), (dims.index(SAMPLE),) if inputs else ()
    # With all the uncertain inputs as factors, the samples are no scatter.
    every = tuple(sorted({*axes, *sample})) if inputs == uncertain else axes
    without = {axis: tuple(other for other in every if other != axis) for axis in axes}
    subsets = {(), every, sample, *((axis,) for axis in axes), *pairs, *without.values()}
    squares, means = marginals(grid, subsets, transform)
    variance = squares[tuple(range(len(dims)))] - squares[()]
    if not variance > (1e-14 * shift) ** 2:
        raise InputError(f"{name} is the same everywhere, so nothing has an effect. Choose another variable or cap.")
    share = {kept: (square - squares[()]) / variance for kept, square in squares.items()}
    coordinates = {axis: grid.dataset[dims[axis]] for axis in axes}
    orders = {axis: _order(coordinate) for axis, coordinate in coordinates.items()}

    def factor(axis: int) -> Factor:
        coordinate, own = coordinates[axis], means[(axis,)][orders[axis]]
        indices = np.clip([share[(axis,)], share[every] - share[without[axis]]], 0, 1).tolist()
        levels = coordinate.values[orders[axis]]
        return Factor(dims[axis], *_labels(coordinate), levels, own + shift, float(own[-1] - own[0]), *indices)

    def uncertain_factor(input_name: str) -> Factor:
        levels, own, explained = by_classes(grid.dataset[input_name].values, means[sample])
        first_order = float(np.clip(explained / variance, 0, 1))
        total = float(np.clip(totals.get(input_name, math.nan), first_order, 1))
        effect = float(own[-1] - own[0])
        return Factor(input_name, *_labels(grid.dataset[input_name]), levels, own + shift, effect, first_order, total)

    def interaction(i: int, j: int) -> Interaction:
        effect = None
        if grid.shape[i] == grid.shape[j] == 2:
            effect = float(np.diff(np.diff(means[i, j][np.ix_(orders[i], orders[j])], axis=0)).item() / 2)
        return Interaction((dims[i], dims[j]), max(0.0, share[i, j] - share[(i,)] - share[(j,)]), effect)

    totals = totals_of(grid, inputs, transform) if inputs else {}
    if inputs and not totals:
        notes.append("The uncertain inputs have no total index, which needs independent samples and their study.")
    ranked = [*map(factor, axes), *(estimated := list(map(uncertain_factor, inputs)))]
    explained = share[every] + sum(factor.first_order for factor in estimated if inputs != uncertain)
    for note in notes:
        warnings.warn(note, ChatterWarning, stacklevel=3)
    return Effects(
        name,
        *_labels(dataset[name]),
        scale=scale,
        points=math.prod(grid.shape),
        mean=float(means[()] + shift),
        variance=variance,
        factors=tuple(sorted(ranked, key=lambda factor: -np.fmax(factor.total, factor.first_order))),
        interactions=tuple(sorted(itertools.starmap(interaction, pairs), key=lambda pair: -pair.second_order)),
        residual=max(0.0, 1 - explained),
        notes=tuple(notes),
    )


def _order(coordinate: "xr.DataArray") -> np.ndarray:
    written = coordinate.attrs.get("parameter") in WORDS
    return np.arange(coordinate.size) if written else np.argsort(coordinate.values, kind="stable")


def _labels(array: "xr.DataArray") -> tuple[str, str]:
    return str(array.attrs.get("long_name", array.name)), str(array.attrs.get("units", ""))


def _transform(
    grid: GridReader, survey: Survey, scale: str, cap: float | str | None, notes: list[str]
) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """The capped response on its scale, less a shift that keeps sums of squares from cancelling; and that shift."""
    start, end = limit_range(grid.dataset[grid.name])
    units = _labels(grid.dataset[grid.name])[1]
    infinite = f"{survey.infinite:,} of {math.prod(grid.shape):,} values of {grid.name} are infinite"
    with prefixed("cap"):
        top = parse_quantity(cap, units or "1") if isinstance(cap, str) else cap
    if top is None and survey.infinite and math.isfinite(end):
        top = end
    if survey.infinite and top is None and scale != "reciprocal":
        raise InputError(
            f"{infinite}, so it has no variance. Give the greatest value that matters (--cap), or analyse the "
            "reciprocal (--scale reciprocal)."
        )
    if survey.infinite and top is not None:
        notes.append(f"{infinite}. They count as {top:g}{'' if units in ('', '1') else f' {units}'}.")
    if scale != "linear" and min(survey.low, math.inf if top is None else top) <= 0:
        raise InputError(f"{grid.name} is not positive everywhere, so it has no {scale} scale. Use the linear one.")

    def scaled(values: np.ndarray) -> np.ndarray:
        if top is not None:
            values = np.where(np.isinf(values), top, (np.maximum if start > end else np.minimum)(values, top))
        return _SCALES[scale](values)

    shift = float(scaled(grid.values(grid.boxes()[0])).mean())
    return lambda values: scaled(values) - shift, shift
