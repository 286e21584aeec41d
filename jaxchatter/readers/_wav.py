"""WAV recordings."""

import io
import struct
import warnings

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.readers._record import Record


def is_wav(data: bytes) -> bool:
    return data[:4] in (b"RIFF", b"RIFX", b"RF64") and data[8:12] == b"WAVE"


def read_wav(data: bytes, source: str) -> list[Record]:
    """One record a channel, from −1 to 1 of full scale."""
    from scipy.io import wavfile

    declared = int.from_bytes(data[4:8], "big" if data[:4] == b"RIFX" else "little") + 8
    if len(data) + 1 < declared < 2**32 - 1:  # a stream's length is left at its largest value
        raise InputError(
            f"{source}: the file is truncated: it declares {declared:,} bytes and holds {len(data):,}. Export it again."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks of metadata
            rate, samples = wavfile.read(io.BytesIO(data))
    except (ValueError, struct.error, EOFError, UnboundLocalError, ZeroDivisionError, TypeError) as error:
        raise InputError(f"{source}: this WAV file is damaged or compressed ({error}). Export it as PCM.") from None
    if not len(samples) or rate <= 0:
        raise InputError(f"{source}: this WAV file holds no samples. Export it again.")
    middle, full_scale = 0.0, 1.0
    if samples.dtype.kind != "f":
        full_scale = 2.0 ** (8 * samples.itemsize - 1)
        middle = full_scale if samples.dtype.kind == "u" else 0.0
    time = np.arange(len(samples)) / rate
    return [
        Record(source, f"channel {i}", "time", (channel.astype(float) - middle) / full_scale, "full scale", time, "s")
        for i, channel in enumerate(samples.reshape(len(samples), -1).T, 1)
    ]
