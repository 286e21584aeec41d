"""The systems that the solver takes."""

from functools import partial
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


def as_arrays(system: _Tree) -> _Tree:
    """Every number in float64. Recurrences need the digits, and so do islands that barely cross the unit circle."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(float), system)


def precision_of(system: Any) -> Any:
    """The highest that its arrays have."""
    return jnp.result_type(float, *jax.tree.leaves(system))


def rounded(result: _Tree, dtype: Any) -> _Tree:
    """The real and complex numbers of a result in the precision of `dtype`."""
    kinds = {"f": jnp.dtype(dtype), "c": jnp.promote_types(dtype, jnp.complex64)}
    return jax.tree.map(lambda leaf: leaf.astype(kinds.get(leaf.dtype.kind, leaf.dtype)), result)


def batch_shape(systems: System) -> tuple[int, ...]:
    if isinstance(systems, DelayEquation):
        return jnp.shape(systems.period)
    return jnp.shape(systems.speed if isinstance(systems, Milling) else systems.cut.speed)


def inner(gradient: System, change: System) -> Array:
    """Σ gradient × change. A number on which nothing depends may change by NaN."""
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(change), strict=True)
    return jnp.stack([jnp.sum(slope * jnp.where(slope == 0, 0, step)) for slope, step in pairs]).sum()


@partial(jax.jit, static_argnames="resolution")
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
