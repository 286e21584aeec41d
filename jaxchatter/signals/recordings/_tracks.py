"""One spectral line followed through time, and how steady it is."""

from typing import NamedTuple

import numpy as np

from jaxchatter.signals.recordings._spectra import HOPS, Samples, Spectra


class Track(NamedTuple):
    """One line through consecutive `frames`, with its `frequency` and `amplitude` in each."""

    frames: np.ndarray
    frequency: np.ndarray
    amplitude: np.ndarray

    @property
    def dies_away(self) -> bool:
        """At its largest as soon as it has begun, and then ever smaller, as the ringing after the tool's entry is."""
        top = int(self.amplitude.argmax())
        tail = self.amplitude[top:]
        tail = tail[tail > 0.1 * tail[0]]
        falls = (np.diff(tail) < 0.02 * tail[0]).all() and tail[len(tail) // 2] < 0.75 * tail[0]
        return top <= HOPS + 1 and bool(falls or len(tail) < 3)


def follow(spectra: Spectra, power: np.ndarray, active: np.ndarray, seed: int, taken: np.ndarray) -> Track:
    """The strongest foreign line of frame `seed`, through the `active` frames and across any harmonic on its way."""
    start = int((power[seed] * spectra.foreign[seed]).argmax())
    chosen = {seed: start}
    for step in (1, -1):
        frame, line = seed + step, start
        while 0 <= frame < len(active) and not taken[frame]:
            last, lines = spectra.frequency[frame - step], spectra.frequency[frame]
            distance = np.abs(lines - last[line])
            if active[frame]:
                foreign = power[frame] * spectra.foreign[frame]
                near = foreign * (distance < 3 / spectra.length + 0.03 * last[line])
                line = int((near if near.max() > 0.1 * foreign.max() else foreign).argmax())
            else:  # on a harmonic it must keep its size, and be no line that stood beside it
                near = power[frame] * (distance < 2.5 / spectra.length)
                before, line = line, int(near.argmax())
                if near[line] < 0.16 * power[seed, start] or np.abs(last - lines[line]).argmin() != before:
                    break
            chosen[frame] = line
            frame += step
    frames, lines = np.array(sorted(chosen.items())).T
    return Track(frames, spectra.frequency[frames, lines].astype(float), np.sqrt(power[frames, lines], dtype=float))


def scatter(samples: Samples, rate: float, spectra: Spectra, track: Track, trend: np.ndarray) -> float:
    """Of the line's amplitude in the difference between a revolution and the next, relative to its `trend`."""
    sizes, times = [], spectra.time[track.frames]
    for index in np.linspace(0, len(track.frames) - 1, 120):
        frame, frequency = track.frames[round(index)], track.frequency[round(index)]
        revolution = rate / spectra.rotation[frame]
        time, size = (np.interp(index, np.arange(len(trend)), each) for each in (times, trend))
        centre = time * rate
        pair = samples[int(centre - revolution) : int(centre + revolution) + 3]
        places = np.arange(round(revolution))
        difference = np.interp(places + revolution, np.arange(len(pair)), pair) - pair[places]
        if (gain := abs(np.sin(np.pi * frequency * revolution / rate))) > 0.1:  # it is none on a harmonic
            sizes.append(abs(difference @ np.exp(-2j * np.pi * frequency / rate * places)) / (gain * size))
    low, middle, high = np.quantile(sizes, [0.16, 0.5, 0.84]) if sizes else (1, 1, 1)
    return float((high - low) / 2 / middle)
