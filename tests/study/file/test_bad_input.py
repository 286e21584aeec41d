from pathlib import Path

import pytest
from click.testing import CliRunner

import jaxchatter
from jaxchatter.cli import main

GOOD = (Path(__file__).parents[3] / "sweeps" / "studies" / "five_axis.toml").read_text("utf-8")

MISTAKES = [
    ('"6.35 mm"', "6.35", ["bar.diameter", "length"]),
    ('"6.35 mm"', '"6.35"', ["bar.diameter", "unit"]),
    ('"6.35 mm"', '"6.35 kg"', ["bar.diameter", "length"]),
    ('"6.35 mm"', '"nan mm"', ["bar.diameter"]),
    ('"6.35 mm"', '"-6.35 mm"', ["bar.diameter", "greater than 0"]),
    ('"6.35 mm"', "6.35 mm", ["TOML", "line 5"]),
    ('"6.35 mm"', '"9**9**9 mm"', ["bar.diameter"]),
    ('"6.35 mm"', '["6 mm", "7 mm"]', ["bar.diameter", "[sweep]"]),
    ("fraction = 0.1", "fraction = nan", ["force.fraction"]),
    ("fraction = 0.1", "fraction = true", ["force.fraction"]),
    ("density", "densty", ["bar.densty", "Did you mean", "density"]),
    ("[force]", "[forces]", ["forces", "Did you mean"]),
    ('"turning"', '"turnign"', ["operation", "Did you mean"]),
    ('"bar.length" =', '"bar.lenght" =', ["bar.lenght", "Did you mean", "bar.length"]),
    ("start = 0.005", "start = -0.005", ["bar.damping_ratio", "greater than 0"]),
    ('workpiece_diameter = "100 mm"', "", ["cut.workpiece_diameter", "Wear"]),
    ('feed = "0.5 um"', "", ["cut.feed", "round nose"]),
    ("num = 256", "num = 0", ["spindle.speed", "num"]),
    ("num = 256", "num = 1000000000000", ["4,096,000,000,000,000 points"]),
    ('"0 um", stop = "50 um", num = 4', '"0 um", stop = "50 um", num = 4, scale = "log"', ["wear.length", "zero"]),
    ('limit = "force.coefficient"', 'limit = "force.coeficient"', ["solve.limit", "Did you mean"]),
    ("[solve]", '[solve]\noutputs = ["limit", "flor"]', ["solve.outputs", "flor"]),
    ("[solve]", '[solve]\nmethod = "exakt"', ["solve.method", "Did you mean"]),
    ("[solve]", '[solve]\nprecision = "float16"', ["solve.precision"]),
    ("[solve]", '[solve]\nlimit_range = ["1 mm", "2 mm"]', ["solve.limit_range"]),
    ("[solve]", '[solve]\nsensitivity = ["bar.modes"]', ["bar.modes", "not a real parameter"]),
    ("[cut]", '[cut]\nwidth = "1 mm"', ["cut.nose_radius", "cut.width"]),
    ("[cut]", 'inner_diameter = "7 mm"\n[cut]', ["bar.inner_diameter", "bar.diameter"]),
]


@pytest.mark.parametrize(("good", "bad", "words"), MISTAKES, ids=[mistake[1] or "missing" for mistake in MISTAKES])
def test_a_mistake_is_named_and_nothing_is_written(good, bad, words, tmp_path):
    study = tmp_path / "bar.toml"
    study.write_text(GOOD.replace(good, bad, 1))
    result = CliRunner().invoke(main, ["run", str(study), "-o", str(tmp_path / "bar.nc")])
    assert result.exit_code == 2
    assert [word for word in ["bar.toml", *words] if word not in result.stderr] == [], result.stderr
    assert list(tmp_path.iterdir()) == [study]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_study_as_people_save_it(encoding, line_end, tmp_path):
    path = tmp_path / "bar.toml"
    path.write_bytes(GOOD.replace(" um", " µm").replace("\n", line_end).encode(encoding))
    assert jaxchatter.load_study(path).values == pytest.approx(jaxchatter.Study(GOOD).values)


def test_a_study_pasted_from_a_word_processor():
    pasted = GOOD.replace(" = ", "\u00a0=\u00a0").replace('"6.35 mm"', "“6.35 mm”")
    assert jaxchatter.Study(pasted).text == GOOD


@pytest.mark.parametrize("speed", ["600 rpm", "10 rev/s", "10 Hz", "62.8318530718 rad/s", "600 rev/min"])
def test_speeds_agree_in_every_unit(speed):
    assert jaxchatter.Study(GOOD).replace({"spindle.speed": speed}).values["spindle.speed"] == pytest.approx(600)
