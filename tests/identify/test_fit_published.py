"""Fits to reference and published tables."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from jaxchatter import InputError
from jaxchatter.identify import fit_study
from jaxchatter.identify._draft import Draft
from tests.identify import lathe
from tests.readers.files import real_file
from tests.solvers.periodic import dense
from tests.solvers.periodic.cuts import slender

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore:.*the data do not bound every value of the cubic")


def test_parks_facing_tests():
    """One chattering cut lies near the top of a lobe, where no smooth factor reaches it."""
    study = tomllib.loads((ROOT / "sweeps/identification/park_correction.toml").read_text("utf-8"))
    study["force"]["fraction"] = 1 - 4 / np.pi**2  # all that his wear does, in a kernel that compiles sooner
    del study["wear"]
    fit = fit_study(study, folder=ROOT / "sweeps/identification")
    gain, speed, offset = (estimate.value for estimate in fit.parameters.values())
    assert (fit.cuts, fit.misclassified_rows) == (10, (9,))
    assert (gain * np.sin(speed / np.linspace(360, 840, 1000)) + offset > 0).all()
    assert fit.parameters["correction.speed"][1:3] == (0, np.inf)
    for side in ("lower", "higher"):
        assert any(f"{side} correction.speed" in note and "interval is open" in note for note in fit.notes)


def test_milling_coefficient_from_reference_limits(tmp_path):
    """The last cut is stable above an island."""
    study = tomllib.loads((ROOT / "tests/reference/milling_limit.toml").read_text("utf-8"))
    table = np.loadtxt(ROOT / "tests/reference/milling_limit.csv", delimiter=",", skiprows=1)
    speeds, limits = table[np.isfinite(table[:, 1]), :2].T
    assert dense.milling(slender(18200, 7e-3, 0.05)).radius < 1 < dense.milling(slender(18200, 3e-3, 0.05)).radius
    depths, stable = np.r_[0.97 * limits, 1.03 * limits, 7e-3], np.r_[limits > 0, limits < 0, True]
    lathe.write(tmp_path, {"rpm": np.r_[speeds, speeds, 18200], "depth (m)": depths, "result": stable})
    study["force"]["tangential"] = "2000 N/mm^2"
    fit = fit_study(study | {"fit": {"data": "cuts.csv", "free": "force.tangential"}}, folder=tmp_path)
    value, low, high, _ = fit.parameters["force.tangential"]
    assert fit.misclassified == 0
    assert f"stable in row {len(depths) + 1}, but above an unstable band" in fit.notes[-1]
    assert value == pytest.approx(6e8, rel=0.02)
    assert 5.7e8 < low < 0.975 * 6e8 and 1.025 * 6e8 < high < 6.3e8


@pytest.mark.thorough
def test_milling_process_damping_from_a_far_guess(tmp_path):
    """Each labelled depth is a tenth off the dense solver's limit. The guess is ten times the truth."""
    study = tomllib.loads((ROOT / "tests/reference/milling_slot.toml").read_text("utf-8"))
    speeds, damping = np.array([2000, 3000, 5000, 8000]), 1e4

    def excess(depth, rpm):
        return dense.milling(slender(rpm, depth, 1.0) | {"process_damping": damping}).radius - 1

    limits = np.array([brentq(excess, 1e-5, 2e-3, (rpm,), rtol=1e-3) for rpm in speeds])
    depths = np.tile(np.append(0.9 * limits, 1.1 * limits), 5)  # one cut alone could be a wrong label
    lathe.write(tmp_path, {"rpm": np.tile(speeds, 10), "depth (m)": depths, "result": depths < np.tile(limits, 10)})
    study["force"]["process_damping"] = f"{10 * damping} N/m"
    fit = fit_study(study | {"fit": {"data": "cuts.csv", "free": "force.process_damping"}}, folder=tmp_path)
    _, low, high, _ = fit.parameters["force.process_damping"]
    assert fit.misclassified == 0
    assert damping / 2 < low < damping < high < 2 * damping


def test_forces_give_the_coefficient_and_its_angle(tmp_path):
    feeds = np.array([0.05, 0.1, 0.15, 0.2])
    force = 1343 * 2 * feeds + [0.1, -0.1, -0.1, 0.1]
    parts = {"tangential force (N)": force * np.sin(np.radians(55)), "normal force (N)": force * np.cos(np.radians(55))}
    lathe.write(tmp_path, {"feed (mm/rev)": feeds, **parts})
    study = lathe.study(["force.coefficient", "force.angle"]) | {"spindle": {"speed": "500 rpm"}}
    study["cut"]["width"] = "2 mm"
    values = fit_study(study, folder=tmp_path).study.values
    assert (values["force.coefficient"], values["force.angle"]) == pytest.approx((1343e6, 55))

    lathe.write(tmp_path, {"feed (mm/rev)": feeds, "radial force (N)": force * np.cos(np.radians(70))})
    study["fit"]["free"] = ["force.coefficient"]
    assert fit_study(study, folder=tmp_path).parameters["force.coefficient"].value == pytest.approx(1343e6)
    study["fit"]["free"] = ["force.process_damping"]
    with pytest.raises(InputError, match=r"does not give force\.process_damping\. It gives: .*force\.coefficient"):
        fit_study(study, folder=tmp_path)


def test_a_load_test_gives_a_modes_stiffness(tmp_path):
    lathe.write(tmp_path, {"displacement (um)": [10, 20, 30], "force (N)": [50, 100, 150]})
    fit = fit_study(lathe.study(["modes.tool.stiffness"]), folder=tmp_path)
    assert fit.parameters["modes.tool.stiffness"].value == pytest.approx(5e6)


def test_parks_conditions_are_fitted_apart_where_nothing_is_free():
    study = {"operation": "turning", "fit": {"data": "park_radial_force.csv"}}
    fit = fit_study(study, folder=ROOT / "sweeps/published")
    assert not fit.parameters
    assert len({regression.rows for regression in fit.regressions}) == 4


def hajdu():
    real_file("hajdu_milling/cuts.csv")
    return tomllib.loads((ROOT / "sweeps/identification/hajdu.toml").read_text("utf-8"))


def test_hajdus_study_starts_from_what_was_measured():
    study, measured = hajdu(), Draft.of(real_file("hajdu_milling/nominal.toml"), ".").description.given
    study["variables"]["exponent"] = 0.0
    description = Draft.of(study, ROOT / "sweeps/identification").description
    values = description.at({"spindle.speed": np.array(5000.0)})
    paths = [path for path in measured if path.startswith(("modes.", "force."))]
    assert len(paths) >= 8
    assert {path: float(values[path]) for path in paths} == pytest.approx({path: measured[path] for path in paths})


@pytest.mark.thorough
def test_hajdus_tapped_modes_lack_one_and_the_whole_study_fits():
    study, folder = hajdu(), ROOT / "sweeps/identification"
    fit = fit_study(study, folder=folder)
    assert (fit.convergence.converged, fit.warnings) == (True, ())
    assert fit.misclassified <= 8
    assert fit.parameters["variables.tangential"].low < 1095e6 < fit.parameters["variables.tangential"].high

    del study["modes"]["x2"], study["modes"]["y2"]
    study["fit"]["priors"] = {path: prior for path, prior in study["fit"]["priors"].items() if "2." not in path}
    assert "near 2218 Hz in rows 8, 20, 25, 26 and 43" in "\n".join(fit_study(study, folder=folder).warnings)
