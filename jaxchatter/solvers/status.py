"""How far a point can be trusted. The codes are stored in results, so they never change."""

from enum import IntEnum

__all__ = ["Status"]


class Status(IntEnum):
    """Any code but TRUSTED means that the point's values are NaN and that it is not `stable`."""

    UNFINISHED = -1
    TRUSTED = 0
    NOT_CONVERGED = 1
    OUTSIDE_MODEL = 2
    UNSTABLE_AT_START = 3
    STABLE_TO_MODEL_EDGE = 4
