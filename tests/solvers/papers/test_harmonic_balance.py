import jax
import numpy as np
import pytest

from jaxchatter.physics.nonlinear import Cubic, Nonlinear
from jaxchatter.physics.wear import Wear
from jaxchatter.solvers.harmonic_balance import limit_cycle
from jaxchatter.solvers.status import Status
from tests.solvers.park import BAR, balanced_cycle, straight

PARK = (-2e3, -21e6, -7.8e3, -229e6)
RATIO = 1e-3 / BAR.stiffness[0]  # k_c / k_m for each pascal
solve = jax.jit(limit_cycle)


def cycle(rpm, amplitude, terms, land=0.0, exponent=1.0):
    cut = straight(BAR, float(rpm), workpiece_diameter=0.041, wear=Wear(float(land), float(exponent)))
    terms = [float(term) for term in terms]
    return jax.device_get(solve(cut, Nonlinear(Cubic(*terms[:2]), Cubic(*terms[2:])), float(amplitude)))


@pytest.mark.parametrize("even", [0, 1], ids=["odd terms", "all terms"])
@pytest.mark.parametrize("land", [0.0, 150e-6], ids=["sharp", "worn"])
def test_solves_the_printed_equations(land, even):
    random = np.random.default_rng(1)
    for _ in range(3):
        rpm, amplitude, exponent = random.uniform(700, 3000), random.uniform(1e-6, 25e-6), 0.5 if land else 1.0
        terms = random.uniform(-1, 1, 4) * [8e3 * even, 1e8, 1e4 * even, 2e8]
        found = cycle(rpm, amplitude, terms, land, exponent)
        expected = balanced_cycle(rpm, amplitude, *terms, land / (np.pi * 0.041 * rpm / 60), exponent)
        np.testing.assert_allclose([found.coefficient * RATIO, found.omega, found.bias], expected, 1e-6, 1e-16)


def test_zero_amplitude_is_the_bottom_of_a_linear_lobe():
    zeta, natural = BAR.damping_ratio[0], BAR.omega[0]
    root = np.sqrt(1 + 2 * zeta)
    rpm = 60 * natural * root / (2 * np.pi * 41 - 2 * np.arctan(1 / root))
    found = cycle(rpm, 0, PARK)
    np.testing.assert_allclose([found.coefficient * RATIO, found.omega], [2 * zeta * (1 + zeta), natural * root], 1e-9)
    assert (found.bias, found.lobe) == (0, 40)


@pytest.mark.parametrize(("rpm", "amplitude", "stable"), [(360, 4e-6, False), (360, 12e-6, True), (900, 4e-6, True)])
def test_a_cycle_is_stable_where_the_force_rises_with_the_amplitude(rpm, amplitude, stable):
    below, above = (balanced_cycle(rpm, amplitude * factor, *PARK)[0] for factor in (0.99, 1.01))
    assert cycle(rpm, amplitude, PARK).stable == (above > below) == stable


def test_a_force_that_has_turned_over_is_solved_or_flagged_but_never_overstated():
    terms = (5818.0, 9.624e7, 9144.0, -1.756e8)
    assert cycle(2915.3, 5e-5, terms).coefficient * RATIO == pytest.approx(balanced_cycle(2915.3, 5e-5, *terms)[0])
    found = cycle(2019.1, 4e-5, (-5280, -7.004e7, -7562, -2.118e8))
    assert found.status == Status.NOT_CONVERGED and np.isnan(found.coefficient) and not found.stable
