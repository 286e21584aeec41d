"""The recommended cuts against closed forms, and against the study evaluated afresh."""

import csv
import html
import json
import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.analysis import best_speeds
from jaxchatter.analysis.speeds._bounds import Bounds
from jaxchatter.cli import main
from jaxchatter.plots import plot_result, plot_speeds, write_report, write_speeds
from jaxchatter.plots._report_cuts import cuts_section
from tests.analysis import single_mode
from tests.plots.test_report import page_data

SPINDLE = {"torque": "0.8 N*m", "power": [["4000 rpm", "400 W"], ["9000 rpm", "850 W"], ["14000 rpm", "700 W"]]}
TORQUE_PER_WIDTH = single_mode.COEFFICIENT * (1e-4 + 4e-5) * 0.005  # with the edge force that is allowed for
MILL = """
operation = "milling"
modes.x = { frequency = "860 Hz", damping_ratio = 0.035, stiffness = "24 N/um", direction = "x" }
modes.y = { frequency = "910 Hz", damping_ratio = 0.03, stiffness = "21 N/um", direction = "y" }
cutter = { teeth = 3, diameter = "12 mm", helix_angle = "38 deg" }
force = { tangential = "800 N/mm^2", radial = "220 N/mm^2", tangential_edge = "20 N/mm", radial_edge = "30 N/mm" }
cut = { radial_depth = "6 mm", direction = "down", feed = "0.1 mm" }
sweep."spindle.speed" = { start = "7000 rpm", stop = "20000 rpm", num = 256 }
solve.limit = "cut.depth"
machine.power = "2.2 kW"
"""


def ceilings(speed):
    power = np.interp(speed, [4000, 9000, 14000], [400, 850, 700])
    torques = {"power": power / (speed * np.pi / 30), "torque": np.full(np.shape(speed), 0.8)}
    return {name: torque / TORQUE_PER_WIDTH for name, torque in torques.items()}


def command(line, code=0):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stderr if code else done.stdout


@pytest.fixture(scope="module")
def lathe():
    return single_mode.study({"machine": SPINDLE}).run()


@pytest.fixture(scope="module")
def cuts(lathe):
    return best_speeds(lathe)


def test_each_row_is_the_closed_form_and_the_first_is_the_best_of_all(cuts):
    def allowed(speed):
        return ceilings(speed) | {"chatter": 0.8 * single_mode.least_limit(speed)}

    speeds = np.linspace(4000, 14000, 2001)
    best = (speeds * np.min(list(allowed(speeds).values()), 0)).max()
    assert cuts[0].speed * cuts[0].load == pytest.approx(best, rel=1e-3)
    assert {cut.limited_by for cut in cuts} == {"chatter", "power", "torque"}
    for cut in cuts:
        loads, turns = allowed(cut.speed), cut.speed / 60
        assert cut.load == pytest.approx(loads[cut.limited_by]) and cut.load <= min(loads.values()) * (1 + 1e-9)
        assert (cut.cutting_speed, cut.feed_rate) == pytest.approx((np.pi * 0.01 * turns, 1e-4 * turns))
        assert cut.torque == pytest.approx(TORQUE_PER_WIDTH * cut.load)
        assert cut.power == pytest.approx(1.4 * single_mode.COEFFICIENT * cut.removal_rate)


def test_no_speed_beyond_a_curve_is_recommended():
    study = single_mode.study({"machine.power": [["5000 rpm", "5 hp"], ["12000 rpm", "5 hp"]]})
    with pytest.warns(ChatterWarning, match="covers 5,000 to 12,000 rpm"):
        pockets = best_speeds(study, count=9)
    assert pockets[0].speed == pockets[0].high == 12000 and min(pocket.low for pocket in pockets) >= 5000
    with pytest.warns(ChatterWarning, match="covers 10 to 20 rpm"):
        assert best_speeds(study.replace({"machine.power": [["10 rpm", "1 kW"], ["20 rpm", "1 kW"]]})) == []


def test_a_deflection_in_turning_is_the_force_over_the_stiffness():
    (cut,) = best_speeds(single_mode.study(), count=1, max_deflection=12e-6)
    softened = 0.989**2  # by the drift
    assert (cut.limited_by, cut.deflection) == ("deflection", pytest.approx(12e-6 * softened))
    assert cut.load == pytest.approx(12e-6 * softened * single_mode.STIFFNESS / (single_mode.COEFFICIENT * 1e-4))


