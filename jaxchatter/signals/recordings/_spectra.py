"""The lines in a signal's spectrum over time, and which of them the spindle does not explain.

The signal is read a few frames at a time, and only each frame's strongest lines are kept.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SPEED_ERROR = 0.02  # how far a spindle may be from its set speed, or sag under load
HOPS = 4  # frames that start within one frame's length
_PROMINENT = 30.0  # times the median power nearby, which noise reaches in one bin of 10⁹
_KEPT = 40
_BATCH = 1 << 18


class Samples(Protocol):
    """An array, or anything that gives parts of one."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> np.ndarray: ...


class Spectra(NamedTuple):
    """Frames of `length` seconds centred on `time`, each with the spindle's frequency `rotation` and a `whole` power.

    The rest have a row of lines for each frame. A sine's `power` is its amplitude squared, and `new` is the part of
    it that is not always there. A `foreign` line is no harmonic of the spindle.
    """

    time: np.ndarray
    length: float
    rotation: np.ndarray
    whole: np.ndarray
    frequency: np.ndarray
    power: np.ndarray
    new: np.ndarray
    foreign: np.ndarray


def powers(frames: np.ndarray) -> np.ndarray:
    """The squared amplitude of a sine at each bin, for each row."""
    window = np.hanning(frames.shape[-1])
    return np.abs(np.fft.rfft((frames - frames.mean(-1, keepdims=True)) * window) * (2 / window.sum())) ** 2


def _line_powers(power: np.ndarray) -> np.ndarray:
    """A line's power is spread over three bins, and a Hann window counts it one and a half times."""
    padded = np.pad(power, ((0, 0), (1, 1)))
    return (padded[:, :-2] + power + padded[:, 2:]) / 1.5


