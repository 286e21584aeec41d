"""A function, the axes that it is swept over, and its outputs."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxchatter._errors import InputError
from jaxchatter.sweep._axes import Axis, Coordinate, Variable, status_variable
from jaxchatter.sweep._dataset import Schema

MAX_POINTS = 10**12

PointFunction = Callable[[dict[str, Any]], Mapping[str, Any]]

_DEFAULT_BATCH = 2048
_MIN_LATER_BATCH = 16
# Along a shorter axis, vectors would be too short to repay the work that is shared.
_MIN_SHARED = 8


class SweptFunction:
    """What the engine needs to know of a `Sweep`, whose docstring has the arguments."""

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
        self.solved: Mapping[str, np.ndarray] | None = None  # each variable over the grid, if it is known already
        if self.size > MAX_POINTS:
            raise InputError(
                f"The grid has {self.size:,} points, past the limit of {MAX_POINTS:,}. Sweep fewer values."
            )
        _check_distinct("input", [*self.constants, *(key for axis in self.axes for key in axis.inputs)])
        self.variables = tuple(self._infer_variables() if variables is None else variables)
        if all(variable.name != "status" for variable in self.variables):
            self.variables += (status_variable(),)
        others = [coord.name for axis in self.axes for coord in axis.coordinates if coord.name != axis.name]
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
        given = [positive("batch", size) for size in np.atleast_1d(self.batch)]
        later = given[-1] if len(given) > 1 else max(given[0] // 8, min(given[0], _MIN_LATER_BATCH))
        return (*given, *[later] * (len(self.stages) - len(given)))

    @property
    def shared_axis(self) -> int | None:
        """The position of the axis along which work is shared, if there is one."""
        long_enough = (number for number, axis in enumerate(self.axes) if axis.size >= _MIN_SHARED)
        return next((number for number in long_enough if list(self.axes[number].inputs) == [self.shared]), None)

    def sample_point(self) -> dict[str, Any]:
        """A point to trace the functions with."""
        return as_arrays({**self.constants, **{key: 0.0 for axis in self.axes for key in axis.inputs}})

    def _infer_variables(self) -> list[Variable]:
        import jax

        outputs = jax.eval_shape(self.function, self.sample_point())
        if not isinstance(outputs, Mapping) or any(getattr(output, "shape", None) != () for output in outputs.values()):
            raise InputError('The function must return a dict of scalars for one point, such as {"y": y}.')
        return [Variable(name, output.dtype) for name, output in outputs.items() if name != "status"]


def as_arrays(constants: Mapping[str, Any]) -> dict[str, Any]:
    """Python numbers become float64, so that 1 and 1.5 share one program."""
    import jax

    return jax.tree.map(
        lambda leaf: np.asarray(leaf, np.float64 if type(leaf) in (int, float) else None), dict(constants)
    )


def positive(name: str, value: int) -> int:
    if value < 1:
        raise InputError(f"{name} is {value}, and must be at least 1.")
    return int(value)


def _check_distinct(kind: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f'The {kind} "{name}" is used twice in the sweep. Rename one of them.')
