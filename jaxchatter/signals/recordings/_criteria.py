"""Which vibrations are chatter: those that last, that come from the cut, and that sustain themselves.

A record passes a test, fails it, or leaves it open, and then the test says what to record next. Sizes are multiples of
the rise `least`.
"""

from collections.abc import Iterator

import numpy as np

from jaxchatter.signals.recordings._harmonics import locked_frequency, standing_sidebands
from jaxchatter.signals.recordings._scene import Scene
from jaxchatter.signals.recordings._spectra import HOPS, is_mains
from jaxchatter.signals.recordings._vibrations import Vibration, find_vibrations

_WEAK_SIZE, _CLEAR_SIZE, _LOUD_SIZE = 1, 2, 3
_ONE_SIDEBAND = 2  # the least log of the odds that one gives

_BRIEF = "is like chatter, but too brief to tell. Record a longer cut"
_NO_TEETH = "goes on while no teeth are heard. Record the cut again, with other machines off"
_ALWAYS = "may be chatter or another machine. Start the recording with the spindle turning in the air"
_UNSTEADY = "comes and goes, as in a cut near its limit. Record a cut that is a little deeper, with no one talking"
_WEAK = "is like chatter, but weak. Record a cut that is a little deeper"
_RUNOUT = "repeats with the spindle but not with the teeth, as runout and chatter both may. Record a cut 3 % faster"
_LOCKED = "repeats with the spindle, but has the overtones or the sidebands of chatter. Record a cut 3 % faster"
_CUT_OFF = "a loud tone starts just as the record ends. Record a longer cut"
_NOTHING = "neither the spindle nor the start of a cut is heard. Record nearer, from before the tool enters"

_Answer = bool | str


def _has_sidebands(vibration: Vibration, least: float) -> bool:
    """A bearing's whine has some too. So the fainter it is, the more it needs, unless loud teeth are the cause."""
    size, odds = vibration.rise_over_noise / least, vibration.odds_of_sidebands()
    needed = 1 if size > _LOUD_SIZE else 2 if vibration.is_among_teeth() else 3 if size > _CLEAR_SIZE else np.inf
    return odds > needed * _ONE_SIDEBAND


def _lasts(vibration: Vibration, has_sidebands: bool) -> _Answer:
    """Unlike a chip's hit, and the ringing at the entry and the exit."""
    return vibration.lasts(vibration.scene.lasting) or (has_sidebands and _BRIEF)


def _comes_from_the_cut(vibration: Vibration, has_sidebands: bool, is_loud: bool) -> _Answer:
    """Unlike hum and other machines."""
    scene = vibration.scene
    if is_mains(vibration.main_frequency, scene.spectra.resolution) or (scene.air.any() and not vibration.is_new):
        return has_sidebands and is_loud
    if vibration.outlasts_the_teeth() and not has_sidebands:  # but it may be so loud that it drowns them
        return bool(np.median(vibration.power) > scene.cut_level / 2) and _NO_TEETH
    return has_sidebands or vibration.is_new or (is_loud and vibration.has_overtones()) or _ALWAYS


def _sustains_itself(vibration: Vibration, has_sidebands: bool) -> _Answer:
    """Unlike speech, and a tool that noise rings. That has no overtones, and is far quieter than the teeth."""
    if has_sidebands or vibration.is_tone():
        return True
    if vibration.is_unbroken() and vibration.fills_the_cut():
        return vibration.is_among_teeth() or vibration.has_overtones() or _UNSTEADY
    lasting = vibration.scene.lasting
    is_held = vibration.holds_its_pitch() and len(vibration.frames) >= 2 * lasting
    if is_held or vibration.is_unbroken() or vibration.lasts(3 * lasting):
        return _UNSTEADY
    return vibration.is_new and vibration.is_cut_off() and _BRIEF


