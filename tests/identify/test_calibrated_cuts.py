"""`speeds`, `predict` and `suggest` on calibrated studies: they agree with one another and with the test cuts."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from jaxchatter import ChatterWarning, InputError, Study, load_study
from jaxchatter.analysis import best_speeds
from jaxchatter.cli import main
from jaxchatter.identify import fit_study, predict_cuts, suggest_cuts
from tests.identify import lathe
from tests.identify.test_fit_priors import grid_cuts, limit, tool

INPUTS = Path(__file__).with_name("inputs")
SPEED = "spindle.speed"


def around(speed, share=0.004):
    return {f"sweep.{SPEED}": {"start": f"{speed * (1 - share)} rpm", "stop": f"{speed * (1 + share)} rpm", "num": 3}}


def rated(study, folder, speeds, widths, **options):
    (folder / "planned").mkdir(exist_ok=True)
    lathe.write(folder / "planned", {"rpm": speeds, "width (m)": widths})
    return predict_cuts(study, folder / "planned" / "cuts.csv", **options)


def calibrated(document, folder, posterior):
    fit_study(document, folder=folder).write(folder / "out.toml", posterior=folder / "x.nc" if posterior else None)
    return load_study(folder / "out.toml")


@pytest.mark.parametrize("posterior", [True, False], ids=["posterior", "table"])
@pytest.mark.parametrize("priors", [True, False], ids=["priors", "none"])
def test_where_every_cut_chattered_no_cut_is_as_heavy(tmp_path, priors, posterior):
    shutil.copy(INPUTS / "all_chatter.csv", tmp_path)
    document = tomllib.loads((INPUTS / "all_chatter.toml").read_text("utf-8"))
    if not priors:
        document["fit"] = {"data": "all_chatter.csv", "free": ["modes.tool.damping_ratio"]}
    study = calibrated(document, tmp_path, posterior)
    rows = best_speeds(study.replace({f"sweep.{SPEED}": ["7000 rpm", "10000 rpm"]}))
    assert rows and max(row.limit for row in rows) <= 0.3e-3
    assert predict_cuts(study, tmp_path / "all_chatter.csv").chatter_probability.min() >= 0.5


def test_one_cut_that_chattered_counts_though_the_fit_takes_its_label_as_wrong(tmp_path):
    speeds, widths, labels = grid_cuts(tmp_path, scatter=0)
    lone = np.argmax(np.where(widths == widths.min(), limit(speeds), 0))
    labels[lone] = False
    lathe.write_labels(tmp_path, speeds, widths, labels)
    study = calibrated(tool(), tmp_path, posterior=True)
    assert limit(speeds[lone]) > 2.5 * widths[lone]
    assert best_speeds(study.replace(around(speeds[lone])))[0].limit == pytest.approx(widths[lone])
    forecast = rated(
        study, tmp_path, speeds[lone] * np.array([1, 1.01, 1, 1.03]), widths[lone] * np.array([1, 1, 0.9, 1])
    )
    assert forecast.stable.tolist() == [False, False, True, True]
    with pytest.raises(InputError, match="has been made, or will chatter"):
        suggest_cuts(study.replace(around(speeds[lone])))


@pytest.mark.parametrize("posterior", [True, False], ids=["posterior", "table"])
def test_predict_gives_the_limit_of_speeds_its_risk(tmp_path, posterior):
    grid_cuts(tmp_path)
    study = calibrated(tool(), tmp_path, posterior).replace({"fit": None})  # so that no seen chatter is the limit
    for risk in (0.05, 0.3):
        rows = best_speeds(study, count=3, risk=risk, drift=0)
        speeds, limits, loads = np.array([(row.speed, row.limit, row.load) for row in rows]).T
        chances = rated(study, tmp_path, speeds, limits).chatter_probability
        assert chances == pytest.approx(risk, abs=0.1 * risk**0.5 if posterior else 1e-4)
        assert rated(study, tmp_path, speeds, loads, risk=risk).stable.all()
        assert not rated(study, tmp_path, speeds, 1.1 * limits, risk=risk).stable.any()


def damped(**calibration):
    study = lathe.study() | {"solve": {"limit": "cut.width"}}
    rows = [{"speed": "500 rpm", "factor": 0.9, "scatter": 0.1}]
    del study["fit"]
    return study | {"calibration": {"limit": lathe.K, "errors": rows} | calibration}


def test_with_process_damping_the_error_is_one_of_the_force(tmp_path):
    """At this speed the model has no limit, but a force that is a little greater has one."""
    study = Study(damped() | {"sweep": {SPEED: ["364 rpm", "366 rpm"]}})
    (row,) = best_speeds(study, count=1, drift=0)
    assert np.isinf(lathe.limit(row.speed)[0])
    assert lathe.onset(row.speed, row.limit)[0] == pytest.approx(np.exp(0.1 * np.log(19) / 1.7) / 0.9, rel=1e-3)
    assert rated(study, tmp_path, [row.speed], [row.limit]).chatter_probability == pytest.approx(0.05, abs=1e-4)


def test_a_study_with_cuts_and_no_fit_keeps_under_them_too():
    with pytest.warns(ChatterWarning, match="a scatter of 10% is assumed"):
        row = best_speeds(load_study(INPUTS / "all_chatter.toml").replace(around(9000)))[0]
    assert row.limit == pytest.approx(0.3e-3)


def test_a_measured_limit_of_the_force_is_a_cut_that_chattered(tmp_path):
    """At its own force only."""
    (tmp_path / "cuts.csv").write_text("rpm,width (mm),limit (N/mm^2)\n9000,0.2,2000\n9000,0.1,3000\n")
    document = tool() | {"solve": {"limit": lathe.K}, "fit": {"data": "cuts.csv"}}
    study = Study(document, tmp_path).replace(around(9000) | {lathe.K: 2e9})
    with pytest.warns(ChatterWarning, match="holds no fit"):
        assert best_speeds(study)[0].limit == pytest.approx(0.2e-3)


def test_cuts_may_give_a_cutting_speed_where_the_study_sweeps_rpm(tmp_path):
    speeds, widths = np.array([6500.0, 6500, 9000, 9000]), np.array([0.5e-3, 2e-3, 0.2e-3, 0.5e-3])
    columns = {"cutting speed (m/min)": np.pi * 0.075 * speeds, "width (m)": widths}
    lathe.write(tmp_path, columns | {"result": np.tile([True, False], 2)})
    study = calibrated(tool(), tmp_path, posterior=False)
    assert best_speeds(study.replace(around(9000)))[0].limit <= 0.5e-3
    chance = predict_cuts(study, tmp_path / "cuts.csv").chatter_probability
    assert chance == pytest.approx(rated(study, tmp_path, speeds, widths).chatter_probability, abs=1e-6)
    assert chance[0] < 0.5 <= chance[3]


def test_what_release_0_3_0_stored_still_serves(tmp_path):
    """Its cuts were made with 585 Hz and 2400 N/mm², and its manual rated the two planned ones at 2 % and 46 %."""
    study = str(INPUTS / "released" / "calibrated.toml")
    printed = CliRunner().invoke(main, ["speeds", study, "--json"])
    assert printed.exit_code == 0 and "Warning" not in printed.stderr
    for row in best_speeds(load_study(study)):
        assert 0.6 < row.limit / limit(row.speed, 2.4e9, 585) < 1
    (tmp_path / "planned.csv").write_text("rpm,width (mm)\n7100,1.0\n8800,1.5\n")
    cuts = json.loads(CliRunner().invoke(main, ["predict", study, str(tmp_path / "planned.csv"), "--json"]).stdout)[
        "cuts"
    ]
    assert [cut["chatter_probability"] for cut in cuts] == pytest.approx([0.02, 0.46], abs=0.025)
    assert [cut["stable"] for cut in cuts] == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"errors": []}, "it needs limit and errors"),
        ({"errors": [{"speed": "500 rpm"}]}, "give a list of rows"),
        ({"errors": [{"speed": "500 rpm", "factor": -1, "scatter": 0.1}]}, "calibration.errors: row 1"),
        ({"limit": "cut.wide"}, 'Did you mean "cut.width"'),
    ],
)
def test_a_bad_calibration_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Study(damped(**change) | {"spindle": {"speed": "500 rpm"}})
