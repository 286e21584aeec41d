"""Stability of turning at constant speed with measured FRFs, beside any modes.

Every function works under `jit` and `vmap`, and the limits have derivatives. An FRF's lines must resolve its peaks.
"""

from jaxchatter.solvers.measured._count import count_unstable_roots
from jaxchatter.solvers.measured._limit import coefficient_limit, width_limit

__all__ = ["coefficient_limit", "count_unstable_roots", "width_limit"]
