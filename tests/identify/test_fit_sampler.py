"""The sampler, on densities whose answers are known."""

import numpy as np
import pytest

from jaxchatter.identify.engine._mixture import Mixture
from jaxchatter.identify.engine._sampler import Sampler


def sampled(density, size, seed=0):
    sampler = Sampler(density, Mixture.standard(size), np.random.default_rng(seed))
    sampler.run(512)
    return sampler


@pytest.mark.parametrize(("size", "width"), [(3, 0.05), (12, 0.4)])
def test_two_peaks_get_their_shares_and_widths(size, width):
    mirror = np.r_[-1, np.ones(size - 1)]

    def density(x):
        first, second = (-(((points - 1) / width) ** 2).sum(1) / 2 for points in (x, x * mirror))
        return np.logaddexp(first, np.log(3) + second) - (x**2).sum(1) / 2

    found = sampled(density, size)
    assert found.convergence.converged
    assert (found.samples[:, 0] < 0).mean() == pytest.approx(0.75, abs=0.06)
    assert found.samples[:, 1:].mean() == pytest.approx(1 / (1 + width**2), abs=0.1 * width)
    assert found.samples[:, 1:].std() == pytest.approx(width / np.hypot(1, width), rel=0.07)
    assert found.density == pytest.approx(density(found.samples))


@pytest.mark.parametrize("seed", range(3))
def test_a_density_too_rough_to_move_in_is_not_said_to_converge(seed):
    """The chains may end up on one of its many peaks, where they agree."""

    def density(x):
        return 30 * np.sin(1e4 * x).sum(1) - (x**2).sum(1) / 2

    assert not sampled(density, 6, seed).convergence.converged
