"""What Windows does differently, simulated on any system."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from jaxchatter import _files
from jaxchatter.cli import main
from jaxchatter.cli._console import spell_missing_characters
from jaxchatter.sweep import describe_result
from tests.cli.test_run import STUDY
from tests.sweep.cases import files, grid


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_files, "_RETRY_SECONDS", (0, 0, 0))
    Path("study.toml").write_text(STUDY)
    return tmp_path


def run(line, charset="utf-8"):
    return CliRunner(charset).invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.parametrize("code_page", ["gbk", "cp932", "cp949", "cp1252", "cp1251", "cp437"])
def test_any_code_page_takes_the_help_and_a_summary(code_page):
    Path("study.toml").write_text(STUDY.replace("10 N/um", "0.1 N/um"))
    Path("切削ø.csv").write_text("depth (µm),Δζ² ✓\n1,2\n3,4\n", "utf-8")
    for line in ["example", *(f"{name} --help" for name in main.list_commands(None)), "inspect 切削ø.csv"]:
        assert run(line, code_page).exit_code == 0
    assert "2.04 um to" in run("run study.toml -o out.nc", code_page).stdout.replace("µ", "u")
    assert run("inspect 无ø.nc", code_page).exit_code == 2


def test_a_process_whose_output_is_in_gbk():
    Path("study.toml").write_text(STUDY.replace("10 N/um", "0.1 N/um"))
    command = [sys.executable, "-m", "jaxchatter", "run", "study.toml", "-o", "切削.nc"]
    environment = {"PYTHONIOENCODING": "gbk"}
    printed = subprocess.run(command, env=os.environ | environment, capture_output=True, check=True).stdout
    assert all(words in printed.decode("gbk") for words in ("2.04 um to", "Wrote 切削.nc"))


def test_missing_characters_are_spelt(monkeypatch):
    with open("out.txt", "w", encoding="ascii") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        spell_missing_characters()
        print("ζ = −2 ± 1 µm × 10⁻⁶ at 30°, Δα₁ Prüfung 切")
    assert Path("out.txt").read_text() == "zeta = -2 +/- 1 um x 10^-6 at 30deg, Deltaalpha1 Prufung \\u5207\n"


def hold_open(monkeypatch, name, times=10**6):
    """Windows renames nothing to or from a name that another program has open."""
    replace, refusals = Path.replace, iter(range(times))

    def refusing(source, target):
        if name in (source.name, Path(target).name) and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)


@pytest.mark.parametrize(
    ("command", "name", "start"),
    [
        ("run study.toml", "old.csv", b"modes_tool"),
        ("run study.toml", "old.nc", b"\x89HDF"),
        ("example lobes", "old.toml", b"#"),
    ],
)
def test_a_new_result_is_kept_when_the_old_is_open(monkeypatch, command, name, start):
    Path(name).write_text("old")
    hold_open(monkeypatch, name)
    kept = [name.replace(".", "-new."), name.replace(".", "-new2.")]
    for copy in kept:
        failed = run(f"{command} -o {name} --force")
        assert failed.exit_code == 1
        assert f"open in another program. The new one is kept as {copy}. Close" in failed.stderr
        assert "Nothing was written" not in failed.stderr
        assert Path(copy).read_bytes().startswith(start)
    assert Path(name).read_text() == "old"
    assert set(os.listdir()) == {"study.toml", name, *kept}


def test_a_file_that_is_held_for_a_moment_is_waited_for(monkeypatch):
    Path("old.nc").write_text("old")
    hold_open(monkeypatch, "old.nc", times=2)
    grid().write("old.nc", force=True)
    assert describe_result("old.nc")["complete"]


def test_an_open_store_is_refused_before_any_work(folder, monkeypatch):
    grid().write("old.zarr")
    before = files(folder)
    hold_open(monkeypatch, "old.zarr")
    refused = run("run study.toml -o old.zarr --force")
    assert (refused.exit_code, "open in another program" in refused.stderr) == (2, True)
    assert "Computing" not in refused.stderr
    assert files(folder) == before


def test_a_file_that_appears_during_the_work_costs_neither():
    with pytest.raises(OSError, match=r"kept as out-new\.csv"), _files.atomic_output(Path("out.csv"), False) as scratch:
        scratch.write_text("ours")
        Path("out.csv").write_text("theirs")
    assert (Path("out.csv").read_text(), Path("out-new.csv").read_text()) == ("theirs", "ours")
