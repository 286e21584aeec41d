import jax
import numpy as np
import pytest

from jaxchatter.physics.structure import Structure
from jaxchatter.solvers import periodic
from jaxchatter.solvers.status import Status
from tests.solvers.periodic import dense
from tests.solvers.periodic.cuts import as_milling, random_end_mill, slender, solved, stacked


@pytest.mark.parametrize("kind", ["even", "pitch", "helices", "damped", "varying"])
def test_random_end_mills(kind, request):
    random = np.random.default_rng(5)
    count = 100 if request.config.getoption("--thorough") else 6
    cuts = [random_end_mill(random, 3, 3, cycles, kind) for cycles in np.geomspace(0.4, 6, count)]
    found = solved(map(as_milling, cuts))
    np.testing.assert_allclose(found.spectral_radius, [dense.milling(cut).radius for cut in cuts], rtol=3e-4)


@pytest.mark.parametrize("kind", ["even", "pitch"])
def test_no_island_of_a_random_end_mill_is_missed(kind, request):
    """Light cuts by few teeth at high speed have the most islands. The dense solver scans every depth below."""
    random = np.random.default_rng(6)
    count, scan = (150, 100) if request.config.getoption("--thorough") else (12, 16)
    cuts = [random_end_mill(random, 2, 2, cycles, kind) for cycles in random.uniform(0.3, 1.7, count)]
    batch = stacked(map(as_milling, cuts))
    deepest = 30 * batch.depth
    resolution = periodic.choose_resolution(batch._replace(depth=deepest))
    limits = jax.jit(jax.vmap(lambda cut, end: periodic.depth_limit(cut, resolution, deepest=end)))(batch, deepest)
    assert (limits.status == Status.TRUSTED).all()
    for cut, limit, end in zip(cuts, np.asarray(limits.value), deepest, strict=True):
        depths = min(limit, end) * np.append(np.linspace(0.1, 0.999, scan), 1.001)
        stable = [dense.milling(cut | {"depth": depth}).radius < 1 for depth in depths]
        assert stable == [True] * scan + [np.isinf(limit)]


def test_the_islands_of_a_helix_stop_the_search():
    """Where the depth is a whole number of helix pitches the force is steady, so period doubling comes in islands."""
    cuts = [slender(rpm, 0.0, 0.05) | {"helix": np.radians(45)} for rpm in np.linspace(17200, 18400, 7)]
    batch, depths = stacked(map(as_milling, cuts)), np.linspace(0, 8e-3, 41)[1:]
    resolution = periodic.choose_resolution(batch._replace(depth=batch.depth + depths[-1]))
    limits = jax.jit(jax.vmap(lambda cut: periodic.depth_limit(cut, resolution, deepest=depths[-1]).value))(batch)
    stable = np.array([[dense.milling(cut | {"depth": depth}).radius < 1 for depth in depths] for cut in cuts])
    first = np.where(stable, np.inf, depths).min(1)
    assert (stable & (depths > first[:, None])).any(1).sum() >= 5
    assert ((limits <= first) & (limits >= first - depths[0])).all()


def test_complex_modes_and_cross_responses():
    """A damper across two masses makes the modes complex, and a one-sided spring makes xy differ from yx."""
    random, radii, systems = np.random.default_rng(7), [], []
    for cycles in (0.6, 1.5, 4, 6):
        cut = random_end_mill(random, 4, 2, cycles, "damped")
        omega, mass = cut["omega"], cut["mass"]
        cut["dampers"] = 0.1 * np.min(mass * omega) * np.array([[1, -1], [-1, 1]])
        cut["springs"] = 0.01 * np.min(mass * omega**2) * np.array([[0, 1], [0, 0]])
        damping = np.diag(2 * cut["zeta"] * omega) + cut["dampers"] / mass[:, None]
        stiffness = np.diag(omega**2) + cut["springs"] / mass[:, None]
        poles, right = np.linalg.eig(np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, -damping]]))
        lines = np.array([np.cos(cut["angle"]), np.sin(cut["angle"])])
        residues = np.einsum("ip,pj->pij", lines @ right[:2], np.linalg.inv(right)[:, 2:] / mass @ lines.T)
        pole, row, column = np.nonzero(np.broadcast_to((poles.imag > 0)[:, None, None], residues.shape))
        structure = Structure.from_poles(poles[pole], residues[pole, row, column], row * np.pi / 2, column * np.pi / 2)
        s = 1j * omega[0]
        flexibility = np.linalg.inv(mass[:, None] * (s * s * np.eye(2) + s * damping + stiffness))
        np.testing.assert_allclose(structure.response(s), lines @ flexibility @ lines.T, rtol=1e-8)
        exact = dense.milling(cut)  # a pole that is listed four times also rings where the cut cannot reach it
        radii.append(max(exact.radius, np.exp(poles.real.max() * exact.period)))
        systems.append(as_milling(cut)._replace(modes=structure))
    np.testing.assert_allclose(solved(systems).spectral_radius, radii, rtol=3e-4)


def test_a_crowd_of_multipliers_at_high_speed():
    """Eight modes that turn little in a tooth period. Newton's method can stall among their roots."""
    omega = 2 * np.pi * np.array([657.5, 1145.0, 1902.0, 4237.0, 601.9, 1124.0, 1905.0, 4121.0])
    stiffness = 1e6 * np.array([59.92, 23.38, 12.58, 19.87, 25.45, 20.69, 10.85, 7.763])
    cut = {"omega": omega, "mass": stiffness / omega**2, "angle": np.repeat([0, np.pi / 2], 4)}
    cut["zeta"] = [0.02838, 0.0397, 0.01787, 0.0171, 0.05825, 0.04712, 0.02205, 0.02602]
    cut |= {"pitch": [np.pi / 2] * 4, "diameter": 0.012, "helix": np.radians(36.2), "speed": 19669 * np.pi / 30}
    cut |= {"arcs": [[np.arccos(2 * 2.704 / 12 - 1), np.pi]], "tangential": 6.194e8, "radial": 2.707e8}
    cuts = [cut | {"depth": depth} for depth in np.linspace(4.6e-3, 5.8e-3, 24)]
    found = solved(map(as_milling, cuts))
    np.testing.assert_allclose(found.spectral_radius, [dense.milling(cut).radius for cut in cuts], rtol=1e-4)
