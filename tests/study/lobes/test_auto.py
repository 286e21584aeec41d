"""`num = "auto"`, against the textbook and dense sweeps. sweeps/benchmarks/auto_speeds.py tries more studies."""

import numpy as np
import pytest
import xarray as xr

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.analysis import best_speeds, global_sensitivity
from jaxchatter.analysis.effects import _marginals
from jaxchatter.plots import plot_result
from jaxchatter.study.lobes import _auto
from jaxchatter.study.lobes._refine import Tolerances, refined, thinned
from jaxchatter.sweep import describe_result, format_description, open_result
from tests.study.by_hand import told

SPEED, DAMPING = "sweep.spindle.speed", [0.004, 0.05]


def auto(start, stop, **more):
    return {"start": f"{start} rpm", "stop": f"{stop} rpm", "num": "auto", **more}


LATHE = {
    "operation": "turning",
    "modes": {"tool": {"frequency": "600 Hz", "stiffness": "20 N/um"}},
    "cut": {"workpiece_diameter": "50 mm", "feed": "0.1 mm"},
    "force": {"coefficient": "2000 N/mm^2"},
    "sweep": {"modes.tool.damping_ratio": DAMPING, "spindle.speed": auto(600, 30000)},
    "solve": {"limit": "cut.width", "outputs": ["limit"]},
}
MILL = {
    "operation": "milling",
    "modes": {"x": {"frequency": "922 Hz", "mass": "0.04 kg", "damping_ratio": 0.011}},
    "cutter": {"teeth": 2, "diameter": "10 mm"},
    "force": {"tangential": "600 N/mm^2", "radial": "200 N/mm^2"},
    "cut": {"radial_depth": "0.5 mm", "direction": "down"},
    "sweep": {"spindle.speed": auto(10000, 24000)},
    "solve": {"limit": "cut.depth"},
}


def textbook(rpm, zeta):
    """The least of the lobes of LATHE, each of which is traced by its chatter frequency."""
    ratio = 1 + np.geomspace(1e-6, 2, 20_000)
    response = 1 / (20e6 * (1 - ratio**2 + 2j * zeta * ratio))
    waves = 1.5 + np.angle(response) / np.pi
    lobes = [np.interp(rpm, 36000 * ratio / (n + waves), -1 / (4e9 * response.real), np.inf, np.inf) for n in range(80)]
    return np.min(lobes, 0)


def excess(limit, speeds, true):
    return np.interp(speeds, limit["spindle_speed"], limit) / true - 1


@pytest.fixture(scope="module")
def lathe():
    with told() as said:
        result = Study(LATHE).run()
    assert not said
    return result


@pytest.mark.parametrize("zeta", DAMPING)
def test_the_line_follows_the_textbook_lobes(lathe, zeta):
    limit, speeds = lathe["limit"].sel(modes_tool_damping_ratio=zeta), np.geomspace(600, 30000, 100_000)
    found = excess(limit, speeds, textbook(speeds, zeta))
    assert -0.05 < found.min() < found.max() < 0.02
    assert limit["spindle_speed"][[0, -1]].values.tolist() == [600, 30000]
    even = np.geomspace(600, 30000, 2 * limit.size)
    assert (np.interp(speeds, even, textbook(even, 0.004)) / textbook(speeds, 0.004)).max() > 1.02


@pytest.mark.filterwarnings("ignore:Nothing vibrates")
def test_the_line_follows_the_jumps_of_flip_lobes():
    study, speeds = Study(MILL), np.random.default_rng(0).uniform(10000, 24000, 1500)
    result = study.run()
    with told():
        dense = study.replace({SPEED: {"values": speeds, "unit": "rpm"}}).run()["limit"].values
    assert excess(result["limit"], speeds, dense).max() < 0.02
    jumps = np.abs(np.diff(np.log(result["limit"]))) > 0.3
    assert jumps.any()
    assert np.diff(result["spindle_speed"])[jumps].max() < 0.01
    with told():
        assert best_speeds(result, count=1)[0].limit > np.median(dense)


@pytest.mark.parametrize("seed", range(20))
def test_jumps_of_any_size_and_infinite_limits_are_narrowed_down(seed):
    random = np.random.default_rng(seed)
    walls, sizes = (
        random.uniform(1000, 2000, (3, 4, 1)),
        random.choice([-1, 1], (3, 4, 1)) * 10 ** -random.uniform(0, 2),
    )

    def solve(speeds):
        limits = np.exp(np.sin(speeds / 70) + (sizes * (speeds > walls)).sum(1))
        return np.where(np.abs(speeds - walls[:, 0] - 30) < 20, np.inf, limits)

    def always_sure(speeds, _):
        return solve(speeds), np.zeros(speeds.size, bool)

    first, dense = np.linspace(1000, 2000, 200), np.linspace(1000, 2000, 20_011)
    speeds = thinned(*refined(always_sure, first, 5000, Tolerances()), first[[0, -1]], Tolerances())
    for line, true in zip(solve(speeds), solve(dense), strict=True):
        assert (np.interp(dense, speeds, line) <= 1.02 * true).all()
    assert speeds.size < 400


def test_a_jump_that_the_solver_cannot_place_leaves_no_flagged_point():
    def solve(speeds, optional):
        unsure = np.abs(speeds - 1234.567) < 2e-3
        return np.where(unsure, np.nan, 1.0 + (speeds > 1234.567))[None], (unsure & optional).ravel()

    speeds, (limits,) = refined(solve, np.linspace(1000, 2000, 200), 5000, Tolerances())
    assert not np.isnan(limits).any()
    assert speeds[limits == 2].min() - speeds[limits == 1].max() < 1e-4 * 1235


