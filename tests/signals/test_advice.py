from dataclasses import replace

import numpy as np
import pytest

from jaxchatter import InputError
from jaxchatter.signals import Detection, Episode, next_speeds
from jaxchatter.signals.recordings._advice import is_period_doubling
from tests.signals import simulated


def heard(speed, frequency=None):
    return Detection((Episode(1, 2, frequency, 3, 1),) if frequency else (), speed, (), None, None)


def speeds(*arguments):
    return [row.speed for row in next_speeds(*arguments)]


def test_the_speeds_put_the_chatter_on_a_harmonic_of_the_teeth():
    assert speeds(heard(7000, 900), 3) == [9000, 6000, 4500, 3600]
    assert speeds(heard(7000, 900), 3, 5000, 24000) == [18000, 9000, 6000]
    assert next_speeds(heard(7000, 900), 3)[0] == (9000, pytest.approx(9 / 7), 900, 2)
    assert speeds(heard(9500, 900), 3) == [18000, 9000, 6000]  # the next pocket up is offered, however far
    assert speeds(heard(7000, 900), 3, 6500, 8000) == speeds(heard(7000), 3) == []


def test_no_speed_that_has_chattered_is_offered():
    found = speeds([heard(6000, 2400), heard(9000, 1400), heard(7000, 900)], 3, 4000, 10000)
    assert found[0] == 4500 and all(abs(speed / old - 1) > 0.015 for speed in found for old in (6000, 7000, 9000))
    doubtful = replace(heard(9000), doubt="weak", suspect=1400)
    assert 9000 not in speeds([doubtful, heard(7000, 900)], 3)


def test_cuts_on_both_sides_of_a_pocket_bracket_it():
    assert speeds([heard(4500, 498), heard(4980, 460)], 2, 3000, 5500)[0] == (4500 + 4980) / 2


def test_after_a_failed_try_a_pocket_just_past_the_range_is_tried_at_its_end():
    assert speeds(heard(7000, 900), 3, 5000, 8600)[0] == 6000
    assert speeds([heard(7000, 930), heard(6200, 900)], 3, 5000, 8600)[0] == 8600


def test_a_pocket_is_not_given_up_for_chatter_just_beside_it():
    first = next_speeds([heard(7000, 930), heard(9090, 900)], 3, 4000, 10000)[0]
    assert first.waves == 2 and 0.97 * 9090 < first.speed < 0.985 * 9090


def test_period_doubling():
    assert is_period_doubling(heard(3000, 900), 4) and not is_period_doubling(heard(3000, 870), 4)


@pytest.mark.parametrize("arguments", [(0,), (3, 5000, 4000), (3, -1), (3, None, 0)])
def test_refusals(arguments):
    with pytest.raises(InputError):
        next_speeds(heard(7000, 900), *arguments)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
def test_three_tries_find_a_stable_speed():
    cuts = [cut for teeth in (2, 3, 4, 5) for cut in simulated.hard_cuts(108, teeth, 25, margin=1.1)]
    tries = [simulated.tries_to_a_stable_speed(np.random.default_rng(index), *cut) for index, cut in enumerate(cuts)]
    assert np.isfinite(tries).sum() >= 85
