"""Whether a record of force, acceleration or sound chatters."""

import warnings
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxchatter._errors import ChatterWarning, InputError, prefixed
from jaxchatter.readers import Record, read_measurement
from jaxchatter.readers._measurement import choose_record
from jaxchatter.readers.formats._audio import Channel, stream_audio
from jaxchatter.signals.recordings._criteria import find_chatter
from jaxchatter.signals.recordings._scene import Scene
from jaxchatter.signals.recordings._spectra import SampleSource, Spectra, frame_spectra
from jaxchatter.signals.recordings._spindle import find_spindle

_LEAST_TURNS, _LEAST_SAMPLES = 16, 256
_UNITS = {"onset": "s", "end": "s", "frequency": "Hz", "frequency_range": "Hz", "rise": "1", "speed": "rpm"}


class Episode(NamedTuple):
    """Chatter from `onset` to `end` in s, at `frequency` in Hz.

    The forced vibration and the noise have the amplitude `baseline`, and the chatter has `rise` times that.
    """

    onset: float
    end: float
    frequency: float
    rise: float
    baseline: float


@dataclass(frozen=True, eq=False)
class Detection:
    """The `episodes` of chatter in time order. `speed` is the spindle's in rpm, as its harmonics show it.

    `tracks` has for each episode a row of times in s, and a row with the chatter frequency at each, in Hz.
    `labels` has the name and the label of every signal that was examined, of which `record` is one. Where the label
    is "uncertain", `doubt` says why and what to record next, and `suspect` is the frequency in doubt, if any.
    """

    episodes: tuple[Episode, ...]
    speed: float
    warnings: tuple[str, ...]
    record: Record
    _spectra: Spectra
    tracks: tuple[np.ndarray, ...] = ()
    labels: tuple[tuple[str, str], ...] = ()
    doubt: str | None = None
    suspect: float | None = None

    @property
    def label(self) -> str:
        """One of "chatter", "stable", or "uncertain" where the record cannot settle it."""
        return "chatter" if self.episodes else "uncertain" if self.doubt else "stable"

    @property
    def frequency(self) -> float | None:
        """That of the longest episode, in Hz."""
        return max(self.episodes, key=lambda episode: episode.end - episode.onset).frequency if self.episodes else None

    def to_dict(self) -> dict[str, Any]:
        """What `jaxchatter detect --json` prints. The onset and the rise are the first episode's."""
        episodes = [
            episode._asdict() | {"frequency_range": [float(track[1].min()), float(track[1].max())]}
            for episode, track in zip(self.episodes, self.tracks, strict=True)
        ]
        return {
            "label": self.label,
            "doubt": self.doubt,
            "frequency": self.frequency,
            **{key: episodes[0][key] if episodes else None for key in ("onset", "rise")},
            "episodes": episodes,
            "speed": self.speed,
            "record": self.record.name,
            "records": [{"name": name, "label": label} for name, label in self.labels],
            "units": _UNITS | {"baseline": self.record.units},
            "warnings": list(self.warnings),
        }


def samples_of(record: Record) -> SampleSource:
    return record if isinstance(record, Channel) else record.values


def _records(signal: str | PathLike[str] | Record | ArrayLike, options: dict[str, Any]) -> list[Record]:
    choice, rate = options.pop("record", None), options.get("sample_rate")
    if isinstance(signal, Record):
        return [signal]
    if not isinstance(signal, str | PathLike):
        values = np.asarray(signal, float).ravel()
        if len(values) < 2:
            raise InputError(f"the signal holds {len(values)} samples. At least {_LEAST_SAMPLES} are needed.")
        return [Record("signal", "array", "time", values, None, np.arange(len(values)) / rate if rate else None, "s")]
    plain = {key for key, value in options.items() if value} <= {"unit", "sample_rate"}
    plain &= rate is None or 0 < rate < np.inf  # anything else is for the reader to refuse
    contents: list[Any] = (plain and stream_audio(signal, options.get("unit"), rate)) or read_measurement(
        signal, **options
    )
    signals = [item for item in contents if isinstance(item, Record) and item.kind == "time"]
    return signals if choice is None and signals else [choose_record(contents, str(signal), "time", choice)]


