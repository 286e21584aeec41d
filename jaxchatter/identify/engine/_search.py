"""The best fits, by Levenberg and Marquardt's method from many starts at once. The worse starts drop out as it goes."""

import numpy as np

from jaxchatter.identify.engine._problem import Problem, Solved

SHARP = 5  # the step from which a likelihood's misfit is no longer blurred

_MOST_STEPS, _LEAST_KEPT = 60, 3
_LONGEST = 2.0  # step, in any coordinate
_PULL = 0.01  # towards the guess, in standard deviations for a step of 1. It only chooses among equal fits.
_SAME = 2e-3  # the distance within which two starts have met


def search(problem: Problem, starts: np.ndarray, kept: int, patience: int = 1, tolerance: float = 1e-4) -> Solved:
    """Where the best `kept` of the starts get to, the best first. The worse half stop after every `patience` steps.

    One has arrived when a step promises less than the `tolerance`, as a fall in the sum of squares.
    """
    residuals = problem.residuals(starts)
    best = np.argsort(_cost(problem, starts, residuals, 0), kind="stable")[: max(kept, _LEAST_KEPT)]
    now, damping, racing = problem.solved(starts[best], residuals[best]), np.full(len(best), 1e-3), np.arange(len(best))
    for step in range(_MOST_STEPS):
        cost = _cost(problem, now.u[racing], now.residuals[racing], step)
        order = np.argsort(cost, kind="stable")
        close = np.abs(now.u[racing[order], None] - now.u[racing[order]]).max(-1) < _SAME
        order = order[~np.tril(close, -1).any(1)][: max(kept >> (step // patience), _LEAST_KEPT)]
        racing, cost = racing[order], cost[order]
        trial, promised = _trial(problem, now.take(racing), damping[racing], step)
        if not (moves := promised > tolerance).any():
            if step >= SHARP:
                break
            continue
        moving, trial, residuals = racing[moves], trial[moves], problem.residuals(trial[moves])
        better = _cost(problem, trial, residuals, step) < cost[moves]
        damping[moving] = np.where(better, damping[moving] / 5, np.maximum(8 * damping[moving], 0.1))
        if better.any():
            for whole, part in zip(now, problem.solved(trial[better], residuals[better]), strict=True):
                whole[moving[better]] = part
    return now.take(np.argsort(_cost(problem, now.u, now.residuals, SHARP), kind="stable"))


def linearised(problem: Problem, points: Solved, step: int = SHARP) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of half the sum of squares, priors included, and Gauss and Newton's matrix of its curvature."""
    space, likelihood = problem.space, problem.likelihood
    misfit, tiny = likelihood.misfit(points.residuals, step), 1e-7
    slopes = points.slopes * ((likelihood.misfit(points.residuals + tiny, step) - misfit) / tiny)[:, None]
    pull = _pull(problem)
    gradient = (slopes @ misfit[..., None])[..., 0] + pull * (points.u - space.guess)
    return gradient, slopes @ slopes.swapaxes(1, 2) + np.diag(pull)


def _pull(problem: Problem) -> np.ndarray:
    return np.where(problem.space.has_prior, 1, _PULL**2)


def _cost(problem: Problem, u: np.ndarray, residuals: np.ndarray, step: int) -> np.ndarray:
    squares = (problem.likelihood.misfit(residuals, step) ** 2).sum(1) + (u - problem.space.guess) ** 2 @ _pull(problem)
    return np.where(problem.space.allows(u), squares, np.inf)


def _trial(problem: Problem, points: Solved, damping: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The next points to try, and the fall in the sum of squares that they promise."""
    space, eye = problem.space, np.eye(len(problem.space))
    gradient, curvature = linearised(problem, points, step)
    free = np.where(gradient > 0, points.u > space.low, points.u < space.high)  # not held by the box
    gradient, curvature = gradient * free, np.where(free[:, None] & free[..., None], curvature, eye)
    move = -np.linalg.solve(curvature * (1 + (damping[:, None, None] + 1e-13) * eye), gradient[..., None])[..., 0]
    move /= np.maximum(np.abs(move).max(1, keepdims=True) / _LONGEST, 1)
    return np.clip(points.u + move, space.low, space.high), -(gradient * move).sum(1)
