"""What is compiled, and when."""

from pathlib import Path

import jax
import numpy as np
import pytest

from jaxchatter import Study, load_study
from jaxchatter.sweep import _compile, _executor

pytestmark = pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")

STUDIES = Path(__file__).parents[3] / "sweeps" / "studies"
BORING = """
operation = "turning"
bar = { length = "120 mm", diameter = "20 mm", material = "carbide", damping_ratio = 0.02 }
clamp = { stiffness = "400 N/um", rotational_stiffness = "6e5 N*m/rad" }
cut = { workpiece_diameter = "30 mm", feed = "0.1 mm", nose_radius = "0.8 mm", approach_angle = "75 deg" }
force = { coefficient = "2000 N/mm^2", angle = "65 deg" }
sweep."spindle.speed" = { start = "500 rpm", stop = "3000 rpm", num = 600 }
solve.limit = "cut.depth"
"""
END_MILL = """
operation = "milling"
modes.x = { frequency = "860 Hz", damping_ratio = 0.035, stiffness = "12 N/um", direction = "x" }
modes.y = { frequency = "910 Hz", damping_ratio = 0.03, stiffness = "10 N/um", direction = "y" }
cutter = { teeth = 3, diameter = "12 mm", helix_angle = "35 deg" }
force = { tangential = "800 N/mm^2", radial = "220 N/mm^2" }
cut = { radial_depth = "4 mm", direction = "down" }
sweep."spindle.speed" = { start = "5000 rpm", stop = "20000 rpm", num = 60 }
solve.limit = "cut.depth"
"""
# The factor by which a parameter is edited, either way, by the end of its path
USUAL = {"frequency": 2, "damping_ratio": 2, "stiffness": 3, "coefficient": 2, "tangential": 2, "radial": 2}
USUAL |= {"radial_depth": 3, "helix_angle": 1.4, "feed": 2, "nose_radius": 2, "length": 1.4, "diameter": 1.25}


@pytest.mark.parametrize("text", [BORING, END_MILL], ids=["turning", "milling"])
def test_numbers_that_are_edited_over_their_usual_ranges_compile_nothing(text, compilations):
    study, random = Study(text), np.random.default_rng(0)
    given = {path: value for path, value in study.values.items() if path in study.description.given}
    speeds, limits = study.document["sweep"]["spindle.speed"], [study.run().limit.min().item()]
    assert compilations
    compilations.clear()
    for _ in range(12):
        factors = {path: USUAL.get(path.rpartition(".")[2], 1) ** random.uniform(-1, 1) for path in given}
        changes = {path: given[path] * factor for path, factor in factors.items() if factor != 1}
        changes["sweep.spindle.speed"] = speeds | {"num": int(speeds["num"] * random.uniform(0.5, 1.5))}
        limits.append(study.replace(changes).run().limit.min().item())
    assert compilations == []
    assert max(limits) > 3 * min(limits)


@pytest.mark.parametrize(
    "changes",
    [
        {"cutter.helix_angle": None},
        {"cutter.helix_angle": None, "solve.outputs": ["limit", "chatter_frequency"]},
        {"cutter.helix_angle": ["36 deg", "38 deg", "40 deg"]},
    ],
    ids=["series", "collocation", "unlike helices"],
)
def test_a_small_study_keeps_its_solver_while_its_numbers_are_edited(changes):
    study = Study(END_MILL).replace(changes)
    paths = ("modes.x.frequency", "modes.y.frequency", "modes.x.damping_ratio", "cut.radial_depth")
    for factor in (0.6, 0.8, 0.93, 1.1):
        edited = study.replace({path: factor * study.values[path] for path in paths})
        assert edited.kernel().plan.passes[0] == study.kernel().plan.passes[0]


def test_a_plain_gradient_comes_from_one_kept_program(monkeypatch):
    study, asked, compiled = load_study(STUDIES / "lobes.toml"), [], _compile.compiled
    monkeypatch.setattr(_compile, "compiled", lambda *given: asked.append(given[1]) or compiled(*given))

    def total(speeds, damping):
        return study.evaluate({"spindle.speed": speeds, "modes.tool.damping_ratio": damping})["limit"].sum()

    speeds, steps = np.array([7000.0, 9000.0]), np.eye(2) * 1e-2
    by_speed, by_damping = jax.grad(total, (0, 1))(speeds, 0.03)
    assert asked == [_compile.Use.ONCE]
    differences = [(total(speeds + step, 0.03) - total(speeds - step, 0.03)) / 2e-2 for step in steps]
    np.testing.assert_allclose(by_speed, differences, rtol=1e-5)
    np.testing.assert_allclose(by_damping, (total(speeds, 0.030001) - total(speeds, 0.029999)) / 2e-6, rtol=1e-5)


def test_only_a_small_sweep_that_is_run_once_skips_the_optimiser(monkeypatch):
    class Asked(Exception):
        pass

    def compiled(function, use, *_):
        raise Asked(use.name)

    small = load_study(STUDIES / "lobes.toml")
    speeds = {"start": "2000 rpm", "stop": "12000 rpm"}
    small, large = (small.replace({"sweep.spindle.speed": speeds | {"num": count}}) for count in (2000, 100_000))
    monkeypatch.setattr(_executor, "compiled", compiled)
    for sweep, use in (
        (small.to_sweep(), _compile.Use.ONCE),
        (small.to_sweep(refine=False), _compile.Use.SWEEP),
        (large.to_sweep(), _compile.Use.SWEEP),
    ):
        with pytest.raises(Asked, match=use.name):
            sweep.run()
