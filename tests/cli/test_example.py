import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import jaxchatter
from jaxchatter.cli import main

NAMES = sorted(path.stem for path in (Path(__file__).parents[2] / "sweeps" / "studies").glob("*.toml"))


def example(*arguments):
    return CliRunner().invoke(main, ["example", *map(str, arguments)])


def test_every_example_is_listed_with_a_title():
    lines = example().stdout.splitlines()
    assert [line.split()[0] for line in lines] == NAMES
    assert all(len(line.split()) > 3 and "=" not in line.split()[:3] for line in lines)


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_loads_with_its_data(name, tmp_path):
    assert example(name, "-o", tmp_path).exit_code == 0
    with warnings.catch_warnings(action="ignore", category=jaxchatter.ChatterWarning):
        assert "status" in jaxchatter.load_study(tmp_path / f"{name}.toml").outputs


def test_an_edited_copy_is_kept(tmp_path):
    copy = tmp_path / "mine.toml"
    copy.write_text("edited")
    refused = example("lobes", "-o", copy)
    assert (refused.exit_code, copy.read_text()) == (2, "edited")
    assert example("lobes", "-o", copy, "--force").exit_code == 0
    assert "operation" in copy.read_text()


def test_a_misspelt_name_gets_a_suggestion():
    result = example("five-axis")
    assert result.exit_code == 2
    assert "five_axis" in result.stderr
