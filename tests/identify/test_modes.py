import tomllib

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxchatter import ChatterWarning, InputError
from jaxchatter.identify import fit_modes
from jaxchatter.modal._resonances import Lines, Terms, jacobian
from jaxchatter.readers import Record
from tests.readers.files import real_file, receptance

F = np.arange(20.0, 2000, 2)
THREE = [(310, 0.04, 3e7), (820, 0.02, 1e7), (1450, 0.03, 4e7)]


def noisy(values, level, seed=0, relative=False):
    noise = np.random.default_rng(seed).standard_normal((len(values), 2)) @ [1, 1j]
    return values + level * noise * (abs(values) if relative else abs(values).max())


def assert_finds(fit, modes, frequency=2e-3, others=0.06):
    found = np.array([[each.value for each in mode] for mode in fit.modes])
    assert len(found) == len(modes)
    np.testing.assert_allclose(found[:, 0], np.array(modes)[:, 0], rtol=frequency)
    np.testing.assert_allclose(found[:, 1:], np.array(modes)[:, 1:], rtol=others)


def test_a_clean_frf_gives_its_modes_exactly():
    assert_finds(fit_modes((F, receptance(F, THREE))), THREE, 1e-7, 1e-6)


@pytest.mark.parametrize(
    ("modes", "level"),
    [
        pytest.param([(800, 0.02, 1e7), (824, 0.02, 1.5e7)], 0.003, id="closer than their bandwidth"),
        pytest.param([(700, 0.015, 1e7), (730, 0.02, 2e7), (765, 0.015, 1.5e7)], 0.005, id="three close"),
        pytest.param([(600, 0.03, 1e7), (1500, 0.01, 6e8)], 0.001, id="a weak one"),
        pytest.param([(500, 0.2, 1e7), (560, 0.01, 2e8)], 0.003, id="a sharp one on a broad one"),
        pytest.param([(900, 0.03, 1e7)], 0.05, id="heavy noise"),
        pytest.param([(901, 0.001, 1e8)], 0.001, id="barely resolved"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*narrower than the spacing")
def test_hard_cases(modes, level):
    assert_finds(fit_modes((F, noisy(receptance(F, modes), level))), modes)


def test_modes_outside_the_band_do_not_bias_those_in_it():
    values = receptance(F, [(8, 0.05, 1e6), *THREE, (2150, 0.02, 1e7), (6000, 0.02, 2e7)])
    assert_finds(fit_modes((F, noisy(values, 0.01, relative=True))), THREE, others=0.03)


@pytest.mark.filterwarnings("ignore:.*grows without bound")
@pytest.mark.parametrize(("unit", "order"), [("(m/s)/N", 1), ("(m/s^2)/N", 2)])
def test_mobility_and_accelerance_with_even_noise(unit, order):
    frequency = np.arange(0.0, 2000, 2)
    values = noisy(receptance(frequency, THREE) * (2j * np.pi * frequency) ** order, 0.003)
    assert_finds(fit_modes(Record("tap", "FRF", "frf", values, unit, frequency, "Hz")), THREE)


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (np.negative, "the sign is flipped"),
        (np.conj, "the sign of the phase is flipped"),
        (lambda values: values * np.exp(-2j * np.pi * F * 4e-5), "delay of (39.9|40|40.1) µs"),
        (lambda values: values + 3e-6 * (F == 100), "single lines stand out at 100 Hz"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*non-passive")
def test_faults_of_the_measurement_are_reported_and_undone(spoil, warning):
    with pytest.warns(ChatterWarning, match=warning):
        assert_finds(fit_modes((F, noisy(spoil(receptance(F, THREE)), 0.002))), THREE)


def test_intervals_cover_the_truth():
    frequency, mode = np.arange(700.0, 1100, 4), (900, 0.02, 1e7)
    fits = [fit_modes((frequency, noisy(receptance(frequency, [mode]), 0.02, seed))) for seed in range(60)]
    assert {len(fit.modes) for fit in fits} == {1}
    covered = [each.low <= true <= each.high for fit in fits for each, true in zip(fit.modes[0], mode, strict=True)]
    assert 0.9 <= np.mean(covered) < 1


def test_a_count_keeps_the_most_flexible_modes():
    with pytest.warns(ChatterWarning, match="% off the FRF"):
        fit = fit_modes((F, noisy(receptance(F, THREE), 0.002)), count=1)
    assert_finds(fit, THREE[1:2], others=0.1)
    table = tomllib.loads(fit.to_toml(direction="y"))["modes"]["y1"]
    assert table["direction"] == "y" and float(table["frequency"].removesuffix(" Hz")) == pytest.approx(820, abs=1)


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
def test_noise_holds_no_mode():
    with pytest.raises(InputError, match="no resonance stands out"):
        fit_modes((F, noisy(np.full(len(F), 1e-8), 0.3)))


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
def test_slaters_beam():
    fit = fit_modes(real_file("vibrationtesting/case1.mat"), unit="m/N", axis_unit="Hz", count=1)
    assert fit.modes[0].frequency.value == pytest.approx(212.09, abs=0.02)


def test_the_robot():
    with pytest.warns(ChatterWarning):
        fit = fit_modes(real_file("thu_robot_milling/FRF3y3y.txt"))
    assert not any("flipped" in each for each in fit.warnings)
    assert any("non-passive" in each and "from 1398" in each for each in fit.warnings)
    assert fit.curve_error < 0.1


def test_the_fit_keeps_to_one_blas_thread_and_gives_the_others_back(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    seen, solve = set(), np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda *arrays: (seen or seen.update(threads()), solve(*arrays))[1])
    with threadpool_limits(2, "blas"):
        before = threads()
        if before != {2}:
            pytest.skip("needs a BLAS whose threads can be set")
        fit_modes((F, receptance(F, THREE[:1])))
        assert (seen, threads()) == ({1}, before)


@pytest.mark.parametrize("phases", [[], [0.4]], ids=["real", "complex"])
def test_the_jacobian_is_the_slope_of_the_curve(phases):
    logs = np.array([[*np.log([natural, damping, 1 / stiffness]), *phases] for natural, damping, stiffness in THREE])
    terms, lines = Terms(logs, np.array([1e-8, 1e-4, 5e-5])), Lines(F, 0 * F, np.linspace(1, 2, len(F)))
    unknowns = np.append(logs, terms.residuals)
    steps = 1e-6 * np.append(np.ones(logs.size), terms.residuals)
    for row, step, move in zip(jacobian(terms, lines), steps, np.diag(steps), strict=True):
        above, below = (Terms(u[:-3].reshape(logs.shape), u[-3:])(F) for u in (unknowns + move, unknowns - move))
        expected = (above - below) / (2 * step) * lines.weight
        np.testing.assert_allclose(row.view(complex), expected, atol=1e-6 * abs(expected).max())


def test_a_strong_mode_outside_the_band_is_not_left_out_silently():
    with pytest.warns(ChatterWarning, match="much of the FRF comes from modes outside 20 to 1998 Hz"):
        fit_modes((F, noisy(receptance(F, [THREE[1], (2300, 0.02, 5e6)]), 0.001)))
