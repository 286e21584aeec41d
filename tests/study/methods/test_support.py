"""Every parameter with every method: the answer changes, or the study is refused, or the manual says why not."""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

import jax
import numpy as np
import pytest

from jaxchatter import InputError, Study
from jaxchatter.study.file import _document
from jaxchatter.study.file._parameter import non_negative
from jaxchatter.study.file.tables import tables_of
from jaxchatter.study.file.tables.nonlinear import TERMS
from jaxchatter.study.methods import METHODS
from tests.study.model.test_frf import save

pytestmark = pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")

MANUAL = Path(__file__).parents[3] / "docs" / "study-file.md"


def table(name, **keys):
    return {f"{name}.{key}": value for key, value in keys.items()}


def rows(axis, *pairs):
    return [{axis: place, "stiffness": stiffness} for place, stiffness in pairs]


MODE = table("modes.a", frequency="600 Hz", damping_ratio=0.05, stiffness="10 N/um", angle="10 deg")
BY_MASS = table("modes.b", frequency="660 Hz", damping_ratio=0.05, mass="1 kg", angle="70 deg")
FRF = table("frf.c", file="tap.csv", angle="20 deg")
COMMON = MODE | BY_MASS | {"spindle.speed": "9000 rpm", "cut.feed": "0.1 mm", "spindle.variation_frequency": 0.5}
TURNING = COMMON | {"operation": "turning", "cut.workpiece_diameter": "20 mm", "force.angle": "40 deg"}
TURNING |= {"force.tangential_edge": "30 N/mm"}
MILLING = COMMON | table("cutter", teeth=2, diameter="10 mm", axial_rake="5 deg", radial_rake="6 deg")
MILLING |= {"operation": "milling", "cutter.lead_angle": "15 deg", "cut.depth": "9 mm"}
CONVERSION = table("conversion", gain_slope="1e-5 mm/rpm", offset="0.1 mm", offset_slope="1e-6 mm/rpm")
CORRECTION = table("correction", gain=0.1, speed="5000 rpm", offset=0.9)
DAMPING, VARYING = {"force.process_damping": "1e4 N/m"}, {"spindle.variation_amplitude": 0.05}
CUBIC = {f"nonlinear.{term}": "200 1/m" if "quadratic" in term else "1e5 1/m^2" for term in TERMS}
TUBE = {"youngs_modulus": "200 GPa", "density": "7850 kg/m^3", "poisson_ratio": 0.25, "inner_diameter": "5 mm"}
TOOL = table("bar", length="150 mm", diameter="30 mm", damping_ratio=0.05, modes=1, shear=True, **TUBE)
TOOL |= table("holder.a", length="40 mm", diameter="40 mm", **TUBE)
TOOL |= table("clamp", stiffness="2e9 N/m", rotational_stiffness="6e6 N*m/rad", coupling=0.3)
ABSORBER = table("absorber", mass="0.01 kg", frequency="600 Hz", damping_ratio=0.2, position="20 mm")
SPINDLE = table("clamp.a", frequency="700 Hz", damping_ratio=0.05, stiffness="300 N/um", tilt="3 1/m")
SPINDLE |= {f"clamp.{part}_{size}_factor": 1.02 for part in ("holder", "bar") for size in ("length", "diameter")}
SPINDLE |= {"clamp.damping_factor": 1.1}
COMPLEX = table("modes.a", phase="5 deg", force_angle="20 deg") | {"frf.c.force_angle": "30 deg"}
LEAVING = {"nonlinear.loss_of_contact": True, "simulation.disturbance": "1 um"}

