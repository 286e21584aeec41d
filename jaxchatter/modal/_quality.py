"""How far each line of a measured receptance can be trusted: its noise, its sign and whether it is passive."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxchatter._errors import InputError

MIN_LINES, MAX_LINES = 16, 100_000
_MOSTLY = 0.5
_WINDOW = 15  # lines on each side


class Quality(NamedTuple):
    """The `receptance` at each `frequency` with its sign set right, and the `noise` on each part of each line.

    `active` marks the lines that would give out energy, which no driving point does. `is_transfer` says that so many
    do that the FRF must be between two points. `spikes` are single lines far from their neighbours, such as mains hum.
    """

    frequency: np.ndarray
    receptance: np.ndarray
    noise: np.ndarray
    active: np.ndarray
    spikes: np.ndarray
    is_transfer: bool
    warnings: tuple[str, ...]


def _around(values: np.ndarray, reach: int) -> np.ndarray:
    return sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)


def _neighbours_size(values: np.ndarray) -> np.ndarray:
    """|H| from the adjacent lines, but at a sharp peak. A weight from a line's own noise would bias the fit."""
    return np.maximum(_around(np.abs(values), 1)[:, ::2].mean(1), 0.8 * np.abs(values))


def _noise(frequency: np.ndarray, receptance: np.ndarray) -> np.ndarray:
    """From fourth differences, which a resolved resonance hardly shows in, both as a level and as a share of |H|."""
    levels = []
    for order in (0, 2):  # noise that is even in acceleration is far from even in displacement
        factor = frequency**order
        rough = np.abs(np.pad(np.diff(receptance * factor, 4), 2, mode="reflect")) / np.sqrt(70 * np.log(4))
        levels.append(np.median(_around(rough, _WINDOW), 1) / factor)
    level, size = np.maximum(*levels), _neighbours_size(receptance)
    share = np.median(_around(rough / factor / (size + 1e-300), _WINDOW), 1)
    return np.maximum(level, min(1.6 * share.min(), np.median(share), 0.1) * size)


