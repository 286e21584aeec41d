"""Suggested cuts, against sums over the priors with a plain solver."""

import itertools
import json

import numpy as np
import pytest
import tomli_w
import xarray as xr
from click.testing import CliRunner
from scipy import stats
from scipy.special import entr

from jaxchatter import ChatterWarning, InputError
from jaxchatter.cli import main
from jaxchatter.identify import predict_cuts, suggest_cuts
from tests.identify import lathe

SPEED, WIDTH = "spindle.speed", "cut.width"
_TABULATED = np.geomspace(4400, 13000, 500)
_LIMITS = np.array([lathe.limit(speed, 0)[0] for speed in _TABULATED])
_SCORES = np.random.default_rng(0).normal(size=(2, 2000, 1))
FORCE, FREQUENCY = 1 + 0.1 * _SCORES[0], 1 + 0.02 * _SCORES[1]


def chance(speed, width):
    """(samples, cuts), with the usual scatter."""
    return stats.norm.cdf(np.log(width * FORCE / np.interp(speed / FREQUENCY, _TABULATED, _LIMITS)) / 0.1)


def span(start, stop, unit, num=3):
    return {"start": f"{start} {unit}", "stop": f"{stop} {unit}", "num": num}


def tool(**tables):
    study = lathe.study()
    del study["force"]["process_damping"]
    shares = {"force.coefficient": 0.1, "modes.tool.frequency": 0.02}
    study["fit"] = {"priors": {path: {"distribution": "normal", "relative_std": x} for path, x in shares.items()}}
    return study | {"sweep": {SPEED: span(5200, 11000, "rpm"), WIDTH: span(0.4, 4, "mm")}} | tables


def columns(cuts, paths=(SPEED, WIDTH)):
    return np.array([[cut.settings[path] for path in paths] for cut in cuts]).T


EVERY = [axis.ravel() for axis in np.meshgrid(np.linspace(5200, 11000, 60), np.geomspace(0.4e-3, 2.5e-3, 20))]


def information(speeds, widths):
    """That the results of all these cuts together have of the parameters."""
    chatters = chance(speeds, widths)
    results = np.array(list(itertools.product([False, True], repeat=len(speeds))))
    likelihood = np.where(results[:, None], chatters, 1 - chatters).prod(-1)
    return entr(likelihood.mean(1)).sum() - entr(likelihood).sum(0).mean()


def test_the_cuts_teach_more_than_others_that_are_in_doubt():
    speeds, widths = columns(suggest_cuts(tool(), 4))
    every = chance(*EVERY)
    alone = entr(every.mean(0)) + entr(1 - every.mean(0)) - (entr(every) + entr(1 - every)).mean(0)
    assert information(speeds[:1], widths[:1]) > 0.9 * alone.max()
    doubtful, rng = np.flatnonzero(np.abs(every.mean(0) - 0.5) < 0.2), np.random.default_rng(0)
    others = [information(*(values[pick] for values in EVERY)) for pick in rng.choice(doubtful, (30, 4))]
    assert information(speeds, widths) > max(others)


def test_the_first_cut_for_the_removal_rate_has_the_greatest_expected_gain():
    rate, stable = EVERY[0] * EVERY[1], 1 - chance(*EVERY).mean(0)
    best = rate[stable > 0.95].max()
    speeds, widths = columns(cuts := suggest_cuts(tool(), 3, goal="removal"))
    gain = (1 - chance(speeds, widths).mean(0)) * (speeds * widths - best)
    assert gain[0] > 0.85 * (stable * (rate - best)).max()
    assert (gain > 0).all() and all(cut.chatter_probability < 0.8 for cut in cuts)


@pytest.mark.parametrize("goal", ["learn", "removal"])
def test_many_cuts_keep_apart_and_within_the_ranges(tmp_path, goal):
    speeds, widths = columns(cuts := suggest_cuts(tool(), 20, goal=goal))
    assert len(cuts) == 20 and speeds.min() >= 5200 and speeds.max() <= 11000 and (speeds == speeds.round()).all()
    assert widths.min() >= 0.4e-3 and widths.max() <= 4e-3
    for one, other in itertools.combinations(zip(speeds, widths, strict=True), 2):
        assert (np.abs(np.log(np.divide(one, other))) > [0.014, 0.09]).any()
    lathe.write(tmp_path, {"rpm": speeds, "width (m)": widths})
    predicted = predict_cuts(tool(), tmp_path / "cuts.csv").chatter_probability
    assert [cut.chatter_probability for cut in cuts] == pytest.approx(predicted, abs=0.02)


def test_listed_values_are_kept_to_and_no_cut_is_made_twice(tmp_path):
    lathe.write_labels(tmp_path, [6000.0, 9000], [1e-3, 1e-3], [False, True])
    samples = {"force_coefficient": 2e9 * FORCE, "modes_tool_frequency": 600 * FREQUENCY, "scatter": 0.1 + 0 * FORCE}
    posterior = xr.Dataset({k: ("sample", x.ravel()) for k, x in samples.items()}, attrs={"margin": WIDTH, "cuts": 1})
    posterior.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    sweep = {SPEED: ["6000 rpm", "9000 rpm"], WIDTH: ["0 mm", "0.9 mm", "1 mm"]}
    study = tool(sweep=sweep, uncertainty={"file": "x.nc"}, fit=tool()["fit"] | {"data": "cuts.csv"})
    with pytest.warns(ChatterWarning) as said:
        cuts = suggest_cuts(study, 3, folder=tmp_path)
    assert sorted(columns(cuts).T.tolist()) == [[6000, pytest.approx(0.9e-3)], [9000, pytest.approx(0.9e-3)]]
    stale, few = (str(warning.message) for warning in said[:2])
    assert "has 2 cuts, but the fit was to 1" in stale and "only 2 of 3" in few


