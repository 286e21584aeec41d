"""Fits with priors, and what follows from their posteriors, against sums over a grid with a plain solver."""

import json
import tomllib
import warnings

import numpy as np
import pytest
import tomli_w
import xarray as xr
from click.testing import CliRunner
from scipy import stats

from jaxchatter import ChatterWarning, InputError, Study, load_study
from jaxchatter.analysis import best_speeds, propagate_uncertainty
from jaxchatter.cli import main
from jaxchatter.identify import fit_study, predict_cuts, suggest_cuts
from jaxchatter.plots import plot_fit
from tests.identify import lathe
from tests.identify.lathe import K, smooth_errors

F, STIFFNESS = "modes.tool.frequency", "modes.tool.stiffness"
SPEEDS, WIDTHS = np.linspace(5200, 11000, 12).round(), np.geomspace(0.4e-3, 4e-3, 8).round(5)
_TABULATED = np.geomspace(4000, 14000, 900)
_LIMITS, _TONES = np.array([lathe.limit(speed, 0) for speed in _TABULATED]).T


def limit(speed, coefficient=2e9, frequency=600.0, stiffness=7e6):
    return np.interp(speed * 600 / frequency, _TABULATED, _LIMITS) * (2e9 / coefficient) * (stiffness / 7e6)


def tool():
    study = lathe.study(guess=0)
    del study["force"]["process_damping"]
    study["force"]["coefficient"], study["modes"]["tool"]["frequency"] = "1800 N/mm^2", "606 Hz"
    study["sweep"] = {
        "spindle.speed": {"start": "5200 rpm", "stop": "11000 rpm", "num": 200},
        "cut.width": {"start": "0.4 mm", "stop": "4 mm", "num": 37},
    }
    study["fit"] = {"data": "cuts.csv", "priors": {K: wide(0.2), STIFFNESS: wide(0.15), F: wide(0.015)}}
    return study


def wide(share):
    return {"distribution": "lognormal", "relative_std": share}


def law(mean, share):
    return stats.lognorm(np.sqrt(np.log1p(share**2)), scale=mean / np.hypot(1, share))


def grid_cuts(folder, limits=limit, scatter=0.08, seed=0):
    speeds, widths = (axis.ravel() for axis in np.meshgrid(SPEEDS, WIDTHS))
    labels = widths * np.exp(scatter * np.random.default_rng(seed).normal(size=len(speeds))) < limits(speeds)
    lathe.write_labels(folder, speeds, widths, labels)
    return speeds, widths, labels


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The folder, with the calibrated study in a folder of its own, the cuts, and what the command printed."""
    folder = tmp_path_factory.mktemp("priors")
    (folder / "out").mkdir()
    (folder / "tool.toml").write_text(tomli_w.dumps(tool()))
    cuts = grid_cuts(folder)
    outputs = "-o", folder / "out" / "calibrated.toml", "--posterior", folder / "posterior.nc"
    result = run("fit", folder / "tool.toml", *outputs, "--folds", 3, "--json")
    assert result.exit_code == 0, result.output
    return folder, cuts, json.loads(result.stdout)


def test_the_posterior_is_that_of_a_sum_over_a_grid(fitted):
    """Only K / k reaches the cuts, and its prior is lognormal too. The noise and the model's error are drawn whole."""
    folder, (speeds, widths, labels), printed = fitted
    ratio, frequency, random, draws = (
        np.geomspace(200, 400, 21),
        np.linspace(588, 612, 17),
        np.random.default_rng(0),
        3000,
    )
    scatter, size, length = np.exp(random.normal(np.log([0.07, 0.07, 0.15]), [0.8, 1, 0.8], (draws, 3))).T
    flips = random.beta(1, 30, (draws, 1))
    errors = np.tile(smooth_errors(SPEEDS, size, length, random), len(WIDTHS))
    weight, sign = np.zeros((21, 17)), np.where(labels, 1, -1)
    for place in np.ndindex(weight.shape):
        margin = np.log(limit(speeds, 7e6 * ratio[place[0]], frequency[place[1]]) / widths) + errors
        weight[place] = np.prod(0.5 + (0.5 - flips) * np.tanh(0.85 * sign * margin / scatter[:, None]), -1).sum()
    first, second = law(1.8e9, 0.2), law(7e6, 0.15)
    prior = stats.norm(np.log(first.median() / second.median()), np.hypot(first.args[0], second.args[0]))
    weight *= prior.pdf(np.log(ratio))[:, None] * law(606, 0.015).pdf(frequency)
    with xr.open_dataset(folder / "posterior.nc") as samples:
        found = (samples.force_coefficient / samples.modes_tool_stiffness).values, samples.modes_tool_frequency.values
        assert samples.force_coefficient.attrs["units"] == "Pa"
        assert (samples.attrs["cuts"], samples.attrs["converged"]) == (96, 1)
        assert 0.03 < samples.scatter.median() < 0.16
    for drawn, values, shares in zip(found, (ratio, frequency), (weight.sum(1), weight.sum(0)), strict=True):
        mean = np.average(values, weights=shares)
        deviation = np.sqrt(np.average((values - mean) ** 2, weights=shares))
        assert drawn.mean() == pytest.approx(mean, abs=0.2 * deviation)
        assert drawn.std() == pytest.approx(deviation, rel=0.15)
    assert printed["parameters"][F]["low"] < 600 < printed["parameters"][F]["high"]
    assert printed["convergence"]["converged"]
    assert printed["warnings"] == []


