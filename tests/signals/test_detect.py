import itertools
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.analysis import simulate_cut
from jaxchatter.readers import read_record
from jaxchatter.signals import detect_chatter
from tests.readers.files import real_file
from tests.signals import simulated
from tests.signals.recordings import CHATTER, DISTURBED, RATE, STABLE, is_right, recording

FILES = Path(__file__).parent / "files"
T = np.arange(4 * RATE) / RATE
NOISE = np.random.default_rng(1).standard_normal(len(T))


def cutting(rpm=3000, teeth=3):
    passing = teeth * rpm / 60
    forced = sum(np.sin(2 * np.pi * passing * n * T + n) / n for n in range(1, 6))
    return forced + 0.2 * np.sin(2 * np.pi * rpm / 60 * T) + 0.1 * np.random.default_rng(0).standard_normal(len(T))


def tone(frequency, amplitude, start=2.0):
    return amplitude * np.clip((T - start) / 0.1, 0, 1) * np.sin(2 * np.pi * frequency * T)


@pytest.mark.parametrize(("rpm", "frequency"), [(3000, 777), (3000, 762), (600, 1234), (18000, 1010)])
def test_chatter_has_its_onset_and_frequency(rpm, frequency):
    (episode,) = detect_chatter(100 + cutting(rpm) + tone(frequency, 2), rpm, sample_rate=RATE).episodes
    assert episode.onset == pytest.approx(2.05, abs=max(0.1, 120 / rpm))  # a quarter of a frame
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
        pytest.param(cutting() * (1 + 1.5 * (T > 3.75)), id="the exit as the record ends"),
        pytest.param(cutting() + 30 * (abs(T - 2) < 0.002), id="a chip hits"),
    ],
)
def test_what_repeats_or_is_small_or_brief_is_no_chatter(signal):
    assert detect_chatter(signal, 3000, sample_rate=RATE).label == "stable"


@pytest.mark.parametrize(
    ("signal", "teeth", "advice"),
    [
        pytest.param(cutting() + tone(777, 3, start=-1), 3, "in the air", id="a lone line throughout"),
        pytest.param(cutting() + tone(777, 3, -1) * (1 + 0.7 * np.sin(20 * T)), 3, "deeper", id="one that beats"),
        pytest.param(cutting() + tone(777, 0.62), 3, "a little deeper", id="a weak line"),
        pytest.param(recording("noisy lathe", 0).signal, 1, "a little deeper", id="noise rings a lathe tool"),
        pytest.param(
            (cutting(teeth=4) + tone(700, 3, -1)) * (T > 1) + NOISE / 10, 4, "3 % faster", id="runout or doubling"
        ),
        pytest.param(cutting() + tone(777, 4, start=3.75), 3, "longer", id="chatter as the record ends"),
        pytest.param(cutting() + tone(900, 4, start=3.75), 3, "longer", id="likewise on a harmonic"),
        pytest.param(
            cutting() + sum(tone(900 * n, 3 / n**2, -1) for n in (1, 2, 3)), 3, "3 % faster", id="locked with overtones"
        ),
        pytest.param(NOISE, 3, "nearer", id="noise alone"),
    ],
)
def test_what_a_record_cannot_settle_is_uncertain(signal, teeth, advice):
    found = detect_chatter(signal, 3000 if teeth > 1 else 555, teeth=teeth, sample_rate=RATE)
    assert found.label == "uncertain" and advice in found.to_dict()["doubt"]


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(cutting() + tone(120, 4, start=-1), id="hum"),
        pytest.param(cutting() + tone(777, 0.6, start=-1), id="a quiet pump"),
        pytest.param(cutting() * (T > 1) + tone(777, 3, start=-1), id="a loud one that runs in the air too"),
        pytest.param((cutting() + tone(120, 4, start=-1)) * (T > 0.1), id="hum after a recorder's silence"),
    ],
)
def test_another_source_is_no_chatter(signal):
    assert detect_chatter(signal, 3000, sample_rate=RATE).label == "stable"


