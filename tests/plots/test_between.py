"""Nothing between the computed points is shaded as stable unless it is."""

import json
import re
import shutil
import subprocess
import warnings
from dataclasses import replace
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.path import Path as Polygon

from jaxchatter import ChatterWarning, Study, load_study
from jaxchatter._lobes import Lobes
from jaxchatter.cli import main
from jaxchatter.physics.bar import Bar, bar_modes
from jaxchatter.plots import plot_result, write_report
from jaxchatter.plots._style import COARSE, STABLE
from jaxchatter.study.file._description import Dimension
from jaxchatter.study.lobes._lobe_spacing import lobes_of, warn_of_coarse_speeds
from tests.plots.results import result
from tests.plots.test_report import page_data
from tests.readers.files import receptance

COARSE_LOBES = Path(__file__).with_name("inputs") / "coarse_lobes.toml"
STUDIES = Path(__file__).parents[2] / "sweeps" / "studies"
FINE = np.linspace(1000, 4000, 12_001)[1:-1]
TOO_FEW = "Too few speeds for the lobes from 1000"
# Runs the page's script with no browser, and prints what it hands to Plotly.
NO_BROWSER = """
const node = () => ({ appendChild: (child) => child, selectedIndex: 0, textContent: JSON.stringify(DATA) });
const document = { getElementById: node, createElement: node };
const Plotly = { react: (_, traces, layout) => console.log(JSON.stringify({ traces, layout })) };
"""


def classic(speeds, damping=0.01):
    """The limit in mm of the study's one mode, from the textbook's parametric lobes."""
    ratio = 1 + np.geomspace(1e-5, 1, 20_000)
    response = 1 / (2e7 * (1 - ratio**2 + 2j * damping * ratio))
    width, phase = -1e3 / (2 * 2e9 * response.real), 1 - np.arctan(response.real / response.imag) / np.pi
    lobes = range(int(36_000 / speeds.max()) - 1, int(40_000 / speeds.min()) + 1)
    return np.min([np.interp(speeds, 36_000 * ratio / (n + phase), width, np.inf, np.inf) for n in lobes], 0)


def within(polygons, speeds, widths):
    points = np.column_stack(np.broadcast_arrays(speeds, widths))
    return np.any([np.zeros(len(points), bool), *(polygon.contains_points(points) for polygon in polygons)], 0)


def shading(figure):
    areas = [area for area in figure.axes[0].collections if np.allclose(area.get_facecolor(), to_rgba(STABLE))]
    return [path for area in areas for path in area.get_paths()]


def speeds(num, start=1000, stop=4000, **others):
    return {"sweep.spindle.speed": {"start": f"{start} rpm", "stop": f"{stop} rpm", "num": num, **others}}


def run(changes):
    with warnings.catch_warnings(action="ignore", category=ChatterWarning):
        return load_study(COARSE_LOBES).replace(changes).run()


def lobes_in(study):
    return Lobes.of(study.to_sweep().axes[-1].coordinates[0].attrs)


def test_run_plot_and_report_warn(tmp_path):
    stored = tmp_path / "lobes.nc"
    for words in (["run", COARSE_LOBES, "-o", stored], ["plot", stored, "-o", tmp_path / "a.png"], ["report", stored]):
        found = CliRunner().invoke(main, list(map(str, words)))
        assert (found.exit_code, found.stderr.count(f"Warning: {TOO_FEW}")) == (0, 1)
    assert f'class="warning">{TOO_FEW}' in (tmp_path / "lobes.html").read_text("utf-8")


def test_the_advised_speeds_are_enough(recwarn):
    with pytest.warns(ChatterWarning, match=TOO_FEW) as caught:
        load_study(COARSE_LOBES).run()
    even, logarithmic = map(int, re.search(r"Sweep (\d+) speeds \((\d+) with", str(caught[0].message)).groups())
    for changes in (speeds(even), speeds(logarithmic, scale="log")):
        shaded = shading(plot_result(load_study(COARSE_LOBES).replace(changes).run()))
        assert within(shaded, FINE, 0.85 * classic(FINE).min()).all()
        assert not within(shaded, FINE, classic(FINE)).any()
    assert not [warning for warning in recwarn if warning.category is ChatterWarning]


def without_attributes(dataset):
    dataset = dataset.copy(deep=True)
    dataset.spindle_speed.attrs = {"units": "rpm"}
    return dataset


@pytest.mark.parametrize("num", [25, 60, 150, 400])
@pytest.mark.parametrize(
    "form",
    [
        pytest.param(lambda dataset: dataset, id="whole"),
        pytest.param(lambda dataset: dataset.limit, id="one variable"),
        pytest.param(lambda dataset: dataset.isel(spindle_speed=slice(None, None, -1)), id="reversed"),
        pytest.param(without_attributes, id="of an older release"),
    ],
)
def test_nothing_unstable_is_shaded(num, form):
    with pytest.warns(ChatterWarning, match=TOO_FEW):
        figure = plot_result(form(run(speeds(num))))
    assert not within(shading(figure), FINE, classic(FINE)).any()
    assert within(shading(figure), 3900, 0.15).item() == (num > 25)
    assert TOO_FEW in figure.axes[0].get_title("left")
    line = figure.axes[0].lines[0].get_xydata()
    assert (np.isfinite(line[:, 1]).sum(), np.isnan(line[1]).all()) == (num, True)


