"""Against dense scans of the characteristic equation."""

from functools import partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxchatter.physics.chip import Chip
from jaxchatter.physics.modes import Frf, Modes
from jaxchatter.physics.turning import Turning
from jaxchatter.solvers import measured
from jaxchatter.solvers.measured._response import interpolated

OMEGA = 2 * np.pi * np.arange(1.0, 3000)
NO_MODES = Modes(*[np.zeros(0)] * 4)


def random_cuts(count, seed):
    """Three modes, often close, in any direction, from 600 to 60,000 rpm, with and without process damping."""
    rng = np.random.default_rng(seed)
    omega = 2 * np.pi * rng.uniform(500, 1200, (count, 1)) * (1 + rng.uniform(-0.3, 0.3, (count, 3)) ** 3 * 10)
    angle = rng.uniform(-1.5, 1.5, (count, 3))
    angle[:, 1] = angle[:, 0]
    modes = Modes(omega, rng.uniform(0.02, 0.06, (count, 3)), rng.uniform(5e6, 5e7, (count, 3)), angle)
    ones = np.ones(count)
    speed = np.exp(rng.uniform(np.log(60), np.log(6000), count))
    damping = rng.uniform(0, 3e5, count) * (rng.random(count) < 0.6)
    return Turning(
        modes, Chip(1e-3 * ones, -1e-3 * ones), 2e9 * ones, speed, rng.uniform(0, 1.4, count), ones / 20, damping
    )


def as_measured(solver, cut):
    """The first two modes become an FRF, and the third stays."""
    modes = cut.modes
    ratio = OMEGA[:, None] / modes.omega[:2]
    receptance = jnp.sum(1 / (modes.stiffness[:2] * (1 - ratio**2 + 2j * modes.damping_ratio[:2] * ratio)), 1)
    return solver(cut._replace(modes=jax.tree.map(lambda x: x[2:], modes)), [Frf(OMEGA, receptance, modes.angle[0])])


def scanned(cut, width):
    """The least width at which the modes chatter, and the unstable roots at `width`, from a dense scan."""
    s = 1j * np.append(np.linspace(1e-3, OMEGA[-1], 60_000), np.geomspace(OMEGA[-1], 1e8, 300))
    modes, ratio = cut.modes, s[:, None] / cut.modes.omega
    g = np.cos(modes.angle) / (modes.stiffness * (ratio**2 + 2 * modes.damping_ratio * ratio + 1))
    loop = cut.coefficient * (g @ np.cos(cut.force_angle - modes.angle)) * (1 - np.exp(-2 * np.pi * s / cut.speed))
    loop += s * cut.process_damping / (cut.speed * cut.workpiece_diameter / 2) * (g @ np.cos(modes.angle))
    phase = np.unwrap(np.angle(1 + width * loop))
    return first_gain(loop[:60_000]), round((phase[0] - phase[-1]) / np.pi)


def first_gain(loop):
    at = np.flatnonzero(loop.imag[1:] * loop.imag[:-1] < 0)
    real = loop.real[at] - np.diff(loop.real)[at] * loop.imag[at] / np.diff(loop.imag)[at]
    return -1 / real.min() if real.min(initial=0) < 0 else np.inf


def test_limits_and_counts_are_those_of_the_modes():
    cuts = random_cuts(60, 0)
    limit = jax.jit(jax.vmap(partial(as_measured, measured.width_limit)))(cuts)
    factors = np.random.default_rng(1).choice([0.5, 0.995, 1.005, 2, 5], 60)
    widths = np.minimum(limit.value, 0.01) * factors
    count = jax.jit(jax.vmap(partial(as_measured, measured.count_unstable_roots)))(
        cuts._replace(chip=Chip(widths, -widths))
    )
    assert not np.any(limit.status) and not np.any(count.status)
    limits, counts = np.transpose([scanned(jax.tree.map(itemgetter(i), cuts), widths[i]) for i in range(60)])
    assert 40 < np.sum(limits < 0.05) < 60 and counts.max() > 10
    np.testing.assert_allclose(np.minimum(limit.value, 0.05), np.minimum(limits, 0.05), rtol=2e-4)
    np.testing.assert_array_equal(count.count, counts)


BAND = OMEGA[500:1100:2]
solve_band = jax.jit(lambda cut, receptance: measured.coefficient_limit(cut, [Frf(BAND, receptance, 0.0)]))


def test_a_round_nose_digs_in_where_its_mode_faces_away():
    cut = Turning(NO_MODES, Chip(8.4e-4, -0.4e-4), 1.0, 1e7, force_angle=np.pi)
    limit = solve_band(cut, 1e-7 / (1 - (BAND / 1e6) ** 2 + 1.8j * BAND / 1e6))
    assert limit.value == pytest.approx(1e7 / 8e-4, rel=1e-4)
    assert limit.omega < 1e-3


def test_no_crossing_of_a_noisy_frf_is_missed():
    noise = 0.01 * np.random.default_rng(2).standard_normal((len(BAND), 2)) @ [1, 1j]
    receptance = 1e-7 / (1 - (BAND / 5000) ** 2 + 0.06j * BAND / 5000) * (1 + noise)
    dense = np.linspace(BAND[0], BAND[-1], 100_000)
    between = np.asarray(jax.jit(interpolated)(Frf(BAND, receptance, 0.0), dense))
    for speed in np.geomspace(20, 3000, 24).tolist():
        limit = solve_band(Turning(NO_MODES, Chip(1e-3, -1e-3), 1.0, speed), receptance)
        loop = 1e-3 * between * (1 - np.exp(-2j * np.pi * dense / speed))
        assert limit.value == pytest.approx(first_gain(loop), rel=1e-3)
        assert abs(1 + limit.value * np.interp(limit.omega, dense, loop)) < 1e-3


def test_it_lowers_for_a_gpu():
    cut = jax.tree.map(lambda x: x[0], random_cuts(1, 0))
    solve = jax.jit(partial(as_measured, measured.width_limit))
    assert "custom_call" not in solve.trace(cut).lower(lowering_platforms=("cuda",)).as_text()
