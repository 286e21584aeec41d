import jax
import numpy as np
import pytest

import jaxchatter
from jaxchatter import InputError
from jaxchatter.physics.milling import engagement_arc, insert_coefficients

SLOT = """
operation = "milling"
modes.x = { frequency = "922 Hz", mass = "0.03993 kg", damping_ratio = 0.011 }
cutter = { teeth = 2, diameter = "10 mm" }
force = { tangential = "600 N/mm^2", radial = "200 N/mm^2" }
cut = { radial_depth = "10 mm", depth = "1 mm" }
spindle = { speed = "9000 rpm" }
"""
VARYING = {"spindle.variation_amplitude": 0.1}


@pytest.fixture(scope="module")
def slot():
    return jaxchatter.Study(SLOT)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cutter.teeth": None}, "cutter.teeth: missing"),
        ({"cutter.teeth": 0}, "cutter.teeth"),
        ({"cutter.pitch": ["170 deg", "170 deg"]}, "add up to 340°"),
        ({"cutter.pitch": ["120 deg"] * 3}, "3 angles for 2 teeth"),
        ({"cutter.helix_angle": ["30 deg"] * 3}, "3 angles for 2 teeth"),
        ({"cutter.helix_angle": ["30 deg", "35 deg"], "solve.method": "zero_order"}, "helix_angle"),
        ({"cut.radial_depth": "11 mm"}, "more than cutter.diameter"),
        ({"cut.radial_depth": "5 mm"}, "cut.direction: missing"),
        ({"cut.engagement": [["0 deg", "90 deg"]]}, "only one of them"),
        ({"cut.radial_depth": None, "cut.engagement": [["90 deg", "10 deg"]]}, "not after the entry"),
        ({"cut.radial_depth": None, "cut.engagement": [["0 deg", "90 deg"], ["80 deg", "99 deg"]]}, "overlap at 80°"),
        ({"cut.radial_depth": None, "cut.engagement": ["0 deg", "90 deg"]}, "pairs of"),
        ({"force.normal": "1 GPa"}, "only one of them"),
        ({"force.radial": None}, "force.radial: missing"),
        (VARYING, "variation_frequency: missing"),
        (VARYING | {"spindle.variation_frequency": 0.3333}, r"nearest workable RVF is 0.333333333 \(1/3\)"),
        (VARYING | {"spindle.variation_frequency": 1e-9}, r"nearest workable RVF is 0.005 \(1/200\)"),
        ({"spindle.speed": "0.001 rpm"}, "too many to fit in memory"),
        ({"solve.limit": "modes.x.mass"}, "limit_range: missing"),
        ({"solve.method": "zero_order", "force.process_damping": "1e5 N/m"}, "does not model it"),
        ({"solve.method": "finite_difference", "solve.tolerance": 1e-6}, "Raise the tolerance"),
    ],
)
def test_bad_input(slot, changes, message):
    with pytest.raises(InputError, match=message):
        slot.replace(changes)


def test_neutral_values_are_the_plain_case(slot):
    neutral = {"cutter.pitch": ["180 deg", "180 deg"], "cutter.helix_angle": "0 deg"}
    neutral |= {"spindle.variation_amplitude": 0, "spindle.variation_frequency": 0.123456}
    plain, other = slot.to_sweep(), slot.replace(neutral).to_sweep()
    assert [stage.solver for stage in other.stages] == [stage.solver for stage in plain.stages]
    assert other.constants.keys() - plain.constants.keys() == {"spindle.variation_frequency"}


def test_zero_order_is_exact_for_a_slot_with_four_teeth(slot):
    """There the force's matrix does not vary, so its mean loses nothing."""
    cross = {"frequency": "800 Hz", "mass": "0.05 kg", "damping_ratio": 0.02, "direction": "y"}
    study = slot.replace({"cutter.teeth": 4, "modes.y": cross, "solve": {"limit": "cut.depth", "method": "zero_order"}})
    found = study.evaluate()
    omega, depth = 2 * np.pi * found["chatter_frequency"], found["limit"]
    modes = 2 * np.pi * np.array([922, 800])
    receptance = 1 / (np.array([0.03993, 0.05]) * (modes**2 - omega**2 + 2j * np.array([0.011, 0.02]) * modes * omega))
    loop = depth * -np.expm1(-1j * omega / 600) * np.array([[-2e8, -6e8], [6e8, -2e8]]) * receptance
    assert abs(np.linalg.det(np.eye(2) - loop)) < 1e-9


def test_engagement_and_insert_angles():
    arcs = {"up": [0, np.pi / 3], "down": [2 * np.pi / 3, np.pi], "symmetric": np.pi / 2 + np.arcsin([-0.25, 0.25])}
    for direction, arc in arcs.items():
        np.testing.assert_allclose(engagement_arc(0.25, direction)[0], arc, atol=1e-12)
    # Merchant's circle, for a radial rake alone.
    cos, sin = np.cos(0.2), np.sin(0.2)
    np.testing.assert_allclose(insert_coefficients(8.0, 3.0, radial_rake=0.2), [8 * cos + 3 * sin, 3 * cos - 8 * sin])


def test_a_derivative_that_would_be_wrong_is_refused(slot):
    with pytest.raises(NotImplementedError, match="first derivatives"):
        jax.hessian(lambda depth: slot.evaluate({"cut.depth": depth})["spectral_radius"])(1e-3)