@pytest.mark.thorough
def test_other_ways_to_give_the_ranges(tmp_path):
    solve = {"limit": WIDTH, "limit_range": ["0 mm", "0.8 mm"]}
    assert columns(suggest_cuts(tool(sweep={SPEED: span(5200, 11000, "rpm")}, solve=solve)))[1].max() <= 0.8e-3

    speeds, widths = columns(suggest_cuts(tool(sweep={}, spindle={"speed": "7000 rpm"}), 2))
    assert (speeds == 7000).all() and widths == pytest.approx(lathe.limit(7000, 0)[0], rel=0.25)

    lathe.write(tmp_path, {"rpm": [6000, 7000, 9000], "width (mm)": [0.9, 1, 1.3]})
    listed = columns(suggest_cuts(tool(sweep={}, cases={"file": "cuts.csv"}), 3, folder=tmp_path))
    assert listed[:, listed[0].argsort()] == pytest.approx(np.array([[6000, 7000, 9000], [0.9e-3, 1e-3, 1.3e-3]]))

    by_surface = tool(sweep={"spindle.cutting_speed": span(1300, 2500, "m/min"), WIDTH: span(0.4, 4, "mm")})
    lathe.write_labels(tmp_path, [9000.0], [1.3e-3], [True])
    by_surface |= {"uncertainty": by_surface["fit"]["priors"], "fit": {"data": "cuts.csv"}}
    surface, widths = columns(suggest_cuts(by_surface, 1, goal="removal", folder=tmp_path), by_surface["sweep"])
    assert 8700 < (speed := 60 * surface / (np.pi * 0.075)) < 9400  # under the highest peak
    assert speed * widths > 9000 * 1.3e-3


def test_no_cut_stalls_the_spindle():
    study = tool(machine={"power": "6 kW"}, cut={"workpiece_diameter": "75 mm", "feed": "0.1 mm"})
    speeds, widths = columns(suggest_cuts(study, 3))
    force_per_width = 2e9 * (np.sin(np.radians(70)) * 0.1e-3 + 0.04e-3)  # with the edge force that is allowed for
    power = force_per_width * widths * np.pi * 0.075 * speeds / 60
    assert 4.5e3 < power.max() <= 6.01e3


def test_cuts_that_are_of_no_use_are_said_to_be():
    light = tool(sweep=tool()["sweep"] | {WIDTH: span(0.05, 0.2, "mm")})
    with pytest.warns(ChatterWarning, match="hardly in doubt"):
        assert columns(suggest_cuts(light, 2))[1] == pytest.approx(0.2e-3)
    with pytest.warns(ChatterWarning, match="unlikely to beat"):
        suggest_cuts(light, 2, goal="removal")


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({}, {"count": 0}, "from 1 to 100"),
        ({}, {"count": 2.5}, "whole number"),
        ({}, {"goal": "remove"}, 'Did you mean "removal"'),
        ({"fit": None}, {}, "nothing is uncertain"),
        ({"sweep": {}}, {}, 'add "spindle.speed"'),
        ({"sweep": {SPEED: ["6000 rpm"], WIDTH: span(20, 30, "mm")}}, {}, "will chatter"),
        ({"sweep": {SPEED: ["6000 rpm"], WIDTH: span(0, 0, "mm")}}, {}, "cut.width is zero"),
        ({"sweep": {SPEED: ["6000 rpm"]}, "derived": {WIDTH: "cut.workpiece_diameter / 75"}}, {}, "its own cut.width"),
    ],
)
def test_refusals(tables, options, message):
    with pytest.raises(InputError, match=message):
        suggest_cuts({key: table for key, table in tool(**tables).items() if table is not None}, **options)


def test_milling_from_priors_alone(tmp_path):
    study = {
        "operation": "milling",
        "modes": {name: {"frequency": "900 Hz", "stiffness": "10 N/um", "damping_ratio": 0.03} for name in "xy"},
        "cutter": {"teeth": 3, "diameter": "12 mm"},
        "cut": {"direction": "down", "radial_depth": "3 mm"},
        "force": {"tangential": "800 N/mm^2", "radial": "240 N/mm^2"},
        "sweep": {SPEED: ["16000 rpm", "20000 rpm"], "cut.depth": span(0.5, 12, "mm")},
        "fit": {"priors": {"force.tangential": {"distribution": "lognormal", "relative_std": 0.25}}},
    }
    (tmp_path / "mill.toml").write_text(tomli_w.dumps(study))
    result = CliRunner().invoke(main, ["suggest", str(tmp_path / "mill.toml"), "--count", "2", "--json"])
    printed = json.loads(result.stdout)
    assert list(printed) == ["cuts"] and len(printed["cuts"]) == 2
    for cut in printed["cuts"]:
        assert list(cut) == ["settings", "chatter_probability"] and list(cut["settings"]) == [SPEED, "cut.depth"]
        assert cut["settings"][SPEED] in (16000, 20000) and 0.5e-3 <= cut["settings"]["cut.depth"] <= 12e-3
        assert 0.1 < cut["chatter_probability"] < 0.9
