"""Chatter in a record of force or acceleration, by the two criteria of Park's 7.2.1 that a signal can show.

The amplitude must rise by 40 %, and the spectrum must gain a peak that is no harmonic of the spindle. The peak is
looked for first, so that the rise is measured against the cut just before it and not against the air before the cut.
"""

import warnings
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from jaxchatter._errors import ChatterWarning, InputError, prefixed
from jaxchatter.identify._spectra import Spectra, frame_spectra
from jaxchatter.modal._quality import runs
from jaxchatter.readers._measurement import read_record
from jaxchatter.readers._record import Record


class Episode(NamedTuple):
    """Chatter from `onset` to `end` in s, at `frequency` in Hz. The amplitude was `baseline` and grew by `rise`."""

    onset: float
    end: float
    frequency: float
    rise: float
    baseline: float


@dataclass(frozen=True, eq=False)
class Detection:
    """The `episodes` of chatter in time order. `speed` is the spindle's in rpm, as its harmonics show it."""

    episodes: tuple[Episode, ...]
    speed: float
    warnings: tuple[str, ...]
    record: Record
    _spectra: Spectra

    @property
    def label(self) -> str:
        """Either "chatter" or "stable"."""
        return "chatter" if self.episodes else "stable"

    def to_dict(self) -> dict[str, Any]:
        """What `jaxchatter detect --json` prints. The onset, frequency and rise are the first episode's."""
        episodes = [episode._asdict() for episode in self.episodes]
        return {
            "label": self.label,
            **{key: episodes[0][key] if episodes else None for key in ("onset", "frequency", "rise")},
            "episodes": episodes,
            "speed": self.speed,
            "units": {
                "onset": "s",
                "end": "s",
                "frequency": "Hz",
                "rise": "1",
                "baseline": self.record.units,
                "speed": "rpm",
            },
            "warnings": list(self.warnings),
        }


def _amplitudes(signal: np.ndarray, block: int) -> np.ndarray:
    """Half the swing in each block of whole revolutions. A median of five ignores a chip's hit and the entry."""
    blocks = signal[: len(signal) // block * block].reshape(-1, block)
    low, high = np.quantile(blocks, [0.01, 0.99], axis=1)
    return np.median(sliding_window_view(np.pad((high - low) / 2, 2, mode="edge"), 5), 1)


def _episode(
    spectra: Spectra, amplitudes: np.ndarray, step: float, frames: slice, since: float, rise: float
) -> Episode | None:
    """Whether the amplitude rose while these frames had a new peak. Times count from the record's start."""
    centres = (np.arange(len(amplitudes)) + 0.5) * step
    first, last = spectra.time[frames][[0, -1]] + np.array([-0.5, 0.5]) * spectra.length
    during = np.flatnonzero((centres >= first) & (centres <= last))
    before = amplitudes[
        (centres < first + spectra.length / 4) & (centres >= min(max(first - spectra.length, since), first))
    ]
    after = amplitudes[centres > last]
    # A record may start in chatter and calm down. Air cutting is no true baseline, but gives the same label.
    baseline = np.median(before if first > spectra.length / 8 or not after.size else after)
    baseline = min(baseline, np.median(before))
    loud = during[amplitudes[during] > (1 + rise) * baseline]
    strongest = frames.start + int(spectra.growth[frames].argmax())
    top = amplitudes[during].max()
    # The new peaks must account for a fair part of the rise: a deeper cut raises the amplitude too.
    if len(loud) < 2 or spectra.growth[strongest] < 0.5 * rise / (1 + rise) * top:
        return None
    baseline = max(baseline, 1e-6 * top)
    start, stop = max(runs(amplitudes[during] > (1 + rise) * baseline), key=lambda run: run[1] - run[0])
    onset = loud[0] if len(loud) > 2 * (stop - start) else during[start]
    return Episode(
        float(onset * step),
        float((loud[-1] + 1) * step),
        float(spectra.peak[strongest]),
        float(top / baseline - 1),
        float(baseline),
    )


def detect_chatter(
    signal: str | PathLike[str] | Record | ArrayLike, speed: float, *, rise: float = 0.4, **options: Any
) -> Detection:
    """Label a signal, which is a file, a record or an array. `speed` is the spindle's, in rpm, and is constant.

    `rise` is the share by which the amplitude must grow. The other options are those of `read_record`; an array needs
    `sample_rate`, in Hz.
    """
    if isinstance(signal, str | PathLike):
        record = read_record(signal, "time", **options)
    elif isinstance(signal, Record):
        record = signal
    else:
        values, given = np.asarray(signal, float).ravel(), options.get("sample_rate")
        record = Record("signal", "array", "time", values, None, np.arange(len(values)) / given if given else None, "s")
    start, rate = record.sampling()
    with prefixed(record.where):
        if not (0 < speed < np.inf and 0 < rise < np.inf):
            raise InputError(f"the speed is {speed:g} rpm and the rise {rise:g}. Both must be positive.")
        spectra = frame_spectra(record.values, rate, speed / 60)
    revolution = rate / spectra.rotation
    block = round(revolution * np.ceil(max(50, spectra.length * rate / 16) / revolution))
    amplitudes = _amplitudes(record.values, block)
    episodes: list[Episode] = []
    for first, stop in runs(spectra.growth > 0):
        since = episodes[-1].end if episodes else 0.0
        if stop - first > 1 and (found := _episode(spectra, amplitudes, block / rate, slice(first, stop), since, rise)):
            episodes.append(found)
    notes = []
    if not episodes and spectra.steady_peak is not None:
        notes.append(
            f"a strong peak at {spectra.steady_peak:.5g} Hz is no spindle harmonic, but the amplitude does not rise "
            "with it. If that is no other source, such as a pump or the mains, the cut chattered from the start"
        )
    for note in notes:
        warnings.warn(f"{record.where}: {note}.", ChatterWarning, stacklevel=2)
    shifted = tuple(each._replace(onset=start + each.onset, end=start + each.end) for each in episodes)
    return Detection(shifted, 60 * spectra.rotation, (*record.notes, *notes), record, spectra)
