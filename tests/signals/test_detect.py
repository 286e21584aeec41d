import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.analysis import simulate_cut
from jaxchatter.signals import detect_chatter
from tests.readers.files import real_file
from tests.signals.recordings import CHATTER, RATE, STABLE, is_right, recording

FILES = Path(__file__).parent / "files"
T = np.arange(4 * RATE) / RATE


def cutting(rpm=3000, teeth=3):
    passing = teeth * rpm / 60
    forced = sum(np.sin(2 * np.pi * passing * n * T + n) / n for n in range(1, 6))
    return forced + 0.2 * np.sin(2 * np.pi * rpm / 60 * T) + 0.1 * np.random.default_rng(0).standard_normal(len(T))


def tone(frequency, amplitude, start=2.0):
    return amplitude * np.clip((T - start) / 0.1, 0, 1) * np.sin(2 * np.pi * frequency * T)


@pytest.mark.parametrize(("rpm", "frequency"), [(3000, 777), (3000, 762), (600, 1234), (18000, 1010)])
def test_chatter_has_its_onset_and_frequency(rpm, frequency):
    (episode,) = detect_chatter(100 + cutting(rpm) + tone(frequency, 2), rpm, sample_rate=RATE).episodes
    assert episode.onset == pytest.approx(2.05, abs=0.1)
    assert episode.frequency == pytest.approx(frequency, abs=1)


def test_a_slowly_growing_vibration():
    signal = cutting() + np.minimum(0.01 * np.exp(2 * T), 5) * np.sin(2 * np.pi * 777 * T)
    assert detect_chatter(signal, 3000, sample_rate=RATE).episodes[0].onset == pytest.approx(2.3, abs=0.25)


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(cutting(), id="steady"),
        pytest.param(cutting() * (1 + 2 * (T > 2)), id="a deeper cut"),
        pytest.param(cutting() * (0.01 + (T > 1) * (T < 3)), id="entry and exit"),
        pytest.param(cutting() + tone(750, 3), id="a harmonic grows"),
        pytest.param(cutting() + tone(777, 0.3), id="a small new peak"),
        pytest.param(cutting(2970) * (1 + 2 * (T > 2)), id="a slow spindle"),
        pytest.param(cutting() + 30 * (abs(T - 2) < 0.002), id="a chip hits"),
    ],
)
def test_one_criterion_alone_is_no_chatter(signal):
    assert detect_chatter(signal, 3000, sample_rate=RATE).label == "stable"


def test_a_lone_line_from_the_start_is_chatter_with_a_word_about_pumps():
    with pytest.warns(ChatterWarning, match="strong peak at 777.*A pump"):
        (episode,) = detect_chatter(cutting() + tone(777, 3, start=-1), 3000, sample_rate=RATE).episodes
    assert episode[:3] == pytest.approx((0, 4, 777), abs=0.1)


@pytest.mark.parametrize(
    ("signal", "source"),
    [
        (cutting() + tone(120, 4, start=-1), "mains hum"),
        (cutting() + tone(777, 0.6, start=-1), "a pump"),
        (cutting() * (T > 1) + tone(777, 3, start=-1), "a pump"),
        ((cutting() + tone(120, 4, start=-1)) * (T > 0.1), "mains hum"),
    ],
    ids=["hum", "a quiet pump", "a loud one that runs in the air too", "hum after a recorder's silence"],
)
def test_another_source_is_named_and_is_no_chatter(signal, source):
    with pytest.warns(ChatterWarning, match=f"another source, such as {source}"):
        assert detect_chatter(signal, 3000, sample_rate=RATE).label == "stable"


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
@pytest.mark.parametrize("kind", [*STABLE[:-1], *CHATTER])
def test_made_up_recordings(kind):
    for seed in range(4):
        cut = recording(kind, seed)
        found = detect_chatter(cut.signal, cut.given, sample_rate=RATE)
        assert is_right(kind, cut, found), (seed, found.speed, found.episodes)
        assert "wrong" not in kind or "the spindle turns at" in found.warnings[0]


@pytest.mark.filterwarnings("ignore:.*A pump")
@pytest.mark.parametrize(
    ("signal", "onset"),
    [
        pytest.param((cutting() + tone(777, 6)) / np.interp(T, [2, 2.1], [1, 4.3]), 2, id="a phone's automatic gain"),
        pytest.param(cutting() + 3 * np.sin(2 * np.pi * (800 - 5 * T) * T), 0, id="it starts on a harmonic"),
        pytest.param(cutting() + tone(777, 3, -1) * (1 + 0.7 * np.sin(20 * T)), 0, id="it beats"),
    ],
)
def test_chatter_that_shows_no_rise(signal, onset):
    (episode,) = detect_chatter(signal, 3000, sample_rate=RATE).episodes
    assert (episode.onset, episode.end) == pytest.approx((onset, 4), abs=0.2)


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
@pytest.mark.parametrize("kind", CHATTER)
def test_no_made_up_chatter_is_called_stable_at_a_speed_that_is_known(kind, request):
    for seed in range(100, 300 if request.config.getoption("--thorough") else 102):
        cut = recording(kind, seed)
        found = detect_chatter(cut.signal, cut.given, sample_rate=RATE)
        if found.label == "stable":  # it may lie on a harmonic of a wrong speed, and then the teeth must be asked for
            assert "wrong" in kind and "give --teeth" in found.warnings[0], seed
            assert detect_chatter(cut.signal, cut.given, teeth=cut.teeth, sample_rate=RATE).label == "chatter", seed


def test_a_resonance_that_noise_rings_is_no_chatter_from_the_start():
    cut = recording("noisy lathe", 0)
    with pytest.warns(ChatterWarning, match="a ringing part"):
        assert detect_chatter(cut.signal, cut.given, sample_rate=RATE).label == "stable"


