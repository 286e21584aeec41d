import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from jaxchatter import InputError
from jaxchatter.sweep import (
    Axis,
    Coordinate,
    Sweep,
    describe_result,
    format_description,
    is_result,
    iter_blocks,
    open_result,
)
from tests.sweep.cases import VARIABLES, axis, files, grid, holed, quietly, read, wave

STORED = Path(__file__).with_name("stored")


def cases():
    """The sweep of the results in stored/. Those files are never written again: every release must open them."""
    inputs = {"a": Coordinate("a", np.array([1.0, 2.0])), "b": Coordinate("b", np.array([0.0, 8.0]), {"units": "m"})}
    labels = [Coordinate("case", np.arange(2)), Coordinate("tool", np.array(["=1+1", 'Ø6, "long"\nbar']))]
    axes = [Axis("case", inputs, labels), axis("speed", [0.1, 4.0])]
    return Sweep(holed, axes, VARIABLES, {"gain": 0.25}, {"study": "µ = 1\n"}, fingerprint="stored")


def one_point():
    return Sweep(wave, [], VARIABLES, {"a": 1, "speed": 2, "b": 8, "gain": 0.5})


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("make", [cases, one_point])
def test_plain_xarray_reads_what_run_returns(tmp_path, make, suffix):
    quietly(make().write, tmp_path / f"out{suffix}")
    stored, right = read(tmp_path / f"out{suffix}"), quietly(make().run)
    xr.testing.assert_identical(stored, right)
    assert all(stored[name].dtype == right[name].dtype for name in right)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_csv_has_a_row_for_each_point_and_no_formulas(tmp_path):
    quietly(cases().write, tmp_path / "out.csv")
    header, first, _, third, last = rows(tmp_path / "out.csv")
    assert header == ["case", "a", "b", "tool", "speed", "limit", "stable", "count", "status"]
    assert first == ["0", "1.0", "0.0", "'=1+1", "0.1", "inf", "0", "2", "0"]
    assert float(third[5]) == pytest.approx(4 + np.sin(0.2), rel=1e-15)
    assert last[3:] == ['Ø6, "long"\nbar', "4.0", "nan", "0", "-1", "2"]
    one_point().write(tmp_path / "one.csv")
    assert rows(tmp_path / "one.csv")[1][1:] == ["1", "2", "0"]


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_results_of_format_1_still_open(suffix):
    with open_result(STORED / f"format_1{suffix}") as dataset:
        np.testing.assert_allclose(dataset.limit, [[np.inf, np.inf], [4 + np.sin(0.2), np.nan]])
        assert dataset.stable.values.tolist() == [[False, False], [True, False]]
        assert dataset.status.values.tolist() == [[0, 0], [0, 2]]
        assert dataset.tool.values.tolist() == ["=1+1", 'Ø6, "long"\nbar']
        assert (dataset.attrs["study"], dataset.limit.attrs["units"]) == ("µ = 1\n", "m")
    description = json.loads(json.dumps(describe_result(STORED / f"format_1{suffix}"), allow_nan=False))
    assert (description["points"], description["progress"], description["flagged"]) == (4, 1, {"outside model": 1})
    assert "speed   2 values, 0.1 to 4" in format_description(description)


def test_a_store_of_the_first_release_is_not_continued(tmp_path):
    path = shutil.copytree(STORED / "format_1.zarr", tmp_path / "old.zarr")
    (path / "status" / "c.0.0").unlink()
    before = files(path)
    with pytest.raises(InputError, match=r"computed by jaxchatter 0\.1\.0.*answers may differ"):
        cases().write(path)
    assert files(path) == before


def test_csv_keeps_the_layout_of_format_1(tmp_path):
    quietly(cases().write, tmp_path / "out.csv")
    for new, old in zip(rows(tmp_path / "out.csv"), rows(STORED / "format_1.csv"), strict=True):
        assert new[:5] + new[6:] == old[:5] + old[6:]


def test_a_file_is_replaced_only_with_force(tmp_path):
    path = tmp_path / "out.nc"
    path.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        grid().write(path)
    assert path.read_text() == "mine"
    grid().write(path, force=True)
    assert is_result(path)
    with pytest.raises(InputError, match=r"\.nc, \.csv or \.zarr"):
        grid().write(tmp_path / "out.xlsx")


def test_what_is_no_sound_result_is_refused(tmp_path):
    (tmp_path / "text.nc").write_text("a,b\n")
    (tmp_path / "cut.nc").write_bytes((STORED / "format_1.nc").read_bytes()[:900])
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    xr.Dataset(attrs={"format_version": 2}).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    shutil.copytree(STORED / "format_1.zarr", tmp_path / "bad.zarr")
    chunk = tmp_path / "bad.zarr" / "status" / "c.0.0"
    chunk.write_bytes(chunk.read_bytes()[:-6] + b"broken")
    messages = {"none.nc": "no such", "text.nc": "no jaxchatter", "other.nc": "no jaxchatter", "new.nc": "Upgrade"}
    for name, message in {**messages, "cut.nc": "damaged", "bad.zarr": "damaged"}.items():
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            describe_result(tmp_path / name)


def test_blocks_are_bounded_and_keep_dimensions_whole():
    dataset = grid().run()
    blocks = list(iter_blocks(dataset, whole=["speed"], points=100))
    assert all(block.sizes["speed"] == 40 and block.limit.size <= 100 for block in blocks)
    assert sum(block["count"].sum() for block in blocks) == dataset["count"].sum()
