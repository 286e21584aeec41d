import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxchatter
from jaxchatter.physics.milling import insert_coefficients
from jaxchatter.solvers.status import Status
from jaxchatter.study.methods._support import PROFILE
from tests.solvers.periodic import dense
from tests.solvers.periodic.cuts import slender

REFERENCE = Path(__file__).parents[2] / "reference"
SPEEDS = {"start": "5000 rpm", "stop": "25000 rpm"}

EVERYTHING = """
operation = "milling"
modes.x = { frequency = "700 Hz", damping_ratio = 0.03, stiffness = "8 N/um", direction = "x" }
modes.y = { frequency = "820 Hz", damping_ratio = 0.02, mass = "0.4 kg", direction = "y" }
force = { normal = "800 N/mm^2", friction = "400 N/mm^2", process_damping = "5e4 N/m" }
cut = { depth = "3 mm", radial_depth = "7 mm", direction = "down", feed = "0.1 mm" }
wear = { length = "0.1 mm", indentation = "4e12 N/m^3" }
spindle = { speed = "9000 rpm", variation_amplitude = 0.15, variation_frequency = 0.5 }
solve = { outputs = ["growth_rate", "peak_acceleration"] }
[cutter]
teeth = 3
diameter = "12 mm"
pitch = ["105 deg", "122 deg", "133 deg"]
helix_angle = "35 deg"
axial_rake = "12 deg"
radial_rake = "8 deg"
lead_angle = "-5 deg"
"""
VARYING_TURNING = """
operation = "turning"
modes.a = { frequency = "200 Hz", damping_ratio = 0.03, stiffness = "2 N/um", angle = "25 deg" }
modes.b = { frequency = "260 Hz", damping_ratio = 0.02, mass = "1 kg", angle = "-60 deg" }
force = { coefficient = "1500 N/mm^2", angle = "30 deg", fraction = 0.9, process_damping = "1e5 N/m" }
cut = { nose_radius = "0.8 mm", depth = "0.1 mm", feed = "0.1 mm", workpiece_diameter = "20 mm" }
wear = { length = "0.2 mm", exponent = 0.7, indentation = "2e12 N/m^3" }
spindle = { speed = "4000 rpm", variation_amplitude = 0.2, variation_frequency = 0.5, variation_shape = "triangle" }
solve = { outputs = ["growth_rate"] }
"""


def reference(name):
    return jaxchatter.load_study(REFERENCE / f"{name}.toml")


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        *(
            (name, 1e-4)
            for name in ("milling_slot", "milling_symmetric_tool", "milling_limit", "face_mill_varying_speed")
        ),
        *((name, 3e-4) for name in ("end_mill_helix", "end_mill_pitch", "end_mill_damping", "variable_helix")),
        *((name, 1e-3) for name in ("bull_nose", "ball_nose", "chip_exponent")),
    ],
)
def test_references(name, tolerance):
    result = reference(name).run()
    assert (result.status == 0).all()
    found, expected = result.to_dataframe().reset_index(), pd.read_csv(REFERENCE / f"{name}.csv")
    for column in expected:
        np.testing.assert_allclose(found[column], expected[column], rtol=tolerance, err_msg=column)


def test_a_chart_its_derivatives_and_the_first_unstable_depth():
    """Every island that a fine chart shows must stop the search."""
    grid = {"spindle.speed": SPEEDS | {"num": 300}, "cut.depth": {"start": "0 mm", "stop": "10 mm", "num": 500}}
    arc = [[f"{float(np.degrees(np.arccos(-0.9)))} deg", "180 deg"]]
    paths = ["cut.engagement.0.0", "force.tangential", "force.radial", "spindle.speed", "cut.depth"]
    changes = {"cut": {"engagement": arc}, "sweep": grid, "solve": {"sensitivity": paths}}
    chart = reference("milling_limit").replace(changes).run()
    assert (chart.status == 0).all()
    limits = reference("milling_limit").replace({"sweep.spindle.speed": SPEEDS | {"num": 300}}).run().limit
    first = chart.cut_depth.where(~chart.stable).min("cut_depth").fillna(np.inf)
    assert (chart.stable & (chart.cut_depth > first)).any("cut_depth").sum() > 5
    assert (limits <= first).all()
    assert (limits >= first - 0.01 / 499).mean() > 0.99

    for speed, depth in [(3, 400), (100, 60), (200, 90)]:
        point = chart.isel(spindle_speed=speed, cut_depth=depth)
        cut = slender(float(point.spindle_speed), float(point.cut_depth), 0.05)
        assert point.spectral_radius == pytest.approx(dense.milling(cut).radius, rel=1e-4)
        keys = ["arcs", "tangential", "radial", "speed", "depth"]
        steps = [np.array([[np.pi / 180, 0]]), 1, 1, np.pi / 30, 1]
        for path, key, unit, size in zip(paths, keys, steps, [1e-2, 1e5, 1e5, 0.1, 1e-7], strict=True):
            high, low = (dense.milling(cut | {key: cut[key] + sign * size * unit}).radius for sign in (1, -1))
            slope = point[f"d_spectral_radius_d_{path.replace('.', '_')}"]
            assert slope == pytest.approx((high - low) / (2 * size), rel=2e-3), path


