"""Which vibrations are chatter: those that do not repeat with the teeth, that last, and that come from the cut.

A vibration is a doubt from the rise `least`, and may be chatter from twice that. Each doubt says what to record next.
"""

from collections.abc import Iterator

import numpy as np

from jaxchatter.signals.recordings._scene import Scene
from jaxchatter.signals.recordings._spectra import HOPS, is_mains
from jaxchatter.signals.recordings._vibrations import Vibration, find_vibrations

_CHATTER = "is chatter"
_BRIEF = "is like chatter, but too brief to tell. Record a longer cut"
_NO_TEETH = "goes on while no teeth are heard. Record the cut again, with other machines off"
_UNSTEADY = "comes and goes, as in a cut near its limit. Record a cut that is a little deeper, with no one talking"
_WEAK = "is like chatter, but weak. Record a cut that is a little deeper"
_ALWAYS = "may be chatter or another machine. Start the recording with the spindle turning in the air"
_RUNOUT = "repeats with the spindle but not with the teeth, as runout and chatter both may. Record a cut 3 % faster"
_NOTHING = "neither the spindle nor the start of a cut is heard. Record nearer, from before the tool enters"


def _judge(vibration: Vibration, least: float, is_new: bool) -> str | None:
    """`_CHATTER`, a doubt, or None. Unless `is_new`, the vibration may be heard in the air too."""
    scene = vibration.scene
    if not vibration.lasts(min(scene.lasting, HOPS + 1)):
        return None
    size, is_tone = vibration.rise() / least, vibration.is_tone()
    # Lines are sidebands by chance too: more often beside a weak line, and if any multiple of the spindle will do.
    is_modulated = vibration.sidebands() >= (1 if size > 3 else 2) + (not scene.teeth)
    if not vibration.lasts(scene.lasting):
        return _BRIEF if is_modulated and is_new and size > 2 else None
    is_other = is_mains(vibration.main_frequency(), scene.spectra.resolution) or (scene.air.any() and not is_new)
    if is_other and not (is_modulated and size > 2):
        return None
    # A mode that chatters is rung by the teeth too. For what comes from the cut, their harmonics count little.
    size_under_teeth = vibration.rise(harmonics=0.05) / least
    if is_modulated and size_under_teeth > 2:
        return _CHATTER
    if scene.no_teeth[vibration.frames[vibration.power > np.median(vibration.power) / 4]].sum() >= scene.lasting:
        # It is another machine, unless it is so loud that it drowns the teeth, or passes for them where it locks.
        loudness = np.median(vibration.power + vibration.rest) / scene.cut_level
        if loudness > 0.5 and vibration.reaches_the_loudest_harmonic():
            return _NO_TEETH
        return _NO_TEETH if vibration.is_unbroken() and loudness > (0.5 if vibration.has_overtones() else 2) else None
    if size <= 2:
        if is_modulated or (vibration.is_beside_the_loudest_harmonic() and vibration.fills_the_cut()):
            return _WEAK if size_under_teeth > (1 if is_new or is_modulated else 2) else None
        return _WEAK if is_new and is_tone and size > 1 else None
    if is_tone:
        return _CHATTER if is_new or vibration.has_overtones() else _ALWAYS
    # Noise rings a tool too, but with no overtones, and not about as loudly as its teeth do.
    if vibration.is_unbroken() and vibration.fills_the_cut():
        return _CHATTER if size_under_teeth > 1.2 * size or vibration.has_overtones() else _UNSTEADY
    if vibration.is_unbroken() or vibration.lasts(3 * scene.lasting):
        return _UNSTEADY
    # It may be a word, unless the record stops before it could have shown itself to be more.
    is_cut_off = vibration.frames[0] + 4 * scene.lasting > len(scene.air) and not scene.air[-scene.lasting :].any()
    return _BRIEF if is_new and is_cut_off else None


def _judge_harmonic(vibration: Vibration, least: float) -> str | None:
    """Likewise for harmonics of the spindle that are none of the teeth's. Runout gives those too."""
    scene, size = vibration.scene, vibration.rise() / least
    order = np.median(vibration.frequency / scene.rotation[vibration.frames])
    if abs(order - round(order)) > 0.1 or not vibration.lasts(scene.lasting):
        return None
    # With two teeth, runout gives every other harmonic just as period doubling does, so one sideband is no sign.
    is_modulated = vibration.sidebands_over_harmonics() > (scene.teeth == 2)
    if is_modulated and size > 3:
        return _CHATTER
    return _RUNOUT if (is_modulated or size > 3) and vibration.fills_the_cut() else None


def _judgements(scene: Scene, least: float) -> Iterator[tuple[Vibration, str | None]]:
    """The lines that come with the cut; then all, since a record may chatter throughout; then the harmonics too."""
    spectra, foreign, new = scene.spectra, scene.foreign, scene.new
    hum = np.vstack([is_mains(spectra.frequency[part], spectra.resolution) for part in spectra.parts])
    for chosen in (new, new | (foreign & ~hum)):
        for vibration in find_vibrations(scene, chosen, foreign, least / 4):
            yield vibration, _judge(vibration, least, chosen is new)
    if scene.teeth and scene.teeth > 1:
        between = (scene.orders > 1) & (scene.orders % scene.teeth > 0)
        chosen = new | (scene.is_new(between) if scene.air.any() else between)
        for vibration in find_vibrations(scene, chosen, foreign | between, least):
            yield vibration, _judge_harmonic(vibration, least)


def find_chatter(scene: Scene, least: float) -> tuple[list[Vibration], str | None, float | None]:
    """The chatter in time order. Where there is none, what is in doubt and at which frequency."""
    findings = sorted(_judgements(scene, least), key=lambda finding: -len(finding[0].frames))
    taken, chatter = np.zeros(len(scene.air), bool), []
    for vibration, judgement in findings:  # of two that overlap, the longer is kept
        if judgement == _CHATTER and not taken[vibration.frames].any() and not taken[span := vibration.span()].any():
            taken[span] = True
            chatter.append(vibration)
    if chatter:
        return sorted(chatter, key=lambda vibration: vibration.frames[0]), None, None
    for vibration, doubt in findings:
        if doubt:
            return [], f"the vibration at {vibration.main_frequency():.4g} Hz {doubt}", vibration.main_frequency()
    is_empty = not scene.air.any() and scene.orders.any(1).mean() < 0.1 and np.ptp(np.log(scene.spectra.total)) < 1
    return [], _NOTHING if is_empty else None, None
