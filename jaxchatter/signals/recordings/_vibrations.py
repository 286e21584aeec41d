"""The times in which one vibration is loud, and what it is like."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxchatter.signals.recordings._scene import Scene
from jaxchatter.signals.recordings._spectra import HOPS
from jaxchatter.signals.recordings._spindle import MOST_TEETH, SPEED_ERROR, harmonic_orders, harmonic_tolerance

_BAND = 0.2  # lines within this share of the strongest one's frequency are of the same resonance
_STEADY = 0.25  # the share by which a tone's power departs from its trend. That of noise departs by about half.


def _sideband_shifts(scene: Scene, frames: np.ndarray | slice, frequency: np.ndarray) -> np.ndarray:
    """By how many Hz each line is shifted from `frequency` or its negative, if by a multiple of the teeth's. Or 0."""
    lines, own, spacing = scene.spectra.frequency[frames], frequency[:, None], scene.tooth_passing[frames, None]
    apart, resolution = np.abs(lines - own), scene.spectra.resolution
    mirrored = (lines + own) * (harmonic_orders(lines + own, resolution, spacing) > 0)
    shifts = np.where(harmonic_orders(apart, resolution, spacing) > 0, apart, mirrored)
    return np.asarray(shifts * ((apart > 0.05 * spacing) & (apart < (6.5 if scene.teeth else MOST_TEETH) * spacing)))


@dataclass(frozen=True, eq=False)
class Vibration:
    """The `frames` in which one vibration is loud. In each it has a strongest line, of `frequency` and `peak` power.

    `power` is that of all its lines, and `rest` that of the other sounds. It `is_new` if it comes with the cut.
    """

    scene: Scene
    frames: np.ndarray
    frequency: np.ndarray
    peak: np.ndarray
    power: np.ndarray
    rest: np.ndarray
    is_new: bool

    @cached_property
    def rise(self) -> float:
        """Its amplitude over that of the rest."""
        return float(np.sqrt(np.median(self.power / self.rest)))

    @cached_property
    def rise_over_noise(self) -> float:
        """Likewise, if the spindle's harmonics count with only a fiftieth of their power."""
        forced = np.minimum(self.scene.forced[self.frames], self.rest)
        return float(np.sqrt(np.median(self.power / (self.rest - 0.98 * forced))))

    @cached_property
    def main_frequency(self) -> float:
        """The median of the frequency, weighted by the power."""
        order = np.argsort(self.frequency)
        weights = np.cumsum(self.peak[order])
        return float(self.frequency[order[np.searchsorted(weights, weights[-1] / 2)]])

    def track(self) -> np.ndarray:
        """Rows of time and frequency, without the frames in which it dips under a sideband or an overtone."""
        is_near = np.abs(self.frequency / self.main_frequency - 1) < _BAND
        is_clear = is_near & (self.peak > np.median(self.peak[is_near]) / 8)
        return np.stack([self.scene.spectra.time[self.frames], self.frequency])[:, is_clear]

    def span(self) -> slice:
        """The frames from when it has grown until it fades. It may lock onto a harmonic, or change its frequency."""
        spectra, least = self.scene.spectra, np.median(self.power) / 8
        grown = self.frames[self.power > least]
        is_near = np.abs(spectra.frequency / self.main_frequency - 1) < SPEED_ERROR
        loud = np.union1d(grown, np.flatnonzero((spectra.power * (is_near | self.scene.new)).max(1) > least))
        stretches = np.split(loud, np.flatnonzero(np.diff(loud) > self.scene.lasting) + 1)
        own = np.hstack([frames for frames in stretches if frames[0] <= grown[-1] and frames[-1] >= grown[0]])
        return slice(own[0], own[-1] + 1)

    def lasts(self, count: int) -> bool:
        """Whether it holds its size for that many frames. The ringing after the tool's entry dies away."""
        later = self.power[count - 1 :]
        return len(later) > 0 and bool((later > sliding_window_view(self.power, count).max(1) / 2).any())

    def is_cut_off(self) -> bool:
        return bool(self.frames[-1] >= len(self.scene.air) - 2)

    def outlasts_the_teeth(self) -> bool:
        loud = self.frames[self.power > np.median(self.power) / 4]
        return bool(self.scene.no_teeth[loud].sum() >= self.scene.lasting)

    def fills_the_cut(self) -> bool:
        cutting = ~self.scene.air & (self.scene.activity > np.median(self.scene.activity[self.frames]) / 30)
        return bool(len(self.frames) > 0.6 * cutting.sum())

    def is_tone(self) -> bool:
        """Whether it is one line whose size changes smoothly, as chatter is once it has settled."""
        step, level = HOPS // 2, np.log(self.peak)
        jitter = np.abs(level[step:-step] - (level[: -2 * step] + level[2 * step :]) / 2)
        return len(jitter) > 0 and bool(np.median(jitter) < _STEADY) and self.holds_its_pitch()

    def holds_its_pitch(self) -> bool:
        return bool(np.median(np.abs(np.diff(np.log(self.frequency)))) < 0.01)

    def is_unbroken(self) -> bool:
        """Whether it goes on at about one level, unlike the syllables of speech."""
        low, high = np.quantile(self.power, [0.1, 0.9])
        return bool(high < 4 * low and len(self.frames) > 0.9 * (self.frames[-1] - self.frames[0]))

    def is_among_teeth(self) -> bool:
        """Whether the spindle's harmonics are a fair part of the rest."""
        return self.rise_over_noise > 1.2 * self.rise

    def is_beside_the_loudest_harmonic(self) -> bool:
        """As faint chatter is, if the teeth ring its mode."""
        lines, orders = self.scene.spectra.frequency[self.frames, 0], self.scene.orders[self.frames, 0]
        return bool(np.mean((orders > 1) & (np.abs(lines / self.frequency - 1) < _BAND)) > 0.5)

    def has_overtones(self) -> bool:
        """As chatter has where the tool jumps out of the cut, and as the ringing of a stable cut has not."""
        spectra, (frames, frequency) = self.scene.spectra, self._sample()
        orders = harmonic_orders(spectra.frequency[frames], spectra.resolution, frequency[:, None])
        return bool(np.isin(orders, (2, 3)).any(1).mean() > 0.5)

    def odds_of_sidebands(self) -> float:
        """The log of the odds that it has some. Teeth that enter and leave the cut give them to chatter, not to a pump.

        Some of a workshop's many lines fit by chance, so each counts the less, the more lines are stronger than it.
        """
        scene, (frames, frequency) = self.scene, self._sample()
        spectra, spacing = scene.spectra, scene.tooth_passing[frames, None]
        others = scene.foreign[frames] & (spectra.power[frames] > 1e-4 * np.median(self.peak))
        others &= spectra.frequency[frames] != frequency[:, None]
        shifts = _sideband_shifts(scene, frames, frequency)
        chance = 4 * harmonic_tolerance(shifts, spectra.resolution, spacing) / spacing * others.cumsum(1)
        return float(-np.log(np.where(others & (shifts > 0), chance.clip(max=1), 1)).sum(1).mean())

    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        """At most 256 of its frames, evenly spread, with its frequency in each."""
        step = len(self.frames) // 256 + 1
        return self.frames[::step], self.frequency[::step]


