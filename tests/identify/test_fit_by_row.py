"""Test cuts that differ in their direction and their cutter."""

import itertools

import numpy as np
import pytest
from click.testing import CliRunner

from jaxchatter.cli import main
from jaxchatter.identify import fit_study
from jaxchatter.plots import plot_fit
from tests.study.by_hand import INPUTS, averaged_limit, document, told

Y_MODE = (900, 20e6)


def test_each_cut_has_its_own_direction():
    fit = fit_study(INPUTS / "updown.toml")
    assert fit.misclassified == 0
    value = fit.parameters["force.tangential"].value
    for line in (INPUTS / "updown.csv").read_text().splitlines()[1:]:
        rpm, depth, direction, result = line.split(",")
        assert (float(depth) < 1e3 * averaged_limit(float(rpm), direction, 4, Y_MODE, value)) == (result == "stable")
    assert [axes.get_title() for axes in plot_fit(fit).axes] == ["up milling", "down milling"]


def test_a_wrong_cut_is_listed_with_its_direction(tmp_path):
    (tmp_path / "updown.toml").write_text((INPUTS / "updown.toml").read_text())
    (tmp_path / "updown.csv").write_text((INPUTS / "updown.csv").read_text() + "8000,30,up,stable\n")
    printed = CliRunner().invoke(main, ["fit", str(tmp_path / "updown.toml")]).stdout
    assert "row 34: was stable at cut.depth 30 mm, up milling, spindle.speed 8000 rpm" in printed


def test_measured_limits_of_two_cutters(tmp_path):
    rows = itertools.product((8000, 13000), ("up", "down"), (2, 4))
    lines = [f"{rpm},{way},{teeth},wet,{averaged_limit(rpm, way, teeth, Y_MODE, 7e8)}" for rpm, way, teeth in rows]
    (tmp_path / "updown.csv").write_text("\n".join(["rpm,direction,flutes,coolant,limit (m)", *lines]))
    tables = document("updown")
    del tables["cutter"]["teeth"], tables["cut"]["direction"]
    with told() as notes:
        fit = fit_study(tables, folder=tmp_path)
        calibrated = fit.study
    assert fit.parameters["force.tangential"].value == pytest.approx(7e8, rel=2e-3)
    assert sum('the column "coolant" names no parameter' in note for note in notes) == 1
    assert any("is for up milling" in note for note in notes) and any("is for 2 teeth" in note for note in notes)
    limit = calibrated.evaluate({"spindle.speed": "8000 rpm"})["limit"]
    assert limit == pytest.approx(averaged_limit(8000, "up", 2, Y_MODE, 7e8), rel=3e-3)


def test_forces_in_both_directions(tmp_path):
    lines = ["direction,feed (mm),Fx (N),Fy (N)"]
    for (way, entry), feed in itertools.product((("up", 0), ("down", 120)), (0.04, 0.08, 0.12)):
        angle = np.radians(entry + 60 * (np.arange(2000) + 0.5) / 2000)
        sin, cos = np.sin(angle), np.cos(angle)
        chip = 2 * feed * sin * 4 / 6  # mm², with four teeth that cut for a sixth of a turn
        lines.append(
            f"{way},{feed},{np.mean(chip * (-700 * cos - 210 * sin))},{np.mean(chip * (700 * sin - 210 * cos))}"
        )
    (tmp_path / "updown.csv").write_text("\n".join(lines))
    tables = document("updown")
    tables["cut"]["depth"], tables["fit"]["free"] = "2 mm", ["force.tangential", "force.radial"]
    fit = fit_study(tables, folder=tmp_path)
    assert [estimate.value for estimate in fit.parameters.values()] == pytest.approx([7e8, 2.1e8], rel=1e-5)
