"""Stores as a copy that was cut short, a virus scanner or a failing disk leaves them."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

from jaxchatter import ChatterWarning, InputError
from jaxchatter.sweep import Sweep, _damage, describe_result, iter_blocks, open_result
from tests.sweep.cases import files, grid, quietly, read
from tests.sweep.test_formats import STORED, cases, one_point

SMALL = {"chunk_points": 200}


def flip(file, at=-9):
    content = bytearray(file.read_bytes())
    content[at] ^= 1
    file.write_bytes(content)


HARMS = {
    "lost": lambda file: file.unlink(),
    "empty": lambda file: file.write_bytes(b""),
    "short": lambda file: file.write_bytes(file.read_bytes()[:-7]),
    "zeroed": lambda file: file.write_bytes(bytes(file.stat().st_size)),
}


@pytest.fixture
def path(tmp_path):
    grid().write(tmp_path / "out.zarr", **SMALL)
    return tmp_path / "out.zarr"


def assert_refused_then_mended(path, sweep, named, computed, before):
    for reader in (open_result, describe_result):
        with pytest.raises(InputError, match=f"{named}.*lost or damaged.*without --force"):
            reader(path)
    with pytest.warns(ChatterWarning, match=f"{named}.*made again"):
        assert sweep.write(path).computed == computed
    assert files(path) == before
    assert describe_result(path)["complete"]


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    ("file", "named", "computed"),
    [
        ("limit/c.3.0.0", "limit/c.3.0.0", 200),
        ("stable/c.0.0.0", "stable/c.0.0.0", 200),
        ("speed/c.0", "speed", 0),
        ("speed/zarr.json", "speed", 0),
        ("limit/zarr.json", "limit/zarr.json", 0),
        ("status/zarr.json", "status/zarr.json", 0),
        ("zarr.json", "zarr.json", 0),
    ],
)
def test_a_harmed_file_is_refused_by_readers_and_made_again(path, harm, file, named, computed):
    before = files(path)
    HARMS[harm](path / file)
    assert_refused_then_mended(path, grid(), named, computed, before)


@pytest.mark.parametrize(("file", "computed"), [("count/c.1.0.0", 200), ("status/c.1.0.0", 200), ("a/c.0", 0)])
def test_one_wrong_bit(path, file, computed):
    before = files(path)
    flip(path / file)
    assert_refused_then_mended(path, grid(), file.partition("/")[0], computed, before)


@pytest.mark.parametrize(("name", "computed"), [("limit", 1200), ("speed", 0)])
def test_a_lost_folder(path, name, computed):
    before = files(path)
    shutil.rmtree(path / name)
    assert_refused_then_mended(path, grid(), name, computed, before)


def test_much_lost_at_once(path):
    before = files(path)
    for file in ("zarr.json", "status/zarr.json", "a/c.0", "limit/c.0.0.0"):
        (path / file).unlink()
    HARMS["short"](path / "count" / "c.4.0.0")
    assert_refused_then_mended(path, grid(), "zarr.json", 400, before)


def test_a_lost_status_reads_as_unfinished(path):
    (path / "status" / "c.2.0.0").unlink()
    assert describe_result(path)["finished"] == 1000
    assert grid().write(path).computed == 200


def test_a_store_that_has_lost_its_record_is_refused_and_left(path):
    shutil.rmtree(path / "status")
    before = files(path)
    with pytest.raises(InputError, match=r"status.*another name"):
        open_result(path)
    with pytest.raises(InputError, match="lost the record"):
        grid().write(path)
    assert files(path) == before


@pytest.mark.filterwarnings("ignore:.*are flagged")
@pytest.mark.parametrize(
    ("make", "file", "computed"), [(cases, "tool/c.0", 0), (cases, "b/c.0", 0), (one_point, "limit/c", 1)]
)
def test_labels_and_a_single_point(tmp_path, make, file, computed):
    make().write(path := tmp_path / "out.zarr")
    before = files(path)
    (path / file).unlink()
    assert_refused_then_mended(path, make(), file.partition("/")[0], computed, before)


def test_plain_xarray_reads_a_lost_coordinate_as_nan(path):
    (path / "speed" / "c.0").unlink()
    assert np.isnan(read(path).speed).all()


def test_a_coordinate_of_zeros_is_no_damage(tmp_path):
    Sweep(lambda point: {"y": point["x"] + 1}, {"x": [0.0]}).write(tmp_path / "out.zarr")
    with open_result(tmp_path / "out.zarr") as dataset:
        assert (dataset.x.item(), dataset.y.item()) == (0, 1)


def test_each_shard_mends_its_own_chunks(path):
    for key in ("c.0.0.0", "c.1.0.0"):
        HARMS["short"](path / "limit" / key)
    first, second = (quietly(grid().write, path, shard=(index, 2)) for index in (0, 1))
    assert (first.computed, first.finished, second.computed, second.finished) == (200, 1000, 200, 1200)
    xr.testing.assert_identical(read(path), grid().run())


@pytest.mark.parametrize("harm", [*HARMS.values(), lambda file: flip(file, 200)], ids=[*HARMS, "flipped"])
def test_a_harmed_part_of_a_reduction_is_computed_again(tmp_path, harm):
    path, options = tmp_path / "out.zarr", {"reduce": "mean,argmax:a,speed", **SMALL}
    assert grid().write(path, shard=(0, 2), **options).computed == 5 * 120
    harm(path / "status" / "jaxchatter" / "partials" / "0.npz")
    assert grid().write(path, **options).computed == 6 * 120
    HARMS["short"](path / "limit_mean" / "c.0")
    assert quietly(grid().write, path, **options).computed > 0
    xr.testing.assert_identical(read(path), grid().run(**options))


def test_a_large_store_is_read_through_only_to_inspect_or_resume_it(path, monkeypatch):
    monkeypatch.setattr(_damage, "SMALL_BYTES", 0)
    HARMS["short"](path / "limit" / "c.3.0.0")
    with open_result(path) as dataset:
        assert dataset.limit[0].notnull().all()
        with pytest.raises(InputError, match="damaged"):
            list(iter_blocks(dataset))
    with pytest.raises(InputError, match=r"limit/c\.3\.0\.0"):
        describe_result(path)
    assert quietly(grid().write, path).computed == 200
    (path / "limit" / "c.3.0.0").unlink()
    with pytest.raises(InputError, match=r"limit/c\.3\.0\.0"):
        open_result(path)


@pytest.mark.parametrize("harm", ["lost", "empty", "short"])
@pytest.mark.parametrize("file", ["limit/c.0.0", "speed/c/0", "b/c/0", "tool/c/0"])
def test_damage_to_a_store_of_the_first_release(tmp_path, file, harm):
    path = shutil.copytree(STORED / "format_1.zarr", tmp_path / "old.zarr")
    HARMS[harm](path / file)
    with pytest.raises(InputError, match=f"as {file.partition('/')[0]}.*another name"):
        open_result(path)


def test_what_xarray_has_saved_again_or_added_is_no_damage(path, tmp_path):
    dataset = read(path)
    with warnings.catch_warnings(action="ignore"):
        dataset.isel(a=[0]).to_zarr(tmp_path / "copy.zarr")
        dataset.assign(blank=dataset.limit * np.nan)[["blank"]].assign_attrs(dataset.attrs).to_zarr(path, mode="a")
    assert describe_result(tmp_path / "copy.zarr")["finished"] == 200
    assert "blank" in describe_result(path)["variables"]


def test_a_wrong_bit_in_a_netcdf_file_is_noticed(tmp_path):
    grid().write(path := tmp_path / "out.nc")
    flip(path, path.read_bytes().index(read(path).limit.values[0, 7].tobytes()) + 8)
    with pytest.raises(InputError, match="damaged"):
        describe_result(path)
