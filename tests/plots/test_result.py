import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgba
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from jaxchatter import InputError
from jaxchatter.plots import _slice, plot_result, save_figure
from jaxchatter.plots._display import display
from jaxchatter.plots._style import STABLE
from tests.plots.results import lobes, result, stability_map, three_axes


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def shaded(figure, x, y):
    areas = [area for area in figure.axes[0].collections if np.allclose(area.get_facecolor(), to_rgba(STABLE))]
    return any(path.contains_point((x, y)) for area in areas for path in area.get_paths())


def drawn(figure, kind):
    return next(area for area in figure.axes[0].collections if isinstance(area, kind))


def test_a_lobe_diagram_shades_only_what_is_known_to_be_stable():
    figure = plot_result(lobes())
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Spindle speed (rpm)", "Limiting width (mm)")
    assert [shaded(figure, 3500, y) for y in (1.9, 2.1)] == [True, False]  # between limits of 2 and 3
    assert shaded(figure, 1500, 4.2)
    assert not any(shaded(figure, x, 0.1) for x in (5500, 6000, 6500, 9500))
    assert {"No limit in the range", "Flagged: not converged", "Unfinished"} < set(legend(figure))


def test_a_range_from_high_to_low_is_stable_above_and_only_within_the_range():
    figure = plot_result(lobes(limit_range=[4.1e-3, 0.5e-3]))
    assert [shaded(figure, 2500, y) for y in (1.9, 2.1, 4.2)] == [False, True, False]
    assert shaded(figure, 1500, 0.8)


def test_the_best_limit_over_other_settings_is_not_shaded():
    assert not shaded(plot_result(lobes().rename(limit="limit_max")), 3500, 1)
    assert shaded(plot_result(lobes().rename(limit="limit_min")), 3500, 1)


def test_an_axis_in_any_order_draws_the_same_curve():
    shuffled = lobes().isel(spindle_speed=[3, 9, 0, 5, 1, 8, 2, 7, 4, 6])
    curves = [plot_result(shown).axes[0].lines[0].get_xydata() for shown in (lobes(), shuffled)]
    np.testing.assert_array_equal(*curves)


def test_other_dimensions_are_cut_where_asked_and_the_caption_says_where():
    axes = plot_result(three_axes(), at={"bar.length": "2 in"}).axes[0]
    np.testing.assert_allclose(axes.lines[2].get_ydata(), np.linspace(2, 10, 9) + 2)
    assert axes.get_title("left") == "Bar length 50 mm"
    assert plot_result(three_axes()).axes[0].get_title("left") == "Bar length 80 mm, flank wear 1 µm"


def test_a_few_speeds_are_a_curve_each():
    panel = plot_result(three_axes().isel(wear_length=0, spindle_speed=[0, 8], drop=True)).axes[0]
    assert panel.get_xlabel() == "Bar length (mm)"
    np.testing.assert_allclose(panel.lines[1].get_ydata(), 5 / np.linspace(0.4, 1.2, 9))


def test_a_map_puts_each_value_at_its_place():
    figure = plot_result(three_axes(), x="bar.length", y="spindle.speed", at={"wear_length": 0})
    expected = np.linspace(1, 5, 9)[:, None] / np.linspace(0.4, 1.2, 9)
    np.testing.assert_allclose(drawn(figure, QuadMesh).get_array(), expected)
    assert figure.axes[0].get_xlabel() == "Bar length (mm)"


@pytest.mark.parametrize("lengths", [[0.04, 0.1], [0.04, 0.05, 0.1], np.geomspace(0.01, 0.1, 4)], ids=len)
def test_a_map_ends_at_the_swept_values(lengths):
    dataset = result("limit", np.ones((len(lengths), 3)), bar_length=lengths, wear_length=[0, 2e-5, 5e-5])
    axes = plot_result(dataset, x="bar.length", y="wear.length").axes[0]
    assert axes.axis() == pytest.approx((1e3 * lengths[0], 100, 0, 50))


def test_one_variable_is_drawn_as_it_is_in_its_dataset():
    dataset = three_axes()
    alone = plot_result(dataset.limit.sel(wear_length=1e-6).isel(bar_length=1))
    whole = plot_result(dataset, series=None, x="spindle.speed", at={"bar.length": "50 mm", "wear.length": "1 um"})
    np.testing.assert_array_equal(*(drawn.axes[0].lines[0].get_xydata() for drawn in (alone, whole)))
    assert alone.axes[0].get_title("left") == "Bar length 50 mm, flank wear 1 µm"
    assert legend(alone) == legend(whole) == ["Limiting width", "Stable"]


def test_an_array_with_no_name_claims_nothing():
    figure = plot_result(xr.DataArray([1.0, 3, 2], dims="run"))
    assert figure.axes[0].lines[0].get_ydata().tolist() == [1, 3, 2]
    assert not figure.legends
    with pytest.raises(InputError, match="a ndarray cannot be drawn"):
        plot_result(np.ones(3))


def test_the_samples_of_one_variable_are_summed_up():
    limits = np.linspace(1e-3, 3e-3, 201)[:, None] * np.ones(3)
    figure = plot_result(result("limit", limits, sample=np.arange(201), spindle_speed=[1e3, 2e3, 3e3]).limit)
    assert "Stable in 95 % of samples or more" in legend(figure)
    assert [shaded(figure, 1500, y) for y in (1.05, 1.15)] == [True, False]


