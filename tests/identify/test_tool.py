import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.linalg import eigh

from jaxchatter import ChatterWarning, InputError, load_study
from jaxchatter.cli import main
from jaxchatter.identify import fit_study
from jaxchatter.physics.structure import Structure
from jaxchatter.plots import plot_fit
from jaxchatter.study.model._structure import structure
from jaxchatter.study.model._values import Values

SWEEPS = Path(__file__).parents[2] / "sweeps"
TRUE = {"clamp.stiffness": 2e8, "clamp.rotational_stiffness": 1.5e5, "bar.damping_ratio": 0.025}
SPRINGS = list(TRUE)[:2]
BENDING, MASS = 210e9 * np.pi * 0.025**4 / 64, 7850 * np.pi * 0.025**2 / 4
STUDY = {
    "operation": "turning",
    "bar": {"length": "150 mm", "diameter": "25 mm", "material": "steel", "damping_ratio": 0.01, "shear": False},
    "force": {"coefficient": "800 N/mm^2"},
    "spindle": {"speed": "900 rpm"},
    "solve": {"limit": "cut.width"},
}


def elements(length, count=24):
    """Each ω of the bar on its springs, and the square of its shape at the tip, by finite elements."""
    h = length / count
    scale = np.outer([1, h, 1, h], [1, h, 1, h])
    stiffness, mass = np.zeros((2, 2 * count + 2, 2 * count + 2))
    for at in (np.s_[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] for k in range(count)):
        stiffness[at] += BENDING / h**3 * scale * [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
        mass[at] += (
            MASS * h / 420 * scale * [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
        )
    stiffness[[0, 1], [0, 1]] += [TRUE[path] for path in SPRINGS]
    squares, shapes = eigh(stiffness, mass)
    return np.sqrt(squares), shapes[-2] ** 2


def receptance(frequency, length=0.15):
    """Every mode has one damping ratio, which is not what a study assumes."""
    (omega, weights), s = elements(length), 2j * np.pi * frequency[:, None]
    return (weights / (s * s + 2 * TRUE["bar.damping_ratio"] * omega * s + omega**2)).sum(1)


def stiffness(length):
    return 1 / (length**3 / (3 * BENDING) + 1 / TRUE[SPRINGS[0]] + length**2 / TRUE[SPRINGS[1]])


def fitted(folder, header, columns, free=tuple(TRUE), fit=None, **tables):
    np.savetxt(folder / "test.csv", np.column_stack(columns), "%.10g", ",", header=header, comments="")
    return fit_study(STUDY | tables | {"fit": {"data": "test.csv", "free": list(free), **(fit or {})}}, folder=folder)


def tapped(folder, top=5000, seed=0, delay=0.0, **options):
    frequency = np.arange(20.0, top, 5)
    noise = np.random.default_rng(seed).normal(size=(2, len(frequency), 2)) @ [1, 1j]
    clean = receptance(frequency) * np.exp(-2j * np.pi * frequency * delay)
    found = clean * (1 + 0.02 * noise[0]) + 0.002 * np.abs(clean).max() * noise[1]
    return fitted(folder, "frequency (Hz),real (m/N),imaginary (m/N)", [frequency, found.real, found.imag], **options)


def assert_finds(fit, tolerance, paths=TRUE):
    assert {path: fit.parameters[path].value for path in paths} == pytest.approx(
        {path: TRUE[path] for path in paths}, rel=tolerance
    )


def test_parks_clamp_from_every_other_location_predicts_the_rest(tmp_path):
    table = np.loadtxt(SWEEPS / "published" / "park_static_stiffness.csv", delimiter=",", skiprows=1)
    locations = np.unique(table[:, 0])
    given = np.loadtxt(SWEEPS / "studies" / "clamp_loads.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(given, table[np.isin(table[:, 0], locations[::2])])
    arguments = ["--json", "-o", str(tmp_path / "fitted.toml"), "--plot", str(tmp_path / "fit.png")]
    result = CliRunner().invoke(main, ["fit", str(SWEEPS / "studies" / "clamp.toml"), *arguments])
    assert result.exit_code == 0, result.output
    values = load_study(tmp_path / "fitted.toml").values
    assert [json.loads(result.stdout)["parameters"][path]["value"] for path in SPRINGS] == pytest.approx(
        [values[path] for path in SPRINGS]
    )
    for location in locations[1::2]:
        deflection, force = np.vstack([[0, 0], table[table[:, 0] == location, 1:]]).T
        x, bending = location / 1e3, 210e9 * np.pi * (0.041**4 - 0.0305**4) / 64
        compliance = x**3 / (3 * bending) + 1 / values[SPRINGS[0]] + x**2 / values[SPRINGS[1]]
        assert 1 / compliance == pytest.approx(np.polyfit(deflection / 1e3, force, 1)[0], rel=0.2)


@pytest.mark.filterwarnings("ignore:.*non-passive")
def test_one_tap_gives_the_clamp_and_predicts_another_length(tmp_path):
    fit = tapped(tmp_path, delay=1e-5, sweep={"bar.length": ["100 mm", "220 mm"]})
    assert_finds(fit, 0.015)
    assert all(
        estimate.low < estimate.value < estimate.high < 1.05 * estimate.low for estimate in fit.parameters.values()
    )
    assert tomllib.loads(fit.study.text)["sweep"] == {"bar.length": ["100 mm", "220 mm"]}
    frequency = np.linspace(200, 600, 2000)
    values = Values(fit.study.description.setup, fit.study.values | {"bar.length": 0.22})
    predicted = Structure.of(structure(values)).receptances(frequency)[:, 0, 0]
    assert predicted.real.min() == pytest.approx(receptance(frequency, 0.22).real.min(), rel=0.03)
    assert len(plot_fit(fit).axes) == 3


def test_hammer_records_give_the_same(tmp_path):
    rate, count = 25600, 8192
    time = np.arange(count) / rate
    force = 200 * np.exp(-(((time - 0.01) / 8e-5) ** 2))
    frequency = np.fft.rfftfreq(count, 1 / rate)
    response = np.fft.irfft(np.fft.rfft(force) * receptance(frequency) * -((2 * np.pi * frequency) ** 2))
    header, band = "time (s),hammer (N),acceleration (m/s^2)", {"band": ["100 Hz", "5 kHz"]}
    assert_finds(fitted(tmp_path, header, [time, force, response], fit=band), 0.01)


@pytest.mark.thorough
def test_intervals_cover_the_truth(tmp_path):
    """With only the first mode in the band, which leaves the springs far less certain."""
    fits = [tapped(tmp_path, 1200, seed).parameters for seed in range(100)]
    covered = [[found[path].low < value < found[path].high for path, value in TRUE.items()] for found in fits]
    assert np.mean(covered) > 0.88


def test_an_absorber_in_a_milling_holder_is_found(tmp_path):
    frequency = np.arange(100.0, 1500, 4)
    s, tuned = 2j * np.pi * frequency, 2 * np.pi * 520
    hold = (2 * 0.15 * s + tuned) * tuned
    found = 1 / (1 / receptance(frequency) + 0.03 * s * s * hold / (s * s + hold))
    fit = fitted(
        tmp_path,
        "frequency (Hz),real (m/N),imaginary (m/N)",
        [frequency, found.real, found.imag],
        ["absorber.frequency", "absorber.damping_ratio"],
        operation="milling",
        force={},
        solve={},
        holder={"root": {"length": "50 mm", "diameter": "25 mm", "material": "steel"}},
        bar=STUDY["bar"] | {"length": "100 mm", "damping_ratio": 0.025},
        clamp={"stiffness": "2e8 N/m", "rotational_stiffness": "1.5e5 N*m/rad"},
        absorber={"mass": "30 g", "frequency": "800 Hz", "damping_ratio": 0.05},
    )
    assert [estimate.value for estimate in fit.parameters.values()] == pytest.approx([520, 0.15], rel=0.01)


def test_a_wrong_size_is_not_passed_off_as_a_fit(tmp_path):
    fit = tapped(tmp_path, bar=STUDY["bar"] | {"length": "250 mm"})
    assert "off the test" in fit.warnings[0]
    with pytest.raises(InputError, match="no study is made"):
        fit.write(tmp_path / "fitted.toml")
    assert not (tmp_path / "fitted.toml").exists()


def test_an_accelerometers_mass_is_taken_off(tmp_path):
    frequency = np.arange(20.0, 5000, 5)
    loaded = 1 / (1 / receptance(frequency) - 0.02 * (2 * np.pi * frequency) ** 2)
    header, columns = "frequency (Hz),real (m/N),imaginary (m/N)", [frequency, -loaded.real, -loaded.imag]
    with pytest.warns(ChatterWarning, match="sign is flipped"):
        assert_finds(fitted(tmp_path, header, columns, fit={"accelerometer_mass": "20 g"}), 0.01)
    result = CliRunner().invoke(main, ["modes", str(tmp_path / "test.csv"), "--accelerometer-mass", "20g", "--json"])
    assert json.loads(result.stdout)["modes"][0]["frequency"] == pytest.approx(elements(0.15)[0][0] / (2 * np.pi), 1e-3)


LENGTHS = np.array([0.05, 0.1, 0.15, 0.2])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("length (mm),stiffness (N/um)", [1e3 * LENGTHS, stiffness(LENGTHS) / 1e6]),
        ("Overhang [in],compliance [um/N]", [LENGTHS / 0.0254, 1e6 / stiffness(LENGTHS)]),
        ("location (m),load (N),deflection (mm)", [LENGTHS, 100 + 0 * LENGTHS, -1e5 / stiffness(LENGTHS)]),
    ],
)
def test_a_load_test_gives_the_springs_and_no_damping(tmp_path, header, columns):
    bar = {key: value for key, value in STUDY["bar"].items() if key != "length"}
    fit = fitted(tmp_path, header, columns, bar=bar)
    assert_finds(fit, 1e-4, SPRINGS)
    assert fit.parameters["bar.damping_ratio"][:3] == pytest.approx((0.01, 0, 1))
    assert fit.notes == ("The data say nothing of bar.damping_ratio, which keeps its guess.",)
    np.testing.assert_allclose(fit.study.description.swept["bar.length"], LENGTHS)


def test_one_length_cannot_separate_the_springs(tmp_path):
    fit = fitted(tmp_path, "stiffness (N/m)", [stiffness(0.15) * np.array([0.99, 1, 1.01])], SPRINGS)
    assert "cannot tell clamp.stiffness and clamp.rotational_stiffness apart" in fit.notes[0]
    assert all(estimate.low < TRUE[path] < estimate.high == np.inf for path, estimate in fit.parameters.items())


def test_a_prior_separates_them(tmp_path):
    priors = {"clamp.stiffness": {"distribution": "lognormal", "median": "2e8 N/m", "relative_std": 0.1}}
    readings = stiffness(0.15) * np.array([0.999, 1, 1.001])
    fit = fitted(tmp_path, "stiffness (N/m)", [readings], SPRINGS, {"priors": priors})
    assert_finds(fit, 0.002, SPRINGS)
    assert fit.parameters["clamp.stiffness"][1:3] == pytest.approx(2e8 * np.exp([-0.196, 0.196]), rel=0.01)
    assert not fit.notes


def test_the_interval_of_one_spring_is_students(tmp_path):
    from scipy.stats import t

    readings = stiffness(0.15) * np.array([0.97, 1.01, 1.02, 0.99])
    fit = fitted(tmp_path, "k (N/m)", [readings], SPRINGS[1:], clamp={"stiffness": "2e8 N/m"})
    ends = np.exp(t.interval(0.95, 3, np.log(readings).mean(), np.log(readings).std(ddof=1) / 2))
    expected = 0.15**2 / (1 / ends - 1 / 2e8 - 0.15**3 / (3 * BENDING))
    assert fit.parameters[SPRINGS[1]][1:3] == pytest.approx(expected, rel=0.002)


def test_a_variable_is_fitted_through_its_formulas(tmp_path):
    derived = {"clamp.rotational_stiffness": "clamp.stiffness * variables.arm**2", "bar.length": "6 * bar.diameter"}
    bar = {key: value for key, value in STUDY["bar"].items() if key != "length"}
    tables = {"variables": {"arm": "20 mm"}, "derived": derived, "bar": bar}
    columns = [LENGTHS, stiffness(LENGTHS)]
    fit = fitted(tmp_path, "length (m),k (N/m)", columns, ["variables.arm", "clamp.stiffness"], **tables)
    assert fit.parameters["variables.arm"].value == pytest.approx(np.sqrt(1.5e5 / 2e8), rel=1e-4)


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("length (mm),k (N/um)", [100, 0], {}, "row 2.*not positive"),
        ("length (mm),k (N/um)", [-100, 3], {}, "row 2.*out of range. The bar length"),
        ("length (mm),k (N/um)", [100, 3], {"free": ["bar.length"]}, "is a column"),
        ("length (mm),k (N/um)", [100, 3], {"free": [*SPRINGS, "force.coefficient"]}, "nothing of force.coefficient"),
        ("k (N/um)", [3], {"bar": {"diameter": "9 mm"}, "sweep": {"bar.length": ["1 m"]}}, "it had in the test"),
    ],
)
def test_refusals(tmp_path, header, row, options, message):
    with pytest.raises(InputError, match=message):
        fitted(tmp_path, header, [[value] * 2 for value in row], **options)