def test_period_doubling_is_not_taken_for_another_speed():
    signal = cutting() + sum(tone(75 * n, 3 / (1 + abs(n - 9)), start=-1) for n in range(1, 14, 2))
    with pytest.warns(ChatterWarning, match="half the tooth passing frequency, or the spindle turns at"):
        assert detect_chatter(signal, 3000, sample_rate=RATE).label == "chatter"
    with pytest.warns(ChatterWarning, match="at 700 Hz, lies midway"):
        detect_chatter(cutting(teeth=4) + tone(700, 3), 3000, teeth=4, sample_rate=RATE)


def test_the_teeth_settle_the_speed():
    signal = np.sin(2 * np.pi * 370 * T) + np.sin(2 * np.pi * 740 * T) + np.random.default_rng(0).normal(0, 0.1, len(T))
    with pytest.warns(ChatterWarning, match="22,200 rpm over their number: give --teeth"):
        detect_chatter(signal, 7000, sample_rate=RATE)
    with pytest.warns(ChatterWarning, match="turns at 5,550 rpm, not 7,000"):
        assert detect_chatter(signal, 7000, teeth=4, sample_rate=RATE).label == "stable"


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
def test_simulated_cuts():
    mode = {"damping_ratio": 0.02, "stiffness": "3 N/um"}
    study = Study(
        {
            "operation": "milling",
            "modes": {"x": mode | {"frequency": "922 Hz"}, "y": mode | {"frequency": "870 Hz", "direction": "y"}},
            "cutter": {"teeth": 3, "diameter": "10 mm"},
            "cut": {"depth": "1 mm", "feed": "0.1 mm", "radial_depth": "5 mm", "direction": "down"},
            "force": {"tangential": "600 MPa", "radial": "200 MPa"},
            "spindle": {"speed": "12400 rpm"},
            "nonlinear": {"loss_of_contact": True},
        }
    )
    for depth, label in [(0.2e-3, "stable"), (0.6e-3, "chatter")]:
        cut = simulate_cut(study, {"cut.depth": depth}, revolutions=200)
        assert bool(cut.stable) == (label == "stable")
        trace = cut.displacement.transpose("time", ...).values[:, 0]
        trace = trace + np.random.default_rng(0).normal(0, 0.05 * trace.std(), len(trace))
        for part in (trace, trace[len(trace) // 2 :]):
            found = detect_chatter(part, 12300, sample_rate=1 / float(cut.time[1] - cut.time[0]))
            assert (found.label, found.speed) == (label, pytest.approx(12400, rel=1e-3))
            assert label == "stable" or found.episodes[0].frequency == pytest.approx(cut.chatter_frequency, abs=5)


def test_a_drifting_frequency_is_followed_across_a_harmonic():
    found = detect_chatter(FILES / "drifting.wav", 1656).to_dict()
    (episode,) = found["episodes"]
    assert (episode["onset"], episode["end"]) == pytest.approx((0.8, 5), abs=0.06) and not found["warnings"]
    assert episode["frequency"] == pytest.approx(899, abs=1) and episode["frequency_range"][1] > 33 * 1656 / 60 + 8


def test_a_wrong_speed_is_put_right():
    with pytest.warns(ChatterWarning, match="turns at 4,490 rpm, not 5,955"):
        found = detect_chatter(FILES / "wrong_speed.wav", 5955)
    assert (found.label, found.speed) == ("stable", pytest.approx(4490, abs=1))
    with pytest.warns(ChatterWarning, match="turns at 4,490 rpm"):
        assert detect_chatter(FILES / "wrong_speed.wav").label == "stable"
    assert detect_chatter(FILES / "wrong_speed.wav", 5955, keep_speed=True).speed == pytest.approx(5955, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*a part was exported")
@pytest.mark.parametrize(("name", "speed", "span"), [("phone.mp3", 3000, (0, 1)), ("window.csv", 6000, (8, 8.3))])
def test_stable_files(name, speed, span):
    found = detect_chatter(FILES / name, speed)
    assert found.label == "stable" and found.warnings == found.record.notes
    assert found.record.axis[[0, -1]] == pytest.approx(span, abs=1e-3)


def test_every_channel_is_examined(tmp_path):
    soundfile.write(path := tmp_path / "cut.flac", np.c_[cutting(), 0 * T, cutting() + tone(777, 2)] / 8, RATE)
    found = detect_chatter(path, 3000)
    assert found.labels == (("channel 1", "stable"), ("channel 3", "chatter")) and found.record.name == "channel 3"
    assert detect_chatter(path, 3000, record=1).label == "stable"


def test_memory_does_not_grow_with_a_recordings_length(tmp_path):
    peaks = []
    for repeats in (20, 80):
        soundfile.write(path := tmp_path / "cut.wav", np.tile(cutting() / 4, repeats), RATE)
        tracemalloc.start()
        detect_chatter(path, 3000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.25 * 8 * 60 * len(T)  # a quarter of the added samples as floats


@pytest.mark.parametrize(
    ("signal", "options", "cause"),
    [(cutting(), {}, "--sample-rate"), (cutting()[:900], {"sample_rate": RATE}, "16 revolutions")],
)
def test_refusals(signal, options, cause):
    with pytest.raises(InputError, match=cause):
        detect_chatter(signal, 3000, **options)


@pytest.mark.filterwarnings("ignore:.*mains hum")
def test_rahimis_burst():
    (episode,) = detect_chatter(real_file("ubc_rahimi/data.mat"), 5000, sample_rate=1e4).episodes
    assert episode[:3] == pytest.approx((4, 5, 684), abs=0.25)
