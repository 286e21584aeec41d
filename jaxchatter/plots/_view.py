"""Choosing what to draw: the variable, the axes, and where to cut the other dimensions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxchatter._errors import InputError, did_you_mean, prefixed
from jaxchatter._lobes import SPEEDS
from jaxchatter.analysis._source import MEASURES, find_name
from jaxchatter.plots._display import display
from jaxchatter.plots._meaning import meaning_of
from jaxchatter.readers.units._units import parse_quantity
from jaxchatter.study.file._choices import CHOICES

if TYPE_CHECKING:
    import xarray as xr

MAX_SERIES = 7

_MAPPED = ("growth", "stable", "flags")
LOADS = ("cut_depth", "cut_width", "force_coefficient")


@dataclass(frozen=True)
class View:
    """`x` and `y` are coordinates. `series` is a dimension with a curve for each value, and `fixed` holds the rest."""

    variable: str
    x: str
    y: str | None
    series: str | None
    fixed: dict[str, int]


def dimension_of(dataset: "xr.Dataset", coordinate: str) -> str:
    return str(dataset[coordinate].dims[0])


def is_table(dataset: "xr.Dataset", dim: str) -> bool:
    """Whether the dimension lists separate cases, between which no line may be drawn."""
    return dim in ("case", "cutter_teeth") or dim not in dataset.coords or dataset[dim].dtype.kind not in "iuf"


def coordinate_name(dataset: "xr.Dataset", name: str) -> str:
    along_one = (other for other, coordinate in dataset.coords.items() if coordinate.ndim == 1)
    return find_name(name, list(dict.fromkeys(map(str, [*dataset.sizes, *along_one]))), "axis")


def nearest_index(coordinate: "xr.DataArray", wanted: float | str) -> int:
    """The label that matches, or the nearest value."""
    values = coordinate.values
    if values.dtype.kind not in "iuf":
        labels = [str(value) for value in values]
        if str(wanted) not in labels:
            raise InputError(f'there is no "{wanted}". {did_you_mean(str(wanted), labels[:50])}')
        return labels.index(str(wanted))
    number = parse_quantity(wanted, str(coordinate.attrs.get("units") or "1")) if isinstance(wanted, str) else wanted
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.02 * max(high - low, 0.05 * abs(high))
    if not low - margin <= number <= high + margin:
        shown = display(coordinate.name, coordinate.attrs, values)
        raise InputError(f"{wanted} is outside the sweep. Give {shown.quantity(low)} to {shown.quantity(high)}.")
    return int(np.nanargmin(np.abs(values - number)))


def _default_variable(dataset: "xr.Dataset") -> str:
    names = [str(name) for name in dataset.data_vars]
    if not names:
        raise InputError("the result has no variables. Run the study again.")
    ranked = [name for choice in MEASURES for name in names if name == choice]
    ranked += [name for choice in MEASURES for name in names if name.startswith(choice)]
    return (ranked or sorted(names, key=lambda name: name == "status"))[0]


def _default_axes(
    dataset: "xr.Dataset", variable: str, free: list[str], x: str | None, y: str | None, series: str | None
) -> tuple[str, str | None, str | None]:
    """Lobes against speed for a limit, load against speed for stability, and a map of the two longest otherwise."""
    kind = meaning_of(dataset[variable]).kind
    ranked = sorted(
        free, key=lambda dim: (dataset.sizes[dim] == 1, dim not in SPEEDS, dim not in LOADS, -dataset.sizes[dim])
    )
    few = [dataset.sizes[dim] <= MAX_SERIES for dim in ranked if dataset.sizes[dim] > 1]
    if x is None and y is None and series is None and few == [True, False] and kind not in _MAPPED:
        ranked[:2] = ranked[1::-1]  # a few speeds are better drawn as a curve for each
    if x is None and len(few) > 1 and ranked[0] not in SPEEDS and is_table(dataset, ranked[0]) and few[0]:
        ranked.sort(key=lambda dim: (dataset.sizes[dim] == 1, is_table(dataset, dim)))  # a curve for each choice
    if x is None:
        if not ranked:
            raise InputError("no dimension is left to draw along. Sweep a parameter, or fix fewer with --at.")
        x = ranked.pop(0)
        if kind == "stable" and y is None and series is None and is_table(dataset, x):
            speeds, loads = (
                [name for name in names if name in dataset.coords and dataset[name].dims == (x,)]
                for names in (SPEEDS, LOADS)
            )
            if speeds and loads:
                return speeds[0], loads[0], None
    rest = [dim for dim in ranked if dataset.sizes[dim] > 1]
    if y is not None or series is not None or not rest:
        return x, y, series
    if kind in _MAPPED:
        return x, rest[0], None
    choices = [dim for dim in rest if dataset[dim].attrs.get("parameter") in CHOICES]
    if choices and x in SPEEDS and dataset.sizes[choices[0]] <= MAX_SERIES:
        return x, None, choices[0]
    if dataset.sizes[rest[0]] <= MAX_SERIES and (len(rest) == 1 or kind != "limit"):
        return x, None, rest[0]
    return x, None if kind == "limit" and x in SPEEDS and len(rest) > 1 else rest[0], None


def choose_view(
    dataset: "xr.Dataset",
    variable: str | None = None,
    x: str | None = None,
    y: str | None = None,
    series: str | None = None,
    at: Mapping[str, float | str] | None = None,
) -> View:
    """Fill in what was not asked for. A dimension that is neither drawn nor in `at` is cut at its middle."""
    variable = find_name(variable or _default_variable(dataset), list(map(str, dataset.data_vars)), "variable")
    if y and series:
        raise InputError("--y draws a map and --series draws curves. Give only one of them.")
    x, y, series = (None if name is None else coordinate_name(dataset, name) for name in (x, y, series))
    series = series and dimension_of(dataset, series)
    fixed = {}
    for name, wanted in (at or {}).items():
        coordinate = coordinate_name(dataset, name)
        with prefixed(name):
            fixed[dimension_of(dataset, coordinate)] = nearest_index(dataset[coordinate], wanted)
    drawn = [dimension_of(dataset, name) for name in (x, y, series) if name]
    used = [*drawn[bool(x and y and x != y and drawn[0] == drawn[1]) :], *fixed]  # cases may give both x and y
    dims = [str(dim) for dim in dataset[variable].dims]
    for dim in used:
        if used.count(dim) > 1:
            raise InputError(f"{dim} is given twice. Use it in only one of --x, --y, --series and --at.")
    for dim in drawn:
        if dim not in dims:
            raise InputError(f"{variable} does not vary along {dim}. Choose from: {', '.join(dims)}.")
    if series and dataset.sizes[series] > MAX_SERIES:
        raise InputError(
            f"{series} has {dataset.sizes[series]:,} values, and {MAX_SERIES} curves is the most. Use --y."
        )
    x, y, series = _default_axes(dataset, variable, [dim for dim in dims if dim not in used], x, y, series)
    drawn = [dimension_of(dataset, name) for name in (x, y, series) if name]
    middles = {
        str(dim): fixed.get(str(dim), (size - 1) // 2) for dim, size in dataset.sizes.items() if dim not in drawn
    }
    return View(variable, x, y, series, middles)


def value_labels(dataset: "xr.Dataset", dim: str, indices: Iterable[int]) -> list[str]:
    """Values of a dimension with their unit. A case goes by its first text column, if that tells cases apart."""
    coordinate = dataset[dim]
    if is_table(dataset, dim):
        texts = (coord for coord in dataset.coords.values() if coord.dims == (dim,) and coord.dtype.kind in "OUST")
        coordinate = next((text for text in texts if len(set(text.values.tolist())) == text.size), coordinate)
    values = coordinate.values
    shown = display(dim, coordinate.attrs, values)
    return [shown.quantity(values[index] if values.dtype.kind in "iuf" else str(values[index])) for index in indices]
