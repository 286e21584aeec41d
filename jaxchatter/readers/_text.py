"""The one place where a file's bytes are read, and where they become text."""

import codecs
import re
import stat
from os import PathLike
from pathlib import Path

from jaxchatter._errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp949", "cp950", "cp1251", "cp1253", "cp850", "mac_roman")
_UNIT_SIGNS = re.compile(r"(?<![^\W\d_])[µμ][mM]\b|[\d(\[_] ?°|[mMsS][²³]")
_SAMPLE = 65536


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
    data = data.removeprefix(codecs.BOM_UTF8)
    if wide := wide_encoding(data):
        try:
            text = data.decode(wide)
        except UnicodeDecodeError:
            raise InputError(f"{source}: this is truncated or damaged {wide.upper()} text. Save it again.") from None
    else:
        text = decode_narrow(data)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{source}: this is binary data, not text. Export it as text.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0")
    empty = tuple(head[i::4].count(0) > len(head) / 8 for i in range(4))  # the high bytes of ASCII
    encodings: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return encodings.get(empty)


def decode_narrow(data: bytes) -> str:
    """UTF-8 or a legacy code page.

    Code pages agree on digits and Latin letters, so the choice changes a value only through µ, ° and ². The page that
    puts those signs where units stand wins. A wrong choice can only leave a unit unknown, which is refused.
    """
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    signs = {page: len(_UNIT_SIGNS.findall(sample.decode(page, "replace"))) for page in _CODE_PAGES}
    pages = [page for page, count in signs.items() if count == max(signs.values())]
    page = pages[0]
    if len(pages) > 1 and re.search(rb"[\x80-\xff]{4}", sample):  # whole words in another script
        from charset_normalizer import from_bytes

        if match := from_bytes(sample, cp_isolation=pages).best():
            page = match.encoding
    return data.decode(page, "replace")
