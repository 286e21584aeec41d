"""A study's compiled function on other points than those of its file."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxchatter._errors import ChatterWarning
from jaxchatter.sweep import Axis, Coordinate, Sweep

if TYPE_CHECKING:
    import xarray as xr


def with_values(axis: Axis, values: Mapping[str, np.ndarray]) -> Axis:
    """The same axis with other values for its inputs, by path."""
    return Axis(axis.name, {path: replace(each, values=values[path]) for path, each in axis.inputs.items()})


def inputs_of(sweep: Sweep) -> dict[str, Coordinate]:
    return {path: each for axis in sweep.axes for path, each in axis.inputs.items()}


def run_on(sweep: Sweep, axes: Sequence[Axis]) -> "xr.Dataset":
    """`axes` must give the same inputs as the sweep's own. Flagged points are left to the caller, with no warning."""
    other = copy.copy(sweep)
    other.axes = tuple(axes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChatterWarning)
        return other.run()