def test_speeds_in_step_with_the_lobes_are_not_taken_for_a_smooth_curve():
    tops = [f"{36_000 / (lobe - 0.4)} rpm" for lobe in range(30, 12, -1)]
    dataset = run({"sweep.spindle.speed": tops})
    assert np.count_nonzero(np.diff(np.sign(np.diff(dataset.limit)))) <= 1  # no zigzag gives it away
    with pytest.warns(ChatterWarning, match="Too few speeds"):
        assert not shading(plot_result(dataset.limit))


def test_a_bare_zigzag_is_not_shaded_along_any_axis():
    limit = 1e-3 * classic(np.linspace(1000, 2000, 60))
    for axis, words in (("spindle_speed", "speeds"), ("bar_length", "values of the bar length")):
        with pytest.warns(ChatterWarning, match=f"Too few {words}"):
            figure = plot_result(result("limit", limit, **{axis: np.linspace(1000, 2000, 60)}))
        assert not within(shading(figure), np.linspace(1001, 1500, 500) * (1 if words == "speeds" else 1e3), 0.1).any()


def test_the_floor_is_shaded_whatever_the_speeds(recwarn):
    study = load_study(COARSE_LOBES).replace({"solve.outputs": ["limit", "limit_floor"]})
    shaded = shading(plot_result(study.run()))
    assert within(shaded, FINE, 0.999 * 0.202).all()  # 2kζ(1 + ζ) / K
    assert not within(shaded, FINE, 1.0001 * classic(FINE)).any()
    assert not [warning for warning in recwarn if warning.category is ChatterWarning]


def test_shallow_lobes_need_few_speeds(recwarn):
    study = load_study(COARSE_LOBES).replace(speeds(20, 300, 1300) | {"modes.tool.damping_ratio": 0.05})
    shaded, fine = shading(plot_result(study.run())), np.linspace(301, 1299, 5000)
    true = classic(fine, 0.05)
    assert within(shaded, fine, 0.8 * true).all()
    assert not within(shaded, fine, true).any()
    assert not [warning for warning in recwarn if warning.category is ChatterWarning]


def test_merged_points_are_judged_by_their_own_spacing(monkeypatch):
    monkeypatch.setattr("jaxchatter.plots._curves._MAX_POINTS", 50)
    shaded = shading(plot_result(run(speeds(1000))))
    assert within(shaded, FINE[(FINE > 1100) & (FINE < 3900)], 0.17).all()
    assert not within(shaded, FINE, classic(FINE)).any()


def test_a_limit_from_high_to_low_is_shaded_above_its_peaks():
    """The least stiffness is the reciprocal of the widest cut."""
    dataset = run(speeds(900))
    attrs = {"units": "1", "limit_range": [10.0, 0.0]}
    shaded = shading(plot_result(dataset.assign(limit=(1e-3 / dataset.limit).assign_attrs(attrs)), log=False))
    assert not within(shaded, FINE, 1 / classic(FINE)).any()
    assert within(shaded, FINE[FINE > 2000], 1.03 / 0.202).all()


def test_a_lobe_of_period_doubling_may_keep_falling_up_to_its_wall():
    def limit(speed):
        return np.where((speed > 8140) & (speed < 8500), 20 + 0.04 * (speed - 8140), 45)

    swept, fine = np.arange(7500.0, 9000, 120), np.arange(7501.0, 8900)
    dataset = result("limit", 1e-3 * limit(swept), spindle_speed=swept)
    dataset.spindle_speed.attrs |= Lobes(600.0, 12.0, 3, 2)._asdict()
    shaded = shading(plot_result(dataset))
    assert not within(shaded, fine, limit(fine)).any()
    assert within(shaded, fine, 18).all()


def stable_map():
    swept, widths = np.linspace(1000, 4000, 60), np.linspace(0.05, 1, 20)
    dataset = result("stable", widths[:, None] < classic(swept), {}, cut_depth=widths / 1e3, spindle_speed=swept)
    dataset.spindle_speed.attrs |= Lobes(600.0, 6.0)._asdict()
    return dataset


@pytest.mark.parametrize("transposed", [False, True])
def test_a_map_has_no_stable_cell_among_too_few_speeds(transposed):
    order = slice(None, None, -1 if transposed else 1)
    with pytest.warns(ChatterWarning, match=TOO_FEW):
        figure = plot_result(stable_map(), **dict(zip("xy", ["spindle.speed", "cut.depth"][order], strict=True)))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    for speed, colour in ((1500, COARSE), (3000, COARSE), (3800, STABLE)):
        column, row = figure.axes[0].transData.transform((speed, 0.1)[order]).astype(int)
        assert pixels[row, column] == pytest.approx(to_rgba(colour), abs=0.01)


