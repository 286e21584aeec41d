from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from jaxchatter import InputError
from jaxchatter.analysis import _uncertainty, propagate_uncertainty
from jaxchatter.sweep import iter_blocks
from tests.analysis import single_mode
from tests.plots.results import LIMIT, result

COEFFICIENT = {"samples": 400, "force.coefficient": {"distribution": "normal", "relative_std": 0.1}}


def test_an_uncertain_coefficient_scales_the_lobes():
    """The limit is inversely proportional to K, so its distribution follows from K's."""
    study = single_mode.study({"uncertainty": COEFFICIENT, "cut.width": "0.8 mm"})
    summary = propagate_uncertainty(study)
    nominal = single_mode.limit(summary.spindle_speed)
    factors = stats.norm(1, 0.1).isf(summary.percentile / 100)
    np.testing.assert_allclose(summary.limit_percentile, nominal[:, None] / factors, rtol=3e-3)
    np.testing.assert_allclose(summary.chatter_probability, stats.norm(1, 0.1).sf(nominal / 0.8e-3), atol=1 / 400)
    xr.testing.assert_identical(propagate_uncertainty(study), summary)


def of_samples(name, values, status=0, **attrs):
    dataset = result(name, values, LIMIT | attrs, status, sample=np.arange(len(values)))
    return propagate_uncertainty(dataset, [20, 40, 60, 80, 99])


def test_flagged_samples_are_the_least_stable():
    values, status = [3, np.inf, np.nan, 1, 2], [0, 0, 1, 0, 0]
    np.testing.assert_equal(of_samples("limit", values, status).limit_percentile.values, [np.nan, 1, 2, 3, np.inf])
    downwards = of_samples("limit", values, status, limit_range=[9, 0])
    np.testing.assert_equal(downwards.limit_percentile.values, [np.nan, 3, 2, 1, np.inf])
    growth = of_samples("spectral_radius", [0.5, 0.9, 0.1, 1.2, 0.7], status)
    np.testing.assert_equal(growth.spectral_radius_percentile.values, [0.5, 0.7, 0.9, 1.2, np.nan])
    assert (growth.chatter_probability, growth.flagged_share, growth.status) == (0.4, 0.2, 0)
    assert of_samples("stable", [True, True], [0, 2]).chatter_probability == 0.5


@pytest.mark.parametrize(("status", "code"), [([2, 2], 2), ([0, -1], -1)])
def test_a_point_with_no_trusted_sample_or_with_missing_ones_is_flagged(status, code):
    assert of_samples("stable", [False, False], status).status == code


def test_blocks_give_the_whole(monkeypatch):
    values = np.random.default_rng(0).random((4, 20, 5))
    dataset = result("limit", values, bar_length=np.arange(4.0), sample=np.arange(20), spindle_speed=np.arange(5.0))
    monkeypatch.setattr(_uncertainty, "iter_blocks", partial(iter_blocks, points=60))
    found = propagate_uncertainty(dataset).limit_percentile.transpose("percentile", ...)
    np.testing.assert_equal(found.values, np.percentile(values, [5, 25, 50, 75, 95], 1, method="inverted_cdf"))


def test_refusals():
    with pytest.raises(InputError, match=r"\[uncertainty\]"):
        propagate_uncertainty(single_mode.study())
    with pytest.raises(InputError, match="between 0 and 100"):
        propagate_uncertainty(single_mode.study(), [0])