@pytest.mark.parametrize(("width", "insists"), [(0.02, False), (3, True)])
def test_a_finer_pass_is_asked_for_only_where_the_first_fails_over_a_stretch(width, insists):
    insisted = []

    def solve(speeds, optional):
        hard = np.abs(speeds - 1233.67) < width
        insisted.append((hard & ~optional).any() and speeds.size < 200)
        return 1.0 + (speeds > 1233.67)[None], (hard & optional).ravel()

    speeds, (limits,) = refined(solve, np.linspace(1000, 2000, 200), 5000, Tolerances(), batch=64)
    assert any(insisted) == insists
    assert speeds[limits == 2].min() - speeds[limits == 1].max() < 1e-4 * 1235


def test_the_points_that_placed_the_speeds_are_not_solved_again(lathe):
    sweep = Study(LATHE).to_sweep()
    assert sweep.solved is not None
    sweep.solved = None
    xr.testing.assert_allclose(sweep.run(), lathe, rtol=1e-9)


def test_too_many_lobes_give_the_floor_and_a_warning(monkeypatch):
    monkeypatch.setattr(_auto, "_QUICK_POINTS", 4000)
    with pytest.warns(ChatterWarning, match=r"too many lobes to resolve from 600 to \d+ rpm.*limit_floor"):
        result = Study(LATHE).run().isel(modes_tool_damping_ratio=0)
    np.testing.assert_allclose(result["limit_floor"], 2 * 20e6 * 0.004 * 1.004 / 2e9, rtol=1e-6)
    speeds = np.geomspace(result.attrs["lobes_resolved_from"], 30000, 10_000)
    assert speeds[0] < 10000
    assert excess(result["limit"], speeds, textbook(speeds, 0.004)).max() < 0.02


def test_cutting_speeds_are_placed_for_every_case_and_sample(tmp_path):
    (tmp_path / "parts.csv").write_text("cut.workpiece_diameter [mm]\n20\n30\n")
    study = Study(LATHE, tmp_path).replace(
        {
            "cut.workpiece_diameter": None,
            "modes.tool.damping_ratio": 0.02,
            "cases.file": "parts.csv",
            "uncertainty": {"samples": 4, "modes.tool.damping_ratio": {"distribution": "normal", "std": 0.004}},
            "sweep": {"spindle.cutting_speed": {"start": "600 m/min", "stop": "200 m/min", "num": "auto"}},
        }
    )
    limit, speeds = study.run()["limit"], np.linspace(200, 600, 5000) / 60
    for case, sample in np.ndindex(2, 4):
        own = limit.isel(case=case, sample=sample)
        true = textbook(
            60 * speeds / np.pi / float(own["cut_workpiece_diameter"]), float(own["modes_tool_damping_ratio"])
        )
        assert (np.interp(speeds, own["spindle_cutting_speed"], own) < 1.02 * true).all()


def test_shards_place_the_same_speeds(lathe, tmp_path):
    for shard in range(2):
        Study(LATHE).write(tmp_path / "lathe.zarr", shard=(shard, 2))
    with open_result(tmp_path / "lathe.zarr") as stored:
        xr.testing.assert_allclose(stored["limit"], lathe["limit"], rtol=1e-9)
    assert "unevenly spaced values, 600 to 30000 rpm" in format_description(describe_result(tmp_path / "lathe.zarr"))


@pytest.mark.parametrize(("scale", "space", "block"), [("linear", np.linspace, 2**21), ("log", np.geomspace, 1000)])
def test_effects_count_each_speed_for_the_range_that_it_stands_for(lathe, scale, space, block, monkeypatch):
    speeds = space(600, 30000, 50_000)
    even = np.log([textbook(speeds, zeta) for zeta in DAMPING])
    monkeypatch.setattr(_marginals, "BLOCK_POINTS", block)
    result = lathe.assign_coords(spindle_speed=lathe["spindle_speed"].assign_attrs(weighting=scale))
    effects = global_sensitivity(result, scale="log")
    assert [effects.mean, effects.variance] == pytest.approx([even.mean(), even.var()], rel=0.005)
    for name, other in (("modes.tool.damping_ratio", 1), ("spindle.speed", 0)):
        expected = [even.mean(other).var() / even.var(), 1 - even.mean(1 - other).var() / even.var()]
        assert [effects[name].first_order, effects[name].total] == pytest.approx(expected, abs=0.003)


def test_a_mean_over_the_speed_is_weighted():
    means = Study(LATHE).run(reduce="mean:spindle.speed", chunk_points=1024)["limit_mean"]
    np.testing.assert_allclose(
        means, [textbook(np.linspace(600, 30000, 50_000), x).mean() for x in DAMPING], rtol=0.005
    )


def test_a_plot_joins_every_point(lathe):
    with told() as said:
        (axes,) = plot_result(lathe).axes
    assert not said
    assert all(np.isfinite(line.get_ydata()).all() for line in axes.lines)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sweep.force.angle": {"start": "1 deg", "stop": "9 deg", "num": "auto"}}, "is for spindle.speed and"),
        ({SPEED: auto(600, 600)}, "needs a stop"),
        ({SPEED: auto(0, 600)}, "out of range"),
        ({"cut.width": "1 mm", "solve": {"method": "simulation"}}, "too many simulations"),
    ],
)
def test_what_cannot_be_automatic_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Study(LATHE).replace(changes)
