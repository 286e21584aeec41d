import io
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from jaxchatter import InputError
from jaxchatter.readers.formats import _audio
from jaxchatter.readers.formats._audio import audio_format, read_audio, stream_audio

RATE = 16000
TIME = np.arange(2 * RATE) / RATE
SOUND = np.c_[0.5 * np.sin(2 * np.pi * 440 * TIME), 0.3 * np.sin(2 * np.pi * 700 * TIME)]
LOSSLESS = [("WAV", "PCM_U8"), ("WAV", "PCM_24"), ("WAV", "FLOAT"), ("WAV", "ULAW"), ("RF64", None), ("FLAC", None)]
FORMATS = [*LOSSLESS, ("MP3", None), ("OGG", "VORBIS"), ("OGG", "OPUS")]


def encoded(form, subtype=None, sound=SOUND):
    soundfile.write(stream := io.BytesIO(), sound, RATE, subtype, format=form)
    return stream.getvalue()


def assert_is_the_sound(records):
    assert len(records) == 2 and records[0].sampling() == pytest.approx((0, RATE))
    for record, written in zip(records, SOUND.T, strict=True):
        assert np.abs(record.values[: len(TIME)] - written)[2000:-2000].max() < 0.06


@pytest.mark.parametrize(("form", "subtype"), FORMATS)
def test_each_format_gives_the_sound_whole_and_in_pieces(form, subtype, tmp_path, monkeypatch):
    monkeypatch.setattr(_audio, "_BLOCK", 5000)
    (path := tmp_path / "no suffix").write_bytes(data := encoded(form, subtype))
    assert_is_the_sound(records := read_audio(data, "cut"))
    channel = stream_audio(path)[1]
    assert len(channel) == len(TIME) and channel.sampling() == (0, RATE)
    np.testing.assert_allclose(channel[700:9000], records[1].values[700:9000], atol=1e-7)
    np.testing.assert_allclose([channel.axis, channel.values], [TIME, records[1].values], atol=1e-7)


@pytest.mark.parametrize(("form", "subtype"), FORMATS)
def test_truncated_and_oversized_files_are_refused(form, subtype, monkeypatch):
    data = encoded(form, subtype)
    for length in np.linspace(60, len(data) - 3, 15, dtype=int):
        with pytest.raises(InputError, match="truncated"):
            read_audio(data[:length], "cut")
    monkeypatch.setattr(_audio, "MAX_HELD", 50_000)
    with pytest.raises(InputError, match="limit of 50,000 samples"):
        read_audio(data, "cut")


@pytest.mark.parametrize(("form", "subtype"), FORMATS[-5:])
def test_a_damaged_file_is_read_or_refused(form, subtype):
    rng, data, refused = np.random.default_rng(0), encoded(form, subtype, SOUND[:4000]), 0
    for _ in range(30):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[rng.integers(12, 120, 4)] = rng.integers(0, 256, 4)
        try:
            read_audio(damaged.tobytes(), "cut")
        except InputError:
            refused += 1
    assert refused


def test_an_mp3_that_does_not_state_its_length_is_read_to_its_end():
    loud_then_plain = np.r_[np.random.default_rng(0).uniform(-0.5, 0.5, (3000, 2)), SOUND]
    data = encoded("MP3", sound=loud_then_plain)
    second_frame = data.index(data[:2], data.index(b"LAME"))
    assert len(read_audio(data[second_frame:], "cut")[0].values) >= len(loud_then_plain)


def test_text_is_no_sound():
    assert not any(audio_format(text.encode(code)) for text in ("ID3,x", "t;f") for code in ("utf-8", "utf-16"))


def test_m4a_without_ffmpeg_says_how_to_convert_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=r"ffmpeg, which is not installed.*WAV, FLAC or MP3"):
        read_audio(b"\0\0\0\x10ftypM4A \0\0\0\0", "memo.m4a")
    with pytest.raises(InputError, match="truncated"):
        read_audio(b"\0\0\0\x10ftypM4A \0\0\0\0\0\0\1\0mdat", "memo.m4a")


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_m4a(tmp_path, monkeypatch):
    (tmp_path / "a.wav").write_bytes(encoded("WAV"))
    subprocess.run(["ffmpeg", "-v", "error", "-i", "a.wav", "-aac_pns", "0", "a.m4a"], cwd=tmp_path, check=True)
    assert_is_the_sound(read_audio(data := (tmp_path / "a.m4a").read_bytes(), "memo"))
    for length in (100, len(data) // 2, len(data) - 10):
        with pytest.raises(InputError, match="truncated"):
            read_audio(data[:length], "memo")
    monkeypatch.setattr(_audio, "MAX_HELD", 20_000)
    with pytest.raises(InputError, match="limit of 20,000 samples"):
        read_audio(data, "memo")
