"""Stability of periodic delay equations: milling, turning at a varying speed, and an equation of your own.

The transition matrix over the principal period is applied to vectors without being formed: by kicks on an even mesh,
or where those do not serve, by Gauss's collocation. A vibration is left to ring for some periods, and the recurrence
that it obeys has the multipliers as its roots. A second mesh checks every answer.
Given a `Resolution`, every function works under `jit` and `vmap`.
"""

from jaxchatter.solvers.periodic._equation import DelayEquation
from jaxchatter.solvers.periodic._floquet import Instability
from jaxchatter.solvers.periodic._limit import Limit, depth_limit, parameter_limit
from jaxchatter.solvers.periodic._model import Resolution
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