def test_a_bound_is_at_the_same_risk_as_the_limit():
    table = {"samples": 400, "force.coefficient": {"distribution": "normal", "relative_std": 0.1}}
    (cut,) = best_speeds(single_mode.study({"uncertainty": table, "machine.torque": "0.2 N*m"}), count=1, risk=0.1)
    assert cut.load == pytest.approx(0.2 / TORQUE_PER_WIDTH / stats.norm(1, 0.1).isf(0.1), rel=2e-3)
    assert cut.torque == pytest.approx(TORQUE_PER_WIDTH * cut.load)


def test_a_varying_speed_has_the_least_torque_of_its_swing():
    changes = {"spindle.variation_amplitude": 0.2, "spindle.variation_frequency": 0.5, "machine.power": "500 W"}
    grid = single_mode.study(changes).grid_kernel
    found = Bounds.of(grid.description, grid.constants, {}, 0.05).ceilings({"spindle.speed": 5000.0}, np.inf)
    assert found["power"] == pytest.approx(500 / (6000 * np.pi / 30) / TORQUE_PER_WIDTH)


def test_milling_cuts_are_stable_and_within_every_bound_when_evaluated_afresh():
    pockets = best_speeds(Study(MILL), count=5, max_surface_error=15e-6)
    assert {pocket.limited_by for pocket in pockets} >= {"power", "surface_location_error"}
    fresh = Study(MILL).replace({"solve": {"outputs": ["stable", "surface_location_error"]}, "cut.depth": "1 mm"})
    for cut in pockets:
        # Half of a slot: the chip's force acts over the radial depth, and the edge's over a quarter of a turn.
        torque = cut.load * 3 * (800e6 * 1e-4 * 6e-3 + 20e3 * 6e-3 * np.pi / 2) / (2 * np.pi)
        assert (cut.torque, cut.power) == pytest.approx((torque, torque * cut.speed * np.pi / 30))
        assert cut.power <= 2200 and cut.feed_rate == pytest.approx(3 * 1e-4 * cut.speed / 60)
        assert cut.removal_rate == pytest.approx(cut.load * 6e-3 * cut.feed_rate) and cut.radial_depth == 6e-3
        found = fresh.evaluate({"spindle.speed": cut.speed, "cut.depth": cut.load * np.linspace(1 / 16, 1, 16)})
        errors = np.asarray(found["surface_location_error"])
        assert found["stable"].all() and errors[-1] == pytest.approx(cut.surface_location_error, abs=1e-9)
        assert abs(errors[-1]) <= 15e-6 and abs(errors).max() <= 1.01 * 15e-6
        drifted = fresh.evaluate(
            {"spindle.speed": cut.speed * np.linspace(0.99, 1.01, 16), "cut.depth": np.full(16, cut.load)}
        )
        assert np.abs(drifted["surface_location_error"]).max() <= 1.01 * 15e-6


def test_arcs_remove_what_their_radial_depth_does():
    arcs = [["90 deg", "150 deg"], ["150 deg", "180 deg"]]
    grid = Study(MILL).replace({"cut.radial_depth": None, "cut.direction": None, "cut.engagement": arcs}).grid_kernel
    rate = Bounds.of(grid.description, grid.constants, {}, 0.05).rate_per_load({"spindle.speed": 60.0}, 1e-3)
    assert rate == pytest.approx(6e-3 * 3 * 1e-4)


def test_the_lobe_diagram_and_the_report_show_the_spindle(lathe, cuts, tmp_path):
    for figure, factor in ((plot_result(lathe), 1e3), (plot_speeds(cuts, inch=True), 1 / 0.0254)):
        dashed = [line for line in figure.axes[0].lines if line.get_linestyle() == "--"]
        for line, name in zip(dashed, ("power", "torque"), strict=True):
            np.testing.assert_allclose(line.get_ydata(), factor * ceilings(line.get_xdata())[name], rtol=1e-6)
    write_report(lathe, tmp_path / "page.html")
    assert [bound["label"] for bound in page_data(tmp_path / "page.html")["bounds"]] == [
        "Spindle power",
        "Spindle torque",
    ]
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"<td>1</td><td>{cuts[0].speed:,.0f}</td>" in page and "<td>torque</td>" in page


