import jax
import numpy as np
import pytest
from scipy.integrate import quad

from jaxchatter.physics.wear import Wear, exponent_from_alpha, indentation_damping, wear_factor, wear_load

factor = jax.jit(wear_factor)


def by_quadrature(n, z):
    def load(u):
        return (1 + np.cos(np.pi * u**n)) * np.exp(-z.real * u)

    cos, sin = (quad(load, 0, 1, weight=w, wvar=z.imag, epsabs=1e-13, limit=500)[0] for w in ("cos", "sin"))
    return cos - 1j * sin


@pytest.mark.parametrize("n", [0.1, 0.5, 1.0, 1.7, 3.0])
def test_factor_over_many_vibration_cycles(n):
    z = np.array([0, 0.3j, 5j, 0.5 + 31j, -0.5 + 71j, 73j, 1 + 200j, 3000j])
    np.testing.assert_allclose(factor(Wear(1e-4, n), z), [by_quadrature(n, point) for point in z], rtol=2e-8)


def test_steep_load_is_right_or_nan():
    z = 1j * np.array([0, 3, 20, 70, 80, 200, 500, 3000])
    found, exact = np.asarray(factor(Wear(1e-4, 20.0), z)), np.array([by_quadrature(20.0, point) for point in z])
    assert np.isnan(found).tolist() == [False] * 4 + [True, True, False, False]
    np.testing.assert_allclose(found[~np.isnan(found)], exact[~np.isnan(found)], rtol=1e-7)


def test_total_load():
    assert factor(Wear(1e-4, 0.5), 0.0) == pytest.approx(1 - 4 / np.pi**2, rel=1e-12)
    assert factor(Wear(1e-4, 0.5, normalize=True), 0.0) == pytest.approx(1)
    assert factor(Wear(0.0, 0.5), 0.0) == pytest.approx(1)
    assert factor(Wear(1e-12, exponent_from_alpha(1e-4, 1e-12)), 0.0) == pytest.approx(2, rel=1e-6)
    assert factor(Wear(0.0, exponent_from_alpha(1e-4, 0.0)), 0.0) == pytest.approx(1)
    assert wear_load(Wear(1e-4, 0.5, normalize=True), 0.0) == pytest.approx(2 / (1 - 4 / np.pi**2))


def test_indentation():
    assert indentation_damping(4e13, 1e-4) == pytest.approx(2e5)
