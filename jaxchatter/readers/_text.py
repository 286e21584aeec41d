"""The one place where a file's bytes are read, and where they become text."""

import re
import stat
from math import inf
from os import PathLike
from pathlib import Path

from jaxchatter._errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "gb2312", "cp1252", "latin_1"]  # the last takes any bytes


def read_bytes(path: str | PathLike[str], max_bytes: int) -> bytes:
    """A file's content, or an InputError if it is missing, unreadable or longer than `max_bytes`."""
    path = Path(path)
    try:
        info = path.stat()
        if stat.S_ISDIR(info.st_mode):
            raise InputError(f"{path}: this is a folder. Give the name of a file.")
        if info.st_size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(info.st_size + 1 if stat.S_ISREG(info.st_mode) else max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror}). Check its name and rights.") from None
    raise InputError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:.3g} MB. Use a smaller one.")


def read_text(path: str | PathLike[str], max_bytes: int) -> str:
    """A file's text, from any common encoding, with no byte-order mark and with "\\n" at the end of each line."""
    return decode(read_bytes(path, max_bytes), str(path))


def decode(data: bytes, source: str) -> str:
    """As `read_text`, for the bytes of the file named `source`."""
    text = to_text(data).replace("\ufeff", "").rstrip("\0\x1a")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{source}: this is binary data, or truncated text. Save it again as UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def to_text(data: bytes) -> str:
    """By the encoding in which all the bytes are valid, with UTF-8 first.

    The library would also judge how much the text looks like a language. Headings such as "γ²" and "×10⁻⁶ µm/N" do
    not, and valid UTF-8 would be taken for a code page. So it is given a single character to judge.
    """
    from charset_normalizer import from_bytes

    found = from_bytes(data, steps=1, chunk_size=1, threshold=inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    return str(found.best() or "")
