"""Chatter in a signal's lines, by the two criteria of Park's 7.2.1 that a signal can show.

The amplitude must rise by 40 %, and the spectrum must gain a line that is no harmonic of the spindle. The line is
looked for first, so that the rise is measured against the cut just before it and not against the air before the cut.

A record that chatters from its start has no rise. There, one revolution is compared with the next: forced vibration
repeats and cancels, noise leaves a difference whose size comes and goes, and chatter leaves a large and steady one.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxchatter.signals._runs import runs
from jaxchatter.signals.recordings._spectra import HOPS, Samples, Spectra, is_mains
from jaxchatter.signals.recordings._tracks import Track, follow, scatter

_STRONG, _DOMINANT = 0.1, 1 / 3  # shares of a frame's power
_STEADY = 0.4  # the scatter of a line's amplitude, which for noise is 0.56
_LONE = (
    "does not repeat from one revolution to the next, and is taken for chatter though no rise is seen. A pump, a fan "
    "or a wrong --speed would look the same: to tell them apart, record the spindle in the air too"
)


class Episode(NamedTuple):
    """Chatter from `onset` to `end` in s, at `frequency` in Hz. The amplitude was `baseline` and grew by `rise`."""

    onset: float
    end: float
    frequency: float
    rise: float
    baseline: float


class Search:
    """The `found` episodes of a signal, each with its track, and `notes` on doubtful lines. Times count from 0."""

    def __init__(self, samples: Samples, rate: float, spectra: Spectra, rise: float, hum: bool) -> None:
        self.samples, self.rate, self.spectra, self.rise = samples, rate, spectra, rise
        self.scatter = partial(scatter, samples, rate, spectra)
        self.found: list[tuple[Episode, Track]] = []
        self.notes: list[str] = []
        revolution = rate / np.median(spectra.rotation)
        block = round(revolution * np.ceil(max(50, spectra.length * rate / 16) / revolution))
        self.step, self.amplitudes = block / rate, _amplitudes(samples, block)
        self.centres = (np.arange(len(self.amplitudes)) + 0.5) * self.step
        self._find_rises()
        self._find_dominant(100 if hum else 7)

    def _span(self, track: Track) -> np.ndarray:
        return self.spectra.time[track.frames[[0, -1]]] + np.array([-0.5, 0.5]) * self.spectra.length

    def _find_rises(self) -> None:
        spectra = self.spectra
        gained = (spectra.new * spectra.foreign).sum(1)
        active, taken, tracks = gained > 0.02 * spectra.whole, np.zeros(len(gained), bool), []
        for seed in np.argsort(-gained * active)[: active.sum()]:
            if not taken[seed]:
                tracks.append(follow(spectra, spectra.new, active, int(seed), taken))
                taken[tracks[-1].frames] = True
        for track in sorted(tracks, key=lambda each: each.frames[0]):
            if active[track.frames].sum() > 1 and (episode := self._risen(track, np.sqrt(gained[track.frames]))):
                self.found.append((episode, track))
                if is_mains(track.frequency, 1 / spectra.length).mean() > 0.7:
                    self.notes.append(
                        f"{episode.frequency:.4g} Hz is a multiple of the mains: see that no motor started"
                    )

    def _risen(self, track: Track, growth: np.ndarray) -> Episode | None:
        """Whether the amplitude rose while new lines had the amplitude `growth`."""
        amplitudes, centres, length, rise = self.amplitudes, self.centres, self.spectra.length, self.rise
        (first, last), since = self._span(track), self.found[-1][0].end if self.found else 0.0
        if last - length / 2 <= since:
            return None
        during = np.arange(*np.searchsorted(centres, [first, last]))
        # The longer look back keeps a chance lull from being the baseline.
        spans = ([min(max(first - back * length, since), first), first + length / 4] for back in (1, 6))
        before = max(np.median(amplitudes[slice(*np.searchsorted(centres, span))]) for span in spans)
        after = amplitudes[during[-1] + 1 :]
        # A record may start in chatter and calm down. Air cutting is no true baseline, but gives the same label.
        at_start = first < length / 8
        baseline = min(np.median(after), before) if at_start and after.size else before
        loud = during[amplitudes[during] > (1 + rise) * baseline]
        top = amplitudes[during].max()
        # The new lines must account for a fair part of the rise: a deeper cut raises the amplitude too.
        if len(loud) < 2 or growth.max() < 0.5 * rise / (1 + rise) * top:
            return None
        entered = at_start or not after.size or np.median(after[:16]) > (1 + rise) * baseline
        if entered and track.dies_away and (at_start or after.size or len(track.frames) > 2 * HOPS):
            return None
        baseline = max(baseline, 1e-6 * top)
        start, stop = max(runs(amplitudes[during] > (1 + rise) * baseline), key=lambda run: run[1] - run[0])
        onset = loud[0] if len(loud) > 2 * (stop - start) else during[start]
        end, frequency = loud[-1] + 1, track.frequency[growth.argmax()]
        order, rotation = track.frequency[-1] / self.spectra.rotation[track.frames[-1]], self.spectra.rotation[0]
        if abs(order - round(order)) * rotation < 4 / length:  # it may go on, hidden by a strong harmonic
            level = max((1 + rise) * baseline, 0.6 * np.median(amplitudes[loud]))
            end += int(np.argmax(np.append(amplitudes[end:], 0) < level))
        inner = Track(*(each[HOPS:-HOPS] for each in track))  # its start and its end are no scatter
        if self._recurs(track, since) or (len(inner.frames) > 2 and self.scatter(inner, inner.amplitude) > _STEADY):
            note = "comes and goes at random, as the ringing of a cut near its limit does"
            self.notes += [f"the vibration near {frequency:.4g} Hz {note}"] * (note not in "".join(self.notes))
            if top < (1 + 3 * rise) * baseline:
                return None
        until = end * self.step if end < len(amplitudes) else len(self.samples) / self.rate
        return Episode(*map(float, (max(onset * self.step, since), until, frequency, top / baseline - 1, baseline)))

    def _recurs(self, track: Track, since: float) -> bool:
        """Whether the line was often there, and not much weaker, in the time before its track."""
        spectra, first = self.spectra, track.frames[0]
        frames = slice(
            max(first - 6 * HOPS, np.searchsorted(spectra.time, since + spectra.length * bool(since))), first
        )
        alike = np.abs(spectra.frequency[frames] / np.median(track.frequency) - 1) < 0.03
        alike &= spectra.foreign[frames] & (spectra.new[frames] > 0.1 * np.median(track.amplitude) ** 2)
        return bool(alike.any(1).sum() > max(len(alike) / 4, 2))

    def _find_dominant(self, hum_orders: int) -> None:
        """Chatter that shows no rise: it was there from the start, or a phone's automatic gain hides the rise."""
        spectra = self.spectra
        constant = spectra.foreign & (spectra.new == 0)
        hum = np.zeros_like(constant)
        hum[constant] = is_mains(spectra.frequency[constant], 1 / spectra.length, hum_orders)
        power = spectra.power * ~hum
        whole = np.maximum(spectra.whole - (spectra.power * hum).sum(1), 1e-3 * spectra.whole) + 1e-300
        foreign = (power * spectra.foreign).sum(1)
        active, taken = foreign > _STRONG * whole, np.zeros(len(whole), bool)
        opening = int(np.argmax(spectra.whole > 1e-6 * spectra.whole.max()))  # after any silence
        for first, stop in runs(active):
            if stop - first > 1 and not taken[first + 1]:
                track = follow(spectra, power, active, first + 1, taken)
                taken[track.frames] = True
                at_start = track.frames[0] <= opening + 1
                if len(track.frames) >= min(4 * HOPS, len(active) / 2) and not track.dies_away:
                    self._weigh(track, power, whole, at_start)
        self.found.sort(key=lambda each: each[0].onset)
        strong = spectra.foreign & (spectra.power > _STRONG * spectra.whole[:, None])
        if not (self.found or self.notes) and strong.any(1).mean() > 1 / 3:
            frequency = float(np.quantile(spectra.frequency[strong], 0.5, method="nearest"))
            source = "mains hum" if is_mains(frequency, 1 / spectra.length) else "a pump or a ringing part"
            self.notes.append(
                f"a strong peak at {frequency:.5g} Hz is no spindle harmonic, but the amplitude does not rise with it. "
                f"It is taken for another source, such as {source}. If a record of the spindle in air lacks it, the "
                "cut is at or past its limit"
            )

    def _weigh(self, track: Track, power: np.ndarray, whole: np.ndarray, at_start: bool) -> None:
        """Add an episode if the line is chatter. The lines' `power` and the frames' `whole` power are without hum."""
        spectra, frames = self.spectra, track.frames
        lines, is_foreign, own = spectra.frequency[frames], spectra.foreign[frames], track.frequency[:, None]
        orders = (lines - own) / spectra.rotation[frames, None]
        audible = power[frames] > 1e-3 * track.amplitude[:, None] ** 2
        beside = is_foreign & audible & (np.abs(orders - np.round(orders)) < 0.03) & (np.abs(orders) > 0.5)
        has_sidebands = np.median(beside.sum(1)) >= 2  # the teeth modulate chatter, and not a pump
        foreign = (power[frames] * is_foreign).sum(1)
        least = _STRONG if has_sidebands else _DOMINANT
        frequency = float(np.median(track.frequency))
        overlaps = [i for i, (_, other) in enumerate(self.found) if np.intersect1d(other.frames, frames).size]
        if overlaps:
            episode, later = self.found[first := overlaps[0]]
            same = np.abs(np.interp(later.frames, frames, track.frequency, np.nan, np.nan) - later.frequency) < 1e-6
            leaps = np.abs(np.diff(track.frequency)).max() > 3 / spectra.length + 0.03 * frequency  # from a pump's line
            if at_start and np.median((foreign / whole[frames])[:HOPS]) > least and same.mean() > 0.5 and not leaps:
                self.found[first] = (episode._replace(onset=0.0), max(track, later, key=lambda each: len(each.frames)))
            return
        # A line that is always there, in the air as in the cut, is not the cut's.
        is_constant = not spectra.new[frames][lines == own].any()
        low, high = np.quantile(whole - (power * spectra.foreign).sum(1), [0.05, 0.95])
        if is_constant and (not at_start or high > 10 * low + 0.05 * np.median(foreign)):
            return
        # Noise may ring a lathe tool louder than anything else in the record, but not a cutter louder than its teeth.
        harmonics = ~is_foreign & (power[frames] > 0.01 * whole[frames, None]) & (np.abs(lines / own - 1) > 0.2)
        outweighs_teeth = np.median(harmonics.sum(1)) >= 2 and np.median(foreign / spectra.whole[frames]) > 0.5
        baseline = float(np.sqrt(max(np.median(whole[frames] - foreign), 1e-12 * foreign.max())))
        rise = float(np.sqrt(np.median(foreign))) / baseline
        if np.median(foreign / whole[frames]) < least or rise < self.rise:
            return
        if not outweighs_teeth and self.scatter(track, np.ones(len(frames))) > _STEADY + 0.1 * has_sidebands:
            return
        onset, end = spectra.time[frames[[0, -1]]].tolist()
        end = len(self.samples) / self.rate if frames[-1] == len(spectra.time) - 1 else end
        self.found.append((Episode(0.0 if at_start else onset, end, frequency, rise, baseline), track))
        if not has_sidebands and _LONE not in "".join(self.notes):
            self.notes.append(f"a strong peak at {frequency:.5g} Hz {_LONE}")


def _amplitudes(samples: Samples, block: int) -> np.ndarray:
    """Half the swing in each block of whole revolutions. A median of five ignores a chip's hit and the entry."""
    batch, stop = block * max((1 << 18) // block, 1), len(samples) // block * block
    parts = (samples[start : min(start + batch, stop)].reshape(-1, block) for start in range(0, stop, batch))
    low, high = np.hstack([np.quantile(part, [0.01, 0.99], axis=1) for part in parts])
    return np.median(sliding_window_view(np.pad((high - low) / 2, 2, mode="edge"), 5), 1)
