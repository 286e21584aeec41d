import tomllib

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxchatter import ChatterWarning, InputError
from jaxchatter.readers import Record
from jaxchatter.signals import fit_modes
from jaxchatter.signals.taps._resonances import Lines, Resonances, jacobian
from tests.readers.files import SAVED_AGAIN, real_file, receptance, saved
from tests.signals.taps import FILES, turned

F = np.arange(20.0, 2000, 2)
THREE = [(310, 0.04, 3e7), (820, 0.02, 1e7), (1450, 0.03, 4e7)]


def noisy(values, level, seed=0, relative=False):
    noise = np.random.default_rng(seed).standard_normal((len(values), 2)) @ [1, 1j]
    return values + level * noise * (abs(values) if relative else abs(values).max())


def assert_finds(fit, modes, frequency=2e-3, others=0.06):
    found = np.array([[estimate.value for estimate in mode] for mode in fit.modes])
    assert len(found) == len(modes) and fit.is_complex == (len(modes[0]) == 4)
    if fit.is_complex:
        np.testing.assert_allclose([phase.value for phase in fit.phases], np.array(modes)[:, 3], atol=60 * others)
    np.testing.assert_allclose(found[:, 0], np.array(modes)[:, 0], rtol=frequency)
    np.testing.assert_allclose(found[:, 1:], np.array(modes)[:, 1:3], rtol=others)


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
        (lambda values: values * np.exp(2j * np.pi * F * 3e-5), "delay of -(29.9|30|30.1) µs"),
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
    covered = [
        estimate.low <= true <= estimate.high for fit in fits for estimate, true in zip(fit.modes[0], mode, strict=True)
    ]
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
    found = fit_modes(real_file("vibrationtesting/case1.mat"), unit="m/N", axis_unit="Hz")
    assert min(found.modes, key=lambda mode: abs(mode.stiffness.value)).frequency.value == pytest.approx(
        212.09, abs=0.1
    )
    assert found.error < 0.2
    assert any("coherence is under" in text for text in fit.warnings)  # it is 0.3 at the peak


def test_the_robot():
    with pytest.warns(ChatterWarning):
        fit = fit_modes(real_file("thu_robot_milling/FRF3y3y.txt"))
    assert not any("flipped" in text for text in fit.warnings)
    assert any("non-passive" in text and "from 1398" in text for text in fit.warnings)
    assert fit.curve_error < 0.1 and fit.error < 0.2


def test_the_fit_keeps_to_one_blas_thread_and_gives_the_others_back(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, solve = set(), np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda *arrays: (seen or seen.update(threads()), solve(*arrays))[1])
    with threadpool_limits(2, "blas"):
        before = threads()
        if before != {2}:
            pytest.skip("needs a BLAS whose threads can be set")
        fit_modes((F, receptance(F, THREE[:1])))
        assert (seen, threads()) == ({1}, before)


@pytest.mark.parametrize(("form", "heights"), [("positive", [4, 25, 4]), ("complex", [4, 2, 25, -9, 4, 6])])
def test_the_jacobian_is_the_slope_of_the_curve(form, heights):
    def terms(u):
        return Resonances(u[:6].reshape(3, 2), form, u[6], u[7:])

    unknowns = np.concatenate([np.log(THREE)[:, :2].ravel(), [5e-5], 1e-7 * np.array(heights), [1e-8, 1e-4]])
    lines, steps = Lines(F, 0 * F, np.linspace(1, 2, len(F)), 30.0), 1e-6 * np.append(np.ones(6), unknowns[6:])
    for row, step, move in zip(jacobian(terms(unknowns), lines), steps, np.diag(steps), strict=True):
        expected = (terms(unknowns + move)(lines.at) - terms(unknowns - move)(lines.at)) / (2 * step) * lines.weight
        np.testing.assert_allclose(row.view(complex), expected, atol=1e-6 * abs(expected).max())


def test_a_strong_mode_outside_the_band_is_not_left_out_silently():
    with pytest.warns(ChatterWarning, match=r"a flexibility of 5e\+06 N/m from modes above 1998 Hz"):
        fit = fit_modes((F, noisy(receptance(F, [THREE[1], (2300, 0.02, 5e6)]), 0.001)))
    (bound,) = tomllib.loads(fit.to_toml())["unmeasured"].values()
    assert 0.01 < bound["damping_ratio"] < 0.02 and fit.to_dict()["unmeasured"][0]["cause"] == "above"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_noisy_mode_that_is_narrower_than_the_lines_is_one_mode(sign):
    frequency, real, imaginary, coherence = np.loadtxt(FILES / "sharp_mode.csv", delimiter=",", skiprows=1).T
    record = Record("tap", "FRF", "frf", sign * (real + 1j * imaginary), "m/N", frequency, "Hz", coherence=coherence)
    with pytest.warns(ChatterWarning):
        fit = fit_modes(record)
    (mode,) = fit.modes
    assert mode.frequency.low < 143.3 < mode.frequency.high < mode.frequency.low + 1
    assert any("flipped" in text for text in fit.warnings) == (sign < 0)


