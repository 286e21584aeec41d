"""Stability of periodic delay equations: milling, turning at a varying speed, and an equation of your own.

The transition matrix over the principal period is discretised by Gauss's collocation of order 16, and is applied to
vectors without being formed. Arnoldi's iteration finds its dominant multiplier, and a rule of order 14 checks it.
Given a `Resolution`, every function works under `jit` and `vmap`.
"""

from jaxchatter.solvers.periodic._equation import DelayEquation
from jaxchatter.solvers.periodic._limit import Limit, depth_limit, parameter_limit
from jaxchatter.solvers.periodic._model import Resolution
from jaxchatter.solvers.periodic._probe import Instability
from jaxchatter.solvers.periodic._resolution import choose_resolution
from jaxchatter.solvers.periodic._stability import Stability, stability, transition_matrix
from jaxchatter.solvers.periodic._turning import VaryingTurning

__all__ = [
    "DelayEquation",
    "Instability",
    "Limit",
    "Resolution",
    "Stability",
    "VaryingTurning",
    "choose_resolution",
    "depth_limit",
    "parameter_limit",
    "stability",
    "transition_matrix",
]
