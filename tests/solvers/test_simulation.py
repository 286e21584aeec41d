import ast
from operator import itemgetter
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from jaxchatter.physics.chip import Chip
from jaxchatter.physics.milling import Cutter, Milling
from jaxchatter.physics.nonlinear import Cubic, Nonlinear
from jaxchatter.physics.process import Nose, Process
from jaxchatter.physics.spindle import Variation
from jaxchatter.physics.turning import Turning
from jaxchatter.physics.wear import Wear
from jaxchatter.solvers import simulation
from jaxchatter.solvers.harmonic_balance import limit_cycle
from jaxchatter.solvers.iteration import iterated_width
from jaxchatter.solvers.perturbation import perturbed_limit
from jaxchatter.solvers.root_locus import locus_limit
from jaxchatter.solvers.simulation import Mesh, mesh_for, simulate, simulated_stability
from jaxchatter.solvers.status import Status
from tests.solvers.park import BAR, GROOVING_TOOL, RPM, modes, straight
from tests.solvers.periodic import dense
from tests.solvers.periodic.cuts import as_milling, slender, stacked

ROOT = Path(__file__).parents[2]
judge = jax.jit(jax.vmap(simulated_stability, (0, None)), static_argnums=1)


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def verdicts(processes):
    found = jax.device_get(judge(stacked(processes), mesh_for(*processes)))
    return [jax.tree.map(itemgetter(row), found) for row in range(len(processes))]


def assert_brackets(process_at, limits):
    """Stable at 0.95 and unstable at 1.05 times each limit, which is the last entry of its row."""
    found = verdicts([process_at(*row[:-1], row[-1] * factor) for row in limits for factor in (0.95, 1.05)])
    assert [int(verdict.status) for verdict in found] == [Status.TRUSTED] * len(found)
    assert [bool(verdict.stable) for verdict in found] == [True, False] * len(limits)


def test_turning_with_four_modes_and_process_damping():
    flexure = modes(
        (703, 0.0721, 37.1e6, 90), (303, 0.0623, 8e6, 0), (405, 0.0901, 9.6e6, 0), (1433, 0.0168, 18.8e6, 0)
    )
    others = {"force_angle": np.radians(55), "workpiece_diameter": 0.087, "process_damping": 1.3e5}
    limits = reference("flexure").values[[2, 7], :2]
    assert_brackets(lambda rpm, width: Process(straight(flexure, rpm, width, 1343e6, **others)), limits)


def test_turning_with_wear():
    def process(land, rpm, coefficient):
        return Process(
            straight(GROOVING_TOOL, rpm, 0.508e-3, coefficient, workpiece_diameter=0.0412, wear=Wear(land, 0.5))
        )

    assert_brackets(process, reference("facing_wear").values[:, :3])


def test_milling():
    tool = modes((922, 0.011, 0.03993 * (2 * np.pi * 922) ** 2, 0))
    cutter, arc = Cutter(np.full(2, np.pi), 0.01), np.array([[np.arccos(-0.9), np.pi]])
    limits = reference("milling_limit").query("limit < 1").values[:, :2]
    assert_brackets(lambda rpm, depth: Process(Milling(tool, cutter, arc, depth, 6e8, 2e8, rpm * RPM)), limits)


def test_milling_with_unlike_helices():
    """The limit is the dense solver's. With the mean helix on both teeth it would be another."""
    cut = slender(9000, 1e-3, 0.5) | {"helix": np.radians([10, 60]), "diameter": 0.012, "zeta": [0.04]}
    limit = brentq(lambda depth: dense.milling(cut | {"depth": depth}).radius - 1, 5e-4, 1e-2, rtol=1e-3)
    assert abs(dense.milling(cut | {"depth": limit, "helix": np.radians(35)}).radius - 1) > 0.05
    assert_brackets(lambda depth: Process(as_milling(cut | {"depth": depth})), [[limit]])


def face_mill(rpm, depth):
    fixture, half = modes((210, 0.03, 1.895 * (2 * np.pi * 210) ** 2, 90)), np.arcsin(75 / 101.6)
    cutter, arc = Cutter(np.full(8, np.pi / 4), 0.1016), np.pi / 2 + np.array([[-half, half]])
    return Milling(fixture, cutter, arc, depth, 8e8, 2.4e8, rpm * RPM, variation=Variation(0.1, 0.5))


def test_milling_at_varying_speed():
    # The limits of `face_mill_varying_speed`, from `solvers.periodic`.
    limits = [(1000.0, 4.247e-3), (2000.0, 2.573e-3), (3500.0, 2.349e-3)]
    assert_brackets(lambda rpm, depth: Process(face_mill(rpm, depth)), limits)


