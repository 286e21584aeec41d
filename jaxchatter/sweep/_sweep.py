"""A function, the axes that it is swept over, and its outputs."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxchatter._errors import InputError
from jaxchatter.sweep._axes import Axis, Coordinate, Variable, status_variable
from jaxchatter.sweep._dataset import Schema
from jaxchatter.sweep._estimate import Estimate, estimate
from jaxchatter.sweep._execute import Execution, check_target
from jaxchatter.sweep._reduce import Reducer, Reduction
from jaxchatter.sweep._summary import Summary, summarise

if TYPE_CHECKING:
    import xarray as xr

MAX_POINTS = 10**12

PointFunction = Callable[[dict[str, Any]], Mapping[str, Any]]
Progress = bool | Callable[[int], None]

_DEFAULT_BATCH = 2048
_MIN_LATER_BATCH = 16
# Along a shorter axis, vectors would be too short to repay the work that is shared.
_MIN_SHARED = 8


class Sweep:
    """Any JAX function over a grid of labelled axes.

    Args:
        function: Computes one point. It takes a dict of the axes' inputs, as float64 scalars, and the constants, and
            returns a dict of scalars. A `status` other than 0 among them flags the point, and blanks the others.
            Functions that are equal share their compiled code.
        axes: The dimensions in order: `Axis` objects, or a dict of arrays.
        variables: The outputs to keep. By default, all that the function returns.
        constants: Numbers and pytrees of arrays. They are traced, so new values need no new compilation.
        attrs: The dataset's attributes.
        passes: Functions from cheap to careful, used in place of `function`. Each gets the points that the one before
            has left with status 1, and is compiled only if there are any.
        shared: The key of an input. All that does not depend on it is computed once for a run of its values.
        batch: The points in one vectorised batch on a CPU core: as many as fit its cache. A list gives one
            for each pass. Otherwise the later passes, which get few points, take an eighth.
        fingerprint: Text that changes whenever the function does, so that a store is resumed only by the same sweep.
            Without one, the function's traced code is compared.
        review: Gives warnings about a finished result, from the axes and each variable's NumPy or Zarr array. Of a
            reduction it gets no arrays.
    """

    def __init__(
        self,
        function: PointFunction,
        axes: Sequence[Axis] | Mapping[str, ArrayLike],
        variables: Sequence[Variable] | None = None,
        constants: Mapping[str, Any] | None = None,
        attrs: Mapping[str, Any] | None = None,
        passes: Sequence[PointFunction] = (),
        shared: str | None = None,
        batch: int | Sequence[int] | None = None,
        fingerprint: str = "",
        review: Callable[[Sequence[Axis], Mapping[str, Any]], Iterable[str]] | None = None,
    ) -> None:
        if isinstance(axes, Mapping):
            axes = [Axis(name, {name: Coordinate(name, np.asarray(values))}) for name, values in axes.items()]
        self.function = function
        self.axes = tuple(axes)
        self.constants = dict(constants or {})
        self.attrs = dict(attrs or {})
        self.passes = tuple(passes)
        self.shared = shared
        self.batch = _DEFAULT_BATCH if batch is None else batch
        self.fingerprint = fingerprint
        self.review = review
        if self.size > MAX_POINTS:
            raise InputError(
                f"The grid has {self.size:,} points, past the limit of {MAX_POINTS:,}. Sweep fewer values."
            )
        _check_distinct("input", [*self.constants, *(key for axis in self.axes for key in axis.inputs)])
        self.variables = tuple(self._infer_variables() if variables is None else variables)
        if all(variable.name != "status" for variable in self.variables):
            self.variables += (status_variable(),)
        others = [each.name for axis in self.axes for each in axis.coordinates if each.name != axis.name]
        _check_distinct("name", [*self.schema.dims, *others, *(variable.name for variable in self.variables)])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    @property
    def schema(self) -> Schema:
        return Schema(self.axes, self.variables, self.attrs)

    @property
    def stages(self) -> tuple[PointFunction, ...]:
        return self.passes or (self.function,)

    @property
    def batches(self) -> tuple[int, ...]:
        """The points in a batch of each pass."""
        given = [_positive("batch", each) for each in np.atleast_1d(self.batch)]
        later = given[-1] if len(given) > 1 else max(given[0] // 8, min(given[0], _MIN_LATER_BATCH))
        return (*given, *[later] * (len(self.stages) - len(given)))

    @property
    def shared_axis(self) -> int | None:
        """The position of the axis along which work is shared, if there is one."""
        long_enough = (number for number, axis in enumerate(self.axes) if axis.size >= _MIN_SHARED)
        return next((number for number in long_enough if list(self.axes[number].inputs) == [self.shared]), None)

    def _infer_variables(self) -> list[Variable]:
        import jax

        from jaxchatter.sweep._kernel import sample_point

        outputs = jax.eval_shape(self.function, sample_point(self))
        if not isinstance(outputs, Mapping) or any(getattr(each, "shape", None) != () for each in outputs.values()):
            raise InputError('The function must return a dict of scalars for one point, such as {"y": y}.')
        return [Variable(name, output.dtype) for name, output in outputs.items() if name != "status"]

    def _execution(
        self, reduce: Reduction | str | None, client: Any = None, progress: Progress = False, chunk: int | None = None
    ) -> Execution:
        reduction = Reduction.parse(reduce) if isinstance(reduce, str) else reduce
        reducer = Reducer(reduction, self.schema) if reduction else None
        return Execution(self, reducer, client, progress, None if chunk is None else _positive("chunk_points", chunk))

    def run(
        self,
        *,
        progress: Progress = False,
        reduce: Reduction | str | None = None,
        client: Any = None,
        chunk_points: int | None = None,
    ) -> "xr.Dataset":
        """The result, in memory. One that is too large for that is refused at once.

        Args:
            progress: Show it on standard error, or call this function with each number of points that is finished.
            reduce: Keep only a `Reduction`, or one in short, such as "max,argmax:spindle.speed".
            client: A `distributed.Client` whose workers compute the chunks. By default the local devices do.
            chunk_points: The most points in a chunk. The default suits the function's cost and the devices.
        """
        execution = self._execution(reduce, client, progress, chunk_points)
        values = execution.collect()
        summarise(execution.schema, [values["status"]], self.size, values if execution.reducer else {})
        execution.review(values)
        return execution.schema.to_xarray(values)

    def write(
        self,
        path: str | Path,
        *,
        force: bool = False,
        progress: bool = False,
        reduce: Reduction | str | None = None,
        client: Any = None,
        shard: tuple[int, int] | None = None,
        chunk_points: int | None = None,
    ) -> Summary:
        """Compute into a `.nc` or `.csv` file, or stream into a `.zarr` store, which resumes if it is unfinished.

        Args:
            force: Replace the file or the result that is there.
            shard: (I, N) computes every Nth chunk of a store. I may count from 0 or from 1: N is the same as 0.

        The other arguments are those of `run`.
        """
        path = Path(path)
        index, count = shard or (0, 1)
        if not 0 <= index <= count or count < 1:
            raise InputError(f"There is no shard {index}/{count}. Give I/N, with I from 0 to N − 1 or from 1 to N.")
        check_target(path, force, shard is not None)
        execution = self._execution(reduce, client, progress, chunk_points)
        if path.suffix.lower() != ".zarr":
            return execution.write_file(path, force)
        summary = execution.write_store(path, force, (index % count, count))
        if self.review is not None and summary.finished == summary.points:
            import zarr

            root = path.resolve()
            execution.review({each.name: zarr.open_array(root / each.name, mode="r") for each in summary.variables})
        return summary

    def estimate(self, *, reduce: Reduction | str | None = None) -> Estimate:
        """The size of the result and the time of a run on this machine, from about two seconds' worth of points."""
        return estimate(self._execution(reduce))


def _positive(name: str, value: int) -> int:
    if value < 1:
        raise InputError(f"{name} is {value}, and must be at least 1.")
    return int(value)


def _check_distinct(kind: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f'The {kind} "{name}" is used twice in the sweep. Rename one of them.')
