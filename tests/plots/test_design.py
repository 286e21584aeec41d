import numpy as np
import pytest
import xarray as xr

from jaxchatter.analysis import Tuning, global_sensitivity
from jaxchatter.plots import plot_effects, plot_result, plot_tuning, write_report
from tests.plots.results import AXES, LIMIT, result, stability_map

SPEEDS = np.arange(1, 5) * 1000.0


def sampled(**attrs):
    """100 samples of 1 to 100 mm; at the second speed they are infinite, and at the third a tenth is flagged."""
    values, status = np.tile(np.arange(1, 101) * 1e-3, (4, 1)), np.zeros((4, 100))
    values[1], values[2, :10], status[2, :10] = np.inf, np.nan, 1
    return result("limit", values, LIMIT | attrs, status, spindle_speed=SPEEDS, sample=np.arange(100))


def legend(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_samples_are_drawn_as_bands():
    figure = plot_result(sampled())
    assert {"Percentiles 5 to 95", "No limit in the range", "Flagged: too many of the samples"} <= set(legend(figure))
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), [5, np.inf, np.nan, 5])
    downwards = plot_result(sampled(limit_range=[0.2, 0]))
    np.testing.assert_allclose(downwards.axes[0].lines[1].get_ydata(), [96, -np.inf, np.nan, 96])
    assert plot_result(sampled(), at={"sample": 49}).axes[0].lines[0].get_ydata()[0] == pytest.approx(50)


def test_sampled_stability_is_drawn_as_the_probability_of_chatter():
    nominal = stability_map()
    dataset = xr.concat([nominal, nominal.assign(spectral_radius=nominal.spectral_radius * 2)], "sample")
    figure = plot_result(dataset)
    assert figure.axes[1].get_ylabel() == "Probability of chatter"
    assert set(np.ravel(figure.axes[0].collections[0].get_array())) == {0, 0.5, 1}


def test_a_report_never_offers_the_luckiest_sample(tmp_path):
    write_report(sampled().isel(spindle_speed=[0, 3]), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<td>5 mm</td>" in page and "<td>100 mm</td>" not in page


def test_bars_are_ranked_and_names_stay_text():
    dataset = result("limit", np.add.outer([0.0, 1], [0.0, 3]), bar_length=[1, 2], wear_length=[1, 2])
    dataset.bar_length.attrs["long_name"] = r"$\oops$"
    figure = plot_effects(global_sensitivity(dataset))
    assert len(legend(figure)) == 2
    assert figure.axes[0].get_yticklabels()[0].get_text() == "Flank wear"
    assert [bar.get_width() for bar in figure.axes[0].containers[0]] == pytest.approx([90, 10])


@pytest.mark.parametrize("signs", [(-1, -1), (1, 1), (-1, 1)])
def test_a_surface_shows_the_sign_and_size_of_its_slopes(signs):
    values = np.outer(signs, np.geomspace(1, 1e4, 9))
    dataset = result("d_limit_d_x", values, {}, bar_length=[1, 2], wear_length=np.arange(9))
    mesh = plot_result(dataset, x="wear_length", y="bar_length").axes[0].collections[0]
    red, _, blue, _ = np.moveaxis(mesh.to_rgba(values), -1, 0)
    assert (np.sign(red - blue) == np.sign(values)).all()
    assert (np.diff(red + blue) < -0.02).all()


def test_a_tuning_that_ends_with_no_limit():
    dims, limits = ("step", "start"), np.array([[1e-3, np.nan], [np.inf, np.nan]])
    history = xr.Dataset({"limit": (dims, limits, LIMIT), "bar_length": (dims, np.eye(2), AXES["bar_length"])})
    tuning = Tuning(
        "limit", "worst", {"bar.length": 0}, np.inf, 1e-3, {"bar.length": (0, 1)}, history, np.array([1, 0])
    )
    figure = plot_tuning(tuning)
    assert "Best start" in legend(figure)
    assert figure.axes[1].lines[1].get_ydata() == figure.axes[0].get_ylim()[1]
