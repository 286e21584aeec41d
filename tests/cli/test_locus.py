import numpy as np
import pytest
from click.testing import CliRunner

from jaxchatter.cli import main
from tests.study.model.test_hard_turning import SIDE, STUDIES, lobe_bottom


def locus(name, *arguments):
    return CliRunner().invoke(main, ["locus", str(STUDIES / f"{name}.toml"), *map(str, arguments)])


def test_the_picture_gives_the_studys_own_coefficient(tmp_path, monkeypatch):
    from jaxchatter import plots

    drawn, draw = [], plots.plot_root_locus
    monkeypatch.setattr(plots, "plot_root_locus", lambda locus: drawn.append(locus) or draw(locus))
    result = locus("limit_cycles", "--at", f"spindle.speed={lobe_bottom(540, 0.013, 10)} rpm", "-o", tmp_path / "s.png")
    assert result.exit_code == 0, result.output
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert drawn[0].crossing.min() == pytest.approx(2 * 0.013 * 1.013 * 6.6e6 / 0.127e-3 / SIDE, rel=1e-3)
    assert drawn[0].branches[np.argmin(drawn[0].crossing)] == 11


@pytest.mark.parametrize(("name", "message"), [("limit_cycles", "spindle.speed="), ("five_axis", "straight edge")])
def test_bad_input_exits_with_2(tmp_path, name, message):
    result = locus(name, "-o", tmp_path / "s.png")
    assert result.exit_code == 2 and message in result.stderr