@pytest.mark.parametrize("teeth", [None, 2])
def test_a_bearings_whine_among_many_lines_is_stable(teeth):
    rng = np.random.default_rng(0)
    others = sum(tone(frequency, rng.uniform(0.2, 0.5), -1) for frequency in rng.uniform(200, 1800, 25))
    whine = tone(2330, 1, -1) * (1 + 0.5 * np.cos(200 * np.pi * T))
    idling = cutting(teeth=1) / 4 + others + whine + NOISE / 10
    assert detect_chatter(idling, 3000, teeth=teeth, sample_rate=RATE).label == "stable"


def test_the_spindle_does_not_jump_to_a_speed_that_fits_a_burst():
    signal = cutting(teeth=4) / 3 + tone(406, 3) * (T < 3)  # twice the teeth's frequency, at 1.5 % more speed
    found = detect_chatter(signal, 3015, teeth=4, sample_rate=RATE)
    assert (found.label, found.speed) == ("chatter", pytest.approx(3000, rel=1e-3))


@pytest.mark.filterwarnings("error")
def test_a_second_of_digital_silence():
    assert detect_chatter(cutting() * (T > 1), 3000, teeth=3, sample_rate=RATE).label == "stable"


def test_a_shout_does_not_make_steady_chatter_the_air():
    shout = 8 * NOISE * (abs(T - 2) < 0.35)
    assert detect_chatter(cutting() + tone(777, 3, -1) + shout, 3000, sample_rate=RATE).label != "stable"


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
@pytest.mark.parametrize("kind", [*STABLE[:-1], *CHATTER, *DISTURBED])
def test_made_up_recordings(kind):
    for seed in range(4):
        cut = recording(kind, seed)
        found = detect_chatter(cut.signal, cut.given, sample_rate=RATE)
        assert is_right(kind, cut, found), (seed, found.speed, found.episodes)
        assert "wrong" not in kind or "the spindle turns at" in found.warnings[0]


