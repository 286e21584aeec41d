import numpy as np
import pytest

from jaxchatter.physics.bar import Bar, bar_modes


def test_printed_frequencies():
    modes = bar_modes(Bar(0.1016, 6.35e-3, 200e9, 7850.0, 0.001))
    np.testing.assert_allclose(modes.omega, [2.73e3, 1.71e4], rtol=1e-3)
    assert np.ptp(modes.omega * modes.damping_ratio) < 1e-12


@pytest.mark.parametrize("inner", [0.0, 0.015])
@pytest.mark.parametrize("offset", [0.0, 0.03])
def test_many_modes_add_up_to_the_static_beam(inner, offset):
    modes = bar_modes(Bar(0.2, 0.02, 200e9, 7850.0, 0.01, inner), 60, offset)
    exact = (0.2 - offset) ** 3 / (3 * 200e9 * np.pi * (0.02**4 - inner**4) / 64)
    assert np.sum(1 / modes.stiffness) / exact == pytest.approx(1, rel=1e-6)
