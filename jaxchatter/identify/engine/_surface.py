"""The residuals between solved points.

A sampler tries tens of thousands of points, most of them close together. So their residuals are extrapolated from the
nearest solved point, by its slopes. More points are solved wherever the samples gather, until they bear that out.
Where that would take too many, as with a dozen parameters and many lobes, every point is solved instead.
"""

import numpy as np

from jaxchatter.identify.engine._problem import Problem, Solved


class Surface:
    """A function from coordinates to residuals. Once it is `exact`, it solves all that it is asked for.

    Distances are measured in the `widths` of the region that matters.
    """

    def __init__(self, problem: Problem, known: Solved) -> None:
        self.problem, self.known, self.exact = problem, known, False
        self.widths = known.u.std(0) + 1e-9

    def __call__(self, u: np.ndarray) -> np.ndarray:
        if self.exact:
            return self.problem.residuals(u)
        known, nearest = self.known, self.nearest(u)
        residuals = known.residuals[nearest]
        for index in np.unique(nearest):
            own = np.flatnonzero(nearest == index)
            residuals[own] += (u[own] - known.u[index]) @ known.slopes[index]
        return residuals

    def nearest(self, u: np.ndarray) -> np.ndarray:
        known, u = (self.known.u - u[0]) / self.widths, (u - u[0]) / self.widths
        return ((known**2).sum(1) - 2 * u @ known.T).argmin(1)

    def add(self, u: np.ndarray, residuals: np.ndarray | None = None) -> None:
        """Solve these points, whose `residuals` may be known."""
        if len(u):
            u, first = np.unique(u, axis=0, return_index=True)
            self.known = self.known.joined(self.problem.solved(u, None if residuals is None else residuals[first]))