# Parameters that exclude each other need a study each. A study is a base, and effects that a method may refuse.
# Each cut chatters, so that a simulation has an amplitude, and one that has not forgotten its start.
GROUPS = {
    "straight": [
        TURNING | CORRECTION | FRF | {"cut.width": "2 mm", "force.coefficient": "4 GPa", "force.fraction": 0.9},
        table("workpiece", frequency="630 Hz", damping_ratio=0.05, angle="5 deg", location="50 mm")
        | {"workpiece.rows": rows("location", ("0 mm", "90 N/um"), ("100 mm", "40 N/um"))},
        CUBIC | {f"{path}_slope": value for path, value in CUBIC.items()},
        {"cut.side_edge_angle": "30 deg"},
        {"force.exponent": 0.05},
        table("wear", length="0.1 mm", exponent=0.9, indentation="1e12 N/m^3"),
        DAMPING,
        VARYING,
        {"nonlinear.amplitude": "10 um"},
        COMPLEX,
    ],
    "nose": [
        TURNING
        | TOOL
        | table("cut", nose_radius="0.5 mm", depth="0.6 mm", approach_angle="40 deg")
        | {"force.coefficient": "3 GPa"},
        ABSORBER,
        SPINDLE,
        table("wear", length="0.1 mm", alpha="0.09 mm"),
    ],
    "measured stiffness": [
        TURNING
        | table("side_edge", nose_radius="2 mm", depth="1 mm")
        | table("cutting_stiffness", width="1 mm", rows=rows("speed", ("1 rpm", "5 N/um"), ("20000 rpm", "4 N/um")))
        | {"cut.width": "2 mm"},
    ],
    "by width": [TURNING | CONVERSION | table("conversion", width="2 mm", gain="3 mm")],
    "by depth": [TURNING | CONVERSION | table("conversion", depth="2 mm", gain="3 mm")],
    "by location": [
        TURNING
        | CONVERSION
        | table("conversion", location="90 mm", gain="-10 mm", offset="110 mm")
        | {"cut.width": "2 mm"},
    ],
    "end mill": [
        MILLING
        | CORRECTION
        | FRF
        | {"cut.radial_depth": "6 mm", "cut.direction": "down", "wear.length": "0.1 mm"}
        | table("force", tangential="1 GPa", radial="0.3 GPa", tangential_edge="20 N/mm", radial_edge="30 N/mm"),
        {"cutter.helix_angle": "20 deg"},
        {"cutter.helix_angle.0": "25 deg"},
        {"cutter.pitch": ["170 deg"]},
        {"cutter.corner_radius": "0.3 mm", "force.axial": "0.2 GPa", "cut.depth": "12 mm"},
        {"wear.indentation": "1e12 N/m^3"},
        DAMPING,
        VARYING,
    ],
    "face mill": [
        MILLING
        | TOOL
        | FRF
        | {"cut.engagement": [["20 deg", "130 deg"]], "cutter.flute_length": "40 mm"}
        | table("force", normal="1 GPa", friction="0.3 GPa"),
        {"force.exponent": 0.01},
        ABSORBER,
        SPINDLE,
        COMPLEX,
    ],
}

# What is asked of each method. A verdict at one point compiles far sooner than a search for the limit.
ASKED = {"periodic": "spectral_radius", "finite_difference": "spectral_radius", "simulation": "amplitude"}
LENGTHS = ("conversion.width", "conversion.depth", "conversion.location")


def nested(flat):
    document = {}
    for path, value in flat.items():
        if not re.search(r"\.\d$", path):
            *tables, key = path.split(".")
            inner = document
            for name in tables:
                inner = inner.setdefault(name, {})
            inner[key] = value
    by_tooth = {path: [value] for path, value in flat.items() if re.search(r"\.\d$", path)}
    return document | {"sweep": by_tooth}


def keys_of(method, base, effects):
    flat = {path: value for effect in (base, *effects) for path, value in effect.items()}
    turning = ["force.coefficient", *LENGTHS, "cut.width"]
    if method == "iteration" and "force.coefficient" in flat:
        turning.reverse()
    limit = "cut.depth" if flat["operation"] == "milling" else next(path for path in turning if path in flat)
    flat |= table("solve", method=method, limit=limit, outputs=ASKED.get(method, "limit"))
    if method in ASKED and limit in LENGTHS:
        flat["solve.limit_range"] = ["1 mm", "100 mm"]
    if method == "finite_difference":
        flat["solve.tolerance"] = 0.5
    if method == "harmonic_balance" and flat["operation"] == "turning":
        flat["nonlinear.amplitude"] = "10 um"
    if method == "measured":
        flat |= FRF
    return flat | LEAVING


def fullest_study(method, group, folder):
    """With every effect that the method does not refuse, or None if it refuses the base. And the study's keys."""
    base, *effects = GROUPS[group]
    while True:
        flat = keys_of(method, base, effects)
        try:
            return Study(nested(flat), folder), flat
        except InputError as error:
            path, _, reason = str(error).partition(": ")
            assert re.search(rf'"{method}" (does not model|is not for|cannot handle)', reason), error
            refused = [effect for effect in effects if any(f"{path}.".startswith(f"{key}.") for key in effect)]
            if not refused:
                return None, flat
            effects.remove(refused[-1])


