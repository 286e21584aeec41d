import json

import numpy as np
import pytest
from click.testing import CliRunner

from jaxchatter import ChatterWarning, InputError
from jaxchatter.cli import main
from jaxchatter.readers import Record
from jaxchatter.signals import fit_modes
from tests.readers.files import receptance
from tests.signals.taps import FILES, save_tap, tap
from tests.signals.test_modes import assert_finds

MODES = [(420, 0.03, 2e7), (1150, 0.02, 8e6)]
TIMES = [0.05, 0.4, 0.83, 1.2, 1.62]


def fitted(time, force, motion, unit="m/s^2"):
    hammer = Record("tap", "hammer", "time", force, "N", time, "s")
    return fit_modes((hammer, Record("tap", "sensor", "time", motion, unit, time, "s")))


@pytest.mark.filterwarnings("error")
def test_one_hit_from_a_file():
    fit = fit_modes(FILES.parents[1] / "readers" / "samples" / "raw_hit.csv")
    assert_finds(fit, [(600, 0.03, 7e6)], 1e-4, 1e-3)
    assert fit.coherence is None and len(fit.hits) == 1


@pytest.mark.parametrize(("unit", "order", "scale"), [("g", 2, 1 / 9.80665), ("mm/s", 1, 1e3), ("um", 0, 1e6)])
@pytest.mark.filterwarnings("error")
def test_noisy_hits_with_offsets_are_averaged(unit, order, scale):
    time, force, motion = tap(MODES, TIMES, 2, noise=0.002, order=order)
    fit = fitted(time, force + 7, scale * (motion + 0.1 * motion.max()), unit)
    assert_finds(fit, MODES, others=0.02)
    assert [time for time, _ in fit.hits] == pytest.approx(TIMES, abs=1e-3)
    assert np.interp(1150, fit.frequency, fit.coherence) > 0.999 > np.interp(150, fit.frequency, fit.coherence) - 1e-3


def test_the_window_is_taken_out_of_the_damping_and_of_the_frf():
    modes = [(420, 0.004, 2e7), (1150, 0.002, 8e6)]
    fit = fitted(*tap(modes, [0.01], 0.2, noise=1e-4))
    assert_finds(fit, modes, 1e-4, 0.02)
    true = receptance(fit.frequency, modes)
    assert abs(fit.receptance - true)[fit.frequency > 100].max() < 0.02 * abs(true).max()


@pytest.mark.parametrize("gap", [0.002, 0.012, 0.09])
def test_a_double_hit_is_rejected(gap):
    signals = tap(MODES, [*TIMES, 0.4 + gap], 2, [200, 220, 180, 210, 190, 40], noise=0.001)
    with pytest.warns(ChatterWarning, match="1 of 5 hits are rejected: a double hit at 0.400"):
        assert_finds(fitted(*signals), MODES, others=0.02)


@pytest.mark.parametrize(("channel", "name"), [(1, "hammer"), (2, "response")])
def test_an_overload_is_rejected(channel, name):
    signals = list(tap(MODES, TIMES, 2, [200, 220, 600, 210, 190], noise=0.001))
    signals[channel] = np.clip(signals[channel], *np.array([-0.5, 0.5]) * abs(signals[channel]).max())
    with pytest.warns(ChatterWarning, match=f"1 of 5 hits are rejected: an overload of the {name} at 0.83"):
        assert_finds(fitted(*signals), MODES, others=0.02)


def test_a_glancing_hit_and_one_at_the_very_end_are_rejected():
    time, force, motion = tap(MODES, TIMES, 1.63, noise=0.001)
    with pytest.warns(ChatterWarning, match="unlike the others at 0.400.*cut short at 1.62"):
        assert_finds(fitted(time, force, motion * np.where(abs(time - 0.6) < 0.21, 0.5, 1)), MODES, others=0.02)


def test_what_is_no_tap_test_is_refused(tmp_path):
    time, force, motion = tap(MODES, [0.05, 0.06], 0.3)
    with pytest.raises(InputError, match=r"no hit can be used: there is a double hit at 0\.05"):
        fitted(time, force, motion)
    with pytest.raises(InputError, match="the force shows no hammer hit"):
        fitted(time, np.random.default_rng(0).normal(size=len(time)), motion)
    with pytest.raises(InputError, match="the response is constant"):
        fitted(time, force, 0 * motion)
    with pytest.raises(InputError, match=r'"a" \(V\), "b" \(V\). A tap test needs one force and a motion'):
        fit_modes(save_tap(tmp_path / "volts.csv", time, force, motion, heading="time (s),a (V),b (V)"))


def test_one_of_several_sensors_is_chosen(tmp_path):
    time, force, motion = tap(MODES, [0.05], 0.3)
    path = save_tap(tmp_path / "two.csv", time, motion / 2, force, motion, heading="t (s),a (m/s^2),F (N),b (m/s^2)")
    with pytest.raises(InputError, match=r'Choose with --record .* from 1 \("a"\), 3 \("b"\)'):
        fit_modes(path)
    assert_finds(fit_modes(path, record="b"), MODES, others=0.01)


def test_the_frf_is_written_and_reads_back(tmp_path):
    path, frf = save_tap(tmp_path / "hits.csv", *tap(MODES, TIMES, 2, noise=0.002)), tmp_path / "frf.csv"
    result = CliRunner().invoke(main, ["modes", str(path), "--json", "--frf", str(frf), "--plot", f"{frf}.svg"])
    assert [hit["rejected"] for hit in json.loads(result.stdout)["hits"]] == [None] * 5
    again = fit_modes(frf)
    assert_finds(again, MODES, others=0.02)
    np.testing.assert_allclose(again.coherence[-800:], fit_modes(path).coherence[-800:], atol=1e-8)


def test_the_noise_of_windowed_hits_is_not_taken_for_modes():
    modes = [(420, 0.004, 2e7), (1150, 0.002, 8e6)]
    for seed in range(3):
        time, force, motion = tap(modes, [0.01], 0.2)
        motion += 0.01 * motion.max() * np.random.default_rng(seed).normal(size=len(time))
        assert_finds(fitted(time, force, motion), modes, others=0.15)


def test_a_hit_on_the_ringing_of_the_one_before_is_rejected():
    modes = [(600, 0.003, 7e6)]
    with pytest.warns(ChatterWarning, match="2 of 3 hits are rejected: ringing from the hit before"):
        assert_finds(fitted(*tap(modes, [0.01, 0.26, 0.51], 0.75)), modes, others=0.005)
