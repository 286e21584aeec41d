import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from jaxchatter.cli import main
from jaxchatter.sweep import open_result
from tests.analysis import single_mode
from tests.analysis.test_effects import JACOBUS
from tests.analysis.test_tune import band
from tests.analysis.test_uncertainty import COEFFICIENT


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tool.toml").write_text(single_mode.TEXT)
    (tmp_path / "tests.csv").write_text(JACOBUS.read_text())
    return tmp_path


def run(line, code=0):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stderr if code else done.stdout


def test_effects(folder):
    answer = json.loads(run("effects tests.csv --factor feed --factor depth --json --plot bars.png"))
    assert (answer["factors"][0]["name"], answer["factors"][0]["means"]) == ("feed", [74.25, 111])
    assert "36.75 degC" in run("effects tests.csv")
    assert "--force" in run("effects tests.csv --plot bars.png", 2)


def test_a_results_csv_has_the_effects_of_its_study(folder):
    (folder / "feeds.toml").write_text(single_mode.study({"sweep.cut.feed": ["0.1 mm", "0.14 mm"]}).text)
    run("run feeds.toml -o feeds.csv")
    for source in ("feeds.toml", "feeds.csv"):
        factors = json.loads(run(f"effects {source} --json"))["factors"]
        assert {factor["name"]: factor["total"] for factor in factors} == pytest.approx(
            {"spindle_speed": 1, "cut_feed": 0}
        )


def test_run_keeps_the_samples_and_uncertainty_sums_them_up(folder):
    (folder / "risky.toml").write_text(single_mode.study({"uncertainty": COEFFICIENT, "cut.width": "0.8 mm"}).text)
    run("run risky.toml -o risky.zarr")
    assert "400 samples at each of 256 points" in run("uncertainty risky.zarr -o summary.csv -p 50 --plot bands.png")
    table = pd.read_csv("summary.csv")
    np.testing.assert_allclose(table.limit_percentile_50, single_mode.limit(table.spindle_speed), rtol=1e-3)
    answer = json.loads(run('uncertainty risky.zarr --at "spindle.speed=14000 rpm" --json -o one.nc'))
    assert answer["chatter_probability"]["values"] == [table.chatter_probability.iloc[-1]]
    with open_result("one.nc") as summary:
        assert summary.chatter_probability.item() == table.chatter_probability.iloc[-1]


def test_speeds(folder):
    (best,) = json.loads(run('speeds tool.toml --count 1 --margin "25 %" --json --plot pockets.png'))["pockets"]
    assert best["load"] == pytest.approx(0.75 * single_mode.least_limit(best["speed"]))
    assert (folder / "pockets.png").stat().st_size > 10_000
    assert "1  12,218" in run("speeds tool.toml --drift 0")


def test_tune(folder):
    (folder / "band.toml").write_text(band().text)
    line = 'tune band.toml --free modes.tool.frequency "500 Hz" "800 Hz" --free modes.tool.damping_ratio 0.002 0.04'
    answer = json.loads(run(f"{line} --json --plot tuning.png"))
    best = [parameter["value"] for parameter in answer["parameters"].values()]
    assert answer["value"] == pytest.approx(single_mode.limit([8800, 9000, 9200], *best).min())
    assert "at a bound" in run(line)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("effects missing.nc", "no such file"),
        ("effects tests.csv -v heat", 'no column "heat"'),
        ("effects tool.toml --sheet one", "are for a table"),
        ("uncertainty tool.toml", "tool.toml: nothing is uncertain"),
        ("uncertainty tool.toml -o out.zarr", ".nc or .csv"),
        ("uncertainty tool.toml -o tests.csv", "--force"),
        ("speeds tool.toml --margin wide", "--margin"),
        ("speeds tool.toml --max-load 3", "no unit"),
        ("speeds tool.toml --at cut.fed=1mm", 'Did you mean "cut.feed"'),
        ("speeds tool.toml --plot pockets.txt", ".png"),
        ("speeds tests.csv", "not valid TOML"),
        ("tune tool.toml --free force.angle 10 20", "no unit"),
    ],
)
def test_refusals(line, message):
    assert message in run(line, 2)