def matches(keys, patterns):
    return any(fnmatchcase(key, pattern) for key in keys for pattern in patterns)


def excused(path, flat):
    """Whether the manual says that this parameter cannot matter in a study with these keys."""
    given = {*flat, f'method = "{flat["solve.method"]}"', f'operation = "{flat["operation"]}"'}
    section = MANUAL.read_text("utf-8").partition("## What a method ignores")[2].partition("\n## ")[0]
    for row in re.findall(r"^\| (`.*?) \| (`.*?) \| \S", section, re.MULTILINE):
        paths, unless = (re.findall("`(.*?)`", cell) for cell in row)
        if matches([path], paths) and not matches(given, unless):
            return True
    return False


def unheeded(function, point, flat):
    """The parameters that leave the answer as it is, though the manual does not say so."""
    output = flat["solve.outputs"]
    first = function(point)
    assert first["status"] == 0 and 0 < first[output] < np.inf
    solved = flat["solve.limit"] if output == "limit" else None
    paths = [path for path in point if path != solved and not path.startswith("modes.frf.")]
    answers = {path: function(point | {path: other(path, point[path])})[output] for path in paths}
    assert np.isfinite(list(answers.values())).all(), answers
    same = [path for path, answer in answers.items() if abs(answer / first[output] - 1) < 1e-9]
    return [path for path in same if not excused(path, flat)]


def other(path, value):
    """The period must stay short, and an arc must move by more than a step of the coarsest method."""
    if path == "spindle.variation_frequency":
        return 1.0
    return value - 4 if path.startswith("cut.engagement") else 0.97 * value


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    save(folder := tmp_path_factory.mktemp("frf"), [(640.0, 0.05, 5e7)], step=8.0)
    return folder


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("method", METHODS)
def test_no_parameter_is_ignored_in_silence(method, group, folder):
    study, flat = fullest_study(method, group, folder)
    if study is not None:
        description = study.description
        point = {path: description.values(path)[0] for path in description.parameters if description.has(path)}
        assert unheeded(study.evaluate, point, flat) == []


def test_the_series_in_depth_ignores_no_parameter(folder):
    base, *effects = GROUPS["end mill"]

    def first_pass(*effects):
        flat = keys_of("periodic", base, effects)
        sweep = Study(nested(flat), folder).to_sweep()
        return sweep.stages[0], dict(sweep.constants), flat

    series, point, flat = first_pass()
    assert type(series.solver).__name__ == "_Series" and unheeded(jax.jit(series), point, flat) == []
    assert not [effect for effect in effects if type(first_pass(effect)[0].solver) is type(series.solver)]


@pytest.mark.parametrize("operation", ["turning", "milling"])
def test_the_groups_try_every_parameter(operation):
    groups = [group for group in GROUPS.values() if group[0]["operation"] == operation]
    tried = {re.sub(r"\.\w\.", ".", path) for group in groups for effect in (*group, LEAVING) for path in effect}
    # No method sees these: they become the speed, RVA and RVF.
    tried |= {"spindle.cutting_speed", "spindle.variation_speed", "spindle.variation_period"}
    tables = {
        key: table for key, table in tables_of(operation).items() if key != "unmeasured"
    }  # see test_frf_faults.py
    assert {f"{key}.{name}" for key, table in tables.items() for name in table._reals()} <= tried


@pytest.mark.parametrize("given", [{"cut.runout": "5 um"}, {"cut.wet": True}, {"solve.sensitivity": "cut.runout"}])
@pytest.mark.parametrize("method", METHODS)
def test_a_new_key_is_refused_until_a_method_claims_it(method, given, folder, monkeypatch):
    base = GROUPS["end mill" if method in ("zero_order", "periodic") else "straight"][0]

    class Cut(tables_of(base["operation"])["cut"]):
        runout: Annotated[float | None, non_negative("m", "runout", 0.0)] = None
        wet: bool = False

    monkeypatch.setattr(_document, "tables_of", lambda operation: tables_of(operation) | {"cut": Cut})
    with pytest.raises(InputError, match=rf'cut\.(runout|wet): cannot be used here. The method "{method}" does not'):
        Study(nested(keys_of(method, base, [given])), folder)