def drawn_by_the_page(dataset, folder):
    with pytest.warns(ChatterWarning, match=TOO_FEW):
        write_report(dataset, folder / "page.html")
    script = (resources.files("jaxchatter.plots") / "_report.js").read_text("utf-8")
    script = f"const DATA = {json.dumps(page_data(folder / 'page.html'))};{NO_BROWSER}{script}"
    return json.loads(subprocess.run(["node"], input=script, capture_output=True, encoding="utf-8", check=True).stdout)


@pytest.mark.skipif(not shutil.which("node"), reason="needs node on PATH")
def test_the_report_shades_nothing_unstable(tmp_path):
    page = drawn_by_the_page(run(speeds(150)), tmp_path)
    stable, curve = page["traces"][:2]
    corners = np.array([stable["x"], stable["y"]], float).T
    shaded = [
        Polygon(outline[~np.isnan(outline[:, 0])])
        for outline in np.split(corners, np.flatnonzero(np.isnan(corners[:, 0])))[:-1]
    ]
    assert not within(shaded, FINE, classic(FINE)).any()
    assert within(shaded, FINE[FINE > 2200], 0.17).all()
    (band,) = page["layout"]["shapes"]
    assert (band["x0"], band["x1"], curve["y"][1]) == (1000, corners[0, 0], None)


@pytest.mark.skipif(not shutil.which("node"), reason="needs node on PATH")
def test_the_reports_map_covers_the_stable_cells_among_too_few_speeds(tmp_path):
    page = drawn_by_the_page(stable_map(), tmp_path)
    layers = [trace for trace in page["traces"] if trace.get("colorscale")]
    assert [layer["colorscale"][0][1] for layer in layers[1:]] == [STABLE, COARSE]
    covered, stable = np.array(layers[2]["z"], float) == 1, stable_map().stable.values
    np.testing.assert_array_equal(covered[:, :45], stable[:, :45])
    assert not covered[:, 50:].any()
    assert page["layout"]["xaxis"]["range"] == [1000, 4000]


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_have_speeds_enough(path, recwarn):
    warn_of_coarse_speeds(
        load_study(path).to_sweep(refine=False)
    )  # automatic speeds only get denser when they are solved for
    assert not [warning for warning in recwarn if "Too few" in str(warning.message)]


def test_the_readmes_figure_follows_its_lobes(recwarn):
    study = load_study(STUDIES / "five_axis.toml")
    middle = {
        path: coordinate.values[(coordinate.values.size - 1) // 2]
        for axis in study.to_sweep().axes[:-1]
        for path, coordinate in axis.inputs.items()
    }
    study = study.replace(middle)
    swept, drawn = plot_result(study.run()).axes[0].lines[0].get_data()
    fine = study.replace(speeds(4000, swept[0], swept[-1])).run().limit
    np.testing.assert_allclose(np.interp(fine.spindle_speed, swept, drawn), fine / 1e6, rtol=0.02)
    assert not [warning for warning in recwarn if warning.category is ChatterWarning]


def test_the_lobes_of_a_swept_bar_are_those_of_its_worst_case():
    short, long = (bar_modes(Bar(length, 6.35e-3, 2e11, 7850.0, 0.005), 1) for length in (0.04, 0.1))
    expected = short.omega.item() / (2 * np.pi), 0.005 * long.omega.item() / (2 * np.pi), 1, 1
    assert lobes_in(load_study(STUDIES / "five_axis.toml")) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("stiffness", "frequency"), [("50 N/um", 3000), ("500 N/um", 600)])
def test_in_milling_the_teeth_count_and_a_very_stiff_mode_does_not(stiffness, frequency):
    modes = {
        "x": {"frequency": "600 Hz", "damping_ratio": 0.02, "mass": "0.7 kg", "direction": "x"},
        "y": {"frequency": "3 kHz", "damping_ratio": 0.02, "stiffness": stiffness, "direction": "y"},
    }
    study = load_study(STUDIES / "milling_chart.toml").replace({"modes": modes, "cut.depth": "1 mm"})
    assert lobes_in(study) == pytest.approx((frequency, 12, 2, 2))


def test_several_cutters_are_judged_by_the_worst():
    description = load_study(STUDIES / "milling_chart.toml").description
    cutters = Dimension("case", {"cutter.teeth": np.array([3, 6])})
    every = lobes_of(replace(description, dimensions=(cutters,)), {})
    swept = np.geomspace(50, 20_000, 200)
    for teeth in (3, 6):
        own = lobes_of(description, {})._replace(teeth=teeth)
        assert (every.share(swept, 0.02 / swept) <= own.share(swept, 0.02 / swept) + 1e-12).all()


def test_the_lobes_of_a_measured_frf(tmp_path):
    f = np.arange(50.0, 2000, 1)
    h = receptance(f, [(600, 0.01, 2e7)])
    np.savetxt(tmp_path / "tap.csv", np.c_[f, h.real, h.imag], delimiter=",", header="f (Hz),real (m/N),imag (m/N)")
    study = Study(COARSE_LOBES.read_text("utf-8"), tmp_path).replace({"modes": None, "frf.tool.file": "tap.csv"})
    assert lobes_in(study)[:2] == pytest.approx((600, 6), rel=0.05)
