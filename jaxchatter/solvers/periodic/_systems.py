"""The systems that the solver takes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.physics.milling import Milling
from jaxchatter.solvers.periodic._equation import DelayEquation, EquationModel
from jaxchatter.solvers.periodic._milling import MillingModel
from jaxchatter.solvers.periodic._model import Model, Resolution
from jaxchatter.solvers.periodic._turning import TurningModel, VaryingTurning

System = Milling | VaryingTurning | DelayEquation
_Tree = TypeVar("_Tree")


def as_arrays(system: _Tree, dtype: Any = None) -> _Tree:
    """Every number in one precision: by default the highest that the system's arrays have."""
    dtype = dtype or jnp.result_type(float, *jax.tree.leaves(system))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(dtype), system)


def batch_shape(systems: System) -> tuple[int, ...]:
    if isinstance(systems, DelayEquation):
        return jnp.shape(systems.period)
    return jnp.shape(systems.speed if isinstance(systems, Milling) else systems.cut.speed)


def inner(gradient: System, change: System) -> Array:
    """Σ gradient × change. A number on which nothing depends may change by NaN."""
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(change), strict=True)
    return jnp.stack([jnp.sum(slope * jnp.where(slope == 0, 0, step)) for slope, step in pairs]).sum()


def precise(function: Callable[..., _Tree]) -> Callable[..., _Tree]:
    """Left to itself, a GPU multiplies float32 matrices with ten bits."""

    @wraps(function)
    def wrapped(*args: Any, **options: Any) -> _Tree:
        with jax.default_matmul_precision("highest"):
            return function(*args, **options)

    return wrapped


def model_of(system: System, resolution: Resolution) -> Model:
    if isinstance(system, Milling):
        return MillingModel(system, resolution)
    if isinstance(system, VaryingTurning):
        return TurningModel(system, resolution)
    if isinstance(system, DelayEquation):
        return EquationModel(system, resolution)
    raise TypeError(
        f"A periodic system is a Milling, a VaryingTurning or a DelayEquation, not {type(system).__name__}."
    )