def test_a_study_that_cannot_be_read_again_costs_a_picture_only_its_bounds(lathe, tmp_path):
    lost = lathe.assign_attrs(study=lathe.study + '\n[frf.x]\nfile = "gone.csv"\n')
    with pytest.warns(ChatterWarning, match="bounds are not drawn.*gone.csv"):
        write_report(lost, tmp_path / "page.html")
    assert "No cuts to program are listed" in (tmp_path / "page.html").read_text("utf-8")
    with pytest.raises(InputError, match=r"gone\.csv"):
        write_report(lost, tmp_path / "asked.html", cuts=True)


@pytest.mark.parametrize("line", ['solve.method = "simulation"', "spindle.variation_amplitude = 0.1", "[uncertainty]"])
def test_a_report_looks_for_no_cuts_unasked_where_that_is_slow(lathe, line):
    section, (note,) = cuts_section(lathe.assign_attrs(study=f'cut.feed = "0.1 mm"\n{line}'), None, False, False)
    assert not section and "--cuts" in note


def test_a_table_in_inches(cuts, tmp_path):
    write_speeds(cuts, path := tmp_path / "cuts.csv", inch=True)
    per_unit = {
        "speed": ("Speed (rpm)", 1),
        "cutting_speed": ("Cutting speed (sfm)", 0.3048 / 60),
        "feed_rate": ("Feed rate (in/min)", 0.0254 / 60),
        "load": ("Width (in)", 0.0254),
        "removal_rate": ("Removal rate (in^3/min)", 0.0254**3 / 60),
        "power": ("Power (hp)", 745.69987),
        "torque": ("Torque (lbf*ft)", 1.3558179),
    }
    for cut, row in zip(cuts, csv.DictReader(path.read_text("ascii").splitlines()), strict=True):
        assert float(row["Width (in)"]) * 0.0254 <= cut.load and row["Limited by"] == cut.limited_by
        for name, (heading, size) in per_unit.items():
            assert float(row[heading]) * size == pytest.approx(getattr(cut, name), rel=2e-6)


@pytest.mark.filterwarnings("ignore:.*names no parameter")
def test_the_command_keeps_text_as_text_and_files_as_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "=1+1 <b>"
    (tmp_path / "jobs.csv").write_text(f"job,cut.feed (mm)\n{name},0.1\n")
    (tmp_path / "tool.toml").write_text(
        single_mode.TEXT + '[cases]\nfile = "jobs.csv"\n[machine]\ntorque = "0.5 ft-lb"'
    )
    (best,) = json.loads(command("speeds tool.toml --count 1 --json --inch -o cuts.csv"))["pockets"]
    assert (best["limited_by"], best["torque"]) == ("torque", pytest.approx(0.5 * 1.3558179))
    assert f",'{name}" in (tmp_path / "cuts.csv").read_text()
    assert "--force" in command("speeds tool.toml -o cuts.csv", 2)
    assert "one of the inputs" in command("speeds tool.toml -o jobs.csv --force", 2)
    assert "must end in .csv" in command("speeds tool.toml -o cuts.xlsx", 2)
    command("run tool.toml -o tool.nc")
    command("report tool.nc --count 1 --inch")
    page = (tmp_path / "tool.html").read_text("utf-8")
    assert f"<td>{html.escape(name)}</td>" in page and name not in page and re.search("Power\nhp", page)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"machine": {}}, {}, "machine: it is empty"),
        ({"machine.power": 7.5}, {}, "machine.power: .*unit"),
        ({"machine.power": "48 N*m"}, {}, "a power"),
        ({"machine.torque": "-1 N*m"}, {}, "machine.torque: .*range"),
        ({"machine.power": [["1000 rpm", "1 kW"]]}, {}, "from 2 to 1000 pairs"),
        ({"machine.power": [["1 kW", "1000 rpm"], ["2 kW", "2000 rpm"]]}, {}, "pair 1"),
        ({"machine.power": [["1000 rpm", "1 kW"], ["1 krpm", "2 kW"]]}, {}, "pair 2: 1 krpm is listed twice"),
        ({"machine.power": "1 kW", "cut.feed": None}, {}, "cut.feed: missing. machine.power needs"),
        ({"machine.torque": "1 N*m", "cut.workpiece_diameter": None}, {}, "cut.workpiece_diameter: missing"),
        ({}, {"max_surface_error": 1e-5}, "it is for milling"),
        ({}, {"max_deflection": -1e-5}, "max_deflection"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        best_speeds(single_mode.study(changes), **options)