def test_held_out_speeds_are_predicted_by_fits_without_them(fitted, tmp_path):
    _, (speeds, widths, labels), printed = fitted
    held = np.isin(speeds, SPEEDS[1::3])
    lathe.write_labels(tmp_path, speeds[held], widths[held], labels[held])
    (tmp_path / "cuts.csv").rename(tmp_path / "held.csv")
    lathe.write_labels(tmp_path, speeds[~held], widths[~held], labels[~held])
    with pytest.warns(match="fitted first"):
        apart = predict_cuts(tool(), tmp_path / "held.csv", folder=tmp_path).chatter_probability
    chance = np.array([cut["chatter_probability"] for cut in printed["held_out"]["cuts"]])
    assert chance[held] == pytest.approx(apart, abs=0.06)
    score = printed["held_out"]["score"]
    assert score["brier"] == pytest.approx(np.mean((chance - ~labels) ** 2))
    for band in printed["held_out"]["calibration"]:
        own = (chance >= band["low"]) & (chance < band["high"])
        assert (band["cuts"], band["chattered"]) == (own.sum(), (~labels[own]).sum())
        assert band["expected"] == pytest.approx(chance[own].sum())
    assert score["right"] == ((chance < 0.5) == labels).sum() > score["always_stable"] == labels.sum()


def test_the_calibrated_study_keeps_the_correlations(fitted):
    folder = fitted[0]
    study = load_study(folder / "out" / "calibrated.toml")
    assert tomllib.loads(study.text)["uncertainty"] == {"file": "../posterior.nc"}
    with xr.open_dataset(folder / "posterior.nc") as samples:
        values = [
            samples[name].values for name in ("force_coefficient", "modes_tool_frequency", "modes_tool_stiffness")
        ]
    assert np.corrcoef(values)[0, 2] > 0.8  # the model's error could stand for a part of K / k
    lobes = study.replace({"sweep.cut.width": None, "solve.limit": "cut.width"})
    bands = propagate_uncertainty(lobes.replace({"sweep.spindle.speed": ["6500 rpm"]}), [5, 95])["limit_percentile"]
    assert bands.values[0] == pytest.approx(np.quantile(limit(6500, *values), [0.05, 0.95]), rel=3e-3)
    few = lobes.replace(
        {"uncertainty.samples": 100, "sweep.spindle.speed": {"start": "8000 rpm", "stop": "11000 rpm", "num": 30}}
    )
    pocket = best_speeds(few, count=1, risk=0.1, drift=0)[0]
    assert 0.02 < (limit(pocket.speed, *values) < pocket.limit).mean() < 0.22


