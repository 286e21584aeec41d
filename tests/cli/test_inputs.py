"""No output replaces an input, with --force or without."""

import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import jaxchatter
from jaxchatter.cli import main
from jaxchatter.identify import fit_study
from tests.cli.test_fit import CUTS, STUDIES, STUDY
from tests.readers.files import uff_frf
from tests.sweep.cases import files

CASES = STUDY[: STUDY.index("[sweep]")] + '[cases]\nfile = "speeds.csv"\n[solve]\nlimit = "cut.width"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fit.toml").write_text(STUDY, "utf-16")
    Path("calibration_cuts.csv").write_text(CUTS)
    Path("cases.toml").write_text(CASES)
    Path("speeds.csv").write_text("spindle.speed (rpm)\n600\n900\n")
    Path("tap.uff").write_bytes(uff_frf())
    Path("sub").mkdir()
    return tmp_path


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def assert_refused(line, folder):
    before = files(folder)
    for force in ("", " --force"):
        refused = run(line + force)
        assert (refused.exit_code, "input" in refused.stderr, "--force" in refused.stderr) == (2, True, False)
    assert files(folder) == before


@pytest.mark.parametrize(
    "line",
    [
        "run cases.toml -o speeds.csv",
        "run cases.toml -o sub/../speeds.csv",
        "run fit.toml -o calibration_cuts.csv",
        "simulate cases.toml -o speeds.csv",
        "uncertainty cases.toml -o speeds.csv",
        "fit fit.toml -o fit.toml",
        "modes tap.uff -o tap.uff",
    ],
)
def test_an_input_is_no_output(folder, line):
    assert_refused(line, folder)


def test_nor_is_a_result_or_a_file_that_its_study_names(folder):
    assert run("run cases.toml -o result.nc").exit_code == 0
    assert_refused("uncertainty result.nc -o result.nc", folder)
    assert_refused("uncertainty result.nc -o speeds.csv", folder)
    assert run("run cases.toml -o result.nc --force").exit_code == 0


def test_nor_is_an_input_under_another_name_or_the_store_that_holds_it(folder):
    Path("other.csv").hardlink_to("speeds.csv")
    assert_refused("run cases.toml -o other.csv", folder)
    assert run("run cases.toml -o result.zarr").exit_code == 0
    shutil.copy("speeds.csv", "result.zarr/limit")
    Path("cases.toml").write_text(CASES.replace("speeds.csv", "result.zarr/limit/speeds.csv"))
    assert_refused("run cases.toml -o result.zarr", folder)


def test_an_example_keeps_the_users_data():
    Path("calibration_cuts.csv").write_text("mine")
    done = run("example calibration --force")
    assert (done.exit_code, "calibration_cuts.csv differs" in done.stderr) == (0, True)
    assert Path("calibration_cuts.csv").read_text() == "mine"
    assert Path("calibration.toml").read_bytes() == (STUDIES / "calibration.toml").read_bytes()
    assert run("example calibration -o calibration_cuts.csv --force").exit_code == 2
    assert Path("calibration_cuts.csv").read_text() == "mine"


def test_python_protects_a_studys_own_inputs_and_no_others(folder):
    study, fit, before = jaxchatter.load_study("cases.toml"), fit_study("fit.toml"), files(folder)
    for writer, name in ((study, "speeds.csv"), (fit, "fit.toml"), (fit, "calibration_cuts.csv")):
        with pytest.raises(jaxchatter.InputError, match="one of the inputs"):
            writer.write(name, force=True)
    assert files(folder) == before
    study.write("calibration_cuts.csv", force=True)
    assert "limit" in Path("calibration_cuts.csv").read_text()
