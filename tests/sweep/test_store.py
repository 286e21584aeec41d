import errno
import json
import multiprocessing
import os
import shutil
import signal
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

from jaxchatter import ChatterWarning, InputError, __version__
from jaxchatter._version import source_digest
from jaxchatter.sweep import Sweep, _chunks, _store, describe_result, format_description
from jaxchatter.sweep._identity import identify
from tests.sweep.cases import files, grid, read, write_and_die
from tests.test_layout import PACKAGE

SMALL = {"chunk_points": 200}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.zarr"


def assert_honest(path, right):
    """What is finished is right, and what is not reads as neither a number nor stable."""
    dataset = read(path)
    done = (dataset.status == 0).values
    assert (dataset.status.values[~done] == -1).all()
    for name, blank in (("limit", np.isnan), ("stable", np.logical_not), ("count", lambda count: count == -1)):
        values = dataset[name].values
        np.testing.assert_array_equal(values[done], right[name].values[done])
        # A run that dies between renaming a chunk's files leaves right values whose status is not yet there.
        assert (blank(values) | (values == right[name].values))[~done].all()
    return int(done.sum())


def test_shards_fill_a_store_in_any_order(path):
    right = grid().run()
    first = grid().write(path, shard=(3, 3), **SMALL)
    partial = read(path)
    assert first.finished == first.computed == describe_result(path)["finished"] == assert_honest(path, right) == 400
    assert partial.limit.isnull().sum() == (partial["count"] == -1).sum() == 800
    assert not (partial.stable & (partial.status != 0)).any()
    assert grid().write(path, shard=(0, 3)).computed == 0
    assert grid().write(path, shard=(2, 3), chunk_points=7).computed == 400  # the store's own chunks prevail
    assert grid().write(path).computed == 400
    xr.testing.assert_identical(read(path), right)


def test_a_finished_store_is_left_alone(path):
    grid().write(path, **SMALL)
    before = files(path)
    assert grid().write(path).computed == 0
    assert files(path) == before


