"""Park's tables are from "The Prediction of Chatter Stability in Hard Turning"."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.cli import main
from jaxchatter.identify import fit_forces, fit_stiffness, fit_study
from tests.readers.files import rows

PUBLISHED = Path(__file__).parents[2] / "sweeps" / "published"
FILES = Path(__file__).parent / "files"
SLOT = {"cutter.teeth": 4, "cutter.diameter": 0.012, "cut.depth": 2e-3, "cut.radial_depth": 0.012}
FEED = np.repeat([0.05, 0.1, 0.15, 0.2], 2)


def in_mm(fits, model):
    scale = {"N/m": 1e-3, "1/m": 1e-3, "1/m^2": 1e-6}
    chosen = [fit.parameters.values() for fit in fits if fit.model.startswith(model)]
    return np.array(
        [[estimate.value * scale[estimate.units] for estimate in fit if estimate.units in scale] for fit in chosen]
    )


@pytest.fixture
def table(tmp_path):
    def save(header, *columns):
        (tmp_path / "forces.csv").write_text(f"{header}\n{rows(*columns)}")
        return tmp_path / "forces.csv"

    return save


def test_parks_cutting_stiffness():
    with pytest.warns(ChatterWarning, match="do not bound every value of the cubic"):
        fits = fit_forces(PUBLISHED / "park_radial_force.csv")
    # Tables 6-5 and 6-4. Condition 3 does not follow from its data, and condition 2's c₁ is misprinted as −28.
    np.testing.assert_allclose(in_mm(fits, "linear")[[0, 1, 3], 0], [606, 500, 605], rtol=2e-3)
    expected = [[772, -7.8, -229], [558, -2.8, -96.5], [534, -9.4, -59.0]]
    np.testing.assert_allclose(in_mm(fits, "cubic")[[0, 1, 3]], expected, rtol=0.02)


def test_parks_structural_stiffness():
    with pytest.warns(ChatterWarning, match="do not bound every value of the cubic"):
        fits = fit_stiffness(PUBLISHED / "park_static_stiffness.csv")
    # Tables 6-9 and 6-8. The latter has β₁ and β₂ swapped, and its last two rows do not follow from the data.
    assert in_mm(fits, "linear")[:, 0].round(-2).tolist() == [9700, 5600, 4400, 2900, 1900, 1400, 900]
    cubic = in_mm(fits, "cubic")[:5]
    np.testing.assert_allclose(cubic[:, 0], [22000, 13000, 6600, 4800, 2600], rtol=0.025)
    np.testing.assert_allclose(
        cubic[:, 1:], [[-16, 111], [-16, 120], [-2, -21], [-10, 70], [-1, -1]], rtol=0.02, atol=0.75
    )


def test_turning_intervals_cover_the_truth(table):
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        shared = rng.normal(0, 6, len(FEED))
        tangential = 2000 * np.sin(np.radians(65)) * 2 * FEED + 40 + shared
        normal = 2000 * np.cos(np.radians(65)) * 2 * FEED + 60 + shared / 2 + rng.normal(0, 2, len(FEED))
        path = table("feed (mm/rev),Ft (N),thrust (N)", FEED, tangential, normal)
        found = fit_forces(path, settings={"cut.width": 2e-3})[0].parameters
        truth = {"force.coefficient": 2e9, "force.angle": 65, "edge_tangential": 2e4}
        covered.append([found[name].low <= value <= found[name].high for name, value in truth.items()])
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=0.04)


@pytest.mark.parametrize(("direction", "radial", "arc"), [(None, 10, (0, 180)), ("down", 2.5, (120, 180))])
def test_milling_coefficients(table, direction, radial, arc):
    phi = np.radians(arc[0] + (np.arange(4000)[:, None] + 0.5) / 4000 * (arc[1] - arc[0]))
    tangential, normal = 2 * (800 * FEED * np.sin(phi) + 20), 2 * (240 * FEED * np.sin(phi) + 30)
    forces = -tangential * np.cos(phi) - normal * np.sin(phi), tangential * np.sin(phi) - normal * np.cos(phi)
    path = table("feed per tooth (mm),Fx (N),Fy (N)", FEED, *(3 * (arc[1] - arc[0]) / 360 * f.mean(0) for f in forces))
    settings = {"cutter.teeth": 3, "cutter.diameter": 0.01, "cut.depth": 2e-3, "cut.radial_depth": radial / 1e3}
    found = fit_forces(path, settings=settings, direction=direction)[0].parameters
    assert [estimate.value for estimate in found.values()] == pytest.approx([8e8, 2.4e8, 2e4, 3e4], rel=1e-5)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("feed (mm),Ft (N),Fn (N)", "cut.width is missing.*--width"),
        ("feed (mm),Fx (N),Fy (N)", "cutter.teeth is missing.*--teeth"),
        ("feed,force (N),other", 'column "feed": no unit'),
        ("feed (mm),a (N),b (N)", "the forces must be"),
        ("feed (mm),peak Fx (N),Fy per tooth (N)", 'each a mean. The columns are.*"peak Fx'),
        ("feed (mm),Fc (N),tangential force (N)", "may both be the tangential force"),
        ("vf (mm/min),Fc (N),Ff (N)", "spindle.speed is missing, which the feed rate.*--speed"),
    ],
)
def test_refusals(table, header, cause):
    with pytest.raises(InputError, match=cause):
        fit_forces(table(header, FEED, FEED, FEED))


def mean_forces(law, arc=(0, 180), teeth=4, depth=2):
    """By the midpoint rule, for a law that gives the tangential, radial and axial force on 1 mm from the chip in mm."""
    phi = np.radians(arc[0] + (np.arange(4000)[:, None] + 0.5) / 4000 * (arc[1] - arc[0]))
    tangential, radial, axial = law(FEED * np.sin(phi))
    forces = -tangential * np.cos(phi) - radial * np.sin(phi), tangential * np.sin(phi) - radial * np.cos(phi), axial
    return [teeth * depth * (arc[1] - arc[0]) / 360 * force.mean(0) for force in forces]


def linear(chip):
    return 800 * chip + 20, 240 * chip + 30, 150 * chip + 4


def values(fit, *names):
    return [fit.parameters[name].value / {"Pa": 1e6, "N/m": 1e3}.get(fit.parameters[name].units, 1) for name in names]


def coefficients(path, settings=SLOT, **options):
    return values(fit_forces(path, settings=settings, **options)[0], "force.tangential", "force.radial")


@pytest.mark.filterwarnings("error")
def test_the_given_tables():
    assert coefficients(FILES / "feed_per_rev.csv") == pytest.approx([800, 240], rel=0.01)
    fit = fit_forces(FILES / "axial_force.csv", settings=SLOT)[0]
    # In a slot, the mean F_z is teeth × depth × K_a × feed / π.
    assert values(fit, "force.tangential", "force.radial", "axial") == pytest.approx(
        [800, 240, 300 * np.pi / 8], rel=0.01
    )
    assert fit.columns["Fz (N)"] == "axial force" and fit.columns["feed (mm/tooth)"] == "feed per tooth"
    with pytest.warns(ChatterWarning, match="axes look swapped:.*--axes=y,x gives 79"):
        coefficients(FILES / "swapped_axes.csv", feed_per="tooth")
    assert coefficients(FILES / "swapped_axes.csv", feed_per="tooth", axes="y,x") == pytest.approx([800, 240], rel=0.01)
    with pytest.raises(InputError, match='column "f": no unit'):
        fit_forces(FILES / "feed_named_f.csv", settings={"cut.width": 1e-3})
    fit = fit_forces(FILES / "feed_named_f.csv", settings={"cut.width": 1e-3}, units={"f": "mm"})[0]
    assert values(fit, "force.coefficient") == pytest.approx([np.hypot(2000, 800)]) and len(fit.rows) == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        *[(heading, 1) for heading in ("fz (mm)", "f_z [mm]", "Fz (mm/z)", "chip load (mm)", "feed (mm/rev/tooth)")],
        *[
            (heading, 4)
            for heading in ("feed per rev (mm)", "fn (mm)", "Vorschub (mm/U)", "feed_mm_per_rev", "ft (mm/rev)")
        ],
        *[("feed (1e-3 mm/rev)", 4e3), ("fz (10^-3 in)", 1e3 / 25.4)],
        *[("feed rate (ipr)", 4 / 25.4), ("Feed (ipt)", 1 / 25.4), ("feed (µm/tooth)", 1e3)],
        *[("vf (mm/min)", 4 * 3000), ("F (mm/min)", 4 * 3000), ("Feed rate (in/min)", 4 * 3000 / 25.4)],
    ],
)
def test_every_way_to_write_a_feed(table, heading, factor):
    path = table(
        f"{heading},mean F_x (N),Force Y [kN],Fz avg (N)", FEED * factor, *mean_forces(linear) / np.c_[[1, 1e3, 1]]
    )
    fit = fit_forces(path, settings=SLOT | {"spindle.speed": 3000})[0]
    assert values(fit, *fit.parameters) == pytest.approx([800, 240, 20, 30, 150, 4], rel=1e-4)


def test_a_feed_in_doubt_has_both_readings_named(table):
    forces = mean_forces(linear)[:2]
    with pytest.warns(ChatterWarning, match="taken as the feed per tooth.*4 times as large.*--feed-per"):
        coefficients(table("feed (mm),Fx (N),Fy (N)", FEED, *forces))
    with pytest.raises(InputError, match="both per tooth and per revolution"):
        coefficients(path := table("feed per tooth (mm/rev),Fx (N),Fy (N)", 4 * FEED, *forces))
    assert coefficients(path, feed_per="revolution") == pytest.approx([800, 240], rel=1e-4)
    with pytest.warns(ChatterWarning, match='"vf .*" does not agree with "fz'):
        coefficients(table("n (rpm),vf (mm/min),fz (mm),Fx (N),Fy (N)", 0 * FEED + 3000, 6000 * FEED, FEED, *forces))


@pytest.mark.parametrize("axes", ["y,x", "-y,x", "y,-x", "-y,-x", "-x,y", "x,-y"])
def test_each_wrong_pair_of_axes_is_noticed_and_can_be_mapped(table, axes):
    true = dict(zip(axes.split(","), mean_forces(linear), strict=False))
    path = table("fz (mm),Fx (N),Fy (N)", FEED, *(true[a] if a in true else -true[f"-{a}"] for a in "xy"))
    with pytest.warns(ChatterWarning, match=f"axes look swapped.*--axes={axes} gives 800 and 240"):
        coefficients(path)
    assert coefficients(path, axes=axes) == pytest.approx([800, 240], rel=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "forces",
    [
        "Fc (N),Ft (N),peak (N)",
        "Ft (N),Ff (N),Fp (N)",
        "Cutting force Fz (N),Feed force Fx (N),Radial force Fy (N)",
        "main cutting force (N),thrust force Ft (N),Fc max (N)",
    ],
)
def test_every_way_to_name_the_forces_of_turning(table, forces):
    columns = np.tile([5, 10], 4), FEED, 3600 * FEED + 40, 1500 * FEED + 30, 900 * FEED
    fit = fit_forces(table(f"time (s),f (mm/rev),{forces}", *columns), settings={"cut.width": 2e-3})[0]
    assert values(fit, "force.coefficient", "force.angle") == pytest.approx([1950, np.degrees(np.arctan(2.4))])
    assert fit.columns["time (s)"] == "not in the model"
    assert "Fp" not in forces or values(fit, "passive") == pytest.approx([450])


@pytest.mark.parametrize(
    ("tangential", "normal", "doubt"),
    [
        (2 * FEED, FEED, "outside the 200 to 10,000 of metals"),
        (2000 * FEED, -900 * FEED, "a coefficient is negative"),
        (700 * FEED, 2000 * FEED, "If they are swapped"),
        (2000 * FEED - 60, 900 * FEED, "edge_tangential is negative"),
        (-2000 * FEED, -900 * FEED, "opposite sign"),
    ],
)
def test_coefficients_that_no_machine_has(table, tangential, normal, doubt):
    with pytest.warns(ChatterWarning, match=doubt):
        fit_forces(table("f (mm),Fc (N),Ff (N)", FEED, tangential, normal), settings={"cut.width": 1e-3})


def test_kienzles_law_in_milling(table):
    forces = mean_forces(lambda h: (1500 * h**0.75, 400 * h**0.55, 200 * h**0.6), (120, 180))
    path = table("fz (mm),Fx (N),Fy (N),Fz (N)", FEED, *forces)
    fit = fit_forces(path, settings=SLOT | {"cut.radial_depth": 3e-3}, direction="down")[1]
    found = values(fit, "k_c1.1", "m_c", "k_r1.1", "m_r", "k_a1.1", "m_a")
    assert found == pytest.approx([1500, 0.25, 400, 0.45, 200, 0.4], rel=1e-3)


def test_kienzles_intervals_cover_the_truth_in_turning(table):
    rng, covered, sine = np.random.default_rng(0), [], np.sin(np.radians(60))
    for _ in range(100):
        path = table("f (mm/rev),Fc (N)", FEED, 2100 * (2 / sine) * (FEED * sine) ** 0.74 + rng.normal(0, 8, len(FEED)))
        found = fit_forces(path, settings={"cut.depth": 2e-3, "cut.approach_angle": 60})[-1].parameters
        covered.append(
            [found[name].low <= true <= found[name].high for name, true in {"k_c1.1": 2.1e9, "m_c": 0.26}.items()]
        )
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=0.045)


def test_the_edge_coefficients_reach_a_study(table, tmp_path):
    path, written = table("fz (mm),Fx (N),Fy (N)", FEED, *mean_forces(linear)[:2]), tmp_path / "force.toml"
    line = ["forces", str(path), *("--teeth", "4", "--diameter", "12mm", "--depth", "2mm", "--radial-depth", "12mm")]
    printed = json.loads(CliRunner().invoke(main, [*line, "--json", "-o", str(written)]).stdout)
    assert printed["parameters"]["force.radial_edge"]["units"] == "N/m"
    assert {"k_c1.1", "m_c"} <= printed["parameters"].keys() and printed["columns"]["fz (mm)"] == "feed per tooth"
    study = {
        "operation": "milling",
        "modes": {"x": {"frequency": "900 Hz", "damping_ratio": 0.02, "stiffness": "3 N/um"}},
        "cutter": {"teeth": 4, "diameter": "12 mm"},
        "cut": {"depth": "2 mm", "radial_depth": "12 mm"},
        "spindle": {"speed": "3000 rpm"},
    } | tomllib.loads(written.read_text())
    edges = ["force.tangential_edge", "force.radial_edge"]
    assert [Study(study).values[name] for name in edges] == pytest.approx([2e4, 3e4])
    fit = fit_study(study | {"fit": {"data": path.name, "free": edges}}, folder=tmp_path)
    assert values(fit, *edges) == pytest.approx([20, 30], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [(str, "utf-8"), (str.upper, "utf-16"), (lambda text: text.replace(",", ";").replace(".", ","), "cp1252")],
)
def test_a_tachometers_readings_are_one_speed(tmp_path, change, encoding):
    text = (Path(__file__).parent / "files" / "measured_rpm.csv").read_text()
    (path := tmp_path / "forces.csv").write_text(change(text), encoding)
    _, kienzle = fit_forces(path, settings={"cut.depth": 2e-3})
    assert [kienzle.parameters[name].value for name in ("k_c1.1", "m_c")] == pytest.approx([1739e6, 0.223], rel=3e-3)
    faster = "".join(f"1{line}\n" for line in text.splitlines()[1:])
    path.write_text(change(text + faster), encoding)
    fits = fit_forces(path, settings={"cut.depth": 2e-3})
    assert [len(fit.rows) for fit in fits] == [5] * 4 and list(fits[0].conditions.values()) == ["791 to 812"]
