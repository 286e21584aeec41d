"""Which spells of vibration are chatter: that which does not repeat with the spindle, lasts, and comes from the cut.

A spell's `size` is its rise over the least that the user asked for. The more signs of chatter it has, the smaller it
may be. Between chatter and no chatter lies a doubt, which says what to record next.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxchatter.signals.recordings._scene import Scene
from jaxchatter.signals.recordings._spectra import HOPS, is_mains
from jaxchatter.signals.recordings._spells import Spell, find_spells

_FAINT, _CLEAR, _STRONG = 0.5, 1.5, 2.0  # sizes

_BRIEF = "is like chatter, but too brief to tell. Record a longer cut"
_NO_TEETH = "goes on while no teeth are heard. Record the cut again, with other machines off"
_UNSTEADY = "comes and goes, as in a cut near its limit. Record a cut that is a little deeper, with no one talking"
_WEAK = "comes with the cut, but is weak. Record a cut that is a little deeper"
_ALWAYS = "may be chatter or another machine. Start the recording with the spindle turning in the air"
_RUNOUT = "repeats with the spindle but not with the teeth, as runout and chatter both may. Record a cut 3 % faster"


class Finding(NamedTuple):
    """A spell of chatter, or with a `doubt` one that may be."""

    spell: Spell
    doubt: str = ""


def _is_modulated(spell: Spell, size: float) -> bool:
    """Whether the teeth give it sidebands. One may be chance, above all for a weak line or with unknown teeth."""
    return spell.sidebands >= (3 if size < _CLEAR else 1 if spell.scene.teeth and size > 1.5 * _STRONG else 2)


def _judge(spell: Spell, size: float, is_new: bool) -> Finding | None:
    """A spell of lines between the harmonics. Unless `is_new`, they may be there in the air too."""
    scene, frequency, is_strong = spell.scene, spell.main_frequency, size > _STRONG
    if not spell.lasts(min(scene.lasting, HOPS + 1)):
        return None
    is_modulated = _is_modulated(spell, size)

    # Does it last?
    if not spell.lasts(scene.lasting):
        return Finding(spell, _BRIEF) if is_modulated and is_strong and is_new else None

    # Does it come from the cut?
    if is_mains(frequency, scene.spectra.resolution) and not (is_modulated and is_strong):
        return None
    if not is_modulated:
        if not is_new and scene.air.any():
            return None
        if scene.teeth_are_quiet(spell.frames[spell.power > np.median(spell.power) / 4], frequency):
            may_be_chatter = spell.has_overtones and spell.is_tone  # so loud that it drowns the teeth
            if np.median(spell.power + spell.rest) < (0.5 if may_be_chatter else 2) * scene.cut_level:
                return None
            if not may_be_chatter:
                return Finding(spell, _NO_TEETH) if spell.is_unbroken else None

    # Is it large enough?
    is_by_teeth = is_modulated and bool(scene.teeth)
    if not spell.is_tone and not is_by_teeth:
        if not is_strong or not (is_modulated or spell.is_unbroken or spell.lasts(3 * scene.lasting)):
            return None
        # Noise rings a tool too, but with no overtones, and not about as loudly as its teeth do.
        is_sustained = spell.is_unbroken and scene.fills_the_cut(spell.frames)
        is_irregular = is_sustained and (spell.has_teeth or spell.has_overtones)
        return Finding(spell, "" if is_modulated or is_irregular else _UNSTEADY)
    if is_new:
        # A lone line may be the whine of a spindle that was at rest when the record began.
        if is_strong or (is_modulated and size > (_CLEAR / 2 if is_by_teeth and spell.is_tone else _CLEAR)):
            return Finding(spell)
        has_a_sign = is_by_teeth or (scene.teeth and spell.sidebands > 0 and scene.fills_the_cut(spell.frames))
        return Finding(spell, _WEAK) if size > 1 or has_a_sign else None
    if is_strong:
        return Finding(spell, "" if is_modulated or spell.has_overtones else _ALWAYS)
    return Finding(spell, "" if size > _CLEAR else _ALWAYS) if is_by_teeth and not scene.air.any() else None


def _between_harmonics(scene: Scene, rise: float) -> Iterator[Finding | None]:
    """The lines that come with the cut, and then all of them, since a record may chatter from its start."""
    spectra = scene.spectra
    # Hum beside the spindle's own line pulls that off its place. Chatter is never there.
    rotation = scene.rotation[:, None].astype(np.float32)
    foreign = (scene.orders == 0) & (spectra.frequency > rotation / 4)
    foreign &= (spectra.frequency < 0.95 * rotation) | (spectra.frequency > 1.05 * rotation)
    new = scene.new(foreign)
    always = spectra.power * foreign - new
    for spell in find_spells(scene, new, always.sum(1), _FAINT * rise):
        yield _judge(spell, spell.rise / rise, True)
    lines, hum = new, np.zeros(len(new))
    for part in spectra.parts:
        is_hum = is_mains(spectra.frequency[part], spectra.resolution)
        lines[part] += always[part] * ~is_hum
        hum[part] = (always[part] * is_hum).sum(1)
    for spell in find_spells(scene, lines, hum, _FAINT * rise):
        yield _judge(spell, spell.rise / rise, False)


def _between_teeth(scene: Scene, teeth: int, rise: float) -> Iterator[Finding]:
    """Harmonics of the spindle that are none of the teeth. Runout gives some, but they seldom drown all else.

    With an even number of teeth, period doubling falls on those midway between the teeth's.
    """
    between = scene.orders % teeth > 0
    power = scene.spectra.power * between
    new = scene.new(between) if scene.air.any() else power
    for spell in find_spells(scene, new, (power - new).sum(1), 2.5 * rise):
        order = round(float(np.median(spell.frequency / scene.rotation[spell.frames])))
        if not spell.lasts(scene.lasting) or order == 1:
            continue
        is_doubling = 2 * (order % teeth) == teeth
        # Runout is there as soon as the teeth are.
        if is_doubling and (spell.rise > 10 * rise or scene.cuts_before(spell.frames)):
            yield Finding(spell)
        # It is strongest in the lowest harmonics, and while the tool enters and leaves.
        elif (is_doubling or spell.rise > (3 if order > 2 * teeth else 4) * rise) and scene.fills_the_cut(spell.frames):
            yield Finding(spell, _RUNOUT)


def find_chatter(scene: Scene, rise: float) -> list[Finding]:
    """The spells that are chatter or may be, in time order. Where two overlap, the surer or the longer is kept."""
    verdicts = [*filter(None, _between_harmonics(scene, rise))]
    if scene.teeth and scene.teeth > 1:
        verdicts += _between_teeth(scene, scene.teeth, rise)
    taken, kept = np.zeros(len(scene.air), bool), []
    for verdict in sorted(verdicts, key=lambda verdict: (bool(verdict.doubt), -len(verdict.spell.frames))):
        first, last = verdict.spell.frames[[0, -1]]
        if not taken[first : last + 1].any():
            taken[first : last + 1] = True
            kept.append(verdict)
    return sorted(kept, key=lambda verdict: verdict.spell.frames[0])
