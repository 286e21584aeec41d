"""Unstable islands below the main boundary, and multipliers that coincide."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jaxchatter
from jaxchatter.solvers import periodic
from jaxchatter.solvers.periodic import _search
from jaxchatter.solvers.status import Status
from jaxchatter.sweep._compile import Use
from jaxchatter.sweep._executor import map_rows
from tests.solvers.periodic import dense
from tests.solvers.periodic.cuts import as_milling, stacked, uneven

INPUTS = Path(__file__).parents[1] / "inputs"
EXAMPLES = Path(__file__).parents[3] / "sweeps" / "studies"
BENCHMARKS = EXAMPLES.parent / "benchmarks"


def test_a_search_stops_at_the_island_of_a_steep_helix():
    result = jaxchatter.load_study(INPUTS / "island.toml").run()
    omega, stiffness = 2 * np.pi * np.array([837.135, 1365.3, 1000]), np.array([6.342e6, 130e6, 25e9])
    cut = {"omega": omega, "zeta": [0.006072, 0.02384, 0.05], "mass": stiffness / omega**2}
    cut |= {"angle": np.radians([90, 90, 0]), "pitch": [np.pi] * 2, "diameter": 0.01699, "helix": np.radians(47.105)}
    cut |= {"arcs": [[np.arccos(2 * 0.6608 / 16.99 - 1), np.pi]], "tangential": 1598.8e6, "radial": 606e6}
    assert ((result.limit > 7.0e-3) & (result.limit < 7.3e-3)).all()
    for rpm, limit in zip(result.spindle_speed.values[::5], result.limit.values[::5], strict=True):
        cuts = (cut | {"speed": rpm * np.pi / 30, "depth": depth} for depth in (0.998 * limit, 1.002 * limit, 8e-3))
        assert [dense.milling(trial).radius < 1 for trial in cuts] == [True, False, True]


def test_the_limit_in_a_pocket_that_an_island_crosses():
    found = jaxchatter.load_study(INPUTS / "../../analysis/inputs/island_speeds.toml").replace(
        {"sweep": {"spindle.speed": ["18920 rpm"]}}
    )
    assert found.run().limit.item() == pytest.approx(12.81e-3, abs=0.01e-3)


def first_pass(study, speeds):
    """The limits at these speeds, which no finer pass may be needed for."""
    sweep = study.replace({"sweep.spindle.speed": [f"{speed} rpm" for speed in speeds]}).to_sweep()
    solve = jax.jit(lambda speed: sweep.stages[0](sweep.constants | {"spindle.speed": speed}))
    found = [solve(speed) for speed in speeds]
    assert [own["status"] for own in found] == [Status.TRUSTED] * len(speeds)
    return [float(own["limit"]) for own in found]


def assert_first_unstable(study, path, speeds, limits, start, beyond=1.002):
    """By charts, which judge each point alone."""
    for speed, limit in zip(speeds, limits, strict=True):
        sizes = [f"{size} m" for size in [*np.linspace(start, 0.998 * limit, 60), beyond * limit]]
        grid = {"spindle.speed": [f"{speed} rpm"], path: sizes}
        chart = study.replace({"solve": {"outputs": ["stable"]}, "sweep": grid}).run()
        assert chart.stable.values.ravel().tolist() == [True] * 60 + [False]


@pytest.mark.parametrize("speed", [16933.333333, pytest.param(16266.666667, marks=pytest.mark.thorough)])
def test_a_search_along_a_bars_length_needs_no_finer_pass(speed):
    """The bar's high modes turn so fast that a crossing always seems to be just ahead."""
    study, speeds = jaxchatter.load_study(EXAMPLES / "stick_out.toml"), [speed]
    assert_first_unstable(study, "bar.length", speeds, first_pass(study, speeds), 0.025)


@pytest.mark.filterwarnings("ignore:Too few speeds")
def test_a_crossing_that_is_only_extrapolated_is_no_limit():
    """At the first speed, two meshes agree on one at 1.7255 mm, where ρ is 0.86. At the second, the samples that the
    search keeps can take it round in a circle."""
    study, speeds = jaxchatter.load_study(BENCHMARKS / "studies/lathe_varying_speed.toml"), [1637.6470588, 819.6078431]
    limits = first_pass(study, speeds)
    assert limits[0] == pytest.approx(1.7445e-3, rel=1e-3)
    assert_first_unstable(study, "cut.width", speeds, limits, 1e-4)


@pytest.mark.thorough
def test_an_island_two_tolerances_wide_needs_no_finer_pass():
    """Its ρ is 1.00006 at most, and the main boundary is at 2.7369 mm."""
    study = jaxchatter.load_study(BENCHMARKS / "everyday/teeth.toml")
    study, speeds = study.replace({"sweep.cutter.teeth": None, "cutter.teeth": 2}), [15015.57723]
    limits = first_pass(study, speeds)
    assert limits[0] == pytest.approx(2.7168e-3, rel=3e-4)
    assert_first_unstable(study, "cut.depth", speeds, limits, 1e-4, beyond=1.001)


def test_a_symmetric_tools_chart_has_no_holes():
    chart = jaxchatter.load_study(INPUTS / "symmetric_chart.toml").run()
    assert (chart.status == Status.TRUSTED).all()
    radius = chart.spectral_radius.sel(spindle_speed=9447, cut_depth=0.3e-3, method="nearest")
    assert radius == pytest.approx(0.882, abs=5e-4)


