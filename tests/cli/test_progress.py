import re

import pytest
from click.testing import CliRunner

from jaxchatter.cli import main
from jaxchatter.sweep import _progress
from tests.analysis import single_mode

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
