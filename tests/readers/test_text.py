import random

import pytest

from jaxchatter import InputError
from jaxchatter.readers._text import decode, read_text

TEXT = 'wear = "25 µm"\nangle = "30°"\n'
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252", "cp1250"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


@pytest.mark.parametrize(
    ("encoding", "words"), [("utf-8", "[×10⁻⁶ γ² ω s⁻¹ 频率 😀"), ("utf-16", "γ² 频率"), ("cp1252", "×10 n°3 Maß")]
)
def test_symbols_are_never_taken_for_another_script(encoding, words):
    chance, words = random.Random(0), f"{words} Imaginärteil µm/N [°] m/s² Fréquence Ø – H1 (Hz)".split()
    for _ in range(500):
        text = " ".join(chance.sample(words, chance.randint(1, 5))) + "\n1.5e-7,2.25" * chance.randint(1, 90)
        assert decode(text.encode(encoding), "a") == text


def test_chinese_headings():
    assert decode("频率 (Hz),实部 (μm/N)\n".encode("gbk"), "a") == "频率 (Hz),实部 (μm/N)\n"


@pytest.mark.parametrize(("remark", "encoding"), [("切削条件、", "cp932"), ("Опыт", "cp1251"), ("Prüfung", "cp850")])
def test_a_remark_in_another_code_page_spoils_nothing_else(remark, encoding):
    assert decode(f"# {remark}\ndepth (mm)\n1.5\n".encode(encoding), "a").endswith("\ndepth (mm)\n1.5\n")


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"x" * 1001, "limit"), (TEXT.encode("utf-16")[:-1], "truncated"), (b"\x89PNG\r\n\0\0\0\rIHDR" * 9, "binary")],
)
def test_refusals(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", 1000)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "a", 1000)
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path, 1000)
