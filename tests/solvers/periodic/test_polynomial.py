import jax
import numpy as np
from numpy.polynomial.polynomial import polyval

from jaxchatter.solvers.periodic._polynomial import dominant_multiplier, first_crossing, judge

DEGREE = np.full(40, 12, np.int32)


def random_multipliers(random):
    pairs = 10 ** random.uniform(-1, -0.01, (40, 5)) * np.exp(1j * random.uniform(0, np.pi, (40, 5)))
    return np.hstack([pairs, pairs.conj(), random.uniform(-0.98, 0.98, (40, 2))])


def polynomials(multipliers):
    return np.array([np.poly(row).real for row in multipliers]).T


@jax.jit
def largest_of(polynomial):
    return dominant_multiplier(polynomial, DEGREE, polynomial, 0.0 * DEGREE)[0]


def test_the_largest_multiplier():
    multipliers = random_multipliers(np.random.default_rng(0)) * np.geomspace(1e-3, 1e3, 40)[:, None]
    largest = multipliers[np.arange(40), np.abs(multipliers).argmax(axis=1)]
    found = largest_of(polynomials(multipliers))
    np.testing.assert_allclose(found.join(), largest.real + 1j * np.abs(largest.imag), rtol=1e-9)


def test_multipliers_that_coincide_or_nearly_so():
    random = np.random.default_rng(1)
    multipliers, double = 0.9 * random_multipliers(random), 0.95 * np.exp(1j * random.uniform(0.2, 3, 40))
    twins = np.stack([double, double * (1 - np.append(0, np.geomspace(1e-12, 1e-2, 39)))], axis=1)
    multipliers[:, :2], multipliers[:, 5:7] = twins, twins.conj()
    found = largest_of(polynomials(multipliers))
    np.testing.assert_allclose(abs(found), 0.95, rtol=1e-4)
    np.testing.assert_allclose(found.join(), double, atol=2e-3)


def test_the_side_of_the_circle_is_right_for_both_polynomials_or_refused():
    random = np.random.default_rng(4)
    side = jax.jit(lambda exact, other: dominant_multiplier(exact, DEGREE, other, 1e-4 + 0.0 * DEGREE, sign_alone=True))
    answered = []
    for error in np.geomspace(1e-10, 1, 30):
        multipliers = random_multipliers(random)
        radius = 1 + random.choice([-0.5, 3], 40) * 10 ** random.uniform(-3, 0, 40)
        exact = polynomials(multipliers * (radius / np.abs(multipliers).max(1))[:, None])
        other = exact + error * random.normal(size=exact.shape) * (np.arange(13) > 0)[:, None]
        found, agrees = jax.tree.map(np.asarray, side(exact, other))
        for radii in (radius, np.array([np.abs(np.roots(column)).max() for column in other.T])):
            np.testing.assert_array_equal((abs(found) < 1)[agrees], (radii < 1)[agrees])
        answered.append(agrees.mean())
    assert answered[0] == 1
    assert answered[-1] < 0.2


def test_where_a_multiplier_leaves_the_circle():
    """The factor 1 − (0.5 + s) w reaches it at s = 0.5, and 1 − (0.5 + 0.4 s) w never does."""
    rest, rates = polynomials(random_multipliers(np.random.default_rng(2))[:, :11]), np.resize([1.0, 0.4], 40)
    constant, shifted = np.pad(rest, [(0, 1), (0, 0)]), np.pad(rest, [(1, 0), (0, 0)])
    terms = np.stack([constant - 0.5 * shifted, -rates * shifted, 0 * constant, 0 * constant], axis=1)
    np.testing.assert_allclose(jax.jit(first_crossing)(terms, DEGREE), np.resize([0.5, np.inf], 40), atol=1e-6)


def test_the_error_that_is_judged_bounds_the_greatest_round_the_circle():
    random = np.random.default_rng(3)
    exact, error = polynomials(random_multipliers(random)), random.normal(size=(13, 40)) * 0.01
    weights = np.broadcast_to(np.eye(2)[None, ..., None], (1, 2, 2, 40))
    verdicts = jax.jit(judge)(np.stack([exact, error], axis=1), weights, DEGREE, np.full(40, 1e-5))
    circle = np.exp(1j * np.linspace(0, np.pi, 4000))[:, None]
    greatest = np.abs(polyval(circle, error, tensor=False) / polyval(circle, exact, tensor=False)).max(0)
    assert verdicts.stable.all()
    assert (verdicts.error[0] > greatest).all()
    assert (verdicts.error[0] < 5 * greatest).all()
