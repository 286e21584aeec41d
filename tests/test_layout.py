import ast
import importlib
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from jaxchatter._lazy import _homes

PACKAGE = Path(__file__).parents[1] / "jaxchatter"
ORDER = ["physics", "solvers", "readers", "signals", "sweep", "study", "analysis", "identify", "plots", "cli"]


@cache
def imports(folder):
    names = []
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


@pytest.mark.parametrize("folder", ORDER)
def test_imports_run_one_way(folder):
    used = {name.split(".")[1] for name in imports(folder) if name.startswith("jaxchatter.")}
    assert not used & set(ORDER[ORDER.index(folder) + 1 :])


def foreign(folder):
    """What it imports from the other folders, each split at its dots."""
    names = (name.split(".")[1:] for name in imports(folder) if name.startswith("jaxchatter."))
    return [parts for parts in names if parts[0] in ORDER and parts[0] != folder]


@pytest.mark.parametrize("folder", ORDER)
def test_private_names_come_through_a_door(folder):
    assert not [parts for parts in foreign(folder) if any(part[0] == "_" and part != "_door" for part in parts)]


@pytest.mark.parametrize("folder", ORDER[:-1])
def test_a_door_holds_just_what_the_others_use(folder):
    used = {parts[2] for other in ORDER for parts in foreign(other) if parts[:2] == [folder, "_door"]}
    assert used == _homes(importlib.import_module(f"jaxchatter.{folder}._door").__name__).keys()
    assert all(hasattr(sys.modules[f"jaxchatter.{folder}._door"], name) for name in used)


@pytest.mark.parametrize("folder", ["physics", "solvers"])
def test_kernels_know_nothing_of_files_or_units(folder):
    assert not {name.split(".")[0] for name in imports(folder)} & {"xarray", "pint", "pandas", "pathlib", "pydantic"}


def test_the_engine_knows_nothing_of_machining():
    assert not [name for name in imports("sweep") if name.startswith("jaxchatter.physics")]


def test_help_loads_no_heavy_library():
    script = """
import sys
from jaxchatter.cli import main
main(["--help"], standalone_mode=False)
print(sorted({"jax", "xarray", "pandas", "matplotlib", "scipy", "pint"} & set(sys.modules)))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "[]"
