"""Complex residues and cross terms in the solvers that work along the frequency axis, against brute force."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

from jaxchatter.physics.chip import straight_edge
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.nonlinear import Nonlinear
from jaxchatter.physics.process import Process
from jaxchatter.physics.structure import Structure
from jaxchatter.physics.turning import Turning
from jaxchatter.solvers import harmonic_balance, iteration, measured, perturbation, root_locus, simulation, turning
from jaxchatter.solvers.status import Status
from tests.solvers.test_turning import cut_of, gains, solve
from tests.solvers.turning_oracle import Case, random_case

# poles, wear, process damping, and whether the limit is a straight edge's width
KINDS = [(2, True, False, False), (3, False, True, False), (7, False, True, True)]


@pytest.fixture(params=KINDS, ids=lambda kind: "-".join(map(str, map(int, kind))))
def sample(request, pytestconfig):
    """Residues are turned a little or by any angle, and half of the structures have cross terms."""
    rng, count = np.random.default_rng(list(map(int, request.param))), request.param[0]
    cases = []
    for _ in range(300 if pytestconfig.getoption("--thorough") else 24):
        case = random_case(rng, *request.param)
        phase = rng.uniform(-1, 1, count) * rng.choice([0.05, 0.5, np.pi])
        pushed = case.angle + rng.uniform(-2, 2, count) * rng.choice([0, 1])
        cases.append(replace(case, phase=phase, pushed=pushed, speed=max(case.speed, 30.0)))
    return cases, request.param[3]


def damping_at_infinity(case):
    weights = np.cos(case.angle) * np.cos(case.pushed)
    return case.damping * case.present / case.velocity * np.sum(2 * case.residues.real * weights)


@pytest.mark.parametrize("solver", ["exact", "measured"])
def test_no_crossing_is_missed(sample, solver):
    cases, width = sample
    if solver == "exact":
        limit, tolerance = gains(cases, width), 1e-7
    else:
        limit = solve(partial(measured.width_limit if width else measured.coefficient_limit, frfs=()), cases)
        limit = limit._replace(value=limit.value / [case.present if width else case.coefficient for case in cases])
        tolerance = 2e-4
    assert np.mean(limit.status == 0) > 0.7
    for case, gain, omega, status in zip(cases, limit.value, limit.omega, limit.status, strict=True):
        scanned = case.least_gain(width)[0]
        if status != 0:  # only where the damping itself makes the cut unstable before any crossing
            assert damping_at_infinity(case) * scanned < -0.9 if width else case.scaled(0, width).roots_right_of(), case
            continue
        assert gain <= scanned * (1 + tolerance), case
        assert case.scaled(min(0.99 * gain, 10), width).roots_right_of() == 0, case
        if np.isfinite(gain):
            assert abs(1 + gain * case.loop(omega, width)) < 10 * tolerance, case


def test_roots_are_counted_and_the_dominant_one_is_found(sample):
    cases = [case for case in sample[0] if damping_at_infinity(case) > -1]
    count, root = solve(lambda cut: (turning.count_unstable_roots(cut), turning.dominant_root(cut)), cases)
    assert not count.status.any() and not root.status.any()
    assert count.count.tolist() == [case.roots_right_of() for case in cases]
    for case, growth in zip(cases, root.growth_rate, strict=True):
        margin = 1e-5 * (abs(growth) + min(1 / case.period, (case.zeta * case.omega).min()))
        assert case.roots_right_of(growth + margin) == 0 < case.roots_right_of(growth - margin), case


def with_absorber(damper):
    """A 2 kg tool at 500 Hz with a 0.1 kg absorber, as a case whose residues come from the state matrix."""
    mass, spring, link = np.array([2.0, 0.1]), 2e7, np.array([[1, -1], [-1, 1]])
    stiffness, damping = np.diag([spring, 0]) + 9e5 * link, np.diag([100.0, 0]) + damper * link
    state = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness / mass[:, None], -damping / mass[:, None]]])
    poles, shapes = np.linalg.eig(state)
    residues = (shapes[0] * np.linalg.inv(shapes)[:, 2] / mass[0])[poles.imag > 0]
    poles = poles[poles.imag > 0]
    omega, turned = np.abs(poles), residues * 2j * poles.imag
    modal = omega, -poles.real / omega, omega**2 / np.abs(turned), np.zeros(2)
    return Case(*modal, 0.3, 1e-3, -1e-3, 2e9, 300.0, 0.05, 2e5, phase=np.angle(turned), pushed=np.zeros(2))


def test_an_absorber_has_its_limit_its_floor_and_their_slopes():
    case = with_absorber(80.0)
    cut = cut_of(case)

    def limits(cut):
        search = turning.parameter_limit(lambda x, cut: cut._replace(chip=straight_edge(x)), 1e-4, 0.02, cut)
        return turning.width_limit(cut).value, search.value, turning.width_limit(cut, floor=True).value

    change = jax.tree.map(np.zeros_like, cut)
    higher, lower = (with_absorber(80.0 + step) for step in (1e-3, -1e-3))
    change = change._replace(modes=jax.tree.map(lambda a, b: a - b, cut_of(higher).modes, cut_of(lower).modes))
    (gain, search, floor), slopes = jax.jit(partial(jax.jvp, limits))((cut,), (change,))
    assert [gain, search] == pytest.approx([1e-3 * case.least_gain(True)[0]] * 2, rel=1e-8)
    slope = 1e-3 * (higher.least_gain(True)[0] - lower.least_gain(True)[0])
    assert slopes[:2] == pytest.approx([slope] * 2, rel=1e-5)
    dense_lobes = replace(case, speed=case.speed / 500, diameter=case.diameter * 500)
    assert floor == pytest.approx(1e-3 * dense_lobes.least_gain(True)[0], rel=1e-5)
    # At a low speed the damping wins at any width, which takes a proof up to infinite frequency.
    slow = replace(case, damping=2e7)
    assert jax.jit(turning.width_limit)(cut_of(slow)).value == slow.least_gain(True)[0] == np.inf


def test_a_growing_pole_is_flagged():
    cut = Turning(
        Structure.from_poles(np.array([50 + 3000j]), np.array([-1e-4j]), np.zeros(1)), straight_edge(1e-4), 1e9, 300.0
    )
    assert not turning.count_unstable_roots(cut).stable
    assert jax.jit(turning.width_limit)(cut).status == Status.NOT_CONVERGED
    assert jax.jit(measured.width_limit)(cut, ()).status == Status.NOT_CONVERGED


@pytest.mark.parametrize(
    "solver",
    [
        iteration.iterated_width,
        perturbation.perturbed_limit,
        root_locus.locus_limit,
        lambda cut: harmonic_balance.limit_cycle(cut, Nonlinear(), 0.0),
        lambda cut: simulation.mesh_for(Process(cut)),
    ],
)
def test_the_other_solvers_ask_for_real_modes(solver):
    structure = Structure.of(Modes(*np.array([[3000.0], [0.03], [2e7], [0.0]])))
    with pytest.raises(TypeError, match="real Modes"):
        solver(Turning(structure, straight_edge(1e-3), 2e9, 300.0))
