import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.polynomial import legendre

from jaxchatter.physics.absorber import Absorber, published_tunings, with_absorber
from jaxchatter.physics.bar import Bar, bar_modes
from jaxchatter.physics.beam import Beam, Tubes, beam_modes, static_compliance

ORDER = 9


def elements(beam, count, split=3):
    """Plain finite elements of high order. Gives ω, the ends of the elements from the tip, φ and the compliance."""
    nodes = np.r_[-1, legendre.Legendre.basis(ORDER).deriv().roots(), 1]
    places, weights = legendre.leggauss(ORDER + 1)
    basis = np.linalg.inv(legendre.legvander(nodes, ORDER))
    value, slope = legendre.legval(places, basis).T, legendre.legval(places, legendre.legder(basis)).T
    tubes = [np.repeat(field, split) for field in beam.tubes[:5]]
    size = 2 * (ORDER * len(tubes[0]) + 1)
    stiffness, mass, strains = np.zeros((size, size)), np.zeros((size, size)), []
    for n, (length, outer, inner, modulus, density) in enumerate(zip(*tubes, strict=True)):
        half, area, moment = length / split / 2, np.pi * (outer**2 - inner**2) / 4, np.pi * (outer**4 - inner**4) / 64
        w, tilt, bend, strain = np.zeros((4, ORDER + 1, size))
        at = 2 * (ORDER * n + np.arange(ORDER + 1))
        w[:, at], tilt[:, at + 1], bend[:, at + 1], strain[:, at] = value, value, slope / half, slope / half
        strain -= tilt
        w, tilt, bend, strain = (shape * np.sqrt(weights * half)[:, None] for shape in (w, tilt, bend, strain))
        stiffness += modulus * moment * bend.T @ bend
        mass += density * area * w.T @ w
        if beam.tubes.poisson_ratio is None:
            strains.append(strain)
            continue
        nu, r = beam.tubes.poisson_ratio[n // split], inner / outer
        cowper = 6 * (1 + nu) * (1 + r**2) ** 2 / ((7 + 6 * nu) * (1 + r**2) ** 2 + (20 + 12 * nu) * r**2)
        stiffness += cowper * modulus / (2 + 2 * nu) * area * strain.T @ strain
        mass += density * moment * tilt.T @ tilt
    stiffness[[0, 1], [0, 1]] += 1 / np.array(beam[1:3])
    free = scipy.linalg.null_space(np.vstack(strains)) if strains else np.eye(size)
    stiffness, mass = free.T @ stiffness @ free, free.T @ mass @ free
    inverse, vectors = (part[..., ::-1][..., :count] for part in scipy.linalg.eigh(mass, stiffness))
    ends = free[:: 2 * ORDER]
    shapes = ends @ vectors / np.sqrt(inverse)
    positions = np.append(np.cumsum(tubes[0][::-1] / split)[::-1], 0)
    compliance = np.diag(ends @ np.linalg.solve(stiffness, ends.T))
    return inverse**-0.5, positions, shapes * np.sign(shapes[-1]), compliance


def random_beam(random, shear):
    def spread(low, high, size=3):
        return low * (high / low) ** random.random(size)

    outer = spread(0.006, 0.06)
    fields = spread(0.01, 0.15), outer, outer * random.uniform(0, 0.9, 3), spread(7e10, 6e11), spread(2700, 18000)
    return Beam(
        Tubes(*fields, spread(0.2, 0.4) if shear else None), spread(1e-10, 1e-6, None), spread(1e-8, 1e-3, None)
    )


def uniform(length=0.2, poisson_ratio=None):
    fields = length, 0.02, 0.01, 200e9, 7850.0, poisson_ratio
    return Tubes(*(None if field is None else np.array([field]) for field in fields))


@pytest.fixture
def trials(request):
    return 500 if request.config.getoption("--thorough") else 10


@pytest.mark.parametrize("shear", [False, True])
def test_against_finite_elements(shear, trials):
    random = np.random.default_rng(int(shear))
    for _ in range(trials):
        beam = random_beam(random, shear)
        omega, positions, shapes, compliance = elements(beam, 5)
        found = beam_modes(beam, 5, positions)
        np.testing.assert_allclose(found[0], omega, rtol=1e-5)
        assert (np.abs(found[1] - shapes) < 1e-4 * np.abs(shapes).max(0)).all()
        np.testing.assert_allclose(static_compliance(beam, positions), compliance, rtol=1e-5)


def test_a_rigid_clamp_gives_the_cantilever_up_to_its_last_mode():
    omega, shape = beam_modes(Beam(uniform()), 64, 0.03)
    exact = bar_modes(Bar(0.2, 0.02, 200e9, 7850.0, 0.01, 0.01), 64, 0.03)
    np.testing.assert_allclose(omega, exact.omega, rtol=1e-12)
    np.testing.assert_allclose(shape**2, 1 / exact.mass, rtol=1e-7)


def test_soft_springs_give_a_hinged_and_a_free_beam():
    line_mass, moment = 7850 * np.pi * (0.02**2 - 0.01**2) / 4, np.pi * (0.02**4 - 0.01**4) / 64
    unit = np.sqrt(200e9 * moment / line_mass) / 0.2**2
    hinged = [np.sqrt(3e-4 / (line_mass * 0.2**3)), *(unit * np.square([3.92660231, 7.06858275, 10.21017612]))]
    np.testing.assert_allclose(beam_modes(Beam(uniform(), 0.0, 1e4), 4)[0], hinged, rtol=1e-7)
    free = unit * np.square([4.73004074, 7.85320462])
    np.testing.assert_allclose(beam_modes(Beam(uniform(), 1.0, 1e2), 4)[0][2:], free, rtol=1e-6)


def test_shear_matters_only_in_a_short_bar():
    area, moment = np.pi * (0.02**2 - 0.01**2) / 4, np.pi * (0.02**4 - 0.01**4) / 64
    rigidity = 0.620 * 200e9 / 2.6 * area  # Cowper's κ for a bore of half the diameter
    exact = 0.04**3 / (3 * 200e9 * moment) + 0.04 / rigidity
    assert static_compliance(Beam(uniform(0.04, 0.3))) / exact == pytest.approx(1, rel=1e-3)
    slender = bar_modes(Bar(20.0, 0.02, 200e9, 7850.0, 0.01, 0.01), 4).omega
    np.testing.assert_allclose(beam_modes(Beam(uniform(20.0, 0.3)), 4)[0], slender, rtol=3e-5)


def direct(omega, decay, tip, there, absorber, s):
    """From the equations of the modes and of the absorber's mass, solved at each s."""
    link = np.append(there, -1)
    spring = absorber.mass * absorber.omega * (absorber.omega + 2 * absorber.damping_ratio * s)
    own = np.c_[s[:, None] * (s[:, None] + 2 * decay) + omega**2, absorber.mass * s**2]
    matrix = own[..., None] * np.eye(len(link)) + spring[:, None, None] * np.outer(link, link)
    return np.linalg.solve(matrix, np.append(tip, 0)) @ np.append(tip, 0)


def check_absorber(*args):
    s = 1j * args[0][0] * np.geomspace(0.01, 100, 200)
    structure, expected = with_absorber(*args), direct(*args, s)
    assert structure.is_valid
    np.testing.assert_allclose(structure.response(s)[:, 0, 0], expected, atol=2e-7 * np.abs(expected).max(), rtol=0)
    return structure


def test_absorbers_against_the_equations_of_motion(trials):
    random, overdamped = np.random.default_rng(0), 0
    for _ in range(30 * trials):
        omega = 2000 * np.cumprod(np.append(1, random.uniform(1.05, 6, 2)))
        tip, share = random.uniform(1, 3, 3), 10 ** random.uniform(-6, 0)
        there = tip * random.uniform(-1, 1, 3) * (random.random(3) > 0.2)
        absorber = Absorber(share / 9, 2000 * 10 ** random.uniform(-1, 1), 10 ** random.uniform(-3, 0.69))
        structure = check_absorber(omega, np.full(3, 2000 * 10 ** random.uniform(-3, -1)), tip, there, absorber)
        overdamped += bool(structure.strength[-1] > 0)
    assert overdamped > trials


@pytest.mark.parametrize("damping_ratio", [1.0, np.sqrt(0.1 / 1.1)])
@pytest.mark.parametrize("there", [0.0, 1.0])
def test_an_absorber_with_double_poles(damping_ratio, there):
    """Critical damping, and the tuning that damps a free vibration most."""
    first = np.array([1.0, 0, 0])
    omega, absorber = np.array([1e3, 6e3, 17e3]), Absorber(0.1, 1e3 / 1.1, damping_ratio)
    check_absorber(omega, np.array([1e-12 if there else 10, 10, 10]), np.ones(3), first * there, absorber)


@pytest.mark.parametrize(
    ("name", "part"), [("Den Hartog", np.abs), ("Sims, troughs", lambda g: -g.real), ("Sims, peaks", np.real)]
)
def test_a_published_tuning_has_the_lowest_peak(name, part):
    ratio, damping_ratio = map(float, published_tunings(0.05)[name])
    one, s = np.ones(1), 1j * np.linspace(0.6, 1.4, 2000)
    absorbers = (Absorber(0.05, ratio * factor, damping_ratio) for factor in (0.99, 1, 1.01))
    assert np.argmin([part(direct(one, 0 * one, one, one, absorber, s)).max() for absorber in absorbers]) == 1


def test_derivatives_and_lowering_for_a_gpu():
    beam = random_beam(np.random.default_rng(3), True)

    def response(scale, damping_ratio):
        tubes = beam.tubes._replace(length=beam.tubes.length * scale)
        omega, shapes = beam_modes(
            Beam(tubes, beam.compliance / scale, beam.rotational_compliance), 2, jnp.array([0, 0.01])
        )
        structure = with_absorber(omega, 0.02 * omega, *shapes, Absorber(0.02 * scale, omega[0], damping_ratio))
        return jnp.log(jnp.abs(structure.response(3000j)[0, 0]))

    slope = jax.jit(jax.value_and_grad(response))
    for damping_ratio in (0.2, 2.0):
        (low, _), (_, found), (high, _) = (slope(1 + step, damping_ratio) for step in (-1e-6, 0.0, 1e-6))
        np.testing.assert_allclose(found, (high - low) / 2e-6, rtol=1e-5)
    assert "custom_call" not in slope.trace(1.0, 0.2).lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize("damping_ratio", [0.2, 1.0, 2.0])
def test_an_absorber_with_no_mass_does_nothing(damping_ratio):
    omega, s = np.array([1e3, 6e3, 17e3]), 1j * np.geomspace(10, 1e5, 50)
    found = with_absorber(omega, np.full(3, 10.0), np.ones(3), np.ones(3), Absorber(0.0, 1e3, damping_ratio))
    bare = (1 / (omega**2 + (s * (s + 20))[:, None])).sum(1)
    np.testing.assert_allclose(found.response(s)[:, 0, 0], bare, rtol=1e-7)
