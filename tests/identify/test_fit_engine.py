"""The fitting engine on problems that have nothing to do with cuts, and whose answers are known."""

from functools import partial

import numpy as np
import pytest

from jaxchatter.identify.engine._intervals import intervals
from jaxchatter.identify.engine._posterior import sample
from jaxchatter.identify.engine._problem import LeastSquares, Problem
from jaxchatter.identify.engine._search import search
from jaxchatter.identify.engine._space import FreeParameter, Space


def test_a_linear_model_with_priors_has_its_closed_form():
    rng, size = np.random.default_rng(0), 12
    design, measured = rng.normal(size=(size, 9)), rng.normal(size=9)
    space = Space(tuple(FreeParameter(f"x{k}", "1", partial(np.multiply, 1.0)) for k in range(size)))
    problem = Problem(space, lambda u: u @ design - measured, 9, LeastSquares(0.1))
    covariance = np.linalg.inv(design @ design.T / 0.01 + np.eye(size))
    mean, std = covariance @ design @ measured / 0.01, np.sqrt(np.diag(covariance))
    optima = search(problem, space.starts(8, rng), 4)
    posterior = sample(problem, optima, 1024, rng)
    assert optima.u[0] == pytest.approx(mean, abs=1e-3)
    assert posterior.convergence.converged and not posterior.surface.exact
    assert np.corrcoef(posterior.u.T) == pytest.approx(covariance / np.outer(std, std), abs=0.1)
    ends = np.array([estimate[1:3] for estimate in intervals(posterior, optima.u[0], rng).estimates.values()])
    assert (ends.T - mean) / std == pytest.approx(np.tile([[-1.96], [1.96]], size), abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_three_modes_are_found_from_many_starts(seed):
    """Each has a frequency, a damping ratio and a stiffness. Only the frequencies keep to ranges of their own."""
    rng, frequency = np.random.default_rng(seed), np.linspace(200, 2000, 300)
    ranges = [(300, 700), (700, 1200), (1200, 1800), *[(0.01, 0.1)] * 3, *[(1, 10)] * 3]
    low, high = np.log(ranges).T
    truth = low + (high - low) * rng.uniform(0.1, 0.9, 9)

    def response(u):
        natural, damping, stiffness = np.exp(u).reshape(-1, 3, 3, 1).swapaxes(0, 1)
        found = (1 / (stiffness * (1 - (frequency / natural) ** 2 + 2j * damping * frequency / natural))).sum(1)
        return np.hstack([found.real, found.imag])

    measured = response(truth) + 0.05 * rng.normal(size=600)
    boxes = enumerate(zip((low + high) / 2, low, high, strict=True))
    space = Space(tuple(FreeParameter(f"x{k}", "1", np.exp, False, *box) for k, box in boxes))
    problem = Problem(space, lambda u: response(u) - measured, 600, LeastSquares(0.05))
    optima = search(problem, space.starts(64, rng), 32, patience=4)
    found = intervals(sample(problem, optima, 256, rng), optima.u[0], rng)
    ends = np.log([estimate[1:3] for estimate in found.estimates.values()]).T
    std = 0.05 * np.linalg.norm(np.linalg.pinv(problem.solved(truth[None]).slopes[0]), axis=0)
    assert np.abs(optima.u[0] - truth) / std == pytest.approx(0, abs=3.5)
    assert np.ptp(ends, axis=0) / std == pytest.approx(2 * 1.96, rel=0.2)
