import tomllib
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxchatter
from jaxchatter import Study
from jaxchatter.study.file._document import describe, parse_tables
from jaxchatter.study.file._grid import parse_grid
from jaxchatter.study.uncertainty._samples import with_samples

LATHE = {
    "operation": "turning",
    "modes": {"tool": {"frequency": "600 Hz", "stiffness": "20 N/um", "damping_ratio": 0.03}},
    "force": {"coefficient": "2000 N/mm^2"},
    "spindle": {"speed": "3000 rpm"},
    "solve": {"limit": "cut.width"},
}


def axis(path, given):
    return parse_grid({path: given}, parse_tables(LATHE, "."))[0].values[path].tolist()


@pytest.mark.parametrize(
    ("path", "given", "expected"),
    [
        ("bar.length", {"start": "40 mm", "stop": "100 mm", "num": 4}, [0.04, 0.06, 0.08, 0.1]),
        ("bar.length", {"start": "0.4 in", "stop": "0.1 in", "num": 4}, [0.01016, 0.00762, 0.00508, 0.00254]),
        ("bar.length", {"start": "1 um", "stop": "10 mm", "num": 5, "scale": "log"}, [1e-6, 1e-5, 1e-4, 1e-3, 1e-2]),
        ("bar.length", {"values": [9, 13, 18, 4.1], "unit": "mm"}, [0.009, 0.013, 0.018, 0.0041]),
        (
            "wear.indentation",
            {"start": "1e12 N/m^3", "stop": "8e12 N/m^3", "num": 4, "scale": "log"},
            [1e12, 2e12, 4e12, 8e12],
        ),
        ("force.angle", {"start": "-0.3 deg", "stop": "0.1 deg", "num": 5}, [-0.3, -0.2, -0.1, 0.0, 0.1]),
        ("wear.length", {"start": "0 mm", "stop": "0 mm", "num": 3}, [0.0, 0.0, 0.0]),
    ],
)
def test_coordinates_are_the_numbers_that_one_would_type(path, given, expected):
    assert repr(axis(path, given)) == repr(expected)


@given(st.integers(1, 9999), st.integers(1, 999), st.integers(-9, 9), st.integers(2, 60))
def test_every_decimal_step_is_exact(first, step, power, num):
    decimals = [Decimal(first + step * count).scaleb(power) for count in range(num)]
    found = axis("bar.length", {"start": f"{decimals[0]} m", "stop": f"{decimals[-1]} m", "num": num})
    assert found == [float(text) for text in decimals]


@pytest.mark.parametrize(("start", "stop"), [("0.04", "0.1"), ("1", "1.00000000001"), ("1e-30", "3e-30")])
def test_other_steps_keep_their_precision(start, stop):
    exact = [float(Fraction(start) + (Fraction(stop) - Fraction(start)) * count / 31) for count in range(32)]
    found = axis("bar.length", {"start": f"{start} m", "stop": f"{stop} m", "num": 32})
    np.testing.assert_allclose(found, exact, rtol=1e-14)


def test_a_stored_result_is_selected_by_typed_values_and_resumes(tmp_path):
    import xarray as xr

    study = Study(LATHE | {"sweep": {"modes.tool.damping_ratio": {"start": 0.04, "stop": 0.1, "num": 7}}})
    assert study.write(tmp_path / "out.zarr", shard=(0, 2), chunk_points=4).finished == 4
    assert study.write(tmp_path / "out.zarr").computed == 3
    with xr.open_dataset(tmp_path / "out.zarr", engine="zarr") as result:
        assert result.sel(modes_tool_damping_ratio=[0.05, 0.06, 0.07, 0.08, 0.09]).limit.notnull().all()


HELICES = {"start": "30 deg", "stop": "45 deg", "num": 4}
UNSURE = {"distribution": "normal", "std": "1 deg", "mean": "35 deg"}


def test_a_range_of_helix_angles():
    study = jaxchatter.load_study(Path(__file__).parents[1] / "inputs" / "helix_range.toml")
    result = study.replace({"solve.method": "zero_order"}).run()
    assert result.cutter_helix_angle.values.tolist() == [30, 35, 40, 45] and np.isfinite(result.limit).all()


@pytest.mark.parametrize(
    ("tables", "paths"),
    [
        ({"sweep": {"cutter": {"helix_angle": HELICES}}}, ["cutter.helix_angle"]),
        ({"sweep": {"cutter.helix_angle": {"values": [30, 40], "unit": "deg"}}}, ["cutter.helix_angle"]),
        ({"sweep": {"cutter": {"helix_angle": {"1": HELICES}}}}, ["cutter.helix_angle.1"]),
        ({"uncertainty": {"cutter.helix_angle": UNSURE, "samples": 4}}, ["cutter.helix_angle"]),
        ({"fit": {"priors": {"cutter.helix_angle": UNSURE}}}, []),
    ],
)
def test_a_table_for_a_path_that_may_be_a_list(tables, paths):
    folder = Path(__file__).parents[1] / "inputs"
    document = tomllib.loads((folder / "helix_range.toml").read_text()) | {"sweep": {}} | tables
    description = describe(document, folder, set())
    assert list((with_samples(description) if "uncertainty" in tables else description).swept) == paths
    assert "sweep" in tables or description.given["cutter.helix_angle"] == 35


def test_a_range_for_a_whole_list_names_its_items():
    study = jaxchatter.load_study(Path(__file__).parents[1] / "inputs" / "helix_range.toml")
    with pytest.raises(
        jaxchatter.InputError, match=r'"cutter.pitch" is not a parameter. Did you mean "?cutter.pitch.\d'
    ):
        study.replace({"sweep": {"cutter.pitch": HELICES}})
