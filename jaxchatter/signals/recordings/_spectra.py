"""The lines in a signal's spectrum, frame by frame.

The signal is read a few frames at a time, and only each frame's strongest lines are kept.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

HOPS = 4  # frames that start within one frame's length
_PROMINENT = 20.0  # times the median power nearby, which noise reaches in one bin of 10⁶
_KEPT = 40
_BATCH = 1 << 18


class SampleSource(Protocol):
    """An array, or anything that gives parts of one."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> np.ndarray: ...


class Spectra(NamedTuple):
    """Frames of `length` seconds centred on `time`, each with its `total` power and that of its `noise`.

    A sine's power is its amplitude squared. `frequency` and `power` have a row of lines for each frame, the strongest
    first, filled up with zeros. A frame is `silent` where the recorder was off for a part of it.
    """

    time: np.ndarray
    length: float
    total: np.ndarray
    noise: np.ndarray
    silent: np.ndarray
    frequency: np.ndarray
    power: np.ndarray

    @property
    def resolution(self) -> float:
        """The width of a bin, in Hz."""
        return 1 / self.length

    @property
    def parts(self) -> list[slice]:
        """The frames in batches, for work that compares each line with each other one."""
        return [slice(first, first + 64) for first in range(0, len(self.time), 64)]


def powers(frames: np.ndarray) -> np.ndarray:
    """The squared amplitude of a sine at each bin, for each row."""
    window = np.hanning(frames.shape[-1])
    return np.abs(np.fft.rfft((frames - frames.mean(-1, keepdims=True)) * window) * (2 / window.sum())) ** 2


def _noise_floor(power: np.ndarray) -> np.ndarray:
    """At each bin, the median power over the octave below or the octave above, whichever is higher.

    So a resonance stands out of the floor, even a broad one, and the upper end of a slope does not.
    """
    edges = [0]
    while edges[-1] + 2 * (width := max(16, edges[-1] // 4)) <= power.shape[1]:
        edges.append(edges[-1] + width)
    blocks = np.split(power, edges[1:], axis=1)
    medians = np.stack([np.median(block[:, :: block.shape[1] // 128 + 1], 1) for block in blocks], 1)
    medians += 1e-12 * power.max(1, keepdims=True) + 1e-300
    octaves = np.median(sliding_window_view(np.pad(medians, ((0, 0), (4, 4)), mode="edge"), 5, axis=1), -1)
    return np.repeat(np.maximum(octaves[:, :-4], octaves[:, 4:]), [block.shape[1] for block in blocks], 1)


def _strongest_lines(power: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the place in bins and the power of its prominent peaks, strongest first. Zeros fill the row."""
    middle, floor = power[:, 3:-1], floor[:, 3:-1]
    rows, bins = np.nonzero((middle > power[:, 2:-2]) & (middle >= power[:, 4:]) & (middle > _PROMINENT * floor))
    near = power[rows, bins + np.arange(2, 5)[:, None]]
    left, top, right = np.log(near + 1e-300)
    place = bins + 3 + (left - right) / np.minimum(2 * (left - 2 * top + right), -1e-300)  # the top of a parabola
    order = np.lexsort((-near.sum(0), rows))
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    found = np.zeros((2, len(power), _KEPT))
    kept = rank < _KEPT
    # A line's power is spread over three bins, and a Hann window counts it one and a half times.
    found[:, rows[kept], rank[kept]] = np.stack([place, near.sum(0) / 1.5])[:, order[kept]]
    return found[0], found[1]


def mean_lines(samples: SampleSource, size: int) -> np.ndarray:
    """The places in bins and the powers of the clear lines in the mean spectrum of some frames of this size."""
    starts = np.linspace(0, len(samples) - size, min(32, 4 * len(samples) // size), dtype=int)
    spectrum = np.atleast_2d(sum(powers(samples[start : start + size]) for start in starts))
    return np.vstack(_strongest_lines(spectrum, 1.5 * _noise_floor(spectrum)))


def _frame_size(count: int, rate: float, rotation: float) -> int:
    """A quarter of a second where that is 8 to 64 revolutions, and at most a quarter of the record."""
    from scipy.fft import next_fast_len

    wanted = max(np.clip(0.25 * rate, 8 * rate / rotation, 64 * rate / rotation), 128)
    return HOPS * next_fast_len(int(min(wanted, count / 4)) // HOPS, real=True)


def frame_spectra(samples: SampleSource, rate: float, rotation: float) -> Spectra:
    """`rate` is the sample rate and `rotation` the spindle's frequency, in Hz."""
    size = _frame_size(len(samples), rate, rotation)
    hop, batch = size // HOPS, max(_BATCH // size, 1)
    count = (len(samples) - size) // hop + 1
    frequency, power = np.zeros((2, count, _KEPT), np.float32)
    (total, noise), silent = np.zeros((2, count)), np.zeros(count, bool)
    for first in range(0, count, batch):
        rows = slice(first, first + batch)
        frames = sliding_window_view(samples[first * hop : (first + batch - 1) * hop + size], size)[::hop]
        spectrum = powers(frames)
        floor = _noise_floor(spectrum)
        places, power[rows] = _strongest_lines(spectrum, floor)
        frequency[rows], total[rows] = places * rate / size, spectrum[:, 3:].sum(1) / 1.5 + 1e-300
        noise[rows] = floor.sum(1) + 1e-4 * total[rows]
        swings = np.ptp(frames.reshape(len(frames), HOPS, hop), axis=-1)
        silent[rows] = swings.min(1) <= 1e-3 * swings.max(1)
    noise = np.maximum(noise, max(1e-12 * total.max(), float(np.finfo(np.float32).tiny)))  # silence has none
    return Spectra((np.arange(count) * hop + size / 2) / rate, size / rate, total, noise, silent, frequency, power)


def is_mains(frequency: np.ndarray | float, resolution: float, highest: int = 6) -> np.ndarray:
    """Whether lines are at a low multiple of 50 or 60 Hz."""
    order = np.clip(np.round(np.divide.outer(frequency, [50, 60])), 1, highest)
    lines = np.asarray(frequency)[..., None]
    return np.asarray((np.abs(lines - order * [50, 60]) < 0.002 * lines + 0.05 * resolution).any(-1))
