import json
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import wavfile

from jaxchatter.cli import main
from tests.readers import files
from tests.signals.test_detect import RATE, cutting, tone


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tap.uff").write_bytes(files.uff_frf())
    Path("cuts.csv").write_text("rpm;depth [mm];result\n600;0,5;stable\n900;1,5;chatter\n")


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stderr if code else result.stdout


def test_inspect():
    (record,) = json.loads(run("inspect tap.uff --json"))["records"]
    assert (record["kind"], record["points"], record["units"]) == ("frf", 100, "mm/N")
    text = run("inspect cuts.csv")
    assert "depth: 0.5 to 1.5 mm  ->  cut.depth" in text and "1 stable, 1 chatter" in text
    assert "no such file" in run("inspect gone.uff", 2)


def test_inspect_a_result():
    stored = Path(__file__).parents[1] / "sweep" / "stored"
    for name in ("format_1.nc", "format_1.zarr"):
        assert "speed" in run(f'inspect "{(stored / name).as_posix()}"')


def test_modes():
    (mode,) = json.loads(run("modes tap.uff --json --count 1 -o modes.toml --angle 30deg --plot fit.svg"))["modes"]
    assert [mode[key] for key in ("frequency", "damping_ratio", "stiffness")] == pytest.approx([500, 0.05, 1e7])
    expected = {"frequency": "500 Hz", "damping_ratio": 0.05, "stiffness": "1e+07 N/m", "angle": "30 deg"}
    assert tomllib.loads(Path("modes.toml").read_text()) == {"modes": {"mode1": expected}}
    assert "Imaginary part" in Path("fit.svg").read_text()
    assert "--force" in run("modes tap.uff -o modes.toml", 2)
    assert "holds no FRF" in run("modes cuts.csv", 2)


def test_detect():
    wavfile.write("cut.wav", RATE, np.float32((cutting() + tone(777, 2)) / 10))
    found = json.loads(run('detect cut.wav --speed "3000 rpm" --json --plot cut.svg'))
    assert found["label"] == "chatter" and found["frequency"] == pytest.approx(777, abs=1)
    assert "Spindle harmonics" in Path("cut.svg").read_text()
    assert run('detect cut.wav --speed 3000rpm --rise "500 %"').startswith("stable")


def test_detect_names_the_next_speeds_and_writes_the_cuts():
    for name, signal in {
        "a": cutting() + tone(777, 2),
        "b": cutting(3885) + tone(801, 3, start=-1),
        "c": cutting(3108),
    }.items():
        wavfile.write(f"{name}.wav", RATE, np.float32(signal / 10))
    speeds = json.loads(run("detect a.wav --speed 3000rpm --teeth 3 --max-speed 4000rpm --json"))["next_speeds"]
    assert [row["speed"] for row in speeds[:2]] == pytest.approx([3885, 3108], abs=2)
    assert speeds[0]["feed_factor"] == pytest.approx(3885 / 3000, rel=1e-3)
    assert "--teeth" in run("detect a.wav --speed 3000rpm")
    line = "detect a.wav b.wav c.wav --speed 3000rpm --speed 3885rpm --speed 3108rpm --teeth 3 --depth 2mm -o new.csv"
    assert "b.wav: uncertain" in (text := run(line)) and "Stay at 3,108 rpm" in text
    table = run("inspect new.csv")
    assert all(name in table for name in ("spindle.speed", "cut.depth", "1 stable, 1 chatter", "chatter_frequency"))
    assert "exists" in run(line, 2) and "once for each file" in run(f"{line} --depth 1mm", 2)
    assert "rising range" in run("detect a.wav --min-speed 5000rpm --max-speed 4000rpm", 2)


def test_forces_and_stiffness():
    Path("forces.csv").write_text("feed (mm),Ft $a$ (N),Fn (N)\n0.1,161,119\n0.2,318,242\n0.3,481,359\n")
    line = 'forces forces.csv --width 1mm --column "2=tangential force" --json --plot forces.svg'
    parameters = json.loads(run(line))["parameters"]
    assert parameters["force.coefficient"]["value"] == pytest.approx(2e9)
    assert parameters["force.angle"]["low"] < 53.13 < parameters["force.angle"]["high"]
    assert "Feed (mm)" in Path("forces.svg").read_text()
    Path("load.csv").write_text("deflection (um),load (N)\n10,50\n20,100\n")
    assert "5000 N/mm" in run("stiffness load.csv")


@pytest.mark.parametrize(
    ("others", "delay", "least"),
    [([], 0, 0), ([(2300, 0.02, 1e7)], 0, 0.2), ([(10, 0.02, 2e4)], 0, 0.05), ([], 6e-5, 0.2)],
    ids=["alone", "a mode above the band", "a mode below it", "a delay"],
)
def test_the_reported_misfit_is_that_of_the_written_tables(others, delay, least):
    f = np.arange(200.0, 2000, 2)
    measured = files.receptance(f, [(812.3456, 0.0234567, 1.234567e7), *others]) * np.exp(-2j * np.pi * f * delay)
    np.savetxt("frf.csv", np.c_[f, measured.real, measured.imag], delimiter=",", header="f (Hz),real (m/N),imag (m/N)")
    reported = json.loads(run("modes frf.csv -o modes.toml --json"))
    text = Path("modes.toml").read_text("utf-8")
    modes = [
        [float(str(value).split()[0]) for value in mode.values()] for mode in tomllib.loads(text)["modes"].values()
    ]
    band = (f >= reported["band"][0]) & (f <= reported["band"][1])
    misfit = np.linalg.norm((measured - files.receptance(f, modes))[band]) / np.linalg.norm(measured[band])
    assert misfit > least
    assert reported["error"] == pytest.approx(misfit, rel=1e-6)
    assert f"within {misfit:.1%} of the FRF" in text
    assert reported["curve_error"] < 0.01
    assert ("what tables cannot hold" in text) == (least > 0)