def _is_constant(samples: SampleSource) -> bool:
    return all((samples[at : at + 2**16] == samples[:1]).all() for at in range(0, len(samples), 2**16))


def _check_length(count: int, revolution: float) -> None:
    if revolution < 4 or count < max(_LEAST_SAMPLES, _LEAST_TURNS * revolution):
        raise InputError(
            f"it holds {count:,} samples, {count / revolution:.3g} revolutions of {revolution:.3g} samples each. At "
            f"least {_LEAST_SAMPLES} samples, {_LEAST_TURNS} revolutions and 4 samples a revolution are needed. Check "
            "the speed and the rate."
        )


def _detect(record: Record, speed: float | None, rise: float, teeth: int | None, keep_speed: bool) -> Detection:
    (start, rate), samples = record.sampling(), samples_of(record)
    with prefixed(record.where):
        _check_length(len(samples), 60 * rate / speed if speed else 16)
        if _is_constant(samples):
            raise InputError("the signal is constant. Check the channel.")
        rotation, note = find_spindle(samples, rate, speed / 60 if speed else None, teeth, keep_speed)
        with prefixed(f"at the {60 * rotation:,.0f} rpm that its harmonics show"):
            _check_length(len(samples), rate / rotation)
    spectra = frame_spectra(samples, rate, rotation)
    scene = Scene(spectra, rotation, teeth)
    chatter, doubt, suspect = find_chatter(scene, rise)
    # A frame tells of the time about its centre, and the first and the last of the record's ends too.
    edges = start + np.r_[0, (spectra.time[1:] + spectra.time[:-1]) / 2, len(samples) / rate]
    episodes, tracks = [], []
    for vibration in chatter:
        span, baseline = vibration.span(), float(np.median(vibration.rest)) ** 0.5
        onset, end = edges[[span.start, span.stop]].tolist()
        episodes.append(Episode(onset, end, vibration.main_frequency, vibration.rise, baseline))
        tracks.append(vibration.track() + np.array([[start], [0]]))
    rpm, notes = 60 * float(np.median(scene.rotation[~scene.air])), record.notes + ((note,) if note else ())
    return Detection(tuple(episodes), rpm, notes, record, spectra, tuple(tracks), (), doubt, suspect)


def _severity(detection: Detection) -> tuple[float, bool, bool, int]:
    """Chatter, then a doubtful vibration, then a stable cut, and last a channel in which nothing is heard."""
    duration = sum(episode.end - episode.onset for episode in detection.episodes)
    return duration, bool(detection.suspect), not detection.doubt, len(detection.warnings)


def detect_chatter(
    signal: str | PathLike[str] | Record | ArrayLike,
    speed: float | None = None,
    *,
    rise: float = 0.4,
    teeth: int | None = None,
    keep_speed: bool = False,
    **options: Any,
) -> Detection:
    """Label a signal, which is a file, a record or an array. `speed` is the spindle's, in rpm, and is constant.

    Where the harmonics show another speed, that is used with a warning, unless `keep_speed` is set. The number of
    `teeth` tells their harmonics from the spindle's. `rise` is the amplitude, over that of the forced vibration and the
    noise, from which a vibration is a sign of chatter. The other options are those of `read_record`; an array needs
    `sample_rate`, in Hz.

    Without `record`, each signal in a file is examined, and the one that chatters longest is returned.
    """
    for name, value in {"speed": speed, "rise": rise, "number of teeth": teeth}.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"the {name} is {value:g}. It must be positive.")
    records = _records(signal, options)
    if len(records) > 1:  # a logger also stores short lists of its settings, and channels that were not connected
        usable = [item for item in records if len(samples_of(item)) >= _LEAST_SAMPLES]
        records = [item for item in usable if not _is_constant(samples_of(item))] or records[:1]
    found = [_detect(record, speed, rise, teeth, keep_speed) for record in records]
    worst = max(found, key=_severity)
    for note in worst.warnings:
        warnings.warn(f"{worst.record.where}: {note}.", ChatterWarning, stacklevel=2)
    return replace(worst, labels=tuple((other.record.name, other.label) for other in found))