def _spikes(receptance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Even the sharpest resonance leaves its two neighbours on opposite sides of the trend. A spike does not."""
    far_left, left, middle, right, far_right = _around(receptance, 2).T
    height = np.abs(middle - (left + right) / 2)
    skirts = np.abs(right - left - (far_right - far_left) / 2)
    return (
        (height > 8 * noise)
        & (skirts < np.maximum(0.02 * height, 3 * noise))
        & (np.abs(left + right - far_left - far_right) < 0.3 * height)
    )


def runs(marked: np.ndarray) -> list[tuple[int, int]]:
    """The first index of each run of True, and the one after its last."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _active(receptance: np.ndarray, noise: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Runs of lines with Im H > 0, by more than noise and a few degrees of phase error explain."""
    active = np.zeros(len(receptance), bool)
    for start, stop in runs(receptance.imag > 0):
        run = slice(start, stop)
        excess = receptance.imag[run]
        clear = (excess > 3 * noise[run]) & (excess > 0.05 * np.abs(receptance[run])) & (excess > 0.005 * peak[run])
        active[run] = clear.sum() >= 3
    return active


def peak_level(frequency: np.ndarray, receptance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What counts as large at each frequency: the highest clear peak, of receptance or of mobility if that is less."""
    size = np.median(_around(np.abs(receptance), 1), 1)
    clear = size > 6 * noise
    size = size * clear if clear.any() else size
    return np.minimum(size.max(), (size * frequency).max() / frequency)


def _drift_lines(frequency: np.ndarray, receptance: np.ndarray) -> int:
    """How many of the first lines tower over every resonance: an accelerometer's drift, divided by ω²."""
    size = np.median(_around(np.abs(receptance), 2), 1)
    rises = np.flatnonzero(size > 2 * np.minimum.accumulate(size))
    valley = int(size[: rises[0]].argmin()) if rises.size else 0
    level = size[valley:].max()
    if frequency[0] > 0.02 * frequency[-1] or size[0] < 3 * level:
        return 0
    return int(np.argmax(size <= level))


def assess(frequency: np.ndarray, receptance: np.ndarray, band: tuple[float, float] | None = None) -> Quality:
    """For the lines within `band`, in Hz. With no band, that is all but those spoilt by drift."""
    low, high = band or (0, np.inf)
    if not low < high:
        raise InputError(f"the band runs from {low:g} to {high:g} Hz. Give its lower end first.")
    keep = (frequency > 0) & (frequency >= low) & (frequency <= high)
    keep &= (np.cumsum(receptance != 0) > 0) & (np.cumsum(receptance[::-1] != 0)[::-1] > 0)  # analysers pad with zeros
    frequency, receptance, warnings = frequency[keep], receptance[keep], []
    if not MIN_LINES <= len(frequency) <= MAX_LINES:
        raise InputError(
            f"{len(frequency):,} lines of the FRF are in the band, and the limits are {MIN_LINES} and {MAX_LINES:,}. "
            "Choose another band with --band (`band` in a study or in Python), or another resolution."
        )
    if band is None and 0 < (drift := _drift_lines(frequency, receptance)) <= len(frequency) - MIN_LINES:
        frequency, receptance = frequency[drift:], receptance[drift:]
        warnings.append(
            f"below {frequency[0]:.4g} Hz the receptance grows without bound, as with a sensor's drift or a free "
            "body, and is left out. Give a band to choose otherwise"
        )
    noise = _noise(frequency, receptance)
    spikes = _spikes(receptance, noise)
    peak = peak_level(frequency, receptance, noise)
    scaled = receptance / np.hypot(np.max(peak * frequency) / frequency, 10 * noise) * ~spikes
    # Each line that is clear of the noise has a vote, so that one bad band cannot outweigh the rest.
    votes = np.clip(-10 * scaled.imag, -1, 1) * (np.abs(receptance.imag) > 3 * noise)
    loss = np.sum(votes * np.abs(votes)) / np.sum(votes**2) if votes.any() else 1.0  # 1 if passive, −1 if flipped
    if loss < -_MOSTLY:
        # A resonance is passed clockwise whatever its sign, unless phase is counted the other way.
        if np.sum((scaled[:-1].conj() * scaled[1:]).imag) > 0:
            receptance = receptance.conj()
            warnings.append("the sign of the phase is flipped (it leads at resonance), and was reversed")
        else:
            receptance = -receptance
            warnings.append("the sign is flipped, as when the sensor faces the hammer, and was reversed")
    active = _active(receptance, noise, peak)
    is_transfer = bool(abs(loss) <= _MOSTLY)
    if active.any():
        bands = sorted(sorted(runs(active), key=lambda run: run[0] - run[1])[:4])
        listed = ", ".join(f"{frequency[start]:.5g} to {frequency[stop - 1]:.5g} Hz" for start, stop in bands)
        cause = "It is no driving point's FRF" if is_transfer else "A sensor's delay, a filter or a weak hit does that"
        more = " and elsewhere" if len(runs(active)) > 4 else ""
        warnings.append(f"the FRF is non-passive (its imaginary part is positive) from {listed}{more}. {cause}")
    if (large := spikes & (np.abs(receptance) > 0.1 * peak)).any():
        listed = ", ".join(f"{each:.5g}" for each in frequency[large][:6])
        warnings.append(
            f"single lines stand out at {listed} Hz, as from mains hum or a spindle. No mode is fitted to them"
        )
    if max(receptance.real.argmin(), np.abs(receptance).argmax()) >= len(frequency) - 3:
        warnings.append(
            f"the FRF ends at {frequency[-1]:.5g} Hz within a resonance, so a limit from it may be too high. "
            "Measure or choose a wider band"
        )
    return Quality(frequency, receptance, noise, active, spikes, is_transfer, tuple(warnings))
