import jax
import numpy as np
import pytest

from jaxchatter.physics.chip import Chip
from jaxchatter.physics.hard_turning import Conversion, Grid, absolute_stiffness_ratio, side_edge_angle
from jaxchatter.physics.process import Nose, many_pass_area, static_deflection
from jaxchatter.physics.turning import Turning
from tests.solvers.park import modes


def test_static_deflection_solves_gilsinns_linear_system():
    structure = modes((400, 0.01, 5e4, 0), (2700, 0.01, 2e6, 0))
    found = jax.jit(static_deflection)(Turning(structure, Chip(7e-5, -2e-5), 2e8, 60.0), 1e-10)
    expected = np.linalg.solve(np.diag(structure.stiffness) + 2e8 * 5e-5, np.full(2, -2e8 * 1e-10))
    np.testing.assert_allclose(found, expected)


def test_a_nose_cuts_what_all_earlier_passes_left():
    nose, feed, passes = Nose(5e-4, 2e-6), 4e-6, 32
    z, area = np.linspace(-1e-4, 4e-4, 50001), jax.jit(many_pass_area)
    surface, earlier, areas = np.zeros_like(z), np.full(passes, -1e-5), np.zeros(passes)
    for turn, v in enumerate(np.random.default_rng(0).normal(0, 3e-7, 60)):
        deeper = np.maximum(surface, nose.depth + v - (z - turn * feed) ** 2 / (2 * nose.radius - nose.depth))
        found = float(area(nose, feed, v, earlier, areas)[0])
        assert found == pytest.approx(np.trapezoid(deeper - surface, z), abs=1e-16)
        surface, earlier, areas = deeper, np.r_[v, earlier[:-1]], np.r_[found, areas[:-1]]


def test_the_side_edge_is_the_noses_slope_at_half_the_depth():
    radius, depth = 0.8e-3, 0.127e-3
    height = radius - depth / 2
    angle = np.arctan2(height, np.sqrt(radius**2 - height**2))
    assert side_edge_angle(radius, depth) == pytest.approx(angle)
    assert absolute_stiffness_ratio(0.013, angle) == pytest.approx(4 * 0.013 * 1.013 / np.sin(2 * angle))


@pytest.mark.parametrize(
    ("relation", "length"),
    [(Conversion(2.6, 0.031, -0.3, 0.02), 2.91 * 0.1 - 0.1), (Conversion(-4.6, 0.11, 110.0, power=-1), 110 - 35)],
)
def test_converting_relations_and_their_inverses(relation, length):
    assert relation.length(0.1, 10.0) == pytest.approx(length)
    assert relation.ratio(length, 10.0) == pytest.approx(0.1)


def test_a_grid_is_linear_between_and_beyond_its_measurements():
    grid = Grid((np.array([0.0, 1, 3]), np.array([10.0, 20])), np.array([[0.0, 10], [2, 12], [3, 13]]))
    look_up = jax.jit(lambda *point: (grid(point), grid.covers(point)))
    assert look_up(2.0, 15.0) == (7.5, True)
    assert look_up(5.0, 10.0) == (4.0, False)
