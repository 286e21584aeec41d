"""The project's tasks, on any system: `python tasks.py example` (`py tasks.py example` on Windows).

Each first installs what it needs into .venv. Only the standard library is used.
"""

import argparse
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = "-m pytest -n auto --maxprocesses 4 --dist worksteal"

# For each task: what it does, the extras that it needs, and its commands, as arguments of Python.
TASKS = {
    "install": ("only install", "", []),
    "example": (
        "solve a million-point boring bar, and draw out/five_axis.png",
        "",
        [
            "-m jaxchatter run sweeps/studies/five_axis.toml -o out/five_axis.nc --force",
            "-m jaxchatter plot out/five_axis.nc -o out/five_axis.png --force",
        ],
    ),
    "test": ("run the whole test suite", "dev,cluster,explore", [PYTEST]),
    "references": ("check the reference studies as users get them", "dev,cluster,explore", [f"{PYTEST} --references"]),
    "lint": (
        "check style and types",
        "dev,cluster,explore",
        ["-m ruff check .", "-m ruff format --check .", "-m mypy"],
    ),
    "results": ("rebuild the comparisons with the papers", "", ["sweeps/reproduce"]),
}


def run(python: object, *arguments: str) -> None:
    print("python", *arguments, flush=True)
    if status := subprocess.call([str(python), *arguments], cwd=ROOT):
        sys.exit(status)


def install(extras: str) -> Path:
    """The Python of .venv, which is brought up to date whenever pyproject.toml has changed."""
    venv = ROOT / ".venv"
    python = venv / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if not python.exists():
        if sys.version_info < (3, 11):  # noqa: UP036
            sys.exit("jaxchatter needs Python 3.11 or later. Run this with a newer one.")
        run(sys.executable, "-m", "venv", ".venv")
    stamp = venv / ("installed-dev" if extras else "installed")
    if not stamp.exists() or stamp.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        run(python, "-m", "pip", "install", "--quiet", "--editable", f".[{extras}]" if extras else ".")
        for marker in (stamp, venv / "installed"):
            marker.touch()
    return python


def main() -> None:
    listed = "\n".join(f"  {name:12}{task[0]}" for name, task in TASKS.items())
    parser = argparse.ArgumentParser(description=__doc__, epilog=listed, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=TASKS)
    _, extras, commands = TASKS[parser.parse_args().task]
    python = install(extras)
    (ROOT / "out").mkdir(exist_ok=True)
    for command in commands:
        run(python, *command.split())


if __name__ == "__main__":
    main()
