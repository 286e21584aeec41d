"""Park's tables are from "The Prediction of Chatter Stability in Hard Turning"."""

from pathlib import Path

import numpy as np
import pytest

from jaxchatter import ChatterWarning, InputError
from jaxchatter.identify import fit_forces, fit_stiffness
from tests.readers.files import rows

PUBLISHED = Path(__file__).parents[2] / "sweeps" / "published"
FEED = np.repeat([0.05, 0.1, 0.15, 0.2], 2)


def in_mm(fits, model):
    scale = {"N/m": 1e-3, "1/m": 1e-3, "1/m^2": 1e-6}
    chosen = [fit.parameters.values() for fit in fits if fit.model.startswith(model)]
    return np.array([[each.value * scale[each.units] for each in fit if each.units in scale] for fit in chosen])


@pytest.fixture
def table(tmp_path):
    def save(header, *columns):
        (tmp_path / "forces.csv").write_text(f"{header}\n{rows(*columns)}")
        return tmp_path / "forces.csv"

    return save


def test_parks_cutting_stiffness():
    with pytest.warns(ChatterWarning, match="do not bound every value of the cubic"):
        fits = fit_forces(PUBLISHED / "park_radial_force.csv")
    # Tables 6-5 and 6-4. Condition 3 does not follow from its data, and condition 2's c₁ is misprinted as −28.
    np.testing.assert_allclose(in_mm(fits, "linear")[[0, 1, 3], 0], [606, 500, 605], rtol=2e-3)
    expected = [[772, -7.8, -229], [558, -2.8, -96.5], [534, -9.4, -59.0]]
    np.testing.assert_allclose(in_mm(fits, "cubic")[[0, 1, 3]], expected, rtol=0.02)


def test_parks_structural_stiffness():
    with pytest.warns(ChatterWarning, match="do not bound every value of the cubic"):
        fits = fit_stiffness(PUBLISHED / "park_static_stiffness.csv")
    # Tables 6-9 and 6-8. The latter has β₁ and β₂ swapped, and its last two rows do not follow from the data.
    assert in_mm(fits, "linear")[:, 0].round(-2).tolist() == [9700, 5600, 4400, 2900, 1900, 1400, 900]
    cubic = in_mm(fits, "cubic")[:5]
    np.testing.assert_allclose(cubic[:, 0], [22000, 13000, 6600, 4800, 2600], rtol=0.025)
    np.testing.assert_allclose(
        cubic[:, 1:], [[-16, 111], [-16, 120], [-2, -21], [-10, 70], [-1, -1]], rtol=0.02, atol=0.75
    )


def test_turning_intervals_cover_the_truth(table):
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        shared = rng.normal(0, 6, len(FEED))
        tangential = 2000 * np.sin(np.radians(65)) * 2 * FEED + 40 + shared
        normal = 2000 * np.cos(np.radians(65)) * 2 * FEED + 60 + shared / 2 + rng.normal(0, 2, len(FEED))
        path = table("feed (mm/rev),Ft (N),thrust (N)", FEED, tangential, normal)
        found = fit_forces(path, settings={"cut.width": 2e-3})[0].parameters
        truth = {"force.coefficient": 2e9, "force.angle": 65, "edge_tangential": 2e4}
        covered.append([found[name].low <= value <= found[name].high for name, value in truth.items()])
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=0.04)


@pytest.mark.parametrize(("direction", "radial", "arc"), [(None, 10, (0, 180)), ("down", 2.5, (120, 180))])
def test_milling_coefficients(table, direction, radial, arc):
    phi = np.radians(arc[0] + (np.arange(4000)[:, None] + 0.5) / 4000 * (arc[1] - arc[0]))
    tangential, normal = 2 * (800 * FEED * np.sin(phi) + 20), 2 * (240 * FEED * np.sin(phi) + 30)
    forces = -tangential * np.cos(phi) - normal * np.sin(phi), tangential * np.sin(phi) - normal * np.cos(phi)
    path = table("feed per tooth (mm),Fx (N),Fy (N)", FEED, *(3 * (arc[1] - arc[0]) / 360 * f.mean(0) for f in forces))
    settings = {"cutter.teeth": 3, "cutter.diameter": 0.01, "cut.depth": 2e-3, "cut.radial_depth": radial / 1e3}
    found = fit_forces(path, settings=settings, direction=direction)[0].parameters
    assert [each.value for each in found.values()] == pytest.approx([8e8, 2.4e8, 2e4, 3e4], rel=1e-5)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("feed (mm),Ft (N),Fn (N)", "cut.width is missing.*--width"),
        ("feed (mm),Fx (N),Fy (N)", "cutter.teeth is missing.*--teeth"),
        ("feed,force (N),other", 'column "feed": no unit'),
        ("feed (mm),a (N),b (N)", "the forces must be"),
    ],
)
def test_refusals(table, header, cause):
    with pytest.raises(InputError, match=cause):
        fit_forces(table(header, FEED, FEED, FEED))
