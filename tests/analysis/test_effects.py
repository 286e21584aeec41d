import itertools
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from jaxchatter import ChatterWarning, InputError
from jaxchatter.analysis import global_sensitivity
from jaxchatter.analysis.effects import _marginals
from jaxchatter.sweep import Sweep
from tests.analysis import single_mode
from tests.plots.results import LIMIT, result

JACOBUS = Path(__file__).parents[2] / "sweeps/published/jacobus_temperature.csv"


def indices(effects):
    pairs = {pair.factors: pair.second_order for pair in effects.interactions}
    return {factor.name: (factor.first_order, factor.total) for factor in effects.factors} | pairs


def assert_same(found, expected, **tolerance):
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        assert found[key] == pytest.approx(value, **{"abs": 1e-10, **tolerance}), key


def grid(values, status=0, **attrs):
    axes = {name: np.arange(size) + 1.0 for name, size in zip("abcd", np.shape(values), strict=False)}
    return result("limit", values, LIMIT | attrs, status, **axes)


def test_ishigami_has_its_known_indices():
    x = np.pi * ((np.arange(120) + 0.5) / 60 - 1)
    values = np.sin(x)[:, None, None] * (1 + 0.1 * x**4) + 7 * np.sin(x)[:, None] ** 2
    a, b, ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    a, b, ac = np.array([a, b, ac]) / (a + b + ac)
    effects = global_sensitivity(grid(values))
    expected = {"a": (a, a + ac), "b": (b, b), "c": (0, ac), ("a", "b"): 0, ("a", "c"): ac, ("b", "c"): 0}
    assert_same(indices(effects), expected, abs=5e-4)
    assert [factor.name for factor in effects.factors] == ["a", "b", "c"]
    assert (effects.mean, effects.variance) == pytest.approx((3.5, 13.8446), rel=1e-3)


def test_feed_dominates_the_temperature_of_jacobus():
    effects = global_sensitivity(JACOBUS, factors=["feed", "depth"])
    assert [(factor.name, factor.effect) for factor in effects.factors] == [("feed", 36.75), ("depth", 8.75)]
    assert effects.interactions[0].effect == -1.75
    # In a two-level design an effect e accounts for a variance of e² / 4.
    assert effects["feed"].first_order == pytest.approx(36.75**2 / 4 / np.var([78, 60, 112, 103, 76, 83, 112, 117]))
    assert effects.residual == pytest.approx((18**2 + 9**2 + 7**2 + 5**2) / 16 / effects.variance)
    assert global_sensitivity(JACOBUS).factors[0].name == "feed"


def test_a_store_read_in_small_blocks_gives_the_definitions(tmp_path, monkeypatch):
    def function(point):
        a, b, c, d = (point[name] for name in "abcd")
        return {"limit": 1e9 + a * b * c + (b - d) ** 2}

    sweep = Sweep(function, {name: np.linspace(0, 3, size) for name, size in zip("abcd", (5, 4, 3, 6), strict=True)})
    sweep.write(tmp_path / "grid.zarr", chunk_points=36)
    y = sweep.run().limit - 1e9
    closed = {
        dims: y.mean(set(y.dims) - set(dims)).var() / y.var()
        for n in (1, 2)
        for dims in itertools.combinations(y.dims, n)
    }
    expected = {dim: (float(closed[dim,]), float(y.var(dim).mean() / y.var())) for dim in y.dims}
    expected |= {(i, j): float(closed[i, j] - closed[i,] - closed[j,]) for i, j in itertools.combinations(y.dims, 2)}
    sizes, read = [], _marginals.loaded
    monkeypatch.setattr(_marginals, "BLOCK_POINTS", 80)
    monkeypatch.setattr(
        _marginals, "loaded", lambda piece: sizes.append(np.prod([*piece.sizes.values()])) or read(piece)
    )
    assert_same(indices(global_sensitivity(tmp_path / "grid.zarr")), expected)
    assert max(sizes) <= 80


def test_the_logarithm_of_a_product_has_no_interaction():
    effects = global_sensitivity(grid(np.outer([1, 10], [1, 100])), scale="log")
    assert_same(indices(effects), {"a": (0.2, 0.2), "b": (0.8, 0.8), ("a", "b"): 0})


def test_an_infinite_limit_is_refused_or_capped_openly():
    values = np.array([[1, 2], [5, np.inf]])
    with pytest.raises(InputError, match=r"1 of 4 values of limit are infinite.*--cap"):
        global_sensitivity(grid(values))
    for options, attrs, like in (
        ({"cap": "4000 mm"}, {}, [[1, 2], [4, 4]]),
        ({}, {"limit_range": [0, 6]}, [[1, 2], [5, 6]]),
        ({}, {"limit_range": [6, 0.5]}, [[1, 2], [5, 0.5]]),
    ):
        with pytest.warns(ChatterWarning, match="count as"):
            effects = global_sensitivity(grid(values, **attrs), **options)
        assert_same(indices(effects), indices(global_sensitivity(grid(like))))
    assert_same(
        indices(global_sensitivity(grid(values), scale="reciprocal")), indices(global_sensitivity(grid(1 / values)))
    )