def test_fitting_the_calibrated_study_counts_no_cut_twice(fitted):
    folder, _, printed = fitted
    again = fit_study(folder / "out" / "calibrated.toml")
    for path, estimate in again.parameters.items():
        assert estimate[:3] == pytest.approx([printed["parameters"][path][end] for end in ("value", "low", "high")])
    assert "uncertainty" not in tomllib.loads(again.study.text)
    assert [axes.get_title() for axes in plot_fit(again).axes[:2]] == ["Before: the priors", "After the cuts"]


def test_predictions_hold_the_scatter_and_keep_the_order(fitted, tmp_path):
    folder, cuts = fitted[0], [(9000, 2.0, "chatter"), (5500, 0.5, ""), (6500, 0.85, "stable"), (5500, 0.5, "")]
    (tmp_path / "next.csv").write_text("rpm,width (mm),result\n" + "".join("{},{},{}\n".format(*cut) for cut in cuts))
    found = json.loads(run("predict", folder / "out" / "calibrated.toml", tmp_path / "next.csv", "--json").stdout)
    with xr.open_dataset(folder / "posterior.nc") as x:
        values = (x[name].values for name in ("force_coefficient", "modes_tool_frequency", "modes_tool_stiffness"))
        speeds, widths = np.array([cut[:2] for cut in cuts]).T[..., None]
        mean, std = (x[name].interp(speed=speeds[:, 0]).values.T for name in ("error_mean", "error_std"))
        expected = stats.norm.cdf((np.log(1e-3 * widths / limit(speeds, *values)) - mean) / std).mean(1)
    assert [cut["chatter_probability"] for cut in found["cuts"]] == pytest.approx(expected, abs=0.015)
    assert [cut["stable"] for cut in found["cuts"]] == (expected < 0.05).tolist() == [False, True, False, True]
    assert found["score"]["cuts"] == 2
    assert (
        'of 2 right ("always stable": 1)'
        in run("predict", folder / "out" / "calibrated.toml", tmp_path / "next.csv").stdout
    )


def test_predictions_from_distributions_and_from_plain_values(tmp_path):
    widths = limit(6500) * np.array([1.1, 0.8, 0.99])
    lathe.write(tmp_path, {"rpm": [6500] * 3, "width (m)": widths})
    study = lathe.study(guess=0)
    del study["fit"]
    plain = predict_cuts(study, tmp_path / "cuts.csv")
    assert (plain.chatter_probability.tolist(), plain.score) == ([1, 0, 0], None)
    uncertain = predict_cuts(study | {"uncertainty": {K: wide(0.2)}}, tmp_path / "cuts.csv")
    assert uncertain.chatter_probability == pytest.approx(law(2e9, 0.2).sf(2e9 * limit(6500) / widths), abs=3e-3)


def test_cuts_for_the_removal_rate_beat_the_best_stable_one(fitted):
    folder, (speeds, widths, labels), _ = fitted
    cuts = suggest_cuts(folder / "out" / "calibrated.toml", 3, goal="removal")
    speed, width = np.array([[cut.settings[key] for key in ("spindle.speed", "cut.width")] for cut in cuts]).T
    assert (speed * width > (speeds * widths)[labels].max()).all()
    assert (width < limit(speed)).any()


def warnings_of(folder, study=None):
    return "\n".join(fit_study(study or tool(), folder=folder).warnings)


def pasted(warning):
    """The tables that a warning offers."""
    return tomllib.loads("\n".join(line for line in warning.splitlines() if line.startswith("  ")))


