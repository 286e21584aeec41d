import pytest

from jaxchatter import InputError
from jaxchatter.readers._text import read_text

TEXT = 'wear = "25 µm"\nangle = "30°"\n'
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252", "cp1250", "cp437", "cp850", "mac_roman"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


@pytest.mark.parametrize("encoding", ["gbk", "cp932"])
def test_east_asian_micro_sign(tmp_path, encoding):
    (tmp_path / "a").write_bytes("切削 (μm)\n".encode(encoding))
    assert read_text(tmp_path / "a", 1000) == "切削 (μm)\n"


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
