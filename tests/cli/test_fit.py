import json
import shutil
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import jaxchatter
from jaxchatter.cli import main

STUDIES = Path(__file__).parents[2] / "sweeps" / "studies"
STUDY = (STUDIES / "calibration.toml").read_text("utf-8")
CUTS = (STUDIES / "calibration_cuts.csv").read_text("utf-8")
BARE = STUDY[: STUDY.index("[sweep]")] + STUDY[STUDY.index("[fit]") :]
C = "force.process_damping"


def fit(folder, *options, study=STUDY, cuts=CUTS):
    for name, content in (("study.toml", study), ("calibration_cuts.csv", cuts)):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return CliRunner().invoke(main, ["fit", str(folder / "study.toml"), *map(str, options)])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return json.loads(fit(tmp_path_factory.mktemp("clean"), "--json").stdout)


def test_json(clean):
    found = clean["parameters"][C]
    assert found.keys() == {"value", "low", "high", "units"}
    assert 1.8e5 < found["low"] < 2e5 < found["high"] < 2.2e5
    assert (clean["misclassified"], clean["misclassified_rows"], clean["cuts"]) == (2, [10, 55], 60)


def in_other_units():
    rows = (line.split(",") for line in reversed(CUTS.splitlines()[2:]))
    cells = (
        f"{'ox'[result == 'chatter']}\t{float(width) / 25.4!r}\t{int(speed) / 60!r}\n" for speed, width, result in rows
    )
    return "OK\tCUT.WIDTH [in]\tSpindle Speed (rev/s)\n" + "".join(cells)


@pytest.mark.parametrize(
    ("study", "cuts"),
    [
        (STUDY.replace("\n", "\r\n").encode("utf-16"), CUTS.replace(",", ";").replace(".", ",").encode("utf-16")),
        (
            BARE.encode("utf-8-sig"),
            ("Prüfung\r\r" + CUTS.upper().replace("MM", "mm").replace("\n", "\r")).encode("cp1252"),
        ),
        (BARE + 'labels = { o = "stable", x = "chatter" }\ncolumns = { OK = "result" }', in_other_units()),
    ],
    ids=["utf-16 and decimal commas", "titles and capitals", "units, marks and order"],
)
def test_other_spellings_give_the_same_fit(tmp_path, clean, study, cuts):
    found = json.loads(fit(tmp_path, "--json", study=study, cuts=cuts).stdout)
    assert (found["parameters"], found["misclassified"]) == (clean["parameters"], 2)


def test_calibrated_study_and_figure(tmp_path, clean):
    (tmp_path / "out").mkdir()
    output, figure = tmp_path / "out" / "calibrated.toml", tmp_path / "fit.png"
    result = fit(tmp_path, "-o", output, "--plot", figure, study=BARE)
    assert "row 10: chattered at cut.width 1.5 mm, spindle.speed 400 rpm" in result.stdout
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert tomllib.loads(output.read_text("utf-8"))["fit"]["data"] == "../calibration_cuts.csv"
    study = jaxchatter.load_study(output)
    assert study.values[C] == pytest.approx(clean["parameters"][C]["value"])
    assert "spindle_speed: 480" in repr(study)
    assert study.outputs[0] == "limit"

    shutil.copy(figure, output)
    again = fit(tmp_path, "-o", output)
    assert (again.exit_code, output.read_bytes()) == (2, figure.read_bytes())
    assert "--force" in again.stderr


@pytest.mark.parametrize(
    ("study", "cuts", "message"),
    [
        (STUDY[: STUDY.index("[fit]")], CUTS, "fit: missing"),
        (STUDY.replace("calibration_cuts", "other"), CUTS, "other.csv"),
        (STUDY.replace('["force.process_damping"]', '["force.proces_damping"]'), CUTS, f'Did you mean "{C}"'),
        (STUDY.replace('["force.process_damping"]', "[]"), CUTS, "fit.free: missing"),
        (STUDY.replace('["force.process_damping"]', '["cut.width"]'), CUTS, "cut.width is a column"),
        (STUDY.replace('["force.process_damping"]', '["wear.length"]'), CUTS, "needs a starting guess"),
        (STUDY + f'bounds = {{ "{C}" = ["1e5 N/m", "1e6 N/m"] }}', CUTS, "outside fit.bounds"),
        (STUDY + f'bounds = {{ "{C}" = ["1e6 N/m", "1e3 N/m"] }}', CUTS, "[least, greatest]"),
        (STUDY + 'loss = "rss"', CUTS.replace("chatter", "stable"), '"rss" needs a limit'),
        (STUDY + 'loss = "rms"', CUTS, 'Did you mean "rss"'),
        (STUDY, CUTS.replace(",stable", ",1").replace(",chatter", ",0"), "labels = {"),
        (STUDY, CUTS.replace("width (mm)", "width"), "units = {"),
        (STUDY, CUTS.replace("width (mm)", "depth (mm)"), 'columns = { "depth (mm)" = "cut.width" }'),
        (STUDY, CUTS.replace("speed (rpm)", "test"), "spindle.speed: the cuts in"),
        (STUDY, CUTS.replace("400,1.5,", "400,-1.5,"), "row 10"),
        (STUDY, CUTS.replace("400,1.5,chatter", "400,1.5,"), "row 10"),
        (STUDY, "rpm,width (mm)\n300,1\n400,2\n", "no column says how the cuts went"),
        (STUDY, "rpm,limit (mm)\n300,1\n400,0\n", "row 3"),
        (STUDY, "rpm,width (mm),result\n" + "300,1,stable\n" * 10_001, "more than 10,000 cuts"),
    ],
    ids=lambda text: text if len(text) < 30 and "\n" not in text else "",
)
def test_bad_input(tmp_path, study, cuts, message):
    result = fit(tmp_path, study=study, cuts=cuts)
    assert result.exit_code == 2
    assert message in result.stderr
    assert "study.toml" in result.stderr
