import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import jaxchatter
from jaxchatter.analysis import simulate_cut
from jaxchatter.cli import main
from tests.study.by_hand import INPUTS, told

STUDY = Path(__file__).parents[2] / "sweeps" / "studies" / "chatter_amplitude.toml"
# At the bottom of a lobe, where the limit is 2ζ(1 + ζ) k / K and the frequency f √(1 + 2ζ).
FREQUENCY, LIMIT = 111 * np.sqrt(1.108), 2 * 0.054 * 1.054 * 5600 / 1940 * 1e-3
SPEED = 60 * FREQUENCY / (4 - np.arctan(111 / FREQUENCY) / np.pi)


def simulate(*arguments):
    return CliRunner().invoke(main, ["simulate", str(STUDY), *map(str, arguments)])


def at(width):
    return "--at", f"spindle.speed={SPEED} rpm", "--at", f"cut.width={width} m"


def test_chatter_is_written_as_data_and_as_a_figure(tmp_path):
    outputs = [word for name in ("cut.nc", "cut.csv", "cut.png") for word in ("-o", tmp_path / name)]
    result = simulate(*at(1.1 * LIMIT), *outputs, "--json")
    assert result.exit_code == 0, result.output
    verdict = json.loads(result.stdout)
    assert not verdict["stable"] and verdict["bounded"]
    assert verdict["chatter_frequency"] == pytest.approx(FREQUENCY, rel=0.005)
    with xr.open_dataset(tmp_path / "cut.nc") as cut:
        normal = cut.sel(direction="normal")
        end = normal.isel(time=slice(-4000, None))
        assert np.ptp(end.displacement.values) / 2 == pytest.approx(verdict["amplitude"], rel=0.02)
        assert normal.displacement_spectrum.max() == pytest.approx(verdict["amplitude"], rel=0.16)
        assert end.force.max() == pytest.approx(0, abs=1e-9)
        assert end.force.mean() == pytest.approx(-1940e6 * 1.1 * LIMIT * 5e-5, rel=0.01)
        np.testing.assert_allclose(
            np.loadtxt(tmp_path / "cut.csv", delimiter=",", skiprows=1)[:, 1], normal.displacement
        )
    assert (tmp_path / "cut.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_searches_for_the_simulated_limit():
    solve = {"method": "simulation", "limit": "cut.width", "limit_range": ["0 mm", "1 mm"]}
    changes = {"sweep": {"spindle.speed": [f"{SPEED} rpm"]}, "solve": solve, "nonlinear": None}
    assert jaxchatter.load_study(STUDY).replace(changes).run().limit.item() == pytest.approx(LIMIT, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), '--at "cut.width=..."'),
        (("--at", "cut.width"), "PATH=VALUE"),
        (("--at", "cut.widht=1 mm"), "cut.width"),
        ((*at(1e-3), "--at", "cut.feed=3"), "cut.feed"),
        ((*at(1e-3), "-o", "cut.txt"), "must end in .nc"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = simulate(*arguments)
    assert result.exit_code == 2 and message in result.stderr


def test_an_output_is_kept_without_force(tmp_path):
    (tmp_path / "cut.csv").write_text("mine")
    assert simulate(*at(1e-3), "-o", tmp_path / "cut.csv").exit_code == 2
    assert (tmp_path / "cut.csv").read_text() == "mine"


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
def test_the_tool_leaves_the_cut_where_the_feed_is_known():
    study, point = jaxchatter.load_study(INPUTS / "hard_start.toml"), {"cut.depth": "4.03 mm"}
    cut = simulate_cut(study.replace({"cut.feed": None}), point | {"cut.feed": "0.075 mm"})
    assert not cut.stable and cut.status == 0 and cut.contact_loss > 0
    assert cut.chatter_frequency == pytest.approx(224, abs=1)
    assert simulate_cut(study.replace({"nonlinear.loss_of_contact": False}), point, revolutions=8).stable


def test_a_simulation_is_no_surer_than_its_tap_test():
    point = {"spindle.speed": "8000 rpm", "cut.width": "0.4 mm"}
    with told() as notes:
        cut = simulate_cut(jaxchatter.load_study(INPUTS / "narrow_band.toml"), point, revolutions=8)
    assert not cut.stable and cut.status == 2 and "the tap test does not show" in notes[-1]
