"""Each page of the manual is followed from top to bottom, in an empty folder.

A `toml` or `csv` block whose first line is `# NAME.toml` or `# NAME.csv` is saved under that name. `sh` and `python`
blocks are run, and the Python blocks of a page share their variables. A `text` block right after an `sh` block
has lines that its commands must print. Other blocks are only shown.
"""

import pkgutil
import re
import shlex
import subprocess
import sys
import tomllib
import warnings
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import jaxchatter
from jaxchatter.cli import main
from jaxchatter.study.file.tables import tables_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")
SAMPLED = 0.05  # a last digit that differs on another machine sends a sampler down another path


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def shell(script):
    """Plain commands run in this process, where they share its compiled code. Returns what those print."""
    printed = []
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["jaxchatter"] and not {"|", ">", "&&", ";"} & set(words):
            result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
            printed += result.stdout.splitlines()
        elif words:
            if sys.platform == "win32":
                pytest.skip("the rest of this page needs bash")
            subprocess.run(["bash", "-ec", line], check=True)
    return printed


def words_and_numbers(line):
    return NUMBER.sub("#", " ".join(line.split())), [Decimal(text.replace(",", "")) for text in NUMBER.findall(line)]


def assert_printed(shown, printed, tolerance):
    """Each line that is shown was printed, in that order. Numbers agree within the tolerance, or a last digit."""
    lines = ((words, list(map(float, numbers))) for words, numbers in map(words_and_numbers, printed))
    for line in shown.splitlines():
        words, numbers = words_and_numbers(line)
        near = [pytest.approx(float(x), rel=tolerance, abs=10.0 ** x.as_tuple().exponent) for x in numbers]
        assert (words, near) in lines, "\n".join([line, "is not in", *printed])


def assert_table(page, heading, values):
    """The numbers in the table with this first heading are the `values`, rounded to two digits or more."""
    rows = re.search(rf"^\| {heading} .*\n.*\n((?:\|.*\n)+)", page.read_text("utf-8"), re.MULTILINE)[1].splitlines()
    shown = [words_and_numbers(row.split("|", 2)[2])[1] for row in rows]
    assert np.all(abs(np.array(shown, float) - values) <= 0.052 * 10 ** np.floor(np.log10(values))), values


def assert_tables_of_bars(page):
    bars, inserts, damped = (xr.load_dataset(f"{name}.nc")["limit_floor"] for name in ("bars", "inserts", "damped"))
    assert_table(page, "Stable width", 1e3 * bars.sel(variables_diameters_of_overhang=[4, 6, 8]))
    inserts = inserts.sel(cut_nose_radius=[2e-4, 4e-4, 8e-4], cut_approach_angle=[45, 75, 90])
    assert_table(page, "Nose radius", 1e-6 * inserts)
    damped = damped.sel(absorber_mass=[0.1, 0], variables_diameters_of_overhang=[10, 12])
    assert_table(page, "Stable width of the steel bar", 1e3 * damped)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()], ids=lambda page: page.name
)
def test_the_commands_and_code_run(page, tmp_path, monkeypatch, request):
    if page.stem in ("getting-started", "speeds"):
        request.getfixturevalue("optimised")
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "manual"}
    printed = None
    for language, text in blocks(page):
        if language == "text" and printed:
            assert_printed(text, printed, SAMPLED if page.stem == "identification" else 0.005)
        printed = None
        if named := re.match(rf"# ([\w.-]+\.{language})\n", text):
            Path(named[1]).write_text(text[named.end() :], "utf-8")
        elif language == "sh":
            printed = shell(text)
        elif language == "python":
            with warnings.catch_warnings(action="ignore", category=jaxchatter.ChatterWarning):
                exec(compile(text, page.name, "exec"), variables)
    if page.stem == "choosing-a-tool":
        assert_tables_of_bars(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        file = page.parent / target if target else page
        assert file.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("getting-started", "tap_test"),
        ("choosing-a-tool", "steel_or_carbide"),
        ("identification", "test_cuts"),
        ("spindle", "spindle"),
    ],
)
def test_a_walk_through_shows_its_example(page, name):
    shown = dict(blocks(ROOT / "docs" / f"{page}.md"))["toml"]
    assert tomllib.loads(shown) == tomllib.loads((ROOT / "sweeps" / "studies" / f"{name}.toml").read_text("utf-8"))


def public_names():
    modules = [
        module.name for module in pkgutil.walk_packages(jaxchatter.__path__, "jaxchatter.") if "._" not in module.name
    ]
    return {name for module in ["jaxchatter", *modules] for name in getattr(import_module(module), "__all__", ())}


def flags():
    context = click.Context(main)
    options = [option for name in main.list_commands(context) for option in main.get_command(context, name).params]
    return {
        flag for option in options if isinstance(option, click.Option) for flag in option.opts + option.secondary_opts
    }


def study_keys():
    tables = [table for operation in ("turning", "milling") for table in tables_of(operation).values()]
    return {key for table in tables for key in (table.key, *table.model_fields)}


@pytest.mark.parametrize("names", [public_names, flags, study_keys])
def test_the_reference_tables_are_complete(names):
    rows = [line for page in PAGES for line in page.read_text("utf-8").splitlines() if line.startswith("|")]
    listed = re.findall(r"[\w-]+", " ".join(re.findall("`(.*?)`", "\n".join(rows))))
    assert sorted(names() - set(listed)) == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