@SAVED_AGAIN
def test_the_sharp_mode_saved_again(tmp_path, change, encoding):
    with pytest.warns(ChatterWarning):
        (mode,) = fit_modes(saved(FILES / "sharp_mode.csv", tmp_path, change, encoding)).modes
    assert mode.frequency.value == pytest.approx(143.3, abs=0.25)  # half the spacing of the lines


COMPLEX = [(310, 0.04, 3e7, 25), (820, 0.02, 1e7, -30), (850, 0.03, 2e7, 45), (1450, 0.03, 4e7, -10)]


@pytest.mark.filterwarnings("ignore:.*non-passive")
class TestComplexModes:
    def test_two_from_a_file(self):
        fit = fit_modes(FILES / "complex_modes.csv")
        found = [(mode.frequency.value, mode.damping_ratio.value) for mode in fit.modes]
        np.testing.assert_allclose(found, [(500, 0.1), (1500, 0.03)], rtol=1e-5)
        assert fit.is_complex and fit.to_dict()["delay"] == 0 and fit.error < 1e-3

    @pytest.mark.parametrize(("level", "tolerance"), [(0, 1e-5), (0.002, 0.04)])
    def test_they_come_back(self, level, tolerance):
        assert_finds(fit_modes((F, noisy(turned(F, COMPLEX), level))), COMPLEX, tolerance / 20, tolerance)

    def test_a_delay_that_the_data_cannot_tell_from_phases_stays_in_them(self):
        fit = fit_modes((F, noisy(turned(F, COMPLEX) * np.exp(-2j * np.pi * F * 5e-5), 0.002)))
        assert_finds(fit, [(*mode[:3], mode[3] - 360 * 5e-5 * mode[0]) for mode in COMPLEX])
        assert fit.to_dict()["delay"] == 0

    def test_intervals_cover_the_truth(self):
        frequency, mode = np.arange(700.0, 1100, 4), (900, 0.02, 1e7, 30)
        fits = [fit_modes((frequency, noisy(turned(frequency, [mode]), 0.01, seed))) for seed in range(20)]
        pairs = [pair for fit in fits for pair in zip([*fit.modes[0], *fit.phases], mode, strict=True)]
        assert 0.88 <= np.mean([estimate.low <= true <= estimate.high for estimate, true in pairs]) < 1

    @pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
    def test_real_ones_can_be_asked_for(self):
        fit = fit_modes(FILES / "complex_modes.csv", real=True, count=2)
        assert not fit.is_complex and "phase" not in fit.to_toml()
        assert [mode.frequency.value for mode in fit.modes] == pytest.approx([500, 1500], abs=50)  # the half width


@pytest.mark.parametrize("modes", [[(600, 0.03, -2e7)], [(600, 0.03, 2e7), (900, 0.02, -3e7)]])
@pytest.mark.filterwarnings("error")
def test_a_cross_frf_keeps_its_sign(modes):
    fit = fit_modes((F, noisy(receptance(F, modes), 0.002)), cross=True)
    assert_finds(fit, modes)
    *_, last = tomllib.loads(fit.to_toml(direction="xy"))["modes"].values()
    assert last["direction"] == "xy" and last["phase"] == "180 deg" and float(last["stiffness"][:-4]) > 0


def test_many_lines_are_thinned_for_the_search_alone():
    frequency, modes = np.arange(20.0, 3000, 0.125), [(310, 0.001, 3e8), *THREE[1:]]
    assert_finds(fit_modes((frequency, noisy(receptance(frequency, modes), 0.005))), modes, others=0.01)


def test_lines_of_poor_coherence_count_less():
    bad = np.exp(-(((F - 1150) / 40) ** 4))
    values = noisy(receptance(F, THREE) + bad * receptance(F, [(1150, 0.015, 2e7)]), 0.001)
    with pytest.warns(ChatterWarning, match="the coherence is under 0.75 where the FRF is large, from 11"):
        fit = fit_modes(Record("tap", "FRF", "frf", values, "m/N", F, "Hz", coherence=1 - 0.9 * bad**0.25))
    assert_finds(fit, THREE)


@pytest.mark.parametrize(("scale", "said"), [(1e6, "7"), (1e3, "7e.03"), (1e-3, "7e.09")])
def test_a_stiffness_that_no_machine_has(scale, said):
    with pytest.warns(ChatterWarning, match=f"a stiffness of about {said} N/m.*Check its unit"):
        fit_modes((F, scale * receptance(F, [(600, 0.03, 7e6)])))
