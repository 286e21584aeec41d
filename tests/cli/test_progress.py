import re
import time

import pytest
from click.testing import CliRunner

from jaxchatter.analysis import _meter
from jaxchatter.cli import main
from jaxchatter.sweep import _progress
from tests.analysis import single_mode

UNCERTAIN = '[uncertainty]\nsamples = 8\n"force.coefficient" = { distribution = "normal", relative_std = 0.1 }\n'
TUNE = ["tune", "--free", "modes.tool.damping_ratio", "0.02", "0.04", "--starts", "2", "--steps", "4"]


@pytest.mark.parametrize("command", [["speeds", "--count", "1"], TUNE, ["uncertainty"], ["effects"]])
def test_only_a_long_run_shows_progress(tmp_path, monkeypatch, command):
    (tmp_path / "tool.toml").write_text(single_mode.TEXT + UNCERTAIN)

    def printed(patience, *options):
        monkeypatch.setattr(_meter, "_PATIENCE", patience)
        done = CliRunner().invoke(main, [*command, str(tmp_path / "tool.toml"), "--json", *options])
        assert done.exit_code == 0 and done.stdout.startswith("{")
        return done.stderr

    assert re.match(r"Computing [\d,]+ of [\d,]+ points", printed(0))
    assert printed(0, "--quiet") == printed(600) == ""


def test_the_display_starts_in_silence_and_outlasts_a_low_guess(monkeypatch, capsys):
    monkeypatch.setattr(_meter, "_PATIENCE", 0.05)
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_LINES", 0)
    with _meter.Meter(True).stage(100) as advance:
        advance(10)
        deadline, first = time.monotonic() + 30, ""
        while not first.endswith("\n") and time.monotonic() < deadline:
            time.sleep(0.05)
            first += capsys.readouterr().err
        assert first == "Computing 90 of 100 points\n"
        for points in (10, 30, 100):
            advance(points)
    assert re.fullmatch(r"50 % done, about .* left\nComputing 250 of 300 points\n", capsys.readouterr().err)