def test_a_linearly_stable_cut_can_chatter_once_the_teeth_leave_it():
    cuts = [(500.0, 0.95 * 7.037e-3), (1000.0, 0.95 * 4.247e-3), (1000.0, 1e-3)]
    found = verdicts([Process(face_mill(rpm, depth), 0.6 / (8 * rpm), loss_of_contact=True) for rpm, depth in cuts])
    assert all(verdict.status == Status.TRUSTED and verdict.growth_rate < 0 for verdict in found)
    assert [bool(verdict.stable) for verdict in found] == [False, False, True]


def test_limit_cycles_have_the_amplitude_of_the_harmonic_balance():
    terms, side = Nonlinear(Cubic(-2e3, -21e6), Cubic(-7.8e3, -229e6)), np.sin(np.radians(132)) / 2
    cycles = reference("limit_cycle").values[[7, 9, 10, 11]]
    found = verdicts([Process(straight(BAR, rpm, 0.127e-3, k * side), nonlinear=terms) for _, rpm, k in cycles])
    np.testing.assert_allclose([verdict.amplitude for verdict in found], cycles[:, 0], rtol=0.1)
    assert not any(verdict.stable for verdict in found)


def plain_amplitude(cut, feed, revolutions=300, steps=1000):
    """The textbook scheme: small steps, and a record of the deepest that the tool has been."""
    omega, zeta, stiffness = (float(field[0]) for field in cut.modes[:3])
    dt, gain = 2 * np.pi / cut.speed / steps, float(cut.coefficient * cut.chip.present / stiffness)
    surface, y, velocity, path = [0.0] * steps, 0.0, 0.0, []
    for step in range(revolutions * steps):
        chip = feed + y - surface[step % steps]
        surface[step % steps] = y if chip > 0 else surface[step % steps] - feed
        drag = zeta * omega * dt
        velocity = (velocity * (1 - drag) - dt * omega**2 * (y + gain * max(chip, 0))) / (1 + drag)
        y += dt * velocity
        path.append(y)
    return np.ptp(path[-20 * steps :]) / 2


def test_leaving_the_cut_bounds_the_chatter():
    cuts = [straight(GROOVING_TOOL, 1850.0, width, 1940e6) for width in (0.3e-3, 0.4e-3, 0.7e-3)]
    calm, *chattering = verdicts([Process(cut, 5e-5, loss_of_contact=True) for cut in cuts])
    assert calm.stable and calm.amplitude == 0 and calm.contact_loss == 0
    for cut, found in zip(cuts[1:], chattering, strict=True):
        assert not found.stable and 0.1 < found.contact_loss < 0.6
        assert found.amplitude == pytest.approx(plain_amplitude(cut, 5e-5), rel=0.03)


def test_a_round_nose_settles_at_its_steady_force_and_deflection():
    radius, depth, feed = 5e-4, 2e-5, 5e-5
    half = np.sqrt(2 * radius * depth - depth**2)
    cut = Turning(GROOVING_TOOL, Chip(feed / 2 + half, feed / 2 - half), 1e9, 1850 * RPM)
    process = Process(cut, feed, nose=Nose(radius, depth), loss_of_contact=True)
    mesh = Mesh(512, aligned=True)
    trace = jax.jit(simulate, static_argnums=(1, 2))(process, mesh, 8192)
    z = np.linspace(-feed / 2, feed / 2, 10001)
    force = 1e9 * np.trapezoid(depth - z**2 / (2 * radius - depth), z)
    np.testing.assert_allclose([trace.force[-1, 0], trace.displacement[-1, 0]], [-force, -force / 5.6e6], rtol=1e-6)

    too_slow = Process(cut._replace(speed=100 * RPM), feed, nose=Nose(radius, depth), loss_of_contact=True)
    trace = jax.jit(simulate, static_argnums=(1, 2))(too_slow, mesh, 8192)
    assert trace.status == Status.NOT_CONVERGED and np.isnan(trace.displacement).all()


def test_every_kernel_lowers_for_a_gpu():
    cut = straight(BAR, 900.0)
    kernels = (
        lambda cut: simulated_stability(Process(cut, 1e-4, loss_of_contact=True), Mesh(1024)),
        lambda cut: limit_cycle(cut, Nonlinear(), 1e-6),
        iterated_width,
        locus_limit,
        perturbed_limit,
    )
    for kernel in kernels:
        assert "callback" not in jax.jit(kernel).trace(cut).lower(lowering_platforms=("cuda",)).as_text()


def test_it_shares_no_code_with_the_solvers_that_it_checks():
    for path in Path(simulation.__file__).parent.glob("*.py"):
        imports = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        solvers = {name.split(".")[2] for name in imports if name.startswith("jaxchatter.solvers.")}
        assert solvers <= {"simulation", "status"}
