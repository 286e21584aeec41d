"""A function, the axes that it is swept over, and its outputs."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxchatter._errors import InputError
from jaxchatter.sweep._axes import Axis, Coordinate, Variable, status_variable

if TYPE_CHECKING:
    import xarray as xr

MAX_POINTS = 10**12

_DEFAULT_BATCH = 2048
# Along a shorter axis, vectors would be too short to repay the work that is shared.
_MIN_SHARED = 8


class Sweep:
    """A JAX function over a grid."""

    def __init__(
        self,
        function: Callable[[dict[str, Any]], Mapping[str, Any]],
        axes: Sequence[Axis] | Mapping[str, ArrayLike],
        variables: Sequence[Variable] | None = None,
        constants: Mapping[str, Any] | None = None,
        attrs: Mapping[str, Any] | None = None,
        passes: Sequence[Callable[[dict[str, Any]], Mapping[str, Any]]] = (),
        shared: str | None = None,
        batch: int | None = None,
        fingerprint: str = "",
    ) -> None:
        if isinstance(axes, Mapping):
            axes = [Axis(name, {name: Coordinate(name, np.asarray(values))}) for name, values in axes.items()]
        self.function = function
        self.axes = tuple(axes)
        self.constants = dict(constants or {})
        self.attrs = dict(attrs or {})
        self.passes = tuple(passes)
        self.shared = shared
        self.batch = batch
        self.fingerprint = fingerprint
        if self.size > MAX_POINTS:
            raise InputError(
                f"The grid has {self.size:,} points, past the limit of {MAX_POINTS:,}. Sweep fewer values."
            )
        self.variables = tuple(self._infer_variables() if variables is None else variables)
        if all(variable.name != "status" for variable in self.variables):
            self.variables += (status_variable(),)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stages(self) -> tuple[Any, ...]:
        return self.passes or (self.function,)

    @property
    def batch_points(self) -> int:
        return self.batch or _DEFAULT_BATCH

    @property
    def shared_axis(self) -> int | None:
        for number, axis in enumerate(self.axes):
            if list(axis.inputs) == [self.shared] and axis.size >= _MIN_SHARED:
                return number
        return None

    def _infer_variables(self) -> list[Variable]:
        import jax

        from jaxchatter.sweep._kernel import as_arrays

        point = as_arrays({**self.constants, **{key: 0.0 for axis in self.axes for key in axis.inputs}})
        shapes = jax.eval_shape(self.function, point)
        return [Variable(name, shape.dtype) for name, shape in shapes.items() if name != "status"]

    def run(self, *, progress: bool = False, reduce: Any = None, client: Any = None) -> "xr.Dataset":
        from concurrent.futures import ThreadPoolExecutor

        from jaxchatter.sweep._blocks import tile
        from jaxchatter.sweep._dataset import build_dataset, count_flags, name_flags, warn_of_flags
        from jaxchatter.sweep._runner import Runner

        tiling = tile(self.shape, 128 * self.batch_points, self.shared_axis)
        values = {variable.name: np.empty(self.shape, variable.dtype) for variable in self.variables}

        def work(number: int) -> Counter[int]:
            box = tiling.box(number)
            for name, part in runner.compute(box).items():
                values[name][box] = part
            return count_flags(values["status"][box])

        with ThreadPoolExecutor(2) as pool, Runner(self) as runner:
            flags = sum(pool.map(work, range(len(tiling))), Counter[int]())
        dataset = build_dataset(self.axes, self.variables, values, self.attrs)
        warn_of_flags(name_flags(flags, dataset["status"].attrs), self.size)
        return dataset

    def write(self, path: str | Path, *, force: bool = False, **options: Any) -> None:
        from jaxchatter._files import atomic_output

        with atomic_output(Path(path), force) as scratch:
            self.run(**options).to_netcdf(scratch, engine="h5netcdf")