@pytest.mark.parametrize(
    ("signal", "onset"),
    [
        pytest.param((cutting() + tone(777, 6)) / np.interp(T, [2, 2.1], [1, 4.3]), 2, id="a phone's automatic gain"),
        pytest.param(cutting() + tone(777, 3, -1) * (1 + 0.3 * np.cos(300 * np.pi * T)), 0, id="from the start"),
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


@pytest.mark.parametrize("seed", [175, 295, 301])
def test_chatter_that_drifts_onto_a_harmonic_is_not_taken_for_another_machine(seed):
    cut = recording("drift", seed)
    assert detect_chatter(cut.signal, cut.given, sample_rate=RATE).label != "stable"


def test_period_doubling_is_not_taken_for_another_speed():
    signal = cutting() + sum(tone(75 * n, 3 / (1 + abs(n - 9)), start=-1) for n in range(1, 14, 2))
    with pytest.warns(ChatterWarning, match="half the tooth passing frequency, or the spindle turns at"):
        assert detect_chatter(signal, 3000, sample_rate=RATE).label == "chatter"
    assert detect_chatter(signal, 3000, teeth=3, sample_rate=RATE).label == "chatter"


@pytest.mark.parametrize("start", [-1, 1])
@pytest.mark.parametrize(("amplitude", "label"), [(0.5, "uncertain"), (1.5, "chatter")])
def test_faint_chatter_under_a_loud_harmonic(start, amplitude, label):
    chatter = tone(777, amplitude, start) * (1 + 0.6 * np.cos(300 * np.pi * T))
    signal = (cutting() + tone(750, 3, -1)) * (start < T) + chatter + tone(2345, 0.7, -1) + NOISE / 30
    found = detect_chatter(signal, 3000, teeth=3, sample_rate=RATE)
    assert found.label == label and (found.frequency or found.suspect) == pytest.approx(777, abs=1)


def test_chatter_on_a_harmonic_that_is_none_of_the_teeths():
    signal = cutting() + tone(800, 3, -1) * (1 + np.cos(300 * np.pi * T))
    found = detect_chatter(signal, 3000, teeth=3, sample_rate=RATE)
    assert found.label == "chatter" and found.frequency == pytest.approx(800, abs=1)
    found = detect_chatter(signal, 3000, sample_rate=RATE)
    assert found.label == "uncertain" and found.suspect == pytest.approx(800, abs=1)


def test_much_runout_is_seldom_chatter():
    cuts = [recording("much runout", seed) for seed in range(30)]
    labels = Counter(detect_chatter(cut.signal, cut.given, teeth=cut.teeth, sample_rate=RATE).label for cut in cuts)
    assert labels["chatter"] <= 1 and labels["stable"] >= 20, labels


def test_chatter_on_a_third_of_a_harmonic_is_not_taken_for_a_slower_spindle():
    signal = cutting() + sum(tone(50 * n / 3, 3 if n > 1 else 0.5, -1) for n in (1, 3, 40, 41, 43, 44, 46, 47, 49, 50))
    found = detect_chatter(signal, 3000, teeth=3, sample_rate=RATE)
    assert found.label != "stable" and found.speed == pytest.approx(3000, rel=0.01)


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


def _labels_of_simulated_cuts(seed, teeth, count):
    for index, (tool, ratio, vibration) in enumerate(simulated.cuts(seed, teeth, count), 50 * (teeth - 1)):
        sound = simulated.sound(np.random.default_rng([seed, index]), tool, vibration)
        yield ratio > 1, detect_chatter(sound, tool.speed, teeth=teeth, sample_rate=simulated.RATE).label


@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
@pytest.mark.thorough
def test_1200_simulated_recordings():
    groups = itertools.product(range(108, 112), range(1, 7))
    counts = Counter(pair for seed, teeth in groups for pair in _labels_of_simulated_cuts(seed, teeth, 50))
    assert counts[True, "stable"] <= 0.02 * 600 and counts[False, "chatter"] <= 0.03 * 600, counts
    assert max(counts[True, "uncertain"], counts[False, "uncertain"]) <= 0.1 * 600, counts


@pytest.mark.filterwarnings("ignore:.*the spindle turns at 4,0")
@pytest.mark.parametrize(
    ("name", "given", "teeth", "speed", "onset"),
    [
        ("entry.wav", 5200, 4, 5200, None),
        ("ends_before_onset.wav", 4700, 6, 4700, None),
        ("silent_start.wav", 9600, None, 9600, None),
        ("voice_no_cut.wav", 4000, None, 4000, None),
        ("wrong_speed_cut.wav", 5440, 3, 4090, None),
        ("spindle_stops.wav", 7100, 5, 7100, None),
        ("period_doubling.flac", 3000, 4, 3000, 2),
        ("irregular.wav", 12472, 2, 12472, 0),
    ],
)
def test_likenesses_of_real_recordings(name, given, teeth, speed, onset, tmp_path):
    samples, rate = soundfile.read(FILES / name)
    soundfile.write(copy := tmp_path / "CUT.MP3", resample_poly(samples, 44100, rate), 44100)
    for path in (FILES / name, copy):
        found = detect_chatter(path, given, teeth=teeth)
        assert (found.label, found.speed) == ("stable" if onset is None else "chatter", pytest.approx(speed, rel=0.015))
        assert found.to_dict()["onset"] == pytest.approx(onset, abs=0.1)


def test_a_drifting_frequency_is_followed_across_a_harmonic():
    found = detect_chatter(FILES / "drifting.wav", 1656).to_dict()
    (episode,) = found["episodes"]
    assert (episode["onset"], episode["end"]) == pytest.approx((0.9, 5), abs=0.06) and not found["warnings"]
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
    [
        (cutting(), {}, "--sample-rate"),
        ([], {"sample_rate": RATE}, "0 samples"),
        (cutting()[:900], {"sample_rate": RATE}, "16 revolutions"),
    ],
)
def test_refusals(signal, options, cause):
    with pytest.raises(InputError, match=cause):
        detect_chatter(signal, 3000, **options)


@pytest.mark.filterwarnings("ignore:.*mains hum")
def test_rahimis_burst():
    (episode,) = detect_chatter(real_file("ubc_rahimi/data.mat"), 5000, sample_rate=1e4).episodes
    assert episode[:2] == pytest.approx((4, 5), abs=0.25) and episode.frequency == pytest.approx(684, abs=1)


@pytest.mark.parametrize("teeth", [None, 2])
def test_rahimis_chatter_and_the_idling_after_it(teeth):
    samples, rate = soundfile.read(real_file("ubc_rahimi/combined_chatter6567.mp3"), stop=30 * 44100)
    found = detect_chatter(samples[:, 0], 6567, teeth=teeth, sample_rate=rate)
    assert found.episodes[0].onset == pytest.approx(6.5, abs=0.5) and found.episodes[-1].end < 17
    assert found.frequency == pytest.approx(1068, abs=5)
    assert found.to_dict()["episodes"][0]["frequency_range"] == pytest.approx([1068, 1068], abs=10)
    at_rest = np.random.default_rng(0).normal(0, 0.002, 2 * rate)
    for idling in (samples[18 * rate :, 0], np.r_[at_rest, samples[18 * rate :, 1], at_rest]):
        assert detect_chatter(idling, 6567, teeth=teeth, sample_rate=rate).label != "chatter"


@pytest.mark.parametrize("teeth", [None, 2])
def test_no_clip_of_rahimis_chatter_is_stable_though_it_locks_onto_a_harmonic(teeth):
    samples, rate = soundfile.read(real_file("ubc_rahimi/combined_chatter6567.mp3"), stop=17 * 44100)
    for start in range(6, 15):
        for first, last in [(start, start + 2), (0, start + 2)]:
            found = detect_chatter(samples[first * rate : last * rate, 0], 6567, teeth=teeth, sample_rate=rate)
            assert found.label != "stable", (first, last)


@pytest.mark.parametrize("teeth", [None, 2])
def test_clips_of_rahimis_sound_before_at_and_after_the_chatter(teeth):
    samples, rate = soundfile.read(real_file("ubc_rahimi/combined_chatter6567.mp3"), stop=28 * 44100)

    def label(start, end):
        return detect_chatter(
            samples[int(start * rate) : int(end * rate), 0], 6567, teeth=teeth, sample_rate=rate
        ).label

    assert {label(*span) for span in [(0, 6), (1, 4), (18, 21), (20, 28)]} == {"stable"}
    assert "stable" not in {label(3, end) for end in (7.2, 7.3, 7.4, 7.5)}


@pytest.mark.filterwarnings("ignore:.*mains hum")
@pytest.mark.parametrize("given", [4950, 5000, 5041])
def test_clips_of_rahimis_acceleration(given):
    samples = read_record(real_file("ubc_rahimi/data.mat"), "time", sample_rate=1e4).values
    clips = samples[600:74400], samples[30000:60000], samples[:30000], samples[55000:]
    labels = [detect_chatter(clip, given, teeth=4, sample_rate=1e4).label for clip in clips]
    assert labels == ["chatter", "chatter", "stable", "stable"]


@pytest.mark.parametrize("given", [8058, 3000, 5200, 7300, 12000])
def test_rahimis_stable_cut_at_a_wrong_speed(given):
    with pytest.warns(ChatterWarning, match="the spindle turns at 5,49"):
        found = detect_chatter(real_file("ubc_rahimi/metalcutting_nochatter8058.mp3"), given, teeth=4)
    assert found.label == "stable"