def test_flagged_points_cost_the_fewest_values_of_an_axis():
    values, status = np.random.default_rng(0).random((3, 10)), np.zeros((3, 10), int)
    status[0], status[2, 4] = 2, 1
    with pytest.warns(ChatterWarning, match="11 of 30 points.*1 of the 3 values of a and 1 of the 10 values of b"):
        effects = global_sensitivity(grid(values, status))
    assert_same(indices(effects), indices(global_sensitivity(grid(np.delete(values[1:], 4, 1)))))


def test_samples_count_as_scatter():
    values = xr.DataArray([0.0, 2.0], dims="a") + xr.DataArray([0.0, 4.0], dims="sample")
    effects = global_sensitivity(values.to_dataset(name="limit"))
    assert (effects["a"].total, effects.residual) == pytest.approx((0.2, 0.8))


@pytest.mark.parametrize(
    ("dataset", "options", "message"),
    [
        (grid(np.eye(2), -np.eye(2)), {}, "unfinished"),
        (grid(np.eye(2), np.eye(2)), {}, "no full grid"),
        (grid(np.full((3, 7), 0.1)), {}, "same everywhere"),
        (grid(np.eye(2)), {"scale": "log"}, "not positive"),
        (grid(np.eye(2)), {"variable": "limt"}, 'Did you mean "limit"'),
        (grid(np.eye(2)), {"factors": ["z"]}, 'no dimension "z"'),
        (grid(np.eye(2)), {"cap": "3"}, "cap: .*no unit"),
        (grid([[1.0]]), {}, "two or more values"),
    ],
)
def test_refusals(dataset, options, message):
    with pytest.raises(InputError, match=message):
        global_sensitivity(dataset, **options)


def test_a_table_may_be_shuffled_but_must_be_balanced(tmp_path):
    header, *rows = JACOBUS.read_text().splitlines()
    table = tmp_path / "tests.csv"
    table.write_text("\r\n".join([header, *rows[3:], *rows[2::-1]]).replace(",", ";").replace(".", ","), "utf-16")
    assert_same(indices(global_sensitivity(table)), indices(global_sensitivity(JACOBUS)))
    table.write_text("\n".join([header, *rows[1:]]))
    with pytest.raises(InputError, match=r"feed 0\.2, depth 0\.2 is in 1 rows"):
        global_sensitivity(table, factors=["feed", "depth"])


def uncertain_tool(**changes):
    """The limit is a product of powers of these, so its logarithm is a sum, and the shares are those of variances."""
    spreads = {"force.coefficient": 0.2, "modes.tool.stiffness": 0.1, "cut.feed": 0.1}
    table = {path: {"distribution": "lognormal", "relative_std": spread} for path, spread in spreads.items()}
    return single_mode.study({"uncertainty": table, "spindle.speed": "9000 rpm"}).replace(changes)


def test_uncertain_inputs_are_ranked(tmp_path):
    uncertain_tool().write(tmp_path / "samples.nc")
    for source in (uncertain_tool(), tmp_path / "samples.nc"):
        effects = global_sensitivity(source, scale="log")
        assert [factor.name for factor in effects.factors] == ["force_coefficient", "modes_tool_stiffness", "cut_feed"]
        for factor, share in zip(effects.factors, (0.8, 0.2, 0), strict=True):
            assert (factor.first_order, factor.total) == pytest.approx((share, share), abs=0.05)
        assert effects["force.coefficient"].effect < 0 < effects["modes.tool.stiffness"].effect
        assert effects.residual == pytest.approx(0, abs=1e-9)
    (only,) = (effects := global_sensitivity(uncertain_tool(), factors=["modes.tool.stiffness"], scale="log")).factors
    assert effects.residual == pytest.approx(1 - only.first_order)


def test_uncertain_inputs_are_ranked_among_the_swept_ones():
    study = uncertain_tool(**{"sweep.force.fraction": [1, float(np.exp(-2 * 0.222))]})  # as much variance again
    effects = global_sensitivity(study, scale="log")
    assert [factor.total for factor in effects.factors] == pytest.approx([0.5, 0.4, 0.1, 0], abs=0.04)


def test_samples_without_their_study_have_first_order_indices_alone():
    with pytest.warns(ChatterWarning, match="no total index"):
        effects = global_sensitivity(uncertain_tool().run().drop_attrs(deep=False), scale="log")
    assert effects.factors[0].first_order == pytest.approx(0.8, abs=0.05) and np.isnan(effects.factors[0].total)


@pytest.mark.thorough
def test_the_uncertain_inputs_of_an_uneven_cutter():
    effects = global_sensitivity(Path(__file__).with_name("inputs") / "rank_uncertain.toml")
    assert len(effects.factors) == 3 and effects.factors[0].name == "force_tangential"