def _judge(vibration: Vibration, least: float) -> _Answer:
    """Chatter passes every test and is clear. What fails none is in doubt if it is clear, or if it passes them all."""
    if vibration.rise_over_noise <= least or not vibration.lasts(min(vibration.scene.lasting, HOPS + 1)):
        return False
    has_sidebands, over_noise = _has_sidebands(vibration, least), vibration.rise_over_noise / least
    answers = (
        _lasts(vibration, has_sidebands),
        _sustains_itself(vibration, has_sidebands),
        _comes_from_the_cut(vibration, has_sidebands, over_noise > _LOUD_SIZE),
    )
    if not all(answers):
        return False
    # The teeth ring the very mode that chatters, and can drown it. So beside such a mode their harmonics count little.
    size = over_noise if has_sidebands else vibration.rise / least
    at_most = over_noise if vibration.is_beside_the_loudest_harmonic() and vibration.fills_the_cut() else size
    if doubts := [answer for answer in answers if answer is not True]:
        return at_most > _CLEAR_SIZE and doubts[0]
    return size > _CLEAR_SIZE or (at_most > _WEAK_SIZE and _WEAK)


def _judge_harmonic(vibration: Vibration, least: float, teeth: int) -> _Answer:
    """Likewise for harmonics of the spindle that are none of the teeth's. Runout gives those too."""
    scene, size = vibration.scene, vibration.rise / least
    order = round(exact := float(np.median(vibration.frequency / scene.rotation[vibration.frames])))
    if abs(exact - order) > 0.1 or order % teeth == 0 or not vibration.lasts(scene.lasting):
        return False
    sidebands = standing_sidebands(scene, vibration.frames, order, teeth)
    # With two teeth, runout gives every other harmonic just as period doubling does, so one sideband is no sign.
    if size > _LOUD_SIZE and sidebands > (teeth == 2):
        return True
    signs = max(sidebands, 1) if teeth == 2 else sidebands + (2 * order % teeth == 0)
    return size + signs > _LOUD_SIZE and vibration.fills_the_cut() and _RUNOUT


def _judgements(scene: Scene, least: float) -> Iterator[tuple[Vibration, _Answer]]:
    """The likeliest lines; then all, since a record may chatter throughout; then the harmonics too."""
    foreign, new, has_air = scene.foreign, scene.new, scene.air.any()
    background = foreign & (scene.hum | has_air)
    for chosen in (new if has_air else new | scene.has_sideband(), new | (foreign & ~scene.hum)):
        for vibration in find_vibrations(scene, chosen, background, least / 4):
            yield vibration, _judge(vibration, least)
    if scene.teeth and scene.teeth > 1:
        between = (scene.orders > 1) & (scene.orders % scene.teeth > 0)
        chosen = new | (scene.is_new(between) if has_air else between)
        for vibration in find_vibrations(scene, chosen, background | between, least):
            yield vibration, _judge_harmonic(vibration, least, scene.teeth)


def find_chatter(scene: Scene, least: float) -> tuple[list[Vibration], str | None, float | None]:
    """The chatter in time order. Where there is none, what is in doubt and at which frequency."""
    findings = sorted(_judgements(scene, least), key=lambda finding: -len(finding[0].frames))
    taken, chatter = np.zeros(len(scene.air), bool), []
    for vibration, answer in findings:  # of two that overlap, the longer is kept
        if answer is True and not taken[vibration.frames].any() and not taken[span := vibration.span()].any():
            taken[span] = True
            chatter.append(vibration)
    if chatter:
        return sorted(chatter, key=lambda vibration: vibration.frames[0]), None, None
    suspects = ((vibration.main_frequency, answer) for vibration, answer in findings if answer)
    frequency, doubt = next(suspects, None) or (locked_frequency(scene), _LOCKED)
    if frequency:
        return [], f"the vibration at {frequency:.4g} Hz {doubt}", frequency
    return [], _CUT_OFF if scene.ends_as_a_tone_starts() else _NOTHING if scene.is_empty() else None, None
