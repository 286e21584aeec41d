"""Any JAX function over labelled axes: in chunks, on every device, in memory or on disk."""

from jaxchatter.sweep._axes import Axis, Coordinate, Variable
from jaxchatter.sweep._dataset import FORMAT_VERSION
from jaxchatter.sweep._sweep import MAX_POINTS, Sweep

__all__ = ["FORMAT_VERSION", "MAX_POINTS", "Axis", "Coordinate", "Sweep", "Variable"]
