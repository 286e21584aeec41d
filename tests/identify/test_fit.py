"""Fits to measurements that a plain solver has made."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from jaxchatter.identify import fit_study
from jaxchatter.plots import plot_fit
from tests.identify import lathe
from tests.identify.lathe import TRUE, C, K

SPEEDS = np.array([300.0, 450, 500, 600, 700, 850, 1000, 1250, 1500, 2000])


def fitted(folder, *free, **options):
    return fit_study(lathe.study(free or (C,), **options), folder=folder)


def legend(fit):
    return {text.get_text() for text in plot_fit(fit).legends[0].get_texts()}


@pytest.mark.parametrize("guess", [2e4, 2e6, 0])
def test_wrong_labels_are_found_from_a_far_guess(tmp_path, guess):
    speeds, widths = lathe.random_cuts(np.random.default_rng(1))
    assert np.isinf(lathe.limit(speeds.min())[0])
    labels = lathe.stable(speeds, widths)
    flipped = [np.argmin(speeds), np.argmax(speeds * widths), np.argmin(widths)]
    labels[flipped] ^= True
    lathe.write_labels(tmp_path, speeds, widths, labels)
    fit = fitted(tmp_path, guess=guess)
    value, low, high, units = fit.parameters[C]
    assert 0.8 * TRUE[C] < low < TRUE[C] < high < 1.2 * TRUE[C]
    assert low < value < high
    assert (units, fit.notes) == ("N/m", ())
    assert fit.misclassified_rows == tuple(sorted(row + 2 for row in flipped))


@pytest.mark.thorough
def test_intervals_cover_the_truth(tmp_path):
    """At 95 %, fewer than 17 of 20 has a chance of 1.6 %. The full trials are in sweeps/identification."""
    covered, widths_of_intervals = 0, []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        truth, (speeds, widths) = rng.uniform(1.5e5, 2.5e5), lathe.random_cuts(rng)
        labels = lathe.stable(speeds, widths * np.exp(0.05 * rng.normal(size=60)), truth) ^ (rng.random(60) < 0.05)
        lathe.write_labels(tmp_path, speeds, widths, labels)
        _, low, high, _ = fitted(tmp_path, guess=truth * 10.0 ** rng.choice([-1, 1])).parameters[C]
        covered += low < truth < high
        widths_of_intervals.append((high - low) / truth)
    assert covered >= 17
    assert np.median(widths_of_intervals) < 0.35


def critical_damping(speed, width):
    """The C above which a cut is stable, or zero."""
    if lathe.onset(speed, width, 0)[0] > 1:
        return 0
    return brentq(lambda damping: 1 / lathe.onset(speed, width, damping)[0] - 1, 0, 2e6, rtol=1e-6)


def test_perfect_labels_give_every_value_that_fits(tmp_path):
    speeds, widths = np.repeat([400.0, 600, 1000], 2), np.array([1.5, 3.5, 0.9, 2, 0.7, 1.5]) * 1e-3
    labels = lathe.stable(speeds, widths)
    critical = np.array(list(map(critical_damping, speeds, widths)))
    least, most = critical[labels].max(), critical[~labels].min()
    lathe.write_labels(tmp_path, *(np.tile(column, 10) for column in (speeds, widths, labels)))
    fit = fitted(tmp_path, guess=2e6)
    value, low, high, _ = fit.parameters[C]
    assert 0.9 * least < low <= least < value < most <= high < 1.1 * most
    assert fit.misclassified == 0
    assert "separate perfectly" in fit.notes[0]


def test_only_stable_cuts_bound_one_side(tmp_path):
    speeds, widths = np.tile([400.0, 600, 1000], 20), np.tile([1.5e-3, 0.9e-3, 0.7e-3], 20)
    least = max(map(critical_damping, speeds[:3], widths[:3]))
    lathe.write_labels(tmp_path, speeds, widths, np.ones(60, bool))
    fit = fitted(tmp_path, guess=2e4)
    value, low, high, _ = fit.parameters[C]
    assert 0.9 * least < low <= least < value < 1.2 * least
    assert high == np.inf
    assert fit.to_dict()["parameters"][C]["high"] is None
    assert "only stable cuts" in fit.notes[0]
    assert "from above" in fit.notes[1]

    bounded = fitted(tmp_path, guess=2e4, bounds={"force": {"process_damping": ["0 N/m", "500 N/mm"]}})
    assert bounded.parameters[C].high == 5e5
    assert "fit.bounds" in bounded.notes[1]


def test_cuts_above_the_unstable_band_are_stable(tmp_path):
    speeds, widths = np.repeat([450.0, 500, 600], 20), np.tile(np.geomspace(0.5e-3, 0.3, 20), 3)
    labels = lathe.stable(speeds, widths)
    assert labels[[0, 19]].all() and not labels[:20].all()
    lathe.write_labels(tmp_path, speeds, widths, labels)
    fit = fitted(tmp_path, guess=2e4)
    assert fit.misclassified == 0
    assert fit.parameters[C].low < TRUE[C] < fit.parameters[C].high < 1.1 * fit.parameters[C].low
    assert legend(fit) == {"Fitted: stable", "Fitted: chatter", "Stable cut", "Chatter"}


@pytest.mark.parametrize("guess", [2e4, 2e6])
def test_measured_limits_with_an_infinite_one(tmp_path, guess):
    limits = [lathe.limit(speed)[0] for speed in SPEEDS]
    assert np.isinf(limits[0])
    lathe.write(tmp_path, {"spindle speed [rpm]": SPEEDS, "limit_mm": np.multiply(limits, 1e3)})
    fit = fitted(tmp_path, guess=guess)
    assert fit.parameters[C][:3] == pytest.approx([TRUE[C]] * 3, rel=2e-3)
    assert fit.errors["limit"] < 1e-3
    assert legend(fit) == {"Fitted limit", "No fitted limit", "Measured limit", "None found"}


def test_residual_sum_of_squares_is_least_at_the_midpoints(tmp_path):
    speeds, grid = SPEEDS[1:], np.arange(0.4, 3, 0.2) * 1e-3
    limits = np.array([lathe.limit(speed)[0] for speed in speeds])
    midpoints = grid[np.searchsorted(grid, limits)] - 0.1e-3

    def squares(damping):
        return sum(
            (lathe.limit(speed, damping)[0] - middle) ** 2 for speed, middle in zip(speeds, midpoints, strict=True)
        )

    best = minimize_scalar(squares, bounds=(1.5e5, 2.1e5), options={"xatol": 10}).x
    every_speed, every_width = (axis.ravel() for axis in np.meshgrid(SPEEDS, grid))
    lathe.write_labels(tmp_path, every_speed, every_width, lathe.stable(every_speed, every_width))
    value, low, high, _ = fitted(tmp_path, guess=2e6, loss="rss").parameters[C]
    assert value == pytest.approx(best, rel=1e-3)
    assert low < TRUE[C] < high < 1.2 * low


def test_limits_and_labels_in_one_table(tmp_path):
    limits = [lathe.limit(speed)[0] for speed in SPEEDS[1:]]
    widths, results = [np.nan] * 9 + [5e-3], [""] * 9 + ["stable"]
    columns = {"rpm": np.roll(SPEEDS, -1), "limit (m)": [*limits, np.nan], "width (m)": widths, "result": results}
    lathe.write(tmp_path, columns)
    fit = fitted(tmp_path, guess=2e4)
    assert fit.parameters[C].value == pytest.approx(TRUE[C], rel=1e-3)
    assert (fit.cuts, fit.misclassified) == (10, 0)


def test_frequencies_find_the_mode_and_a_product_is_not_split(tmp_path):
    """Only K × fraction reaches the tool. Each row has its own diameter, which acts as C's reciprocal does."""
    diameters = np.tile([75, 150, 300], 3)
    found = np.array([lathe.limit(n, TRUE[C] * 75 / d) for n, d in zip(SPEEDS[1:], diameters, strict=True)])
    columns = {"rpm": SPEEDS[1:], "workpiece diameter (mm)": diameters, "limit (m)": found[:, 0]}
    lathe.write(tmp_path, columns | {"chatter frequency (Hz)": found[:, 1]})
    study = lathe.study([C, K, "force.fraction", "modes.tool.frequency"], guess=1e6)
    study["modes"]["tool"]["frequency"], study["force"]["coefficient"] = "660 Hz", "1000 N/mm^2"
    fit = fit_study(study, folder=tmp_path)
    found = fit.parameters
    assert found["modes.tool.frequency"][:3] == pytest.approx([600] * 3, rel=2e-3)
    assert found[C].value == pytest.approx(TRUE[C], rel=5e-3)
    assert found[K].value * found["force.fraction"].value == pytest.approx(TRUE[K], rel=5e-3)
    assert found[K][1:3] == found["force.fraction"][1:3] == (0, np.inf)
    assert fit.notes[0].startswith("The data cannot tell force.coefficient and force.fraction apart")
    assert fit.errors["chatter_frequency"] < 1e-3
    assert len(plot_fit(fit).axes) == 4


def test_correction_among_many_minima(tmp_path):
    speeds = np.geomspace(240, 1200, 24)
    limits = np.array([lathe.limit(speed, 0)[0] for speed in speeds]) * (0.85 * np.cos(36 * 60 / speeds) + 1.7)
    lathe.write(tmp_path, {"rpm": speeds, "limit (m)": limits})
    study = lathe.study([f"correction.{name}" for name in ("gain", "speed", "offset")], guess=0)
    fit = fit_study(study | {"correction": {"form": "cos"}}, folder=tmp_path)
    assert [estimate.value for estimate in fit.parameters.values()] == pytest.approx([0.85, 36 * 60, 1.7], rel=1e-3)
    assert fit.study.values["correction.speed"] == pytest.approx(36 * 60, rel=1e-3)
    assert fit.study.outputs[0] == "limit"
