"""Studies with formulas, against plain studies that are given the same values by hand."""

import jax
import numpy as np
import pytest

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.analysis import best_speeds
from jaxchatter.solvers.status import Status
from jaxchatter.study.lobes._lobe_spacing import warn_of_coarse_speeds
from jaxchatter.study.methods.periodic import _Series

MODE = {"frequency": "500 Hz", "damping_ratio": 0.03, "stiffness": "1e7 N/m"}
TUBE = {
    "operation": "turning",
    "modes": {"x": MODE},
    "cut": {"width": "1 mm", "workpiece_diameter": "50 mm"},
    "force": {"coefficient": "1500 N/mm^2"},
    "spindle": {"speed": "1200 rpm"},
    "solve": {"limit": "cut.width"},
}
MILL = {
    "operation": "milling",
    "modes": {"x": MODE, "y": MODE | {"direction": "y"}},
    "cutter": {"teeth": 2, "diameter": "20 mm"},
    "cut": {"radial_depth": "5 mm", "direction": "down"},
    "force": {"tangential": "600 N/mm^2", "radial": "200 N/mm^2"},
    "spindle": {"speed": "9000 rpm"},
    "solve": {"limit": "cut.depth"},
}
BAR = {key: table for key, table in TUBE.items() if key != "modes"}
BAR["bar"] = {"length": "100 mm", "diameter": "20 mm", "material": "steel", "damping_ratio": 0.02}
SPEEDS = np.array([900.0, 1200.0, 2500.0])


@pytest.fixture(scope="module")
def width():
    """The limit of the plain tube, by speed."""
    return lambda speeds, study=Study(TUBE): np.asarray(study.evaluate({"spindle.speed": speeds})["limit"])  # noqa: B008


def test_a_width_that_feeds_a_formula_is_searched_for(width):
    """With K = K₀ (b / b₀)², the limit has b³ = b₀² × the plain limit. A gain margin would be stale."""
    changes = {
        "variables": {"k": "1500 N/mm^2", "b": "1 mm"},
        "force.coefficient": None,
        "derived": {
            "force.coefficient": "variables.k * (cut.width / variables.b)**2",
            "cut.feed": "variables.b - cut.width",
        },
        "sweep": {"spindle.speed": [f"{speed} rpm" for speed in SPEEDS]},
        "solve.limit_range": ["0 mm", "5 mm"],
    }
    study = Study(TUBE).replace(changes)

    def limit(b):
        found = study.evaluate({"spindle.speed": SPEEDS, "variables.b": b})
        return found["limit"], found["status"]

    (found, status), (slope, _) = jax.jvp(limit, (1e-3,), (1.0,))
    np.testing.assert_allclose(found, (1e-6 * width(SPEEDS)) ** (1 / 3), rtol=1e-8)
    np.testing.assert_allclose(slope, 2 / 3 * found / 1e-3, rtol=1e-6)
    assert not status.any()
    # Here the feed reaches zero first, so nothing is known of wider cuts.
    assert (jax.jvp(limit, (1e-4,), (1.0,))[0][1] == Status.STABLE_TO_MODEL_EDGE).all()


def test_a_depth_that_feeds_a_formula_is_not_found_by_the_series(request):
    share = "cut.depth / variables.depth"
    changes = {
        "variables": {"kt": "600 N/mm^2", "depth": "1 mm"},
        "force": {},
        "derived": {"force.tangential": f"variables.kt * {share}", "force.radial": "force.tangential / 3"},
        "solve.limit_range": ["0 mm", "20 mm"],
    }
    plain, coupled = Study(MILL), Study(MILL).replace(changes)
    assert [isinstance(variant.grid_kernel.plan.passes[0], _Series) for variant in (plain, coupled)] == [True, False]
    if request.config.getoption("--thorough"):
        assert coupled.run()["limit"].item() == pytest.approx(np.sqrt(plain.run()["limit"].item() * 1e-3), rel=2e-3)


def test_a_variable_is_solved_for_and_what_follows_from_it_is_shown():
    """The plain study chatters at the given width once its bar is as long as was found."""
    plain = Study(BAR).replace({"bar.modes": 2})
    changes = {
        "bar.length": None,
        "derived": {"bar.length": "variables.overhang * bar.diameter"},
        "sweep": {"bar.diameter": ["20 mm", "25 mm"]},
        "solve": {"limit": "variables.overhang", "limit_range": [1, 12], "outputs": ["limit", "bar.length"]},
    }
    result = plain.replace(changes).run()
    np.testing.assert_allclose(result["bar_length"], result["limit"] * result["bar_diameter"])
    point = {"bar.length": result["bar_length"].values, "bar.diameter": result["bar_diameter"].values}
    np.testing.assert_allclose(plain.evaluate(point)["limit"], 1e-3, rtol=1e-6)