def find_vibrations(scene: Scene, chosen: np.ndarray, ignored: np.ndarray, rise: float) -> Iterator[Vibration]:
    """Where the strongest `chosen` line, with its neighbours and sidebands, has `rise` times the amplitude of the rest.

    The rest is all but those, its overtones and the `ignored` lines.
    """
    spectra, strongest = scene.spectra, (np.arange(len(chosen)), chosen.argmax(1))
    frequency, peak, is_new = spectra.frequency[strongest].astype(float), spectra.power[strongest], scene.new[strongest]
    power, others = np.zeros((2, len(chosen)))
    for part in spectra.parts:
        lines, own = spectra.frequency[part], frequency[part, None]
        belongs = (np.abs(lines - own) < _BAND * own) | (_sideband_shifts(scene, part, frequency[part]) > 0)
        power[part] = spectra.power[part].sum(1, where=belongs & chosen[part])
        belongs |= harmonic_orders(lines, spectra.resolution, own.clip(1)) > 0
        others[part] = spectra.power[part].sum(
            1, where=ignored[part] | (belongs & (chosen[part] | scene.foreign[part]))
        )
    rest = np.maximum(spectra.total - others, 1e-6 * spectra.total)
    loud = np.flatnonzero(power > rise**2 * rest)
    before, after = loud[:-1], loud[1:]
    ends = np.abs(np.log(frequency[after] / frequency[before])) > 1.5 * _BAND
    if scene.teeth:  # a line and its sideband may take turns as the stronger
        shift = np.abs(frequency[after] - frequency[before])
        ends &= harmonic_orders(shift, spectra.resolution, scene.tooth_passing[after]) == 0
    # Chatter that drifts across a harmonic is lost for some frames, in which the record stays as loud.
    for gap in np.flatnonzero(after - before > 1):
        levels = spectra.total[before[gap] : after[gap] + 1]
        ends[gap] |= len(levels) > 2 * HOPS or levels.min() < 0.5 * min(levels[0], levels[-1])
    for frames in np.split(loud, np.flatnonzero(ends) + 1) if len(loud) else ():
        rows = frequency[frames], peak[frames], power[frames], rest[frames]
        yield Vibration(scene, frames, *rows, is_new=bool(is_new[frames].mean() > 0.5))