def test_a_value_far_from_its_prior_or_its_guess_is_named(tmp_path):
    grid_cuts(tmp_path, lambda speed: limit(speed, 3.6e9))
    study = tool()
    study["fit"]["priors"] |= {STIFFNESS: wide(0.01)}
    assert "N/mm^2 is far above the middle of its prior, 1197 to 2602 N/mm^2" in warnings_of(tmp_path, study)
    study["fit"] = {"data": "cuts.csv", "free": [K]}
    assert "far from the study's guess, 1800 N/mm^2" in warnings_of(tmp_path, study)


def test_a_wrong_label_is_named(tmp_path):
    speeds, widths, labels = grid_cuts(tmp_path, scatter=0)
    labels[3] = False
    lathe.write_labels(tmp_path, speeds, widths, labels)
    assert warnings_of(tmp_path).startswith("No likely values of the parameters explain row 5 of")


def test_limits_that_the_lobes_do_not_follow_are_named(tmp_path):
    grid_cuts(tmp_path, lambda speed: limit(speed) * np.where(np.isin(speed, SPEEDS[::2]), 2, 0.5), scatter=0)
    assert "from the fitted limit, which is more than repeated cuts do" in warnings_of(tmp_path)


def test_the_scatter_of_a_sum_of_squares_is_a_share_of_the_limit(tmp_path):
    """The heaviest cut, by which the residuals are scaled, is far above the limits."""
    speeds, limits = np.full(12, 6500), limit(6500) * (1 + 0.1 * np.tile([1, -1], 6))
    columns = {"rpm": [*speeds, 7000], "limit (m)": [*limits, np.nan], "width (m)": [*speeds * np.nan, 0.01]}
    lathe.write(tmp_path, columns | {"result": [np.nan] * 12 + [False]})
    study = tool()
    study["fit"]["loss"] = "rss"
    assert fit_study(study, folder=tmp_path).posterior.scatter.median() == pytest.approx(0.1, rel=0.35)


def test_a_trend_with_speed_is_named_and_its_remedy_fits_it(tmp_path):
    grid_cuts(tmp_path, lambda speed: limit(speed, 4e9 * (1 - 0.7 * speed / 11000)), scatter=0.03)
    study = tool()
    said = warnings_of(tmp_path, study)
    assert "fast cuts are more stable than the model says, beside slow ones" in said
    study |= pasted(said)
    del study["force"]["coefficient"], study["fit"]["priors"][K]
    study["variables"]["coefficient"], drift = "3000 N/mm^2", "variables.coefficient_drift"
    study["fit"]["priors"] |= {
        "variables.coefficient": wide(0.3),
        drift: {"distribution": "normal", "std": 0.5},
    }
    fit = fit_study(study, folder=tmp_path)
    assert -0.8 < fit.parameters[drift].low < -0.7 < fit.parameters[drift].high < -0.3
    assert fit.warnings == ()


