import re

import pytest
from click.testing import CliRunner

from jaxchatter import Study
from jaxchatter.cli import main
from jaxchatter.sweep import _progress
from jaxchatter.sweep._runner import Runner
from tests.analysis import single_mode
from tests.sweep.test_accelerator import MILLING

UNCERTAIN = '[uncertainty]\nsamples = 8\n"force.coefficient" = { distribution = "normal", relative_std = 0.1 }\n'
TUNE = ["tune", "--free", "modes.tool.damping_ratio", "0.02", "0.04", "--starts", "2", "--steps", "4"]


@pytest.mark.parametrize("command", [["speeds", "--count", "1"], TUNE, ["uncertainty"], ["effects"]])
def test_only_a_long_run_shows_progress(tmp_path, monkeypatch, command):
    (tmp_path / "tool.toml").write_text(single_mode.TEXT + UNCERTAIN)

    def printed(patience, *options):
        monkeypatch.setattr(_progress, "_PATIENCE", patience)
        done = CliRunner().invoke(main, [*command, str(tmp_path / "tool.toml"), "--json", *options])
        assert done.exit_code == 0 and done.stdout.startswith("{")
        return done.stderr

    assert re.match(r"Computing [\d,]+ of [\d,]+ points", printed(0))
    assert printed(0, "--quiet") == printed(600) == ""


def test_a_very_slow_cut_has_a_forecast_before_its_solver_is_compiled():
    def outlook(speed):
        stage = _progress.Stage(1)
        with Runner(Study(MILLING | {"sweep": {"spindle.speed": [speed]}}).to_sweep(), stage):
            return stage.outlook()

    assert re.fullmatch(r"roughly .* left, and some .* min more if finer passes are needed", outlook("3 rpm"))
    assert "left" not in outlook("10000 rpm")


def test_a_long_dry_run_shows_progress(tmp_path, monkeypatch):
    (tmp_path / "tool.toml").write_text(single_mode.TEXT)
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    for options, shown in (([], True), (["-q"], False)):
        done = CliRunner().invoke(main, ["run", str(tmp_path / "tool.toml"), "--dry-run", *options])
        assert (done.exit_code, "Computing" in done.stderr) == (0, shown)