def light_cut(modes, teeth, radial_depth, direction):
    """Each mode is (frequency, damping ratio, stiffness, direction)."""
    tables = {
        f"m{number}": {"frequency": f"{f} Hz", "damping_ratio": zeta, "stiffness": f"{k} N/m", "direction": axis}
        for number, (f, zeta, k, axis) in enumerate(modes)
    }
    return {
        "operation": "milling",
        "modes": tables,
        "cutter": {"teeth": teeth, "diameter": "16 mm"},
        "cut": {"radial_depth": radial_depth, "direction": direction},
        "force": {"tangential": "800 N/mm^2", "radial": "250 N/mm^2"},
    }


@pytest.mark.parametrize("helix", [None, "1e-6 deg"], ids=["series", "general"])
def test_no_island_of_a_single_tooth_is_leapt_over(helix):
    speeds = {"spindle.speed": {"start": "15000 rpm", "stop": "105000 rpm", "num": 600, "scale": "log"}}
    grid = speeds | {"cut.depth": {"start": "0.2 mm", "stop": "12 mm", "num": 256, "scale": "log"}}
    study = jaxchatter.Study(light_cut([(849.5, 0.0145, 2.13e6, "x")], 1, "4 mm", "up") | {"sweep": grid})
    chart = study.run()
    first = chart.cut_depth.where(~chart.stable).min("cut_depth").fillna(np.inf)
    islands = (chart.stable & (chart.cut_depth > first)).any("cut_depth")
    assert islands.sum() > 10
    at_islands = {"values": chart.spindle_speed[islands].values, "unit": "rpm"}
    changes = {"sweep": {"spindle.speed": at_islands}, "solve.limit": "cut.depth", "cutter.helix_angle": helix}
    ratio = study.replace(changes).run().limit.values / first[islands].values
    assert ((ratio > 0.98) & (ratio <= 1)).all()


def test_a_limit_in_speed_stops_where_two_multipliers_meet():
    """They bulge just past the unit circle, over some 50 rpm of the 17,000 that are searched."""
    frequency, zeta, stiffness = np.array([[783.624, 902.316], [0.0114035, 0.0132018], [7407767, 14931950]])
    document = light_cut(zip(frequency, zeta, stiffness, "xy", strict=True), 2, "1.6 mm", "down")
    solve = {"limit": "spindle.speed", "limit_range": ["26048.08 rpm", "9116.83 rpm"]}
    depths = [3.6988e-3, 3.8498e-3, 4.8189e-3]
    sweep = {"cut.depth": {"values": depths, "unit": "m"}}
    limits = jaxchatter.Study(document | {"sweep": sweep, "solve": solve}).run().limit.values
    np.testing.assert_allclose(limits, [10150, 15430, 16906], atol=5)
    omega = 2 * np.pi * frequency
    cut = {"omega": omega, "zeta": zeta, "mass": stiffness / omega**2, "angle": np.array([0, np.pi / 2])}
    cut |= {"diameter": 0.016, "tangential": 8e8, "radial": 2.5e8}
    for depth, limit in zip(depths, limits, strict=True):
        stable = [dense.milling(slender(limit + step, depth, 0.1) | cut).radius < 1 for step in (1, -1, -300)]
        assert stable == [True, False, True]


def test_no_island_of_a_varying_speed_is_stepped_over(tmp_path):
    """Each cut is stable again a little above its limit."""
    cases = [  # rpm, RVA, RVF, and a depth in the stable gap above the island
        (5296.0138, 0.10958, 0.25, 2.65e-3),
        (13176.9757, 0.28071041, 0.2, 3.95e-3),
        (13416.0466, 0.27889715, 0.3, 3.25e-3),
        (7202.7273, 0.13014782, 0.3, 2.48e-3),
    ]
    columns = ["spindle.speed [rpm]", "spindle.variation_amplitude", "spindle.variation_frequency"]
    pd.DataFrame([case[:3] for case in cases], columns=columns).to_csv(tmp_path / "cases.csv", index=False)
    document = light_cut([(922, 0.011, 1.34e6, "x")], 2, "1.6 mm", "down")
    solve = {"limit": "cut.depth", "limit_range": ["0 mm", "15 mm"]}
    limits = jaxchatter.Study(document | {"cases": {"file": str(tmp_path / "cases.csv")}, "solve": solve}).run().limit
    omega = np.array([2 * np.pi * 922])
    cut = {"omega": omega, "zeta": [0.011], "mass": 1.34e6 / omega**2, "angle": np.zeros(1)}
    cut |= {"diameter": 0.016, "tangential": 8e8, "radial": 2.5e8}
    for (rpm, rva, rvf, gap), limit in zip(cases, limits.values, strict=True):
        assert limit < 0.95 * gap
        cuts = [
            slender(rpm, depth, 0.1) | cut | {"rva": rva, "rvf": rvf} for depth in (0.999 * limit, 1.001 * limit, gap)
        ]
        assert [dense.milling(trial).radius < 1 for trial in cuts] == [True, False, True]


