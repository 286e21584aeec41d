"""What each heading says of its column's part in an FRF, and which columns belong together."""

import re
from dataclasses import replace
from typing import NamedTuple

from jaxchatter._errors import InputError
from jaxchatter.readers._record import frf_quantity, signal_quantity
from jaxchatter.readers.functions._channels import COHERENCE, channel, words
from jaxchatter.readers.tables._column import Column
from jaxchatter.readers.units._scales import has_decibels, split_decibels
from jaxchatter.readers.units._units import converts, is_unit

PARTS = {
    "real part": "re real realpart realteil reel réel réelle reelle 实部",
    "imaginary part": "im imag imaginary imagpart imaginärteil imaginaire 虚部",
    "phase": "phase pha phs ph angle arg phi φ phasenwinkel winkel lag 相位",
    "magnitude": "mag magn magnitude amp ampl amplitude abs modulus module betrag gain logmag 幅值",
}
_PART_OF = {word: part for part, names in PARTS.items() for word in names.split()}
_PART_WORD = re.compile(
    rf"(?:(?<![^\W\d_])|(?<=[a-z])(?=(?-i:[A-Z])))({'|'.join(sorted(_PART_OF, key=len, reverse=True))})"
    r"(?:(?![^\W\d_])|(?=(?-i:[A-Z][a-z]|H))|(?=[xyz]{1,2}\b))",
    re.IGNORECASE,
)
_NO_FRF = re.compile(r"spec|psd|fft|auto|cross.?power", re.IGNORECASE)
_HAMMER = re.compile(r"^\W*(?:hammer|force|input|excitation)(?!.*(?:/|frf))", re.IGNORECASE)


class Part(NamedTuple):
    """A column with its `role` in an FRF, if any, and its `name` without the words for that role."""

    column: Column
    role: str | None
    name: str
    decibels: bool = False
    reference: float | None = None

    @property
    def is_spectrum(self) -> bool:
        """Whether it is a force or a motion alone, such as a hammer's spectrum."""
        unit = self.column.unit
        return not frf_quantity(unit) and bool(signal_quantity(unit) or says_spectrum(self.name))


def says_spectrum(name: str) -> bool:
    return bool(_NO_FRF.search(name) or _HAMMER.search(name))


def read_part(column: Column) -> Part:
    name = re.sub(r"(?i)\b(frf|[xyz]{1,2}|h)(real|imag|re|im|mag|phase)\b", r"\1 \2", column.name)
    unit, reference = column.unit, None
    if unit is None and is_unit(name) and (converts(name, "degree") or frf_quantity(name)) and len(name) > 2:
        name, unit = "", name
    if (
        unit
        and unit != name
        and re.fullmatch(r"(?:[HG]|FRF)[_ ]?[XYZxyz\d]{0,2}|[XYxy]{1,2}", unit)
        and (_PART_WORD.fullmatch(name))
    ):
        name, unit = f"{name} {unit}", None  # Re(Hxx)
    if decibels := has_decibels(f"{name} {unit}"):
        if has_decibels(unit or ""):
            before, reference, unit = split_decibels(str(unit))
            unit = unit or before or None
        if has_decibels(name):
            name, own, rest = split_decibels(name)
            reference = reference or own
            if not unit and (frf_quantity(rest) or signal_quantity(rest)):
                unit = rest
            elif own is None:
                name = f"{name} {rest or ''}"
        if unit is None and (inner := re.fullmatch(r"(.*?)\s*[(\[](.*/.*)[)\]]\s*", name)):  # Magnitude (m/N) (dB)
            name, unit = inner.groups()
    roles = {_PART_OF.get(word.lower()) for word in _PART_WORD.findall(name)}
    roles |= {"phase"} if "∠" in name or converts(unit or "1", "degree") else set()
    roles |= {"magnitude"} if decibels or "|" in name or frf_quantity(unit) else set()
    role = None if COHERENCE.search(name) else next((each for each in PARTS if each in roles), None)
    bare = re.sub(r"(?i)\bpart\b|[|∠]|^-", "", _PART_WORD.sub("", name))
    bare = re.sub(r"^\((.*)\)$", r"\1", " ".join(bare.split()).strip(" _-.:,"))
    return Part(replace(column, unit=unit), role, bare if role else name, decibels, reference)


def in_given_unit(part: Part, unit: str) -> Part:
    """In the unit that the user gives for the whole FRF."""
    if not has_decibels(unit):
        return part._replace(column=part.column.in_unit(unit))
    _, reference, linear = split_decibels(unit)
    column = replace(part.column, unit=linear or part.column.unit)
    return part._replace(column=column, decibels=True, reference=reference)


def find_pairs(firsts: list[Part], seconds: list[Part], strict: bool) -> list[tuple[Part, Part]]:
    """Real with imaginary parts, or magnitudes with phases: each with that of its own channel."""
    linear = {channel(each.name) for each in firsts if not each.decibels and not each.is_spectrum}
    if len(firsts) > len(seconds):
        firsts = [each for each in firsts if not each.decibels or channel(each.name) not in linear]
    pairs: list[tuple[Part, Part]] = []
    ones, others = firsts, seconds
    for key_of in (lambda name: frozenset(words(name)), channel):
        for key in dict.fromkeys(key_of(each.name) for each in ones):
            these, those = ([each for each in some if key_of(each.name) == key] for some in (ones, others))
            if len(these) == len(those) and (key or len(ones) <= len(others)):
                pairs += zip(these, those, strict=True)
        used = {each.column for pair in pairs for each in pair}
        ones, others = ([each for each in some if each.column not in used] for some in (ones, others))
    if not all(each.is_spectrum for each in ones):
        ones, others = ([each for each in some if not each.is_spectrum] for some in (ones, others))
    keys = [(channel(one.name), channel(other.name)) for one, other in zip(ones, others, strict=False)]
    if len(ones) == len(others) and all(one <= other or other <= one for one, other in keys):
        return pairs + list(zip(ones, others, strict=True))
    if ones and others and strict and not any(not one.is_spectrum for one, _ in pairs):
        one, other = ones[0], others[0]
        listed = " or ".join(f'"{each.column.header}"' for each in ones[:4])
        raise InputError(
            f"{other.column.where()}: it is not clear that this {other.role} belongs to {listed}. Give two that belong "
            f'together one name, as in --column "{one.column.header}=tip {one.role}" --column '
            f'"{other.column.header}=tip {other.role}" (`columns` in a study).'
        )
    return pairs
