"""What is wrong with a measurement, or missing from it, never raises a limit, whichever method reads it."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from jaxchatter import ChatterWarning, Study, load_study
from jaxchatter.identify import fit_modes
from jaxchatter.readers import Record
from jaxchatter.signals.taps._fit import receptance_of_modes
from jaxchatter.solvers.status import Status
from tests.readers.files import SAVED_AGAIN, real_file, receptance, saved
from tests.signals.taps import tap
from tests.solvers.test_measured import first_gain
from tests.study.model.test_frf import MILLING, listed, save, tapped

pytestmark = pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
BOTH_WAYS = pytest.mark.parametrize("method", ["measured", "exact"])
DENSE = np.arange(20, 9000, 0.1)


def study(name, changes):
    return load_study(INPUTS / f"{name}.toml").replace(changes)


def gains(frequency, response, speeds=(900, 3100, 8000, 14300)):
    return np.array([first_gain(response * (1 - np.exp(-120j * np.pi * frequency / rpm))) for rpm in speeds])


@BOTH_WAYS
def test_a_mode_above_the_band_bounds_the_limit(method):
    result = study("narrow_band", {"solve.method": method}).run()
    assert not result.status.any()
    assert np.all((result.limit > 0.19e-3) & (result.limit < [0.304e-3, 0.332e-3]))


def test_the_bound_holds_in_every_output():
    outputs = ["limit", "limit_floor", "critical_chip_width"]
    changes = {"frf.tool.unmeasured_damping": 0.015, "solve.outputs": outputs, "solve.sensitivity": "force.coefficient"}
    result = study("narrow_band", changes).run()
    for name in outputs:
        np.testing.assert_allclose(result[name], 2 * 0.015 * 2e7 / 2e9, rtol=0.02)
    np.testing.assert_allclose(result.d_limit_d_force_coefficient, -result.limit / 2e9)


def test_the_bound_on_the_depth_of_an_insert():
    """The mode allows a chip whose half-width z₀, less half the feed, is the bound on a straight edge's width."""
    cut = {"nose_radius": "0.8 mm", "approach_angle": "75 deg", "feed": "0.05 mm"}
    changes = {"cut": cut, "solve": {"limit": "cut.depth", "sensitivity": "cut.feed"}}
    result, half = study("narrow_band", changes).run(), study("narrow_band", {}).run().limit + 0.025e-3
    rest = np.sqrt(0.8e-3**2 - half**2)
    np.testing.assert_allclose(result.limit, 0.8e-3 - rest, rtol=1e-6)
    np.testing.assert_allclose(result.d_limit_d_cut_feed, half / rest / 2, rtol=1e-6)


def test_a_bound_of_ones_own_is_the_floor_of_such_a_mode():
    mode = {"frequency": "3 kHz", "damping_ratio": 0.001, "stiffness": "50 N/um", "angle": "20 deg"}
    mode |= {"force_angle": "40 deg"}
    cut = {"force.angle": "60 deg", "solve.method": "exact", "solve.outputs": "limit_floor"}
    bounded, true = (study("drift", cut | {f"{key}.high": mode}).run().limit_floor for key in ("unmeasured", "modes"))
    np.testing.assert_allclose(bounded, true, rtol=0.02)


def test_a_cut_that_the_measurement_cannot_vouch_for_is_flagged():
    widths = {"solve": {}, "sweep": {"cut.width": ["0.15 mm", "0.5 mm", "3 mm"]}, "spindle.speed": "1000 rpm"}
    with pytest.warns(ChatterWarning, match="A mode that the tap test does not show could chatter first at 1 point"):
        result = study("narrow_band", widths).run()
    assert result.stable.values.tolist() == [True, False, False]
    assert result.status.values.tolist() == [0, Status.OUTSIDE_MODEL, 0]


@pytest.mark.parametrize("way", ["frf", "tables"])
def test_a_mode_above_the_band_in_milling(way):
    tables = {"frf": {axis: {"file": "narrow_band.csv", "direction": axis} for axis in "xy"}}
    if way == "tables":
        fit = fit_modes(INPUTS / "narrow_band.csv")
        tables = tomllib.loads(fit.to_toml(direction="x") + fit.to_toml(direction="y"))
    modes = [(800, 0.04, 1.5e7), (3700, 0.015, 2e7)]
    true = Study(MILLING | {"modes": listed(modes, "x", direction="x") | listed(modes, "y", direction="y")}).run().limit
    found = Study(MILLING | tables, INPUTS).run().limit
    assert np.all((found < true) & (found > 0.55 * true.min()))


@pytest.mark.parametrize("operation", ["turning", "milling"])
def test_a_mode_at_either_end_of_the_band_chatters_on_its_flank_beyond_it(operation, tmp_path):
    modes = [(410.0, 0.03, 1.2e7), (1490.0, 0.02, 1.5e7)]
    save(tmp_path, modes)
    base = MILLING | {"cut": {"radial_depth": "3 mm", "direction": "down"}}
    if operation == "turning":
        base = {"operation": "turning", "force": {"coefficient": "2000 MPa"}, "solve": {"limit": "cut.width"}}
    base = base | {"sweep": {"spindle.speed": {"start": "2000 rpm", "stop": "20000 rpm", "num": 60}}}
    found = tapped(tmp_path, base, band=["400 Hz", "1500 Hz"]).run().limit
    np.testing.assert_allclose(found, Study(base | {"modes": listed(modes)}).run().limit, rtol=0.01)


