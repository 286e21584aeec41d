import json
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest
from click.testing import CliRunner

import jaxchatter
from jaxchatter.cli import main
from jaxchatter.physics.absorber import Absorber
from jaxchatter.physics.beam import Beam, Tubes
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._document import describe
from jaxchatter.study.model._bar import bar_structure
from jaxchatter.study.model._values import Values
from tests.physics.test_beam import direct, elements
from tests.solvers.periodic import dense

pytestmark = pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
REFERENCE = Path(__file__).parents[2] / "reference"
NOSE = {"length": "40 mm", "diameter": "36 mm", "inner_diameter": "10 mm", "material": "steel"}


def reference(name, changes):
    return jaxchatter.load_study(REFERENCE / f"{name}.toml").replace({"sweep": None, **changes})


def damped_bar(changes):
    point = {"bar.length": "200 mm", "absorber.frequency": "280 Hz", "spindle.speed": "1300 rpm"}
    return reference("damped_bar", point | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bar.material": "carbid"}, "bar.material: .* Did you mean .carbide"),
        ({"bar.density": None}, "bar.density: missing. A bar with no `material`"),
        ({"holder.nose": {"length": "40 mm", "material": "steel"}}, "holder.nose.diameter: missing"),
        ({"holder.nose": NOSE | {"inner_diameter": "40 mm"}}, "holder.nose.inner_diameter: .* not less than"),
        ({"holder": NOSE}, "holder: each of these tables needs a name"),
        ({f"holder.t{n}": NOSE for n in range(33)}, "holder: there are more than 32"),
        ({"clamp.rotational_stiffness": "6e5 N/m"}, "clamp.rotational_stiffness"),
        ({"absorber.position": "0.3 m"}, "absorber.position: .* not less than bar.length"),
        ({"absorber.mass": None}, "absorber.mass: missing"),
        ({"absorber.damping_ratio": 20}, "absorber.damping_ratio: .* less than 5"),
        ({"bar": None}, "clamp: it belongs to a bar"),
        ({"bar.shear": False, "sweep.bar.poisson_ratio": [0.2, 0.3]}, "only through shear"),
        ({"solve.method": "perturbation"}, "absorber.mass: cannot be used here"),
        ({"cut.approach_angle": "75 deg"}, "cut.approach_angle: cannot be used here"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(jaxchatter.InputError, match=message):
        damped_bar(changes)


def test_a_material_supplies_what_is_left_out():
    values = damped_bar({"bar.material": "carbide", "bar.youngs_modulus": None}).values
    assert [values[f"bar.{name}"] for name in ("youngs_modulus", "density", "poisson_ratio")] == [580e9, 7850, 0.22]


def test_every_parameter_has_its_derivative():
    study = damped_bar({"holder.nose": NOSE, "bar.inner_diameter": "8 mm", "bar.modes": 2})
    tool = {path: x for path, x in study.values.items() if path.startswith(("bar.", "holder.", "clamp.", "absorber."))}
    assert len(tool) == 25
    study = study.replace({"solve.sensitivity": list(tool)})
    steps = 1e-6 * np.r_[np.eye(len(tool)), -np.eye(len(tool)), np.zeros((1, len(tool)))]
    for damping_ratio in (0.2, 2.0):
        tool["absorber.damping_ratio"] = damping_ratio
        found = study.evaluate({path: x * (1 + step) for (path, x), step in zip(tool.items(), steps.T, strict=True)})
        found = jax.tree.map(np.asarray, found)
        slopes = [found[f"d_limit_d_{path.replace('.', '_')}"][-1] * x for path, x in tool.items()]
        differences = np.subtract(*np.split(found["limit"][:-1], 2)) / 2e-6
        np.testing.assert_allclose(slopes, differences, rtol=1e-4, atol=1e-6 * found["limit"][-1])


@pytest.mark.thorough
def test_the_softest_clamp_for_a_cut():
    """Against a dense scan of the response that finite elements give."""
    changes = {"cut.width": "0.22 mm", "bar.modes": 2, "solve.limit": "clamp.rotational_stiffness"}
    found = damped_bar(changes | {"solve.limit_range": ["6e5 N*m/rad", "1e4 N*m/rad"]}).run()
    tubes = Tubes(*np.array([[0.17, 0.03], *np.outer([0.025, 0, 210e9, 7850, 0.3], [1, 1])]))
    s = 1j * np.linspace(500, 25_000, 200_000)

    def width(stiffness):
        omega, _, shapes, _ = elements(Beam(tubes, 1 / 4e8, 1 / stiffness), 2)
        absorber = Absorber(0.06, 2 * np.pi * 280, 0.2)
        loop = direct(omega, 0.01 * omega[0], shapes[-1], shapes[3], absorber, s) * (1 - np.exp(-s * 60 / 1300))
        at = np.flatnonzero(loop.imag[:-1] * loop.imag[1:] < 0)
        return -1 / 800e6 / (loop[at] + np.diff(loop)[at] * loop.imag[at] / -np.diff(loop.imag)[at]).real.min()

    assert width(found.limit.item()) == pytest.approx(0.22e-3, rel=1e-4)
    assert min(map(width, np.geomspace(6e5, 1.01 * found.limit.item(), 5))) > 0.22e-3


def test_an_absorber_in_an_end_mill_acts_in_x_and_y():
    absorber = {"mass": "8 g", "frequency": "1200 Hz", "damping_ratio": 0.2}
    tool = tomllib.loads((REFERENCE / "stick_out.toml").read_text()) | {"absorber": absorber}
    description = describe(tool, REFERENCE, set())
    structure = jax.jit(lambda point: bar_structure(Values(description.setup, point)))
    response = np.asarray(structure(description.constants | {"bar.length": 0.072}).response(7000j))
    np.testing.assert_allclose(response / response[0, 0], np.eye(2), atol=1e-12)


@pytest.mark.thorough
def test_an_end_mill_with_an_absorber():
    """Against collocation of the masses' own equations. The second absorber is overdamped."""
    absorber = {"mass": "8 g", "frequency": "1200 Hz"}
    changes = {"holder": None, "bar.length": "72 mm", "bar.modes": 1, "absorber": absorber}
    changes |= {"cut.depth": "2 mm", "spindle.speed": "14000 rpm", "sweep.absorber.damping_ratio": [0.2, 2.0]}
    found = reference("stick_out", changes | {"solve": {"sensitivity": ["bar.length"]}}).run()
    short, long = ([end_mill_radius(length, zeta) for zeta in (0.2, 2.0)] for length in (0.07199, 0.07201))
    np.testing.assert_allclose(found.spectral_radius, np.add(short, long) / 2, rtol=1e-3)
    np.testing.assert_allclose(found.d_spectral_radius_d_bar_length, np.subtract(long, short) / 2e-5, rtol=5e-3)


def end_mill_radius(length, zeta):
    tubes = Tubes(*np.array([[length], [0.0105], [0], [580e9], [14500], [0.22]]))
    (omega,), _, shapes, _ = elements(Beam(tubes, 1 / 2e8, 1 / 1.2e6), 1)
    link, tuned = 0.008 * np.kron(np.eye(2), [[1, -1], [-1, 1]]), 2 * np.pi * 1200
    cut = {"omega": [omega, 0] * 2, "zeta": [0.035, 0] * 2, "mass": [shapes[-1, 0] ** -2, 0.008] * 2, "angle": 0}
    cut |= {"outputs": np.eye(4)[::2], "springs": link * tuned**2, "care": 3}
    cut |= {"pitch": [2 * np.pi / 3] * 3, "diameter": 0.012, "helix": np.radians(35), "speed": 14000 * np.pi / 30}
    cut |= {"arcs": [[np.arccos(-1 / 3), np.pi]], "tangential": 8e8, "radial": 2.2e8, "depth": 2e-3}
    return dense.milling(cut | {"dampers": link * 2 * zeta * tuned}).radius


def test_an_inserts_deepest_cut():
    """The reference's limits of the coefficient, turned round. A square edge never gets to the lowest of them."""
    coefficients = ["2954931041 Pa", "856945006.8 Pa", "247802848.8 Pa", "1e5 Pa"]
    sweep = {"cut.approach_angle": ["45 deg", "93 deg"], "force.coefficient": coefficients}
    found = reference("insert", {"sweep": sweep, "solve.limit": "cut.depth"}).run()
    np.testing.assert_allclose(found.limit[0], [1e-4, 5e-4, 2e-3, np.nan], rtol=1e-6)
    np.testing.assert_allclose(found.limit[1], [1e-4, np.nan, np.nan, np.nan], rtol=1e-6)
    assert found.status[0, -1] == found.status[1, 1] == Status.STABLE_TO_MODEL_EDGE


def test_tuning_an_absorber_ends_at_simss_values(tmp_path):
    bar = {"bar.modes": 1, "bar.shear": False, "clamp": None, "bar.damping_ratio": 1e-4, "bar.length": "250 mm"}
    (tmp_path / "bar.toml").write_text(damped_bar(bar | {"absorber.position": None, "absorber.mass": "24 g"}).text)
    free = ["--free", "absorber.frequency", "100 Hz", "600 Hz", "--free", "absorber.damping_ratio", "0.02", "0.8"]
    result = CliRunner().invoke(main, ["tune", str(tmp_path / "bar.toml"), *free, "--objective=limit_floor", "--json"])
    found = json.loads(result.stdout)
    first = (1.875104 / 0.25) ** 2 * 0.025 / 4 * np.sqrt(210e9 / 7850) / (2 * np.pi)
    mu = 0.024 / (7850 * np.pi * 0.025**2 / 4 * 0.25 / 4)
    sims = first * np.sqrt((mu + 2 + np.sqrt(2 * mu + mu**2)) / (2 * (1 + mu) ** 2))
    best, rules = {path: parameter["value"] for path, parameter in found["parameters"].items()}, found["rules"]
    assert rules["Sims, troughs"]["parameters"]["absorber.frequency"] == pytest.approx(sims)
    assert best["absorber.frequency"] == pytest.approx(sims, rel=1e-3)
    assert best["absorber.damping_ratio"] == pytest.approx(np.sqrt(3 * mu / 8 / (1 + mu)), rel=1e-2)
    assert found["value"] > rules["Sims, troughs"]["value"] > 1.5 * rules["Den Hartog"]["value"]


def test_the_lobes_follow_the_mode_that_the_absorber_leaves():
    study = damped_bar({"absorber.frequency": "360 Hz", "sweep.spindle.speed": ["700 rpm", "800 rpm"]})
    assert study.to_sweep().axes[0].inputs["spindle.speed"].attrs["natural_frequency"] > 2400