def test_searches_from_many_starts_take_few_samples_and_find_a_sharp_peak(monkeypatch, optimised):
    """The first cut has an island where two multipliers are about to meet, which the coarsest mesh shows as stable.

    The others have a fast mode with hardly any damping, as a bar's higher modes do, or one with none to speak of.
    """
    cut = {"omega": [6977.076, 5485.410, 6888.845], "zeta": [0.00520624, 0.02484487, 0.00563477], "depth": 0.03}
    cut |= {"mass": [0.07302153, 0.13960876, 0.17770234], "angle": [0, np.pi / 2, 0], "arcs": [[0, 0.39156413]]}
    cut |= {"pitch": [3.16602226, 2 * np.pi - 3.16602226], "diameter": 0.01846278, "helix": 0.85471675}
    cut |= {"tangential": 1425.5806e6, "radial": 459.2255e6, "speed": 2776.731}
    ringing = [cut | {"omega": [6977.076, 5485.410, 6e4], "zeta": [0.005, 0.025, zeta]} for zeta in (4e-4, 5e-5)]
    random, count = np.random.default_rng(0), 4094
    batch = stacked(map(as_milling, [cut] * count + ringing))
    starts, ends = np.r_[random.uniform(0, 0.01, count), 0, 0], np.r_[0.02 * 25 ** random.random(count), 0.03, 0.03]
    resolution = periodic.choose_resolution(jax.tree.map(lambda numbers: numbers[-3:], batch))
    monkeypatch.setattr(_search, "_MOST_STEPS", 60)

    def limit(_, row):
        return periodic.parameter_limit(lambda depth, cut: cut._replace(depth=depth), *row, resolution).value

    limits = map_rows(limit, {}, (starts, ends, batch), count + 2, 256, Use.MANY_LOOPS)
    np.testing.assert_allclose(limits[:count], limits[0], rtol=2e-3)
    assert limits[0] < 15.98e-3
    for own, found in zip([cut, *ringing], limits[-3:], strict=True):
        assert [dense.milling(own | {"depth": share * found}).radius < 1 for share in (0.997, 1.003)] == [True, False]


def light_cuts(random, kind, tools, speeds):
    """Low immersion on one dominant mode, near the speeds at which the period doubles."""
    cuts = []
    for _ in range(tools):
        teeth, arc = 1 if kind == "single" else 2, np.arccos(1 - 2 * 10 ** random.uniform(-1.8, -0.7))
        omega = 2 * np.pi * random.uniform(500, 1500) * np.array([1, 1 if kind == "symmetric" else 1.4])
        stiffness = random.uniform(3e6, 1e7) * np.array([1, 1 if kind == "symmetric" else 20])
        cut = {"omega": omega, "zeta": np.full(2, 10 ** random.uniform(-2.3, -1.6)), "mass": stiffness / omega**2}
        cut |= {"angle": np.array([np.pi / 2, 0]), "diameter": random.uniform(0.004, 0.016), "depth": 0.03}
        cut["pitch"] = uneven(random, teeth) if kind == "pitch" else np.full(teeth, 2 * np.pi / teeth)
        cut["helix"] = 1e-3 if kind == "single" else np.radians(random.uniform(25, 55))
        cut |= {
            "arcs": [[0, arc] if random.random() < 0.4 else [np.pi - arc, np.pi]],
            "tangential": 1.4e9,
            "radial": 5e8,
        }
        lobe = (random.integers(0, 4) + 0.5) / (2 if kind == "pitch" else 1) + 0.5 * (kind == "pitch")
        cuts += [cut | {"speed": omega[0] / teeth / (lobe + shift)} for shift in random.uniform(-0.1, 0.1, speeds)]
    return cuts


@pytest.mark.parametrize(
    "kind", ["pitch", *(pytest.param(x, marks=pytest.mark.thorough) for x in ("even", "symmetric", "single"))]
)
def test_no_search_steps_over_an_island_of_a_dense_chart(kind, request, optimised):
    """Each island is searched for from many starts, so that the samples fall differently round it."""
    random = np.random.default_rng(1)
    tools, starts = (128, 100) if request.config.getoption("--thorough") else (32, 25)
    cuts = light_cuts(random, kind, tools, 24)
    batch = stacked(map(as_milling, cuts))
    resolution = periodic.choose_resolution(batch)

    def limit(_, row):
        return periodic.parameter_limit(lambda depth, cut: cut._replace(depth=depth), *row, resolution).value

    def radius(_, cut):
        return periodic.stability(cut, resolution).spectral_radius

    def over(function, rows):
        return map_rows(function, {}, rows, len(jax.tree.leaves(rows)[0]), 256, Use.MANY_LOOPS)

    def taken(index):
        return jax.tree.map(lambda numbers: numbers[index], batch)

    limits = over(limit, (0 * batch.depth, batch.depth, batch))
    assert not np.isnan(limits).any()
    depths = np.minimum(1.3 * limits, 0.03)[:, None] * np.linspace(0.2, 1, 100)
    chart = over(radius, taken(np.arange(len(cuts)).repeat(100))._replace(depth=depths.ravel())).reshape(depths.shape)
    first = np.where(chart > 1, depths, np.inf).min(1)
    assert (limits <= 1.001 * first).all()

    islands = np.flatnonzero(((chart < 1) & (depths > first[:, None])).any(1))
    assert len(islands) >= 3
    for index in islands[:3]:
        assert dense.milling(cuts[index] | {"depth": first[index]}).radius > 1 - 1e-4
    chosen = islands.repeat(starts)
    ends = (first[chosen] * random.uniform(*span, len(chosen)) for span in ((0, 0.6), (1.3, 20)))
    np.testing.assert_allclose(over(limit, (*ends, taken(chosen))), limits[chosen], rtol=5e-3)
