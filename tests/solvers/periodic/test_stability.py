from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxchatter.solvers import periodic
from jaxchatter.solvers.periodic import DelayEquation, Instability, Resolution
from jaxchatter.solvers.periodic._resolution import known_needs
from jaxchatter.solvers.periodic._series import series_stability
from jaxchatter.solvers.periodic._series_limit import choose_expansion
from jaxchatter.solvers.status import Status
from tests.solvers.periodic import dense
from tests.solvers.periodic.cuts import as_milling, as_turning, random_milling, slender, solved, stacked

PUBLISHED = Path(__file__).parents[3] / "sweeps/published"
MATHIEU_RADIUS = 0.35141726095


def mathieu(t, gain):
    present = jnp.array([[0, 1], [-3 - 0.2 * jnp.cos(t), -0.1]])
    return present, jnp.array([[0, 0], [gain, 0]]), 2 * np.pi


MATHIEU = DelayEquation(mathieu, 2 * np.pi, -0.15)


def test_random_cutters_up_to_sixty_cycles_a_tooth(request):
    random = np.random.default_rng(3)
    count = 200 if request.config.getoption("--thorough") else 15
    cuts = [random_milling(random, 3, 3, cycles) for cycles in np.geomspace(0.3, 60, count)]
    exact = [dense.milling(cut) for cut in cuts]
    found = solved(map(as_milling, cuts), frequency=True)
    np.testing.assert_allclose(found.multiplier.real, [reference.multiplier.real for reference in exact], atol=2e-4)
    np.testing.assert_allclose(found.spectral_radius, [reference.radius for reference in exact], rtol=1e-4)
    np.testing.assert_allclose(
        found.growth_rate, [np.log(reference.radius) / reference.period for reference in exact], atol=0.05
    )
    assert 0 < found.stable.sum() < count
    for reference, omega in zip(exact, found.omega, strict=True):
        harmonics, amplitudes = reference.harmonics()
        assert amplitudes[np.abs(harmonics / omega - 1) < 1e-3].max() > 0.98


def test_series_in_depth_for_random_cutters(request):
    random = np.random.default_rng(4)
    count = 400 if request.config.getoption("--thorough") else 24
    cuts = [random_milling(random, 5, 2, cycles, arcs=2) for cycles in np.geomspace(0.3, 12, count)]
    batch = stacked(map(as_milling, cuts))
    expansion = choose_expansion(known_needs(batch), 1e-3)
    found = jax.jit(jax.vmap(lambda cut: series_stability(cut, expansion, 1e-3)))
    exact = np.array([dense.milling(cut).radius for cut in cuts])
    result = found(batch)
    trusted = result.status == Status.TRUSTED
    assert trusted.mean() > 0.9
    np.testing.assert_allclose(result.spectral_radius[trusted], exact[trusted], rtol=2e-4)

    # Far beyond what it was sized for, it may give up, but it may not be wrong.
    harder = [cut | {"depth": 12 * cut["depth"], "speed": cut["speed"] / 3} for cut in cuts]
    result, exact = found(stacked(map(as_milling, harder))), np.array([dense.milling(cut).radius for cut in harder])
    trusted = result.status == Status.TRUSTED
    assert 0 < trusted.sum() < count
    np.testing.assert_allclose(result.spectral_radius[trusted], exact[trusted], rtol=1e-3)
    signs = jax.jit(jax.vmap(partial(series_stability, expansion=expansion, tolerance=1e-3, sign_alone=True)))
    result = signs(stacked(map(as_milling, harder)))
    assert (result.status[trusted] == Status.TRUSTED).all()
    np.testing.assert_array_equal(result.stable, (exact < 1) & (result.status == Status.TRUSTED))


def test_published_varying_delays():
    table = pd.read_csv(PUBLISHED / "sosd_varying_delay.csv")
    mode = {"omega": [1.0], "zeta": [0.05], "mass": [1.0], "angle": [0.0], "present": 1.0, "previous": -1.0}
    variation = {"rva": 0.1, "rvf": 0.1, "model": "delay"}
    found = solved(
        as_turning(mode | variation | {"speed": row.omega, "coefficient": row.k}) for row in table.itertuples()
    )
    np.testing.assert_allclose(found.spectral_radius, table.spectral_radius, rtol=1e-5)


def test_delayed_mathieu_equation():
    resolution = replace(periodic.choose_resolution(MATHIEU), elements=8)
    found = jax.jit(lambda equation: periodic.stability(equation, resolution))(MATHIEU)
    assert found.spectral_radius == pytest.approx(MATHIEU_RADIUS, rel=1e-8)
    assert found.stable


def test_the_limit_of_a_users_own_equation():
    limit = periodic.parameter_limit(lambda gain, _: DelayEquation(mathieu, 2 * np.pi, gain), 0.0, 2.0).value
    resolution = replace(periodic.choose_resolution(MATHIEU), elements=8)
    matrix = jax.jit(lambda gain: periodic.transition_matrix(DelayEquation(mathieu, 2 * np.pi, gain), resolution))
    radii = [np.abs(np.linalg.eigvals(matrix(share * limit))).max() for share in (0.0, 0.5, 0.9, 0.999, 1.001)]
    assert [radius < 1 for radius in radii] == [True] * 4 + [False]


def test_order_of_convergence_of_the_transition_matrix():
    cut = slender(5000, 1e-3, 1.0)
    exact, counts, errors = dense.milling(cut | {"care": 3}).radius, (8, 16), []
    for elements in counts:
        matrix = jax.jit(lambda cut, n=elements: periodic.transition_matrix(cut, Resolution(n, directions=1)))
        errors.append(abs(np.abs(np.linalg.eigvals(matrix(as_milling(cut)))).max() / exact - 1))
    assert 14 < np.log2(errors[0] / errors[1]) < 17


def test_float32_kinds_of_instability_and_flags():
    cuts = [slender(18000, 2e-3, 0.05), slender(22000, 2e-3, 0.05), slender(14000, 1e-3, 1.0)]
    cuts += [cuts[2] | {"radial": -6e9}, slender(500, 1e-3, 1.0), cuts[0] | {"mass": [-1.0]}]
    found = solved(map(as_milling, cuts), Resolution(8, directions=1), dtype="float32")
    exact = np.array([dense.milling(cut).multiplier for cut in cuts[:4]])
    assert found.spectral_radius.dtype == np.float32
    np.testing.assert_allclose(found.spectral_radius[:4], np.abs(exact), rtol=1e-3)
    kinds = np.select([abs(exact) < 1, exact.imag != 0, exact.real < 0], list(Instability)[:3], Instability.FOLD)
    assert list(found.instability[:4]) == list(kinds)
    assert {Instability.NONE, Instability.HOPF, Instability.PERIOD_DOUBLING} <= set(kinds)
    assert list(found.status[4:]) == [Status.NOT_CONVERGED, Status.OUTSIDE_MODEL]
    assert np.isnan(found.spectral_radius[4:]).all()
    assert not found.stable[4:].any()


def test_a_traced_system_needs_a_resolution():
    with pytest.raises(ValueError, match="choose_resolution"):
        jax.jit(periodic.stability)(MATHIEU)
