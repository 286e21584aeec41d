"""A study's compiled function on other points than those of its file."""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchatter._errors import ChatterWarning
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._choices import as_numbers
from jaxchatter.sweep import Axis, Coordinate, Sweep
from jaxchatter.sweep._blocks import Box
from jaxchatter.sweep._progress import Advance
from jaxchatter.sweep._results import loaded

if TYPE_CHECKING:
    import xarray as xr

    from jaxchatter.study.review._review import Review

_SHORT_BATCH = 64  # lists are mostly short, and a batch costs as much however few of its points are wanted


def inputs_of(sweep: Sweep) -> dict[str, Coordinate]:
    return {path: swept for axis in sweep.axes for path, swept in axis.inputs.items()}


def with_axes(sweep: Sweep, axes: Sequence[Axis]) -> Sweep:
    """`axes` must give the same inputs as the sweep's own. The new sweep does not review its result."""
    other = copy.copy(sweep)
    other.axes, other.review, other.solved = tuple(axes), None, None
    return other


def run_on(sweep: Sweep, axes: Sequence[Axis], advance: Advance) -> "xr.Dataset":
    """Flagged points are left to the caller, with no warning."""
    with warnings.catch_warnings(action="ignore", category=ChatterWarning):
        return with_axes(sweep, axes).run(progress=advance)


def run_at(sweep: Sweep, points: Mapping[str, np.ndarray], advance: Advance) -> dict[str, np.ndarray]:
    """Each variable at a list of points, whose inputs are broadcast. Any number of them runs through one program."""
    shape = np.broadcast_shapes(*map(np.shape, points.values()))
    size = math.prod(shape)
    batches = tuple(min(batch, _SHORT_BATCH) for batch in sweep.batches)
    padded = np.minimum(np.arange(max(size, batches[0])), size - 1)  # a shorter list would get a program of its own
    inputs = {
        path: Coordinate(f"input {path}", np.broadcast_to(values, shape).ravel()[padded])
        for path, values in points.items()
    }
    listed = with_axes(sweep, [Axis("point", inputs)] if inputs else [])
    listed.shared, listed.batch = None, batches
    result = run_on(listed, listed.axes, advance)
    return {str(name): values.values.ravel()[:size].reshape(shape) for name, values in result.items()}


@dataclass(frozen=True)
class _Boxes:
    result: "xr.Dataset"
    dims: tuple[str, ...]

    def __getitem__(self, box: Box) -> np.ndarray:
        piece = loaded(self.result.isel(dict(zip(self.dims, box, strict=True)), missing_dims="ignore"))
        (variable,) = piece.data_vars.values()
        return variable.variable.set_dims(self.dims).values


def arrays_of(result: "xr.Dataset", dims: Sequence[str]) -> Mapping[str, Any]:
    """Each variable as an array over the `dims`, read as it is sliced. One that the result lacks has a single value.

    The result's other dimensions must have a single value too.
    """
    result = result.isel({dim: 0 for dim in result.dims if dim not in dims})
    return {str(name): _Boxes(result[[name]], tuple(dims)) for name in result.data_vars}


def up_to_edge(result: "xr.Dataset", name: str, sweep: Sweep, review: "Review") -> "xr.Dataset":
    """With the model's edge as the limit `name` of each cut that is stable that far."""
    status = result["status"]
    at_edge = status.values == Status.STABLE_TO_MODEL_EDGE.value
    if not at_edge.any():
        return result
    points = {
        path: as_numbers(path, result[swept.name].variable.set_dims(dict(status.sizes)).values[at_edge])
        for path, swept in inputs_of(sweep).items()
    }
    limit = result[name].transpose(*status.dims).copy()
    limit.values[at_edge] = review.diagnosis.edges(points, int(at_edge.sum()))[0]
    return result.assign({name: limit, "status": status.copy(data=np.where(at_edge, 0, status.values))})
