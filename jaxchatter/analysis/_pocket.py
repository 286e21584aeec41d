"""Following one lobe to its top, and finding how far the speed may move from there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_POINTS = 256  # new speeds in a round, always as many so that one program serves
_ROUNDS = 16
_LEAST_INTERVALS = 64  # across a pocket
_PRECISION = 1e-3  # of the top and the edges, as a share of the pocket's width
_FINEST = 1e-8  # an interval this narrow, relative to the speed, is a jump of the limit and hides nothing
_GUARD = 0.01  # by which the limit must clear the load within a pocket; it covers the solvers' tolerance
_AMPLE = 4.0  # a limit of more than this many loads is as good as an infinite one
_UNLIMITED = 1e9  # m, which stands for an infinite load so that such cuts still rank by speed


@dataclass(frozen=True)
class Rule:
    """How a limit, sought from `start` to `end`, sets the load: less the `margin`, and never over `most`."""

    margin: float
    start: float
    end: float
    most: float

    def load(self, limit: Any) -> Any:
        return np.minimum((1 - self.margin) * np.minimum(limit, self.end), self.most)

    def merit(self, limit: Any, speed: Any) -> Any:
        """Load × speed. It is NaN for a flagged limit, and for a load under the range that was searched."""
        load = self.load(limit)
        return np.minimum(load, _UNLIMITED) * speed * np.where(load > self.start, 1, np.nan)

    def headroom(self, limits: np.ndarray, load: float) -> np.ndarray:
        """Limit / load, and 0 where the limit is flagged."""
        reach = np.minimum(limits, self.end)
        return np.nan_to_num(np.where(np.isinf(reach), _AMPLE, np.minimum(reach, _AMPLE * _UNLIMITED) / load)).clip(
            0, _AMPLE
        )


class Line(NamedTuple):
    """Limits at rising speeds, with the indices of the best cut and of the ends of its pocket."""

    speeds: np.ndarray
    limits: np.ndarray
    top: int
    low: int
    high: int


def _run(joined: np.ndarray, top: int) -> tuple[int, int]:
    """The first and last point that `top` reaches over the intervals that are `joined`."""
    breaks = np.r_[-1, np.flatnonzero(~joined), joined.size]
    return int(breaks[breaks < top].max() + 1), int(breaks[breaks >= top].min())


def _climb(speeds: np.ndarray, limits: np.ndarray, top: int, rule: Rule) -> tuple[Line, np.ndarray]:
    """Move to the best cut within the pocket until there is no better. Also returns the headroom of its load."""
    merit = np.nan_to_num(rule.merit(limits, speeds))
    while True:
        headroom = rule.headroom(limits, rule.load(limits[top]))
        clear = headroom > 1 + min(_GUARD, rule.margin / 2)
        low, high = _run(clear[:-1] & clear[1:], top)
        best = low + int(np.argmax(merit[low : high + 1]))
        if merit[best] <= merit[top]:
            return Line(speeds, limits, top, low, high), headroom
        top = best


def _intervals(line: Line, headroom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pocket's intervals that may hide chatter, at the steepest slope nearby; and others that need more points."""
    speeds, steps = line.speeds, np.diff(line.speeds)
    slopes = np.pad(np.abs(np.diff(headroom)) / steps, 1)
    dips = np.minimum(headroom[:-1], headroom[1:]) - np.max([slopes[:-2], slopes[1:-1], slopes[2:]], 0) * steps / 2
    index, divisible = np.arange(steps.size), steps > _FINEST * speeds[1:]
    inside = (index >= line.low) & (index < line.high)
    width = speeds[min(line.high + 1, steps.size)] - speeds[max(line.low - 1, 0)]
    marks = np.isin(index, (line.low - 1, line.high, line.top - 1, line.top))
    coarse = (inside & (steps > width / _LEAST_INTERVALS)) | (marks & (steps > _PRECISION * width))
    return inside & (dips <= 1) & divisible, coarse & divisible


def find_pocket(
    solve: Callable[[np.ndarray], np.ndarray], speeds: np.ndarray, limits: np.ndarray, top: int, rule: Rule
) -> Line:
    """Start from a scan, and `solve` for the limit at more speeds wherever it is too coarse.

    A scan may skip whole lobes. The pocket ends at the first interval that is still in doubt after the last round.
    """
    random = np.random.default_rng(0)
    for remaining in reversed(range(_ROUNDS + 1)):
        line, headroom = _climb(speeds, limits, top, rule)
        doubtful, coarse = _intervals(line, headroom)
        wanted = np.flatnonzero(doubtful | coarse)
        if not (wanted.size and remaining):
            break
        wanted = wanted[np.argsort(np.abs(wanted + 0.5 - line.top))][: _POINTS // 4]
        each = _POINTS // wanted.size
        # Even steps could fall in step with the lobes, and land on the same part of every one.
        shares = (np.arange(each) + random.uniform(0.2, 0.8, (wanted.size, each))) / each
        new = np.resize(speeds[wanted, None] + shares * np.diff(speeds)[wanted, None], _POINTS)
        speeds, first = np.unique(np.r_[speeds, new], return_index=True)
        limits = np.r_[limits, solve(new)][first]
        top = int(np.searchsorted(speeds, line.speeds[line.top]))
    low, high = _run(~doubtful, line.top)
    return line._replace(low=max(low, line.low), high=min(high, line.high))