@pytest.mark.parametrize(
    "modes", [[(1470, 0.02, 1.5e7), (1560, 0.012, 2.5e7)], [(1400, 0.01, 1.5e7), (1800, 0.01, 1.5e7)]]
)
def test_a_mode_above_the_band_stands_on_the_flank_of_one_within_it(modes, tmp_path):
    save(tmp_path, modes, top=1500)
    speeds = np.linspace(1500, 9000, 24)
    changes = {"frf.tool.file": str(tmp_path / "tap.csv"), "sweep.spindle.speed": {"values": [*speeds], "unit": "rpm"}}
    shares = study("drift", changes).run().limit / gains(DENSE, 1.5e9 * receptance(DENSE, modes), speeds)
    assert 0.8 < shares.max() < 1.01


def test_a_listed_mode_outside_the_band_of_an_frf_counts(tmp_path):
    save(tmp_path, top=2000)
    fixture = {"modes": listed([(2600.0, 0.01, 5e6)], "fixture", direction="y")}
    found = tapped(tmp_path, MILLING | fixture, direction="y").run().limit
    both = fixture["modes"] | listed(direction="y")
    np.testing.assert_allclose(found, Study(MILLING | {"modes": both}).run().limit, rtol=0.02)


@pytest.mark.parametrize("changes", [{}, {"frf.x.band": None, "frf.y.band": None}])
def test_a_clean_hit_is_used_past_where_the_hammer_is_weak(changes):
    np.testing.assert_allclose(study("hit", changes).run().limit, [2.229e-3, 0.819e-3], rtol=2e-3)


@BOTH_WAYS
def test_drift_is_no_structure(method):
    result = study("drift", {"solve.method": method}).run()
    np.testing.assert_allclose(result.limit, [1.236e-3, 1.339e-3], rtol=2e-3)
    np.testing.assert_allclose(result.chatter_frequency, 980, rtol=0.01)


@BOTH_WAYS
@SAVED_AGAIN
def test_a_sensors_lead_is_taken_out(method, tmp_path, change, encoding):
    path = saved(INPUTS / "sensor_lead.csv", tmp_path, change, encoding)
    result = study("drift", {"frf.tool.file": str(path), "solve.method": method}).run()
    true = gains(DENSE, 1.5e9 * receptance(DENSE, [(600, 0.03, 2e7)]), (900, 2500))
    np.testing.assert_allclose(result.limit, true, rtol=1e-3)


def test_the_robot_gives_like_limits_either_way():
    changes = {"frf.tool.file": str(real_file("thu_robot_milling/FRF3y3y.txt"))}
    lines, modes = (study("drift", changes | {"solve.method": method}).run() for method in ("measured", "exact"))
    assert not lines.status.any() and not modes.status.any()
    np.testing.assert_allclose(modes.limit, lines.limit, rtol=0.05)


def spoilt(fault, seed):
    """The true modes, and what `fit_modes` is given."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    modes = [(between(400, 1600), between(0.015, 0.06), between(8e6, 5e7)) for _ in range(random.integers(1, 4))]
    if fault == "soft hammer":
        time, force, motion = tap(
            modes, [0.02], 0.4, noise=between(1e-5, 1e-3), contact=between(5e-4, 1.5e-3), seed=seed
        )
        return modes, tuple(
            Record("tap", unit, "time", x, unit, time, "s") for x, unit in ((force, "N"), (motion, "m/s^2"))
        )
    frequency = np.arange(300.0 if fault == "below" else 2.0, 2500, 2)
    outside = {"above": 2500 * between(1.02, 3), "below": between(120, 290)}
    outside["edge"] = 2500 * (0.9 + seed * 0.037 % 0.12)
    modes += [(outside[fault], between(0.012, 0.05), between(5e6, 1e8))] if fault in outside else []
    values, noise = receptance(frequency, modes), random.normal(size=(2, len(frequency), 2)) @ [1, 1j]
    peak, level = np.abs(values).max(), between(1e-4, 0.02)
    values = values * (1 + level * noise[0]) + level / 4 * peak * noise[1]
    if fault == "delay":
        values = values * np.exp(-2j * np.pi * frequency * random.uniform(-4e-5, 1.5e-4))
    if fault == "drift":
        values = values + peak * (between(10, 80) / frequency) ** random.uniform(1.5, 3) * np.exp(
            6.3j * random.random()
        )
    if fault == "hum":
        values = values + 3 * peak * np.isin(frequency, [50, 100, 150]) * noise[0]
    return modes, (frequency, values)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(2, 40))])
@pytest.mark.parametrize("fault", ["none", "above", "edge", "below", "delay", "drift", "hum", "soft hammer"])
def test_random_measurements(fault, seed):
    modes, measurement = spoilt(fault, seed)
    model, true = fit_modes(measurement)._model, gains(DENSE, receptance(DENSE, modes))
    usable = model.usable
    inside = DENSE[(usable.frequency[0] < DENSE) & (usable.frequency[-1] > DENSE)]
    by_lines = gains(inside, np.interp(inside, usable.frequency, usable.receptance))
    by_modes = gains(DENSE, receptance_of_modes(np.vstack([model.values, usable.outside]), DENSE))
    shares = np.minimum([by_lines, by_modes], 1 / (sum(mode.peak for mode in usable.unmeasured) + 1e-30)) / true
    assert shares.max() < 1.04
    assert shares.min() > 0.95 or fault in ("above", "edge", "below")
