"""Where to look for the parameters that test cuts are to tell."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.identify._draft import Draft
from jaxchatter.identify.engine import FreeParameter, Range, Space, free_coordinates
from jaxchatter.study.file._test_cuts import Cuts, values_at

# The guesses where a study leaves these out, or at zero.
USUAL = {"force.process_damping": 1e5, "wear.indentation": 1e13, "correction.gain": 0.5, "correction.offset": 1.0}

_WAVE = "correction.speed"
# Sizes that move the lobes along the speed axis. They are known well, and a fit has a minimum for each lobe.
_SHIFTING = ("frequency", "mass", "bar.length", "bar.diameter", "bar.inner_diameter", "youngs_modulus", "density")
_MOST_RADIANS, _LEAST_FACTOR = 60.0, 0.01  # of a correction
_STARTS, _MOST_STARTS = 16, 192


def space_of(draft: Draft, cuts: Cuts) -> Space:
    if not draft.free:
        raise InputError('fit.free: missing. List the parameters to fit, such as free = ["force.process_damping"].')
    for path in draft.free:
        if path in cuts.settings:
            raise InputError(f"fit.free: {path} is a column of {cuts.source}, so it is known. Remove one of the two.")
        if path == cuts.along and not np.isnan(cuts.limit).all():
            raise InputError(f"fit.free: the measured limits are limits of {path}. Remove it, or change solve.limit.")
    description = draft.description
    speeds = np.unique(values_at(description, cuts.settings).get("spindle.speed", 1.0))

    def range_of(path: str) -> Range:
        if path.endswith(_SHIFTING):
            return Range(2, 1.25)
        usual = speeds[0] if path == _WAVE else USUAL.get(path)
        return (
            Range(1000, 30, usual, path.startswith("force.")) if usual else Range(keeps_sign=path.startswith("force."))
        )

    coordinates = free_coordinates(description, range_of)
    if not any(path.startswith("correction.") for path in draft.free):
        return Space(coordinates)
    shift = np.pi / 2 * (description.tables["correction"].options("correction")["correction.form"] == "cos")
    coordinates = tuple(_wave(x, speeds) if x.path == _WAVE and not x.has_prior else x for x in coordinates)
    return Space(coordinates, partial(_leaves_a_limit, description.given, shift, speeds[[0, -1]]))


def start_counts(space: Space, asked: int | None) -> tuple[int, int]:
    """How many starts a search draws, and how many of those it follows. Priors are a start in themselves.

    Among many minima, a start's own score says little until the other parameters have settled.
    """
    flat = [coordinate.path for coordinate in space.coordinates if not coordinate.has_prior]
    many_minima = any(path.endswith((*_SHIFTING, _WAVE)) for path in flat)
    count = asked or min(_STARTS * len(flat) * (3 if many_minima else 1), _MOST_STARTS)
    return count, count if many_minima else count // 4


def _wave(given: FreeParameter, speeds: np.ndarray) -> FreeParameter:
    """The correction's speed, in radians at the lowest tested one.

    A wave needs four speeds of its own, or it would fit anything. A negative value repeats the positive one.
    """
    guess, waves = float(given.value(np.array(given.guess))) / speeds[0], max(len(speeds) - 2, 2) / 4
    top = max(min(2 * math.pi * waves / max(1 - speeds[0] / speeds[-1], 1e-9), _MOST_RADIANS), 3 * abs(guess))
    low, high = np.divide(given.ends, speeds[0]) if given.bounded else (-top, 0.0) if guess < 0 else (0.0, top)
    ends = given.ends if given.bounded or guess < 0 else (0.0, math.inf)
    return given._replace(value=lambda u: u * speeds[0], guess=guess, low=low, high=high, spread=math.inf, ends=ends)


def _leaves_a_limit(
    fixed: Mapping[str, float], shift: float, speeds: np.ndarray, free: Mapping[str, Any]
) -> np.ndarray:
    """Whether the correction's factor stays positive between the two `speeds`. `shift` is its phase from a sine."""
    values: dict[str, Any] = {**fixed, **free}
    gain, wave, offset = (values[f"correction.{name}"] for name in ("gain", "speed", "offset"))
    first, last = np.sort([wave / speed + shift for speed in speeds], axis=0)
    trough = -np.sign(gain) * np.pi / 2
    has_trough = np.floor((first - trough) / (2 * np.pi)) < np.floor((last - trough) / (2 * np.pi))
    least = offset + np.where(has_trough, -np.abs(gain), np.minimum(gain * np.sin(first), gain * np.sin(last)))
    return np.asarray(least >= _LEAST_FACTOR)