def test_cutting_speed_is_swept_and_values_out_of_range_are_flagged(width):
    changes = {
        "variables": {"damping": 0.03},
        "modes.x.damping_ratio": None,
        "derived": {"modes.x.damping_ratio": "variables.damping"},
        "sweep": {"variables.damping": [0.03, -0.01], "spindle.cutting_speed": ["150 m/min", "600 sfm", "5 m/s"]},
    }
    with pytest.warns(ChatterWarning) as caught:
        result = Study(TUBE).replace(changes).run()
    speeds = np.array([150, 600 * 0.3048, 300]) / (np.pi * 0.05)
    np.testing.assert_allclose(result["limit"][0], width(speeds), rtol=1e-9)
    np.testing.assert_allclose(result["spindle_speed"], speeds)
    assert (result["status"][1] == Status.OUTSIDE_MODEL).all()
    assert any("derived modes.x.damping_ratio is out of range" in str(warning.message) for warning in caught)


def test_the_best_cutting_speeds_are_the_best_spindle_speeds():
    def best(path, start, stop):
        sweep = {path: {"start": start, "stop": stop, "num": 256}}
        return best_speeds(Study(TUBE).replace({"sweep": sweep, "cut.feed": "0.1 mm"}), count=1)[0]

    by_rpm = best("spindle.speed", "3000 rpm", "6000 rpm")
    pocket = best("spindle.cutting_speed", f"{150 * np.pi} m/min", f"{300 * np.pi} m/min")
    for name in ("speed", "low", "high", "load", "removal_rate"):
        assert getattr(pocket, name) == pytest.approx(getattr(by_rpm, name), rel=1e-4)
    assert pocket.cutting_speed == pytest.approx(pocket.speed * np.pi * 0.05 / 60)
    assert pocket.lobes["spindle_speed"].attrs == pytest.approx(by_rpm.lobes["spindle_speed"].attrs)


def test_too_few_cutting_speeds_are_told():
    sweep = {"spindle.cutting_speed": {"start": "300 m/min", "stop": "600 m/min", "num": 10}}
    with pytest.warns(ChatterWarning, match="Too few speeds for the lobes from 300 to 600 m/min"):
        warn_of_coarse_speeds(Study(TUBE | {"sweep": sweep}).to_sweep())


@pytest.mark.filterwarnings("ignore:.*names no parameter", "ignore:.*is a column of the cases")
@pytest.mark.parametrize(
    ("rows", "swept"),
    [
        ("overhang,cutting speed (m/min)\n4,100", {"variables.overhang", "spindle.cutting_speed"}),
        ("rpm,cutting speed,bar material\n900,100,Carbide", {"spindle.speed", "bar.material"}),
    ],
)
def test_cases_set_variables_materials_and_one_speed(tmp_path, rows, swept):
    (tmp_path / "rows.csv").write_text(rows)
    changes = {"variables.overhang": 5, "bar.length": None, "derived.bar.length": "variables.overhang * bar.diameter"}
    assert Study(BAR, tmp_path).replace(changes | {"cases.file": "rows.csv"}).description.swept.keys() == swept


def test_one_way_to_give_the_speed_replaces_the_other():
    study = Study(MILL).replace({"spindle.cutting_speed": "200 m/min"})
    assert study.values["spindle.speed"] == pytest.approx(200 / (np.pi * 0.02))
    assert "spindle.cutting_speed" not in study.replace({"spindle.speed": 5000}).values
    with pytest.raises(InputError, match="only one may be"):
        Study(TUBE | {"spindle": {"speed": "900 rpm", "cutting_speed": "2 m/s"}})
    with pytest.raises(InputError, match=r"cut\.workpiece_diameter"):
        Study(TUBE | {"spindle": {"cutting_speed": "2 m/s"}, "cut": {}})


def varying(speed, period, **more):
    spindle = {"speed": speed, "variation_speed": "120 rpm", "variation_period": period}
    return Study(TUBE | {"spindle": spindle, "solve": {}} | more)


def test_a_controllers_variation_is_rva_and_rvf():
    values = varying("1200 rpm", "0.25 s").values
    assert (values["spindle.variation_amplitude"], values["spindle.variation_frequency"]) == pytest.approx((0.1, 0.2))


def test_a_period_that_never_repeats_is_rounded_aloud():
    with pytest.warns(ChatterWarning, match=r"rounded, by 0\.083 % at most.* 0\.25 s is solved as 0\.249792 s"):
        assert varying("1201 rpm", "0.25 s").values["spindle.variation_frequency"] == 0.2
    with pytest.raises(InputError, match="400 revolutions"):
        varying("1200 rpm", "20 s")
    with pytest.raises(InputError, match=r"RVF changes with spindle\.speed"):
        varying("1200 rpm", "0.25 s", solve={"sensitivity": ["spindle.speed"]})