def with_gradient(study, output):
    """A compiled function of changes to the values that the study sets, RVF apart."""
    values = {path: value for path, value in study.values.items() if value != study.parameters[path].default}
    values.pop("spindle.variation_frequency", None)

    def solve(point):
        results = study.evaluate(point)
        return results[output], results

    compiled = jax.jit(jax.value_and_grad(solve, has_aux=True))

    def at(changes):
        (_, results), gradient = jax.tree.map(lambda leaf: leaf.item(), compiled(values | changes))
        return results, gradient

    return values, at


def check_every_derivative(values, at, output):
    results, gradient = at({})
    for path, value in values.items():
        high, low = (at({path: value * factor})[0][output] for factor in (1 + 1e-5, 1 - 1e-5))
        scale = abs(float(results[output]))
        assert gradient[path] * value == pytest.approx((high - low) / 2e-5, rel=2e-3, abs=1e-4 * scale), path


def test_milling_with_every_effect_and_its_derivatives():
    values, at = with_gradient(jaxchatter.Study(EVERYTHING), "growth_rate")
    left = {
        path for path in jaxchatter.Study(EVERYTHING).values if not path.startswith(("bar.", "absorber.", "clamp."))
    }
    elsewhere = {"modes.x.phase", "modes.y.phase", "force.tangential_edge", "force.radial_edge"}
    assert left - values.keys() == {
        "spindle.variation_frequency",
        *elsewhere,
        *PROFILE,
        "force.axial",
    }  # test_profile.py
    check_every_derivative(values, at, "growth_rate")
    assert at({})[0]["peak_acceleration"] == pytest.approx(9000 * 0.15 * 0.5 * 9000 * np.pi / 30)

    random, omega = np.random.default_rng(0), 2 * np.pi * np.array([700, 820])
    tangential, radial = insert_coefficients(8e8, 4e8, *np.radians([12, 8, -5]))
    fixed = {"omega": omega, "zeta": [0.03, 0.02], "mass": [8e6 / omega[0] ** 2, 0.4], "angle": [0, np.pi / 2]}
    fixed |= {"diameter": 0.012, "tangential": float(tangential), "radial": float(radial), "process_damping": 7e4}
    for pitched, helical, varying in [(1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0), (1, 1, 0)]:
        pitch, helix = 120 + pitched * random.uniform(-20, 20, 2), helical * random.uniform(20, 50)
        rva, rpm, immersion = varying * 0.2, random.uniform(9000, 16000), random.uniform(0.1, 1)
        point = {"cutter.pitch.0": pitch[0], "cutter.pitch.1": pitch[1], "cutter.helix_angle": helix}
        point |= {"spindle.variation_amplitude": rva, "spindle.speed": rpm, "cut.radial_depth": 0.012 * immersion}
        cut = {"pitch": np.radians([*pitch, 360 - pitch.sum()]), "helix": np.radians(helix), "rva": rva, "rvf": 0.5}
        cut |= {"speed": rpm * np.pi / 30, "arcs": [[np.arccos(2 * immersion - 1), np.pi]], "depth": 3e-3, "care": 3}
        exact, (results, gradient) = (
            dense.milling(fixed | cut),
            at({path: float(value) for path, value in point.items()}),
        )
        assert results["growth_rate"] * exact.period == pytest.approx(np.log(exact.radius), abs=1e-4)
        assert np.isfinite(list(gradient.values())).all()

    # Outside the model, far too slow, and with a double multiplier.
    twin = {"modes.y.frequency": 700.0, "modes.y.damping_ratio": 0.03, "cut.depth": 0.0}
    flags = [({"cut.radial_depth": 0.02}, Status.OUTSIDE_MODEL), ({"spindle.speed": 100.0}, Status.NOT_CONVERGED)]
    for changes, status in [*flags, ({"modes.y.mass": 0.0}, Status.OUTSIDE_MODEL), (twin, Status.TRUSTED)]:
        results, gradient = at(changes)
        assert results["status"] == status
        assert np.isfinite(list(gradient.values())).all()
    assert results["growth_rate"] == pytest.approx(-0.03 * omega[0], rel=1e-6)


