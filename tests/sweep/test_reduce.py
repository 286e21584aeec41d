import numpy as np
import pytest
import xarray as xr

from jaxchatter import ChatterWarning, InputError
from jaxchatter.sweep import Reduction
from tests.sweep.cases import grid, holed, quietly, read

EVERY = "min,max,mean,argmin,argmax"


@pytest.mark.parametrize("over", [["speed"], ["a"], ["a", "b"], ["a", "speed", "b"]])
@pytest.mark.parametrize("chunk_points", [None, 45])
def test_reductions_match_xarray(over, chunk_points):
    full = grid().run()
    reduced = grid().run(reduce=Reduction(EVERY, over), chunk_points=chunk_points)
    for name in ("limit", "stable"):
        np.testing.assert_array_equal(reduced[f"{name}_min"], full[name].min(over))
        np.testing.assert_array_equal(reduced[f"{name}_max"], full[name].max(over))
        np.testing.assert_allclose(reduced[f"{name}_mean"], full[name].mean(over), rtol=1e-13)
        for how in ("argmin", "argmax"):  # with many ties, of which the first wins
            for dim, index in getattr(full[name], how)(over).items():
                np.testing.assert_array_equal(reduced[f"{name}_{how}_{dim}"], full[dim].values[index])
    assert reduced.stable_min.dtype == bool
    assert reduced.limit_max.attrs["units"] == "m"
    assert not reduced.status.any()


@pytest.mark.parametrize("chunk_points", [None, 45])
def test_a_flagged_point_flags_its_result_unless_it_is_skipped(chunk_points):
    full = quietly(grid(holed).run)
    with pytest.warns(ChatterWarning, match="outside model"):
        strict = grid(holed).run(reduce="min,argmax:a", chunk_points=chunk_points)
    np.testing.assert_array_equal(strict.status, full.status.max("a"))
    np.testing.assert_array_equal(strict.limit_min, full.limit.min("a", skipna=False))
    assert strict.limit_argmax_a.where(strict.status != 0).isnull().all()
    assert not (strict.stable_min & (strict.status != 0)).any()

    with pytest.warns(ChatterWarning, match="leaves out 50 flagged points"):
        lenient = grid(holed).run(reduce=Reduction("min,mean", "a", "limit", True), chunk_points=chunk_points)
    np.testing.assert_array_equal(lenient.limit_min, full.limit.min("a"))
    np.testing.assert_allclose(lenient.limit_mean, full.limit.mean("a"))
    np.testing.assert_array_equal(lenient.flagged_points, (full.status != 0).sum("a"))


@pytest.mark.parametrize("reduce", ["max,argmax:speed", "mean,argmin:a,b", "mean:a,speed,b"])
def test_shards_of_a_reduction_make_the_same_store(tmp_path, reduce):
    path = tmp_path / "out.zarr"
    for index in range(3):
        summary = grid().write(path, reduce=reduce, shard=(index, 3), chunk_points=200)
        assert (summary.finished == summary.points) == (index == 2)
    xr.testing.assert_identical(read(path), grid().run(reduce=reduce, chunk_points=200))
    assert not list(path.rglob("*.npz"))


@pytest.mark.parametrize(
    ("reduce", "message"),
    [
        ("max", "needs a kind and an axis"),
        ("maxx:speed", 'Did you mean "max"'),
        ("max:sped", 'Did you mean "speed"'),
        ("max:speed:limt", 'Did you mean "limit"'),
    ],
)
def test_bad_reductions_are_refused(reduce, message):
    with pytest.raises(InputError, match=message):
        grid().run(reduce=reduce)
