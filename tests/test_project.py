"""The tasks of the README, and what is installed for them."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import tasks
from tests.cli.test_run import STUDY
from tests.test_layout import imports

PROJECT = tomllib.loads((tasks.ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_every_dependency_is_imported():
    declared = {
        re.match(r"[\w-]+", requirement)[0].replace("-", "_").lower() for requirement in PROJECT["dependencies"]
    }
    assert declared - {name.split(".")[0].lower() for name in imports(".")} == set()


def test_the_cuda_extras_ask_for_what_jax_offers():
    from importlib.metadata import metadata

    extras = PROJECT["optional-dependencies"]
    asked = [re.match(r"jax\[(\w+)\]", extras[name][0])[1] for name in ("cuda", "cuda12")]
    assert asked == ["cuda13", "cuda12"]
    assert set(asked) <= set(metadata("jax").get_all("Provides-Extra"))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    root = tmp_path / "My Documents"
    (root / "sweeps" / "studies").mkdir(parents=True)
    (root / "sweeps" / "studies" / "five_axis.toml").write_text(STUDY)
    (root / "pyproject.toml").touch()
    monkeypatch.setenv("PYTHONPATH", str(tasks.ROOT))
    monkeypatch.setattr(tasks, "ROOT", root)
    return root


def test_the_example_needs_neither_make_nor_a_shell(checkout, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(tasks, "install", lambda extras: sys.executable)
    monkeypatch.setattr(sys, "argv", ["tasks.py", "example"])
    tasks.main()
    assert (checkout / "out" / "five_axis.png").read_bytes().startswith(b"\x89PNG")
    (checkout / "sweeps" / "studies" / "five_axis.toml").unlink()
    with pytest.raises(SystemExit, match="2"):
        tasks.main()


@pytest.mark.parametrize(("platform", "python"), [("win32", "Scripts/python.exe"), ("linux", "bin/python")])
def test_the_environment_is_made_once_where_the_system_keeps_it(checkout, monkeypatch, platform, python):
    python, calls = checkout / ".venv" / python, []

    def call(command, cwd):
        calls.append((Path(command[0]), command[2]))
        python.parent.mkdir(parents=True, exist_ok=True)
        python.touch()
        return 0

    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "call", call)
        patch.setattr(sys, "platform", platform)
        patch.setattr(sys, "argv", ["tasks.py", "test"])
        tasks.main()
        tasks.main()
        os.utime(checkout / ".venv" / "installed-dev", (0, 0))
        tasks.main()
    modules = ["pip", "pytest", "pytest", "pip", "pytest"]
    assert calls == [(Path(sys.executable), "venv"), *((python, module) for module in modules)]
