"""Settings that are no real numbers, and may still differ from row to row: the milling direction and the teeth.

A point holds each as a number. That of a direction is its place in `DIRECTIONS`.
"""

from typing import Any, Final

import numpy as np

from jaxchatter._errors import InputError, did_you_mean

DIRECTION, TEETH = "cut.direction", "cutter.teeth"
CHOICES = {DIRECTION: "milling direction", TEETH: "number of teeth"}
DIRECTIONS: Final = ("up", "down", "symmetric")
MAX_TEETH = 256


def as_numbers(path: str, values: Any) -> Any:
    """What a point holds for the values that a user writes. A real parameter's stay as they are."""
    if path != DIRECTION:
        return values
    words = np.asarray(values).astype(str)
    for word in map(str, np.unique(words)):
        if word not in DIRECTIONS:
            raise InputError(f'"{word}" is no direction. {did_you_mean(word, DIRECTIONS)}')
    return np.argmax(words[..., None] == np.array(DIRECTIONS), axis=-1)


def as_written(path: str, numbers: Any) -> np.ndarray:
    """The reverse of `as_numbers`."""
    numbers = np.asarray(numbers, int if path in CHOICES else None)
    return np.asarray(np.array(DIRECTIONS)[numbers]) if path == DIRECTION else numbers


def choice_text(path: str, number: float) -> str:
    """Such as "up milling" and "4 teeth"."""
    value = as_written(path, number).item()
    return f"{value} milling" if path == DIRECTION else f"{value} {'tooth' if value == 1 else 'teeth'}"