def test_turning_with_every_effect_and_its_derivatives():
    values, at = with_gradient(jaxchatter.Study(VARYING_TURNING), "growth_rate")
    check_every_derivative(values, at, "growth_rate")
    omega, half_width = 2 * np.pi * np.array([200, 260]), np.sqrt(2 * 0.8e-3 * 0.1e-3 - 0.1e-3**2)
    cut = {"omega": omega, "zeta": [0.03, 0.02], "mass": [2e6 / omega[0] ** 2, 1], "angle": np.radians([25, -60])}
    cut |= {
        "coefficient": 1.35e9,
        "force_angle": np.pi / 6,
        "present": 5e-5 + half_width,
        "previous": 5e-5 - half_width,
    }
    cut |= {"diameter": 0.02, "process_damping": 1.4e5, "wear": 2e-4, "exponent": 0.7, "speed": 4000 * np.pi / 30}
    for rva in (0.2, 0.0):
        exact = dense.turning(cut | {"rva": rva, "rvf": 0.5, "shape": "triangle"})
        found = at({"spindle.variation_amplitude": rva})[0]["growth_rate"]
        assert found * exact.period == pytest.approx(np.log(exact.radius), abs=1e-4)


def test_a_limit_in_speed_finds_a_narrow_band():
    """Just above the lobes' floor, the unstable bands are a few rpm wide."""
    solve = {"limit": "spindle.speed", "limit_range": ["24000 rpm", "14000 rpm"]}
    study = reference("milling_limit").replace({"sweep": None, "cut.depth": "1.742 mm", "solve": solve})
    values, at = with_gradient(study, "limit")
    limit = float(at({})[0]["limit"])
    radii = [dense.milling(slender(rpm, 1.742e-3, 0.05)).radius for rpm in (limit - 400, limit - 1, limit + 1)]
    assert 21500 < limit < 22500
    assert radii[0] < 1 < radii[1]
    assert radii[2] < 1

    results, gradient = at({"cut.depth": 1.9e-3})
    for path in ("cut.depth", "modes.x1.frequency", "cut.radial_depth"):
        value = (values | {"cut.depth": 1.9e-3})[path]
        high, low = (at({"cut.depth": 1.9e-3, path: value * factor})[0]["limit"] for factor in (1.0001, 0.9999))
        assert gradient[path] * value == pytest.approx((high - low) / 2e-4, rel=2e-3)

    results, gradient = at({"cut.depth": 1e-4})
    assert np.isposinf(results["limit"])
    assert not any(gradient.values())
    results, gradient = at({"cut.depth": 3e-3})
    assert results["status"] == Status.UNSTABLE_AT_START
    assert not any(gradient.values())


def test_the_default_path_lowers_for_cuda():
    solve = {"limit": "cut.depth", "outputs": ["limit", "chatter_frequency"], "sensitivity": ["force.radial"]}
    general = reference("face_mill_varying_speed").replace({"solve": solve | {"precision": "float32"}})
    for study in (general, reference("milling_slot")):
        sweep = study.to_sweep()
        point = {key: 1.0 for axis in sweep.axes for key in axis.inputs} | sweep.constants
        text = jax.jit(sweep.stages[0]).trace(point).lower(lowering_platforms=("cuda",)).as_text()
        assert set(re.findall(r"custom_call @(\S+?)\(", text)) <= {"AllocateBuffer", "__gpu$xla.gpu.triton"}


@pytest.mark.thorough
def test_a_search_that_cannot_confirm_its_crossing_hands_it_on():
    """The kicks circle round this one. The value is that of the series in depth."""
    modes = {"x": (880.5803372242478, 10, 0.027079460274478658), "y": (980, 12, 0.03)}
    study = {
        "operation": "milling",
        "modes": {
            name: {"frequency": f"{f} Hz", "stiffness": f"{k} N/um", "damping_ratio": zeta, "direction": name}
            for name, (f, k, zeta) in modes.items()
        },
        "cutter": {"teeth": 3, "diameter": "12 mm"},
        "cut": {"direction": "down", "radial_depth": "3 mm"},
        "force": {"tangential": "620376220.4315288 Pa", "radial": "240 N/mm^2"},
        "sweep": {"spindle.speed": ["8000 rpm", "20000 rpm"]},
        "solve": {"limit": "cut.depth", "limit_range": ["0 mm", "36 mm"], "tolerance": 2e-3},
    }
    found = jaxchatter.Study(study).evaluate({"spindle.speed": 15664.0})
    assert found["limit"] == pytest.approx(0.032576, rel=2e-3)
