"""How far a point can be trusted. The codes are stored in results, so they never change."""

from enum import IntEnum
from typing import Any

import numpy as np

__all__ = ["Status"]


class Status(IntEnum):
    """Any code but TRUSTED means that the point's values are NaN and that it is not `stable`."""

    UNFINISHED = -1
    TRUSTED = 0
    NOT_CONVERGED = 1
    OUTSIDE_MODEL = 2
    UNSTABLE_AT_START = 3
    STABLE_TO_MODEL_EDGE = 4


def status_of_several(least: Any, greatest: Any) -> Any:
    """The code for several points, from the extremes of theirs. It says that they are stable only if all are."""
    mixed = (greatest == Status.STABLE_TO_MODEL_EDGE.value) & (least != greatest)
    return np.where(mixed, Status.OUTSIDE_MODEL.value, greatest).astype(np.int8)
