import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxchatter.solvers.periodic._annihilator import by_gram_schmidt, by_lapack
from jaxchatter.solvers.periodic._polynomial import margin, scaled, smallest_root


def test_smallest_root_and_its_proof():
    random = np.random.default_rng(0)
    pairs = 10 ** random.uniform(-0.5, 1, (400, 4)) * np.exp(1j * random.uniform(0, np.pi, (400, 4)))
    roots = np.hstack([pairs, pairs.conj(), 10 ** random.uniform(-0.5, 1, (400, 3)) * random.choice([-1, 1], (400, 3))])
    coefficients = np.array([np.poly(1 / each).real for each in roots]).T
    smallest = roots[np.arange(400), np.abs(roots).argmin(axis=1)]

    found = jax.jit(smallest_root)(coefficients)
    np.testing.assert_allclose(found.re + 1j * np.abs(found.im), smallest.real + 1j * np.abs(smallest.imag), rtol=1e-4)
    proof = jax.jit(lambda f, radius: margin(scaled(f, jnp.log(radius))) > 0)
    assert proof(coefficients, np.abs(smallest) * 0.9999).all()
    assert not proof(coefficients, np.abs(smallest) * 1.0001).any()


@pytest.mark.parametrize("solve", [by_lapack, by_gram_schmidt])
def test_the_least_squares_of_each_platform(solve):
    random = np.random.default_rng(1)
    histories = random.normal(size=(20, 6)) @ np.vander(random.uniform(-1, 1, 6), 15)
    matrix = np.vstack([histories, 1e-9 * np.eye(15)])
    exact = np.append(np.linalg.lstsq(matrix[:, :-1], -matrix[:, -1], rcond=0)[0], 1)
    np.testing.assert_allclose(solve(matrix), exact, atol=1e-5)
