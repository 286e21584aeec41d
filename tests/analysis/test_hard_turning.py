import numpy as np
import pytest
import xarray as xr

from jaxchatter import InputError
from jaxchatter.analysis import absolute_line, find_jumps, stable_area, tangential_line
from jaxchatter.plots import plot_limit_cycles

SPEED = np.linspace(100, 500, 4001)


def chart(limit):
    return xr.Dataset({"limit": ("spindle_speed", limit, {"units": "m"})}, {"spindle_speed": SPEED})


def cycles(amplitude, limit):
    variables = {"limit": limit, "stable_cycle": np.gradient(limit) > 0}
    return xr.Dataset({k: ("nonlinear_amplitude", v) for k, v in variables.items()}, {"nonlinear_amplitude": amplitude})


LOBES = chart(SPEED / 100 + np.abs(SPEED % 100 - 50) / 10)  # lowest at 150, 250, 350 and 450 rpm


def test_the_lines_under_the_lobes():
    np.testing.assert_allclose(tangential_line(LOBES), np.clip(SPEED / 100, 1.5, 4.5))
    assert absolute_line(LOBES) == pytest.approx(1.5)


def test_the_stable_area():
    assert stable_area(LOBES) == pytest.approx(400 * (3 + 2.5))
    assert stable_area(LOBES.isel(spindle_speed=slice(None, None, -1)), 150, 450, tangential=True) == pytest.approx(900)
    assert stable_area(LOBES).units == "m rpm"
    with pytest.raises(InputError, match="no range within"):
        stable_area(LOBES, 50, 200)


def test_a_flagged_point_leaves_no_area_and_no_absolute_line():
    result = chart(np.where(SPEED == 300, np.nan, 1.0))
    assert np.isnan(stable_area(result)) and np.isnan(absolute_line(result))


def test_jumps_at_both_folds_of_a_cubic():
    amplitude = np.linspace(0, 5, 501)
    result = cycles(amplitude, 10 + amplitude * (amplitude - 3) ** 2)
    up, down = find_jumps(result)
    assert up == pytest.approx((14, 1, 4, True))
    assert down == pytest.approx((10, 3, 0, False))
    assert len(plot_limit_cycles(result).axes[0].texts) == 2


def test_a_subcritical_start_jumps_away_and_a_linear_cut_does_not():
    amplitude = np.linspace(0, 1, 11)
    assert find_jumps(cycles(amplitude, 5 - amplitude**2)) == [(5, 0, np.inf, True)]
    assert find_jumps(cycles(amplitude, np.full(11, 5.0))) == []


def test_a_result_without_the_sweep_is_refused():
    with pytest.raises(InputError, match=r"Sweep nonlinear\.amplitude"):
        find_jumps(LOBES)
