"""A signal's spectra over time, and the peaks in them that the spindle does not explain."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxchatter._errors import InputError

_LEAST_TURNS = 16
_SPEED_ERROR = 0.02  # how far a spindle may be from its set speed
_PROMINENT = 30.0  # times the median power nearby, which noise reaches in one bin of 10⁹
_FLOOR_BINS = 32


class Spectra(NamedTuple):
    """Frames of `length` seconds centred on `time`, and the `amplitude` of a sine at each `frequency` in them.

    `rotation` is the spindle's frequency. `growth` is the amplitude in each frame of peaks that are no harmonic and
    that are not always there, and `peak` the frequency of the largest. `steady_peak` is one that dominates throughout.
    """

    time: np.ndarray
    length: float
    frequency: np.ndarray
    amplitude: np.ndarray
    rotation: float
    growth: np.ndarray
    peak: np.ndarray
    steady_peak: float | None


def _peaks(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and bin of each prominent peak, and its place between bins from a parabola through ln(power)."""
    blocks = np.array_split(power, max(power.shape[1] // _FLOOR_BINS, 1), axis=1)
    medians = np.stack([np.median(block, 1) for block in blocks], 1)
    medians = np.maximum(medians, 1e-12 * power.max() + 1e-300)
    # A coloured floor is higher at one end of a block than its median, so the neighbours have a say.
    floors = sliding_window_view(np.pad(medians, ((0, 0), (1, 1)), mode="edge"), 3, axis=1).max(-1)
    floor = np.repeat(floors, [block.shape[1] for block in blocks], 1)
    middle = power[:, 1:-1]
    rows, bins = np.nonzero(
        (middle > power[:, :-2]) & (middle >= power[:, 2:]) & (middle > _PROMINENT * floor[:, 1:-1])
    )
    left, top, right = (np.log(power[rows, bins + side] + 1e-300) for side in range(3))
    return rows, bins + 1, bins + 1 + (left - right) / (2 * (left - 2 * top + right))


def _rotation(power: np.ndarray, resolution: float, nominal: float) -> float:
    """From the lowest harmonics of the quieter frames. A drifting speed would make harmonics look like chatter."""
    for share in (0.25, 0.6):
        found = _peaks(np.quantile(power, share, axis=0)[None])[2] * resolution
        order = np.round(found / nominal)
        rates = (found / np.maximum(order, 1))[(order > 0) & (order <= 24)]
        rates = rates[np.abs(rates / nominal - 1) < _SPEED_ERROR]
        agreeing = np.abs(rates / rates[:, None] - 1) < 0.002
        # One peak alone is believed only at the lowest orders, where chatter is seldom so near a harmonic.
        lowest = np.isin(rates, (found / np.maximum(order, 1))[order <= 8])
        support = agreeing.sum(1) + lowest
        if support.size and support.max() > 1:
            return float(np.median(rates[agreeing[support.argmax()]]))
    return nominal


def frame_spectra(signal: np.ndarray, rate: float, nominal: float) -> Spectra:
    """`rate` is the sample rate and `nominal` the spindle's set frequency, in Hz."""
    revolution, turns = rate / nominal, len(signal) * nominal / rate
    if revolution < 4 or turns < _LEAST_TURNS or len(signal) < 256:
        raise InputError(
            f"it holds {len(signal):,} samples, {turns:.3g} revolutions of {revolution:.3g} samples each. At least 256 "
            f"samples, {_LEAST_TURNS} revolutions and 4 samples a revolution are needed. Check the speed and the rate."
        )
    if np.ptp(signal) == 0:
        raise InputError("the signal is constant. Check the channel.")
    size = int(min(max(np.clip(0.25 * rate, 8 * revolution, 32 * revolution), 128), len(signal) / 4))
    frames = sliding_window_view(signal, size)[:: size // 4]
    window = np.hanning(size)
    power = np.stack([np.abs(np.fft.rfft((frame - frame.mean()) * window) * 2 / window.sum()) ** 2 for frame in frames])
    resolution = rate / size
    rotation = _rotation(power, resolution, nominal)

    rows, bins, places = _peaks(power)
    found = places * resolution
    order = found / rotation
    tolerance = np.minimum(0.4 * resolution / rotation + 0.001 * order, 0.15)
    foreign = (np.abs(order - np.round(order)) > tolerance) & (bins > 2) & (order > 0.25)
    rows, bins, found = rows[foreign], bins[foreign], found[foreign]
    # A line's power is spread over three bins, and a Hann window counts it one and a half times.
    lines = sliding_window_view(np.pad(power, ((0, 0), (1, 1))), 3, axis=1).sum(-1) / 1.5
    quiet = sliding_window_view(lines, 3, axis=0).mean(-1).min(0)
    excess = np.where(lines[rows, bins] > 4 * quiet[bins], lines[rows, bins] - quiet[bins], 0)
    whole = power.sum(1) / 1.5
    gained = np.bincount(rows, excess, len(power))
    growth = np.sqrt(gained * (gained > 0.02 * whole))
    peak = np.zeros(len(power))
    peak[rows[np.argsort(excess)]] = found[np.argsort(excess)]  # the largest is written last
    strong = lines[rows, bins] > 0.15 * whole[rows]
    steady = len(set(rows[strong])) > len(power) / 3
    steady_peak = float(np.quantile(found[strong], 0.5, method="nearest")) if steady else None
    time = (np.arange(len(power)) * (size // 4) + size / 2) / rate
    return Spectra(
        time, size / rate, np.fft.rfftfreq(size, 1 / rate), np.sqrt(power), rotation, growth, peak, steady_peak
    )
