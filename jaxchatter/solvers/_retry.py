"""Handing the points that have not converged on to ever more careful passes."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np

from jaxchatter.solvers.status import Status

_Result = TypeVar("_Result")
_Finer = TypeVar("_Finer")


def unsolved(result: Any) -> np.ndarray | None:
    """Where a result's `status` is NOT_CONVERGED, if anywhere. Under `jit` or `vmap` that cannot be seen."""
    status = result["status"] if isinstance(result, Mapping) else result.status
    try:
        left = np.asarray(jax.lax.stop_gradient(status) if isinstance(status, jax.Array) else status)
    except jax.errors.TracerArrayConversionError:
        return None
    left = left == Status.NOT_CONVERGED.value
    return left if left.any() else None


def retried(
    result: _Result, passes: Iterable[_Finer], again: Callable[[_Finer, np.ndarray, _Result], _Result]
) -> _Result:
    """The result after as many of the passes as it needs. The others are never made or compiled.

    `again(finer, left, result)` gives the result with the points where `left` is true solved by the pass `finer`.
    """
    passes = iter(passes)
    while (left := unsolved(result)) is not None and (finer := next(passes, None)) is not None:
        result = again(finer, left, result)
    return result
