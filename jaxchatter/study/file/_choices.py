"""Settings that are no real numbers, and may still differ from point to point: direction, teeth and material.

A point holds each as a number. That of a word is its place among the `WORDS`.
"""

from typing import Any, Final

import numpy as np

from jaxchatter._errors import InputError, did_you_mean
from jaxchatter.study.file._materials import MATERIALS

DIRECTION, TEETH, MATERIAL = "cut.direction", "cutter.teeth", "bar.material"
CHOICES = {DIRECTION: "milling direction", TEETH: "number of teeth", MATERIAL: "bar material"}
DIRECTIONS: Final = ("up", "down", "symmetric")
WORDS: Final = {DIRECTION: DIRECTIONS, MATERIAL: tuple(MATERIALS)}
MAX_TEETH = 256
MAX_CUTTERS = 8  # different numbers of teeth in one study


def is_of_one_tooth(path: str) -> bool:
    """Whether the parameter is an item of a list in [cutter]. A study with none has teeth that are all alike."""
    return path.startswith("cutter.") and path.rpartition(".")[2].isdecimal()


def as_numbers(path: str, values: Any) -> Any:
    """What a point holds for the values that a user writes. A real parameter's stay as they are."""
    if path not in WORDS:
        return values
    words = np.asarray(values).astype(str)
    for word in map(str, np.unique(words)):
        if word not in WORDS[path]:
            raise InputError(f'"{word}" is no {path.partition(".")[2]}. {did_you_mean(word, WORDS[path])}')
    return np.argmax(words[..., None] == np.array(WORDS[path]), axis=-1)


def as_written(path: str, numbers: Any) -> np.ndarray:
    """The reverse of `as_numbers`."""
    numbers = np.asarray(numbers, int if path in CHOICES else None)
    return np.asarray(np.array(WORDS[path])[numbers]) if path in WORDS else numbers


def choice_text(path: str, number: float) -> str:
    """Such as "up milling" and "4 teeth"."""
    noun = {DIRECTION: "milling", MATERIAL: "bar"}.get(path, "tooth" if number == 1 else "teeth")
    return f"{as_written(path, number).item()} {noun}"


def parse_choices(path: str, given: Any) -> np.ndarray:
    """A list in [sweep], as numbers."""
    kind, example = (str, str(list(WORDS[path][:2])).replace("'", '"')) if path in WORDS else (int, "[2, 3, 4]")
    if not isinstance(given, list) or not given or any(type(item) is not kind for item in given):
        raise InputError(f"the {CHOICES[path]} is swept as a list, such as {example}.")
    if len(set(given)) < len(given):
        raise InputError("a value is listed twice. Remove one.")
    if path == TEETH and not (min(given) >= 1 and max(given) <= MAX_TEETH and len(given) <= MAX_CUTTERS):
        raise InputError(f"give up to {MAX_CUTTERS} numbers of teeth, each from 1 to {MAX_TEETH}.")
    return np.array(as_numbers(path, given), float)