def test_frequencies_show_a_missing_mode_and_one_that_drifts(tmp_path):
    speeds, frequency = SPEEDS, 600 * (1.03 - 0.05 * SPEEDS / 11000)
    tones = np.interp(speeds * 600 / frequency, _TABULATED, _TONES) * frequency / 600
    tones[[2, 7]] = 2210, 2190
    columns = {"rpm": speeds, "width (m)": 1.3 * limit(speeds, frequency=frequency), "result": speeds < 0}
    lathe.write(tmp_path, columns | {"chatter frequency (Hz)": tones})
    fit = fit_study(tool(), folder=tmp_path)
    missing, drifting = fit.warnings[:2]
    assert "near 2200 Hz in rows 4 and 9" in missing
    assert pasted(missing) == {
        "modes": {"at_2200": {"frequency": "2200 Hz", "damping_ratio": 0.02, "stiffness": "7 N/um"}}
    }
    assert "chatter frequencies fall" in drifting and list(pasted(drifting)["derived"]) == [F]
    assert "another mode than was heard in rows 4 and 9" in fit.notes[-1]
    assert fit.errors["chatter_frequency"] < 0.03
    fit.write(tmp_path / "calibrated.toml")
    assert list(tomllib.loads((tmp_path / "calibrated.toml").read_text("utf-8"))["modes"]) == ["tool"]
    assert fit.parameters[F].value == pytest.approx(frequency.mean(), rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": [K, F]}, f'fit.priors."{STIFFNESS}": this parameter is not fitted'),
        ({"priors": {"force.coeficient": wide(0.1)}}, f'Did you mean "{K}"'),
        ({"priors": {K: 0.1}}, f'fit.priors."{K}": name a distribution'),
        ({"priors": {K: {"distribution": "normal", "std": 200}}}, "std"),
        ({"particles": 5}, "fit.particles"),
        ({"bounds": {K: ["1 N/mm^2", "2 N/mm^2"]}}, "leave out nearly all of its prior"),
        ({"data": "forces.csv"}, "fitted by regression"),
    ],
)
def test_bad_priors(tmp_path, change, message):
    grid_cuts(tmp_path)
    (tmp_path / "forces.csv").write_text("feed (mm/rev),normal force (N)\n0.1,60\n0.2,120\n0.3,181\n")
    study = tool()
    study["fit"] |= change
    with pytest.raises(InputError) as error:
        fit_study(study, folder=tmp_path)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("cuts", "message"),
    [
        ("rpm\n6500\n", "cut.width: the cuts in"),
        ("rpm,limit (mm)\n6500,1\n", "each row must be one cut"),
        ("rpm,width (mm)\n6500,-1\n", "row 2"),
        ("rpm,width (mm),result\n6500,1,perhaps\n", "perhaps"),
        ("rpm,width (mm)\n", "next.csv"),
    ],
)
def test_bad_cuts_to_predict(fitted, tmp_path, cuts, message):
    (tmp_path / "next.csv").write_text(cuts)
    result = run("predict", fitted[0] / "out" / "calibrated.toml", tmp_path / "next.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_one_speed_has_no_held_out_score(tmp_path):
    lathe.write_labels(tmp_path, [6500, 6500], [1e-4, 5e-3], [True, False])
    with pytest.raises(InputError, match="cuts at 2 speeds or more"):
        fit_study(tool(), folder=tmp_path, folds=2)


def with_file(folder, name):
    study = tool() | {
        "uncertainty": {"file": name},
        "solve": {"limit": "cut.width"},
        "sweep": {"spindle.speed": ["6500 rpm"]},
    }
    return Study(study, folder)


def test_samples_from_elsewhere(tmp_path):
    (tmp_path / "samples.csv").write_text("force.coefficient (N/mm^2),modes.tool.stiffness (N/um)\n1000,5\n3000,6\n")
    variables = {
        K: (("chain", "draw"), [[1000.0], [3000]], {"units": "N/mm^2"}),
        "modes_tool_stiffness": (("chain", "draw"), [[5e6], [6e6]]),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "samples.nc", engine="h5netcdf")
    expected = limit(6500, np.array([1e9, 3e9]), 606, np.array([5e6, 6e6]))
    for name in ("samples.csv", "samples.nc"):
        with pytest.warns(ChatterWarning, match=f"stiffness is 7.*take it from {name}"):
            study = with_file(tmp_path, name)
        with warnings.catch_warnings(action="error"):
            assert study.run()["limit"].values[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        (b"\x89HDF\r\n\x1a\n cut short", "damaged"),
        ({"force_coefficient": [2e9, np.nan]}, "sample 1 has force.coefficient = nan"),
        ({"force_coefficient": [2e9, 1e9], "modes_other_frequency": [1, 2]}, '"modes_other_frequency" is no parameter'),
        ({"spindle_speed": [1e3, 2e3]}, "varies twice"),
        ({"force_coefficient": ["a", "b"]}, "no netCDF file of numbers"),
    ],
)
def test_bad_samples(tmp_path, content, message):
    if isinstance(content, bytes):
        (tmp_path / "x.nc").write_bytes(content)
    elif content:
        xr.Dataset({name: ("sample", x) for name, x in content.items()}).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    with pytest.raises(InputError, match=message):
        with_file(tmp_path, "x.nc")
