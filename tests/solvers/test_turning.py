"""The exact solvers against brute force, over random structures."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxchatter.physics.chip import Chip
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.turning import Turning
from jaxchatter.physics.wear import Wear
from jaxchatter.solvers import turning
from tests.solvers.turning_oracle import random_case

# modes, wear, process damping, and whether the limit is a straight edge's width
QUICK = [(1, False, False, True), (3, True, True, False), (8, False, True, True)]
THOROUGH = [
    (modes, wear, damping, (modes + wear + damping) % 2 == 0)
    for modes, wear, damping in itertools.product(range(1, 9), (False, True), (False, True))
]


def pytest_generate_tests(metafunc):
    if "kind" in metafunc.fixturenames:
        kinds = THOROUGH if metafunc.config.getoption("--thorough") else QUICK
        metafunc.parametrize("kind", kinds, ids=lambda kind: "-".join(map(str, map(int, kind))))


@pytest.fixture
def cases(kind, pytestconfig):
    rng = np.random.default_rng(list(map(int, kind)))
    return [random_case(rng, *kind) for _ in range(160 if pytestconfig.getoption("--thorough") else 24)]


def cut_of(case):
    return Turning(
        Modes(case.omega, case.zeta, case.stiffness, case.angle),
        Chip(case.present, case.previous),
        case.coefficient,
        case.speed,
        case.force_angle,
        case.diameter,
        case.damping or None,
        Wear(case.wear, case.exponent) if case.wear else None,
    )


def solve(solver, cases, batched=True):
    cuts = jax.tree.map(lambda *leaves: np.stack(leaves), *map(cut_of, cases))
    return jax.tree.map(np.asarray, jax.jit(jax.vmap(solver) if batched else solver)(cuts))


def gains(cases, width, **options):
    limit = solve(partial(turning.width_limit if width else turning.coefficient_limit, **options), cases)
    return limit._replace(value=limit.value / [case.present if width else case.coefficient for case in cases])


def test_no_crossing_is_missed(kind, cases):
    width = kind[3]
    limit = gains(cases, width)
    assert (limit.status == 0).all()
    for case, gain, omega in zip(cases, limit.value, limit.omega, strict=True):
        assert gain <= case.least_gain(width)[0] * (1 + 1e-7), case
        if np.isfinite(gain):  # the scan may miss a crossing that grazes, so a lower answer only has to be a root
            assert abs(1 + gain * case.loop(omega, width)) < 1e-6, case


def test_roots_are_counted(cases):
    found = solve(turning.count_unstable_roots, cases)
    assert (found.status == 0).all()
    assert found.count.tolist() == [case.roots_right_of() for case in cases]


def test_no_root_lies_right_of_the_dominant_one(cases):
    root = solve(turning.dominant_root, cases)
    assert (root.status == 0).all()
    for case, growth in zip(cases, root.growth_rate, strict=True):
        margin = 1e-5 * (abs(growth) + min(1 / case.period, (case.zeta * case.omega).min()))
        assert case.roots_right_of(growth + margin) == 0, case
        assert case.roots_right_of(growth - margin) > 0, case


@pytest.mark.parametrize(("modes", "wear", "width"), [(1, False, True), (2, True, False), (3, False, False)])
def test_the_quick_pass_is_right_or_gives_up(modes, wear, width):
    rng = np.random.default_rng(modes)
    cases = [random_case(rng, modes, wear, False, width) for _ in range(1500)]
    quick, full = gains(cases, width, quick=True), gains(cases, width)
    sure = quick.status == 0
    assert sure.mean() > 0.05
    np.testing.assert_allclose(quick.value[sure], full.value[sure], rtol=1e-8)
    np.testing.assert_allclose(quick.omega[sure], full.omega[sure], rtol=1e-8)


@pytest.mark.parametrize(("damping", "width"), [(False, True), (True, False)])
def test_the_floor_is_the_lowest_point_of_the_envelope(damping, width):
    rng = np.random.default_rng(7)
    cases = [random_case(rng, 3, False, damping, width) for _ in range(40)]
    floor = gains(cases, width, floor=True)
    assert (floor.status == 0).all()
    for case, gain in zip(cases, floor.value, strict=True):
        omega = case.grid(3 * case.omega.max())[1:]
        overlap = case.previous / case.present
        a = case.loop(omega, width) / (1 + overlap * np.exp(-1j * omega * case.period))
        with np.errstate(invalid="ignore"):
            height = np.nanmax(-a.real + np.sqrt(np.abs(overlap * a) ** 2 - a.imag**2), initial=0)
        assert 1 / gain == pytest.approx(height, rel=1e-3)
        assert 1 / gain >= height * (1 - 1e-6)


def test_a_search_finds_the_first_unstable_sliver(pytestconfig):
    """As a mode's frequency falls, lobes sweep past it. Every stable value before the limit has a gain margin."""
    rng = np.random.default_rng(3)
    cases = [
        random_case(rng, 2, False, False, True) for _ in range(600 if pytestconfig.getoption("--thorough") else 24)
    ]
    cases = [case.scaled(0.3 * case.least_gain(width=True)[0], width=True) for case in cases]

    def softened(x, cut):
        return cut._replace(modes=cut.modes._replace(omega=cut.modes.omega * x, stiffness=cut.modes.stiffness * x**3))

    def search(cut):
        limit = turning.parameter_limit(softened, 1.0, 0.1, cut)
        # Dense just before the limit, where the slivers are.
        end = jnp.where(jnp.isinf(limit.value), 0.1, limit.value)
        before = end + (1 - end) * np.geomspace(1e-7, 1, 500)
        margins = jax.vmap(lambda x: turning.width_limit(softened(x, cut)).value)(jnp.append(end, before))
        return limit, margins / cut.chip.present

    limit, margins = solve(lambda cuts: jax.lax.map(search, cuts), cases, batched=False)
    assert (limit.status == 0).all()
    np.testing.assert_allclose(margins[np.isfinite(limit.value), 0], 1, rtol=1e-5)
    assert (margins[:, 1:] > 1).all()
