"""What the spindle explains of a recording, when the tool is in the air, and what is heard there."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxchatter.signals._runs import runs
from jaxchatter.signals.recordings._spectra import HOPS, Spectra, is_mains
from jaxchatter.signals.recordings._spindle import SPEED_ERROR, follow_spindle, harmonic_orders

_CONTRAST = 3.0  # how many times the power of the air a sound must have, to be the cut's
_WANDERING = 0.015  # the share by which another machine's frequency may wander
_STRETCHES = 64


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    """A running median, which leaves out a knock or a word."""
    return np.median(sliding_window_view(np.pad(values, width // 2, mode="reflect"), width // 2 * 2 + 1), axis=1)


def _orders(spectra: Spectra, rotation: np.ndarray, teeth: int | None) -> np.ndarray:
    """Which harmonic of the spindle each line is, or 0."""
    found = np.zeros(spectra.frequency.shape, np.int16)
    for part in spectra.parts:
        orders = harmonic_orders(spectra.frequency[part], spectra.resolution, rotation[part, None])
        # High up, many frequencies fit some harmonic. A true one has others within an octave, beyond its resonance.
        octave = np.log2(orders.clip(0.1), dtype=np.float32)
        apart = np.abs(octave[..., None] - octave[:, None])
        has_others = ((apart > 0.2) & (apart < 0.95)).sum(-1) > (teeth == 1)  # in turning, one may be a pump
        found[part] = np.minimum(orders, 2**15 - 1) * (has_others | (orders <= (6 * teeth if teeth else 24)))
    return found


class Scene:
    """A recording's `spectra`, sorted out.

    `orders` says which harmonic each line is, or 0. The other lines are `foreign`, and `new` if they come with the cut.
    `hum` marks those at a multiple of the mains.

    For each frame, `rotation` is the spindle's frequency, `forced` is the power of its harmonics, and `activity` grows
    with both the loudness and the teeth. `air` marks the quietest frames, if a cut is heard to begin or end. `no_teeth`
    marks all in which the teeth are far quieter than at their loudest, where the whole power is `cut_level`.

    A sound lasts if it goes on for `lasting` frames, which is about half a second.
    """

    def __init__(self, spectra: Spectra, rotation: float, teeth: int | None) -> None:
        self.spectra, self.teeth = spectra, teeth
        self.rotation = follow_spindle(spectra, rotation, teeth)
        self.orders = _orders(spectra, self.rotation, teeth)
        self.tooth_passing = (teeth or 1) * self.rotation
        self.lasting = min(2 * HOPS, len(spectra.time) // 2)
        self._heard = spectra.silent if spectra.silent.all() else ~spectra.silent
        harmonics = spectra.power * (self.orders > 1)  # the first is the spindle's unbalance, whatever the cut
        self.forced = harmonics.sum(1, dtype=float)
        loudest = int(_smoothed(self.forced, 2 * self.lasting).argmax())
        in_cut = slice(max(loudest - self.lasting, 0), loudest + self.lasting + 1)
        # Chatter may lock onto a harmonic for a while. The tool has not left the cut when it drifts off again.
        strongest = spectra.frequency[in_cut].flat[harmonics[in_cut].argmax()] * harmonics[in_cut].any()
        is_strongest = np.abs(spectra.frequency - strongest) < SPEED_ERROR * strongest
        level = (spectra.power * ((self.orders > 1) | is_strongest)).sum(1, dtype=float)
        # A phone's automatic gain makes the air as loud as the cut, but the teeth still stand out of the noise.
        prominence = level / spectra.noise
        self.activity = _smoothed(spectra.total * (1 + prominence), HOPS)
        self.cut_level = float(np.median(spectra.total[in_cut]))
        self.no_teeth = (level < np.median(level[in_cut]) / 10) & (prominence < np.median(prominence[in_cut]) / 10)
        # That says nothing if they are faint at their loudest too, or if a burst of noise drowns them.
        self.no_teeth &= (np.median(level[in_cut]) > self.cut_level / 10) & (spectra.noise < self.cut_level)
        self.air = self._find_air(level)
        # Hum beside the spindle's own line pulls that off its place. Chatter is never there.
        order = spectra.frequency / self.rotation[:, None].astype(np.float32)
        self.foreign = (self.orders == 0) & (order > 0.25) & (np.abs(order - 1) > 0.05)
        self.hum = np.vstack([is_mains(spectra.frequency[part], spectra.resolution) for part in spectra.parts])
        self.new = self.is_new(self.foreign)

    def _find_air(self, level: np.ndarray) -> np.ndarray:
        """`level` is the power of the teeth in each frame."""
        total, activity = self.spectra.total, self.activity
        # Severe chatter may drown the teeth too, but is far louder than the quietest part.
        lowest = max(_smoothed(total, self.lasting)[self._heard].min(), total[self._heard].min())
        quiet, sustained = self._heard & (total <= 4 * lowest), _smoothed(activity, self.lasting)
        least = max(sustained[quiet].min(), activity[quiet].min())
        air, cut = quiet & (activity < 1.7 * least), sustained > _CONTRAST * least
        # What is louder may be a shout over steady chatter. A cut has teeth, or fills a fair part of the record.
        if cut.mean() <= (0 if self.no_teeth[air].any() else 0.25):
            return np.zeros_like(air)
        # A burst of noise hides the teeth too, but takes nothing away, and not for long.
        air &= np.any([power < np.median(power[cut]) / _CONTRAST for power in (total, level)], 0)
        for first, stop in runs(air):
            air[first:stop] = stop - first > HOPS or not self._heard[:first].any() or not self._heard[stop:].any()
        return np.asarray(air)

    def is_new(self, chosen: np.ndarray) -> np.ndarray:
        """Which `chosen` lines come with the cut: they are clearly louder than any about their frequency in the air.

        Where no air is heard, the record's start or its end stands in for it, with all its lines.
        """
        spectra, air, heard = self.spectra, np.flatnonzero(self.air), np.flatnonzero(self._heard)
        ends = [heard[:HOPS], heard[-HOPS:]]
        stretches = np.array_split(air, np.clip(len(air) // HOPS, 1, _STRETCHES)) if len(air) else ends
        bands = (np.log(np.maximum(spectra.frequency, 1)) / _WANDERING).astype(np.int16) + 1
        is_new, power, size = chosen.copy(), spectra.power * (chosen | (not len(air))), int(bands.max()) + 2
        # A phone's automatic gain changes a line's power, but not its power over the noise.
        for level in (power, power / spectra.noise[:, None].astype(np.float32)):
            means = [np.bincount(bands[part].ravel(), level[part].ravel(), size) / len(part) for part in stretches]
            background = np.quantile([np.convolve(mean, np.ones(3), "same") for mean in means], 0.5, 0, method="lower")
            is_new &= level > _CONTRAST * background.astype(np.float32)[bands]
        return is_new

    def has_sideband(self) -> np.ndarray:
        """Which foreign lines have another at a distance of the teeth's frequency. None, if that is not known."""
        spectra, found = self.spectra, np.zeros_like(self.foreign)
        for part in spectra.parts if self.teeth else ():
            apart = np.abs(spectra.frequency[part, None] - spectra.frequency[part, :, None])
            is_next = harmonic_orders(apart, spectra.resolution, self.tooth_passing[part, None, None]) == 1
            found[part] = self.foreign[part] & (is_next & self.foreign[part, None]).any(-1)
        return found

    def ends_as_a_tone_starts(self) -> bool:
        """Whether the last frame has a line that is louder than any that lasted, where hardly anything was before."""
        power, lines = self.spectra.power * ~self.hum, self.spectra.frequency
        last, is_near = power[-1].max(), np.abs(lines - lines[-1, power[-1].argmax()]) < 0.05 * lines
        anywhere, near = (
            _smoothed(rows.max(1), 2 * self.lasting)[: -self.lasting].max() for rows in (power, power * is_near)
        )
        return bool(last > max(_CONTRAST * anywhere, 10 * near))

    def is_empty(self) -> bool:
        """Whether neither the spindle nor any change is heard."""
        return bool(not self.air.any() and self.orders.any(1).mean() < 0.1 and np.ptp(np.log(self.spectra.total)) < 1)