def forking():
    """Children fork from a process that has imported JAX but not started it, which saves an import each."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.sweep.cases", "zarr", "filelock", "jaxchatter.sweep._runner"])
    return context


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(("reduce", "event"), [(None, 30), (None, 84), ("mean,argmax:a,speed", 84)])
def test_a_killed_shard_blocks_neither_the_others_nor_itself(path, reduce, event):
    context, options = forking(), {"reduce": reduce, **SMALL}
    started = context.Event()
    child = context.Process(target=write_and_die, args=(path, {"shard": (0, 2), **options}, event, started))
    child.start()
    child.join(120)
    assert (child.exitcode, started.is_set()) == (-signal.SIGKILL, event > 30)
    with warnings.catch_warnings(action="error", category=ChatterWarning):
        assert grid().write(path, shard=(1, 2), **options).computed == 600
        grid().write(path, shard=(0, 2), **options)
    xr.testing.assert_identical(read(path), grid().run(**options))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_run_killed_at_any_moment_resumes_with_nothing_lost(tmp_path):
    context = forking()
    random = np.random.default_rng(7)
    plain, reduced = SMALL, {"reduce": "mean,argmax:a,speed", **SMALL}
    # Events are changes to files: about 70 make the store, and 8 write a chunk. The others die at random times.
    moments = [(plain, event) for event in [3, 20, 40, *random.choice(np.arange(65, 115), 12, replace=False)]]
    moments += [(reduced, event) for event in random.choice(np.arange(75, 105), 4, replace=False)]
    moments += [({"chunk_points": 40}, None)] * 5
    partly_done = 0
    for number, (options, event) in enumerate(moments):
        path, started = tmp_path / str(number) / "out.zarr", context.Event()
        path.parent.mkdir()
        child = context.Process(target=write_and_die, args=(path, options, event, started))
        child.start()
        if event is None:
            assert started.wait(120)
            time.sleep(random.uniform(0, 0.05))
            child.kill()
        child.join(120)
        assert child.exitcode == -signal.SIGKILL or event is None
        right = grid().run(**options)
        kept = assert_honest(path, right) if path.exists() and options is not reduced else None
        summary = grid().write(path, **options)
        assert kept is None or summary.computed == 1200 - kept
        xr.testing.assert_identical(read(path), right)
        assert os.listdir(path.parent) == ["out.zarr"]
        partly_done += 0 < summary.computed < 1200
    assert partly_done >= 10


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("writes", [0, 5, 14])
def test_a_failed_write_costs_only_its_chunk(path, monkeypatch, failure, writes):
    real, allowed = _chunks.write_flushed, iter(range(writes))

    def write_until_full(target, content):
        if next(allowed, None) is None:
            target.write_bytes(bytes(content)[:9])
            raise failure
        real(target, content)

    with monkeypatch.context() as patch, pytest.raises(type(failure)):
        patch.setattr(_chunks, "write_flushed", write_until_full)
        grid().write(path, **SMALL)
    kept = assert_honest(path, grid().run())
    assert read(path).limit.count() == kept
    assert grid().write(path).computed == 1200 - kept
    xr.testing.assert_identical(read(path), grid().run())


@pytest.mark.parametrize(
    "change",
    [
        lambda path: grid(fingerprint="other").write(path),
        lambda path: grid(gain=0.5).write(path),
        lambda path: grid().write(path, reduce="max:speed"),
    ],
)
def test_another_sweep_is_refused(path, change):
    grid().write(path, shard=(0, 2), **SMALL)
    before = files(path)
    with pytest.raises(InputError, match=r"has changed.*--force"):
        change(path)
    assert files(path) == before


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["plain", "jitted"])
def test_a_plain_function_is_known_by_its_code(path, wrap):
    def sweep(factors):
        key = jax.random.key(0)
        function = wrap(lambda point: {"y": (point["x"] * factors).sum() + jax.random.normal(key)})
        return Sweep(function, {"x": [1, 2]})

    sweep(np.arange(500.0)).write(path)
    assert sweep(np.arange(500.0)).write(path).computed == 0
    with pytest.raises(InputError, match="has changed"):
        sweep(np.where(np.arange(500) == 250, 0, np.arange(500.0))).write(path)


@pytest.mark.parametrize(("name", "value"), [("format_version", 2), ("jaxchatter_version", "0.0.1")])
def test_another_version_is_refused(path, name, value):
    grid().write(path, shard=(0, 2), **SMALL)
    metadata = json.loads((path / "zarr.json").read_text())
    metadata["attributes"][name] = value
    (path / "zarr.json").write_text(json.dumps(metadata))
    before = files(path)
    with pytest.raises(InputError, match=str(value)):
        grid().write(path)
    assert files(path) == before


def test_a_store_records_its_release_and_other_code_of_that_number_is_refused(path, monkeypatch):
    grid().write(path, shard=(0, 2), **SMALL)
    before = files(path)
    assert read(path).attrs["jaxchatter_version"] == describe_result(path)["jaxchatter_version"] == __version__
    assert "The command that started it resumes it" in format_description(describe_result(path))
    monkeypatch.setattr(_store, "source_digest", lambda: "mended")
    with pytest.raises(InputError, match=r"another build.*mended.*answers may differ.*--force"):
        grid().write(path)
    assert "Only the jaxchatter that began it" in format_description(describe_result(path))
    assert files(path) == before


def test_the_build_changes_with_a_solver_but_not_with_a_figure_or_line_endings(tmp_path):
    def digest(name, file, change):
        copy = shutil.copytree(PACKAGE, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
        (copy / file).write_bytes(change((copy / file).read_bytes().replace(b"\r\n", b"\n")))
        return source_digest(copy)

    assert digest("solver", "solvers/turning/__init__.py", lambda code: code + b"A = 1\n") != source_digest()
    assert digest("fitted modes", "signals/taps/_fit.py", lambda code: code + b"A = 1\n") != source_digest()
    assert digest("figure", "plots/__init__.py", lambda code: code + b"A = 1\n") == source_digest()
    assert digest("windows", "solvers/status.py", lambda code: code.replace(b"\n", b"\r\n")) == source_digest()


def test_force_replaces_a_result_and_nothing_else(path, tmp_path):
    path.mkdir()
    grid().write(path)
    grid(gain=0.5).write(path, force=True)
    xr.testing.assert_identical(read(path), grid(gain=0.5).run())
    assert os.listdir(tmp_path) == ["out.zarr"]

    (path / "notes.txt").write_text("mine")
    (tmp_path / "folder.zarr").mkdir()
    (tmp_path / "folder.zarr" / "zarr.json").write_text('{"attributes": {}}')
    (tmp_path / "file.zarr").write_text("mine")
    before = files(tmp_path)
    for name, message in (("out", "notes.txt"), ("folder", "no jaxchatter result"), ("file", "no jaxchatter result")):
        with pytest.raises(InputError, match=message):
            grid().write(tmp_path / f"{name}.zarr", force=True)
    with pytest.raises(InputError, match="each shard would erase"):
        grid().write(path, force=True, shard=(0, 2))
    assert files(tmp_path) == before


def test_a_store_in_use_is_neither_shared_nor_replaced(path, monkeypatch):
    monkeypatch.setattr(_store, "_LOCK_SECONDS", 0.01)
    grid().write(path, shard=(0, 2), **SMALL)
    with _store.open_writer(path, identify(grid(), grid().schema), (0, 1)):
        for options in ({}, {"force": True}):
            with pytest.raises(InputError, match="another run is writing"):
                grid().write(path, **options)
    assert grid().write(path).computed == 600


def test_a_lock_that_outlives_its_shard_blocks_no_shard(path, monkeypatch):
    monkeypatch.setattr(_store, "_LOCK_SECONDS", 0.01)
    grid().write(path, shard=(0, 3), **SMALL)
    with _store.open_writer(path, identify(grid(), grid().schema), (1, 3)):
        assert grid().write(path, shard=(2, 3)).computed == 400
        with pytest.warns(ChatterWarning, match="shard 1/3 is locked"):
            assert grid().write(path, shard=(1, 3)).computed == 400
    xr.testing.assert_identical(read(path), grid().run())


def test_a_shard_that_is_killed_as_it_takes_over_an_empty_folder_stops_no_other(path, monkeypatch):
    def removed_by_the_other(folder, rmdir=Path.rmdir):
        rmdir(folder)
        raise FileNotFoundError(errno.ENOENT, "No such file or directory")

    path.mkdir()
    monkeypatch.setattr(Path, "rmdir", removed_by_the_other)
    assert grid().write(path, shard=(1, 2), **SMALL).computed == 600


@pytest.mark.filterwarnings("ignore:Consolidated metadata")  # threads undo each other's warning filters
def test_overlapping_runs_that_start_together_agree(path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda shard: grid().write(path, shard=shard, **SMALL), [(0, 2), (1, 2), (0, 3), None]))
    xr.testing.assert_identical(read(path), grid().run())
    assert os.listdir(path.parent) == ["out.zarr"]