def strongest_lines(power: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the place in bins and the power of its prominent peaks, strongest first. Zeros fill the row."""
    edges = [0]
    while edges[-1] + 2 * (width := max(32, edges[-1] // 10)) <= power.shape[1]:  # wider than a drifting line
        edges.append(edges[-1] + width)
    blocks = np.split(power, edges[1:], axis=1)
    medians = np.stack([np.median(block, 1) for block in blocks], 1) + 1e-12 * power.max(1, keepdims=True) + 1e-300
    # A coloured floor is higher at one end of a block than its median, so the neighbours have a say.
    floors = sliding_window_view(np.pad(medians, ((0, 0), (1, 1)), mode="edge"), 3, axis=1).max(-1)
    floor = np.repeat(floors, [block.shape[1] for block in blocks], 1)
    middle = power[:, 3:-1]
    rows, bins = np.nonzero(
        (middle > power[:, 2:-2]) & (middle >= power[:, 4:]) & (middle > _PROMINENT * floor[:, 3:-1])
    )
    near = power[rows, bins + np.arange(2, 5)[:, None]]
    left, top, right = np.log(near + 1e-300)
    place = bins + 3 + (left - right) / np.minimum(2 * (left - 2 * top + right), -1e-300)  # the top of a parabola
    order = np.lexsort((-near.sum(0), rows))
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    found = np.zeros((2, len(power), count))
    kept = rank < count
    found[:, rows[kept], rank[kept]] = np.stack([place, near.sum(0) / 1.5])[:, order[kept]]
    return found[0], found[1]


def _is_harmonic(order: np.ndarray, power: np.ndarray, resolution: np.ndarray, teeth: int) -> np.ndarray:
    """For rows of lines. `order` and `resolution` are in multiples of the spindle's frequency."""
    fits = np.abs(order - np.round(order)) <= np.minimum(0.4 * resolution + 0.001 * order, 0.15)
    # High up, a third of all frequencies fit some harmonic. A true one has others near it, and chatter has not.
    own, other = order[..., None], order[:, None]
    beside = fits[:, None] & (np.abs(other - own) > 0.5)
    beside &= (other > own / 4) & (other < 1.9 * own)
    return np.asarray(
        fits & ((order < max(24, teeth) + 0.5) | (beside & (power[:, None] > 1e-4 * power[..., None])).any(-1))
    )


def _rotations(frequency: np.ndarray, power: np.ndarray, rotation: float, resolution: float) -> np.ndarray:
    """Each frame's own, where three lines agree on it: a spindle slows under load, and takes its harmonics along."""
    order = np.maximum(np.round(frequency / rotation), 1)
    fitting = (order <= 24) & (np.abs(frequency / order / rotation - 1) < SPEED_ERROR)
    rates = np.c_[np.full(len(order), rotation), np.where(fitting, frequency / order, rotation)][..., None]
    lines = frequency[:, None]
    orders = np.round(lines / rates)
    agree = (np.abs(lines - orders * rates) < 0.15 * resolution + 5e-4 * lines) & (orders > 0) & (orders <= 40)
    agree &= (power > 1e-4 * power[:, :1])[:, None]
    support = agree.sum(-1)
    # One line with weak overtones may be chatter that lies near a harmonic.
    strengths = np.sort(agree * power[:, None], -1)
    support[:, 1:] *= (support[:, 1:] >= 3) & (strengths[:, 1:, -2] > 0.1 * strengths[:, 1:, -1])
    return rates[np.arange(len(rates)), support.argmax(1), 0]


def frame_size(count: int, rate: float, rotation: float) -> int:
    """A quarter of a second where that is 8 to 32 revolutions, and at most a quarter of the record."""
    from scipy.fft import next_fast_len

    wanted = max(np.clip(0.25 * rate, 8 * rate / rotation, 32 * rate / rotation), 128)
    return HOPS * next_fast_len(int(min(wanted, count / 4)) // HOPS, real=True)


def frame_spectra(samples: Samples, rate: float, rotation: float, teeth: int) -> Spectra:
    """`rate` is the sample rate and `rotation` the spindle's frequency, in Hz."""
    size = frame_size(len(samples), rate, rotation)
    hop, resolution, batch = size // HOPS, rate / size, max(_BATCH // size, 1)
    count = (len(samples) - size) // hop + 1
    frequency, power = np.zeros((2, count, _KEPT), np.float32)
    foreign, (whole, rotations) = np.zeros((count, _KEPT), bool), np.zeros((2, count))
    quiet, recent = np.full(size // 2 + 1, np.inf), np.empty((0, size // 2 + 1))
    for first in range(0, count, batch):
        rows = slice(first, first + batch)
        frames = sliding_window_view(samples[first * hop : (first + batch - 1) * hop + size], size)[::hop]
        spectrum = powers(frames)
        places, strengths = strongest_lines(spectrum, _KEPT)
        lines = places * resolution
        frequency[rows], power[rows], whole[rows] = lines, strengths, spectrum.sum(1) / 1.5
        rotations[rows] = _rotations(lines, strengths, rotation, resolution)
        own = rotations[rows, None]
        foreign[rows] = ~_is_harmonic(lines / own, strengths, resolution / own, teeth) & (lines > rotation / 4)
        # The least that each bin ever holds. The silence with which a recorder starts does not count.
        swings = np.ptp(frames.reshape(len(frames), HOPS, hop), axis=-1)
        heard = swings.min(1) > 1e-3 * swings.max(1)
        recent = np.concatenate([recent[-2:], _line_powers(spectrum[heard])])
        if len(recent) > 2:
            quiet = np.minimum(quiet, (recent[:-2] + recent[1:-1] + recent[2:]).min(0) / 3)
    always = np.where(np.isfinite(quiet), quiet, 0).astype(np.float32)[np.rint(frequency / resolution).astype(np.int32)]
    new = np.where(power > 4 * always, power - always, 0)
    time = (np.arange(count) * hop + size / 2) / rate
    return Spectra(time, size / rate, rotations, whole, frequency, power, new, foreign)


def is_mains(frequency: np.ndarray | float, resolution: float, highest: int = 7) -> np.ndarray:
    """Whether lines are at a low multiple of 50 or 60 Hz."""
    order = np.clip(np.round(np.divide.outer(frequency, [50, 60])), 1, highest)
    lines = np.asarray(frequency)[..., None]
    return np.asarray((np.abs(lines - order * [50, 60]) < 0.002 * lines + 0.05 * resolution).any(-1))
