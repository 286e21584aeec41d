"""Exact stability of turning at constant speed, in a time that does not grow with the lobe number.

Every function takes one `physics.turning.Turning`, works under `jit` and `vmap`, and has exact derivatives.
"""

from jaxchatter.solvers._limit import Limit
from jaxchatter.solvers.turning._count import RootCount, count_unstable_roots
from jaxchatter.solvers.turning._gain import coefficient_limit, width_limit
from jaxchatter.solvers.turning._root import Root, dominant_root
from jaxchatter.solvers.turning._search import parameter_limit

__all__ = [
    "Limit",
    "Root",
    "RootCount",
    "coefficient_limit",
    "count_unstable_roots",
    "dominant_root",
    "parameter_limit",
    "width_limit",
]