def test_given_axes_are_drawn_in_and_their_neighbours_left_alone():
    figure = Figure(layout="constrained")
    left, middle, right = figure.subfigures(1, 1).subplots(1, 3)
    assert plot_result(lobes(), ax=left, title="$5 tool") is plot_result(stability_map(), ax=right) is figure
    figure.draw_without_rendering()
    assert left.get_title("left") == r"\$5 tool"
    assert "Stable" in [text.get_text() for text in left.get_legend().get_texts()]
    assert (left.lines[0].get_ydata()[3], right.get_ylabel()) == (3, "Depth of cut (mm)")
    assert not (middle.has_data() or figure.legends or figure.get_suptitle())


@pytest.mark.parametrize("boolean", [False, True])
def test_a_stability_map_has_its_boundary(boolean):
    dataset = stability_map()
    if boolean:
        dataset = xr.Dataset({"stable": dataset.spectral_radius < 1, "status": dataset.status})
    speed, depth = drawn(plot_result(dataset), ContourSet).get_paths()[0].vertices.T
    # Within a cell for Booleans, and else within h² / 4Ω, the error of interpolating 1 / Ω along a line.
    np.testing.assert_allclose(depth, speed / 1000, atol=0.1 if boolean else 0.0025)


def test_a_sensitivity_surface_is_centred_on_zero_in_shop_units():
    slopes = np.linspace(-1e-8, 3e-8, 81).reshape(9, 9)
    attrs = {"units": "m/(N/m)", "long_name": "slope", "derivative_of": "limit"}
    figure = plot_result(result("d_limit_d_c", slopes, attrs, bar_length=np.arange(9.0), spindle_speed=np.arange(9.0)))
    assert drawn(figure, QuadMesh).norm(0) == 0.5
    assert drawn(figure, QuadMesh).get_array().max() == pytest.approx(0.03)
    assert figure.axes[1].get_ylabel() == "Slope (mm per N/mm)"


def test_merged_points_keep_the_worst_and_the_flags(monkeypatch):
    monkeypatch.setattr(_slice, "_BLOCK_POINTS", 70)
    limit, status = np.random.default_rng(0).uniform(1, 2, (30, 200)), np.zeros((30, 200))
    status[7, 33], status[29, 0] = 2, -1
    dataset = result("limit", limit, status=status, bar_length=np.arange(30.0), spindle_speed=np.arange(200.0))
    picks = {"bar_length": np.arange(30), "spindle_speed": np.arange(200)}
    part = _slice.read_slice(dataset, "limit", picks, {}, {"bar_length": 10, "spindle_speed": 25})
    expected = np.where(status, np.nan, limit).reshape(10, 3, 25, 8).min((1, 3))
    np.testing.assert_array_equal(part.values, expected)
    assert (part.status[2, 4], part.status[9, 0], np.count_nonzero(part.status)) == (2, -1, 2)


def test_only_the_slice_is_read(tmp_path):
    path = tmp_path / "out.zarr"
    with pytest.warns(UserWarning, match="Consolidated"):
        three_axes().assign_attrs(jaxchatter_version="0").to_zarr(path, encoding={"limit": {"chunks": (1, 3, 9)}})
    (path / "limit" / "c" / "0" / "0" / "0").write_bytes(b"damaged")
    assert plot_result(path).axes[0].lines[0].get_ydata()[0] == pytest.approx(2.25)
    with pytest.raises(InputError, match="damaged"):
        plot_result(path, at={"bar.length": "40 mm"})


def test_users_text_stays_text(tmp_path):
    dataset = result("limit", [1e-3, np.inf], case=[0, 1]).assign_coords(tool=("case", [r"$\oops{$", "_b"]))
    figure = plot_result(dataset, title="$5 or $x^$")
    save_figure(figure, tmp_path / "cases.svg")
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == [r"\$\oops{\$", "_b"]
    assert figure.axes[0].lines[0].get_linestyle() == "None"


@pytest.mark.parametrize(
    "dataset",
    [
        result("limit", [np.inf] * 3, spindle_speed=[1.0, 2, 3]),
        result("limit", [np.nan] * 3, status=2, spindle_speed=[1.0, 2, 3]),
        result("limit", [1e-3], spindle_speed=[5.0]),
        result("limit", np.full((9, 9), np.nan), status=-1, bar_length=np.arange(9.0), cut_depth=np.arange(9.0)),
        result("stable", [True, True], {}, spindle_speed=[1.0, 1.0]),
        result("growth_rate", np.zeros((2, 2)), {}, spindle_speed=[1.0, 2], cut_depth=[1.0, 2]),
    ],
)
def test_bare_results_draw_without_a_warning(dataset, recwarn):
    figure = plot_result(dataset)
    figure.draw_without_rendering()
    assert np.isfinite(figure.axes[0].axis()).all()
    assert not recwarn.list


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "limt"}, 'Did you mean "limit"'),
        ({"x": "bar.lenght"}, 'Did you mean "bar_length"'),
        ({"at": {"bar.length": "60"}}, "has no unit"),
        ({"at": {"bar.length": "60 m"}}, "outside the sweep. Give 40 mm to 120 mm"),
        ({"x": "bar.length", "y": "bar_length"}, "given twice"),
        ({"series": "bar.length"}, "7 curves is the most"),
        ({"at": {"bar.length": 0.05, "wear.length": 0, "spindle.speed": 1000}}, "no dimension is left"),
    ],
)
def test_bad_choices_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        plot_result(three_axes(), **options)


@pytest.mark.parametrize(
    ("units", "value", "text"),
    [("m", 2e-6, "2 µm"), ("m", 0.0452, "45.2 mm"), ("Pa", 1.343e9, "1343 N/mm²"), ("rpm", 12000.0, "12,000 rpm")],
)
def test_values_are_shown_in_shop_units(units, value, text):
    assert display("name", {"units": units}, [value]).quantity(value) == text
