import numpy as np
import pytest

from jaxchatter import ChatterWarning, InputError
from jaxchatter.identify import detect_chatter
from tests.readers.files import real_file

RATE = 8000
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


def test_chatter_from_the_start_is_not_passed_over():
    with pytest.warns(ChatterWarning, match="strong peak at 777"):
        detect_chatter(cutting() + tone(777, 3, start=-1), 3000, sample_rate=RATE)


@pytest.mark.parametrize(
    ("signal", "options", "cause"),
    [(cutting(), {}, "--sample-rate"), (cutting()[:900], {"sample_rate": RATE}, "16 revolutions")],
)
def test_refusals(signal, options, cause):
    with pytest.raises(InputError, match=cause):
        detect_chatter(signal, 3000, **options)


def test_rahimis_burst():
    (episode,) = detect_chatter(real_file("ubc_rahimi/data.mat"), 5000, sample_rate=1e4).episodes
    assert episode[:3] == pytest.approx((4, 5, 684), abs=0.25)
