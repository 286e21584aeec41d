"""Stability of turning at constant speed with measured FRFs, beside any modes or poles.

    1 + K W(iω) G_or(iω) (α₁ + β₁ e^(−iωτ)) + iω C (α₁ / V) G_yy(iω) = 0

This is the equation of `solvers.turning`, on the frequency axis alone, where an FRF is known. The delay's phase is
taken exactly, so no lobe is missed however many lie between two lines. The FRF is interpolated, so its lines must
resolve its peaks. Every function works under `jit` and `vmap`, and the limits have derivatives.
"""

from jaxchatter.solvers.measured._count import count_unstable_roots
from jaxchatter.solvers.measured._limit import coefficient_limit, width_limit

__all__ = ["coefficient_limit", "count_unstable_roots", "width_limit"]
