"""Printing where the code page lacks a character, as it may on Windows."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "jaxchatter.spell"
_SPELLINGS = {
    "µ": "u",
    "μ": "u",
    "°": "deg",
    "±": "+/-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "∞": "inf",
    "√": "sqrt",
    **dict.fromkeys("·⋅", "*"),
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”„″", '"'),
}


def _spelt(character: str, before: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and "LETTER" in name:
        letter = name.partition("LETTER ")[2].split()[0].replace("LAMDA", "LAMBDA")
        return letter.capitalize() if "CAPITAL" in name else letter.lower()
    if name.startswith(("BRAILLE", "BOX DRAWINGS")):  # spinners and bars
        return "-"
    plain = unicodedata.normalize("NFKD", character).replace("−", "-").encode("ascii", "ignore").decode()
    if name.startswith("SUPERSCRIPT") and not (before and unicodedata.name(before, "").startswith("SUPERSCRIPT")):
        return f"^{plain}"
    return plain or character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object
    return "".join(_spelt(text[at], text[at - 1 : at]) for at in range(error.start, error.end)), error.end


def spell_missing_characters() -> None:
    """From now on "2 µm" is printed as "2 um" where it must be, "ζ" as "zeta", and what has no spelling as its code."""
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
