"""The model's error along the speed: its filter against plain Monte Carlo, and what it does for a wrong model."""

import numpy as np
import pytest

import jaxchatter.solvers.turning  # noqa: F401  (JAX with 64 bits, as in a fit)
from jaxchatter.identify import fit_study, predict_cuts
from jaxchatter.identify.cuts._error import WithError
from tests.identify import lathe
from tests.identify.test_fit_priors import SPEEDS, WIDTHS, grid_cuts, limit, tool

TESTED, BETWEEN = np.array([5000.0, 5400, 6200, 7000]), np.array([4000.0, 5800, 9000])
NOISE = {"scatter": 0.08, "wrong_labels": 0.03, "error_size": 0.2, "error_length": 0.15}


@pytest.mark.parametrize("measured", [False, True], ids=["labels", "limits"])
def test_the_filter_agrees_with_a_sum_over_drawn_errors(measured):
    random, count = np.random.default_rng(0), 200_000
    speeds, margins = TESTED.repeat(3), np.tile([0.05, -0.25, 0.35], 4) + np.repeat([0.1, 0.3, 0.0, -0.1], 3)
    label = np.tile([1, -1, 1], 4) * np.where(np.arange(12) == 3, -1, 1)
    if measured:
        margins, label = np.repeat([0.1, 0.2, 0.0, -0.1], 3) + 0.08 * random.normal(size=12), 0 * label
    every = np.append(TESTED, BETWEEN)
    errors = lathe.smooth_errors(every, np.full(count, 0.2), np.full(count, 0.15), random)
    real = margins + errors[:, :4].repeat(3, 1)
    chances = (
        (1 + (real / 0.08) ** 2 / 4) ** -2.5 / 0.08 if measured else 0.5 + 0.47 * np.tanh(0.85 * label * real / 0.08)
    )
    weights = chances.prod(1)
    mean = weights @ errors / weights.sum()
    std = np.sqrt(weights @ (errors - mean) ** 2 / weights.sum() + 0.08**2)

    likelihood = WithError(label, 0, True, speeds=speeds, order=np.arange(12))
    noise = {name: np.array([value]) for name, value in NOISE.items()}
    assert likelihood.at(margins[None], noise) == pytest.approx(np.log(weights.mean()), abs=0.3)
    found = likelihood.error(margins[None], noise, "cut.width").at(every)
    assert found[0][0] == pytest.approx(mean, abs=0.05)
    assert found[1][0] == pytest.approx(std, rel=0.15)


@pytest.mark.parametrize("priors", [True, False], ids=["priors", "none"])
def test_a_wrong_model_is_put_right_at_the_tested_speeds_and_between_them(tmp_path, priors):
    """No values of the parameters give the real limits' swell, which spans several lobes."""

    def real(speed):
        return limit(speed) * np.exp(0.5 * np.sin(9 * np.log(speed / 5200)))

    _, _, labels = grid_cuts(tmp_path, real, scatter=0.03)
    study = tool()
    if not priors:
        study["fit"] = {"data": "cuts.csv", "free": [lathe.K]}
    fit = fit_study(study, folder=tmp_path)
    fit.write(tmp_path / "calibrated.toml", posterior=tmp_path / "posterior.nc")
    seen = predict_cuts(tmp_path / "calibrated.toml", tmp_path / "cuts.csv")
    assert ((seen.chatter_probability < 0.5) != labels).sum() <= 1 < 8 < fit.misclassified

    speeds, widths = (x.ravel() for x in np.meshgrid((SPEEDS[1:] + SPEEDS[:-1]) / 2, WIDTHS))
    stable = widths < real(speeds)
    (tmp_path / "other").mkdir()
    lathe.write_labels(tmp_path / "other", speeds, widths, stable)
    score = predict_cuts(tmp_path / "calibrated.toml", tmp_path / "other" / "cuts.csv").score
    assert ((widths < limit(speeds)) == stable).mean() < 0.9 < 0.93 < score.right / score.cuts
    assert score.brier < 0.05 and score.chatter_called_stable == 0
