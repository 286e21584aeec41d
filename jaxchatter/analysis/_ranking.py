"""The best cuts of a whole study: which settings are worth a scan, and which tops of their lobes a search."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter._lobes import Lobes
from jaxchatter.analysis._line import Line, run_around, scan_speeds, with_drift
from jaxchatter.analysis._pocket import Best, Search, best_near, side_by_side, worst_at
from jaxchatter.analysis._safe import VIBRATING, SafeCuts
from jaxchatter.sweep import Coordinate
from jaxchatter.sweep._door import tile

SPARE = 3  # settings that are scanned beyond the rows asked for, since a coarse grid can misjudge their order

_BLOCK = 2**19  # points of the grid at a time
_WAVES = 3
_VALLEY = 0.8  # two tops are one pocket unless the load falls under this share between them
_NO_BETTER = 1.05  # a top that promises less than this times a cut in the same pocket is not tried


def shortlist(safe: SafeCuts, speeds: np.ndarray, count: int, stored: Mapping[str, Any] | None) -> list[int]:
    """The `count` settings with the best cuts at the grid's own `speeds`, which are solved for unless `stored`.

    Stored arrays lie along the settings' axes, the speed and the samples.
    """
    settings = safe.settings
    if settings.size <= count:
        return list(range(settings.size))
    order, merits = np.argsort(speeds), np.zeros(settings.size)
    rising, numbered = speeds[order], np.arange(settings.size).reshape(settings.shape)
    tiling = tile(settings.shape, max(_BLOCK // (safe.solutions * speeds.size), 1), None)
    for box in map(tiling.box, range(len(tiling))):
        numbers = numbered[box].ravel()
        offsets = safe.unknowns.together(np.zeros(numbers.size * speeds.size))
        listed = numbers.repeat(speeds.size), np.tile(rising, numbers.size), offsets
        if stored is None:
            cuts = safe.at(*listed)
        else:
            indices = settings.indices(listed[0])
            block = tuple(slice(index.min(), index.max() + 1) for index in indices)
            within = (*(index - index.min() for index in indices), np.tile(order, numbers.size)[:, None])
            read = {name: stored[name][(*block, slice(None), slice(None))][within] for name in ("limit", "status")}
            cuts = safe.judged(safe.points(*listed), read)
        cuts = {name: values.reshape(numbers.size, -1) for name, values in cuts.items()}
        merits[numbers] = safe.rule.merit(with_drift(cuts, rising, rising, cuts, safe.unknowns.band)).max(1)
    return np.argsort(-merits, kind="stable")[:count].tolist()


def scanned(safe: SafeCuts, setting: int, swept: Coordinate) -> Search[Line]:
    """Over the range of the `swept` speeds, and at the corners of the spindle's curves, where the best often lies."""
    nominal, lobes = safe.unknowns.nominal, Lobes.of(swept.attrs)
    rpm = float(np.max(safe.bounds.rpm(safe.points(np.array([setting]), np.ones(1), nominal[:1]))))
    slowest, fastest = np.round(rpm * np.array([swept.values.min(), swept.values.max()]), 6)
    if math.ceil(slowest) >= math.floor(fastest):
        raise InputError("sweep: the speeds span no two whole numbers of rpm. Sweep a wider range.")
    ends = math.ceil(slowest) / rpm, math.floor(fastest) / rpm
    corners = np.array([speed for curve in safe.bounds.curves.values() for speed in curve.speeds]) / rpm
    speeds = np.unique(np.r_[scan_speeds(*ends, lobes, safe.unknowns.band), ends, corners.clip(*ends)])
    return Line(setting, speeds, (yield from worst_at(setting, speeds, nominal)), ends, rpm, lobes)


def best_cuts(safe: SafeCuts, lines: list[Line], count: int) -> list[Best]:
    """By falling merit. A scan overrates a top, so one that promises no more than the last row is left alone."""
    lobes = {line: _Lobes(line, safe) for line in lines}
    tops = sorted((top for own in lobes.values() for top in own.tops()), key=lambda top: -top[0])
    found: list[Best] = []
    rows: list[Best] = []
    for _ in range(_WAVES):
        bar = rows[-1].merit if len(rows) == count else 0.0
        taken = [(cut.line, lobes[cut.line].pocket(cut.speed, cut.load), _NO_BETTER * cut.merit) for cut in found]
        starts: list[Search[Best]] = []
        left = []
        for top in tops:
            hope, line, speed, load = top
            covered = (line is other and low <= speed <= high and hope <= most for other, (low, high), most in taken)
            if hope <= bar or len(starts) == count or any(covered):
                left.append(top)
            else:
                starts.append(best_near(line, speed, safe.unknowns, safe.rule))
                taken.append((line, lobes[line].pocket(speed, load), math.inf))
        if not starts:
            break
        found += [cut for cut in side_by_side(starts, safe.at) if cut.merit > 0]
        rows, tops = _distinct(found, lobes)[:count], left
    return rows


class _Lobes:
    """What a line's scan promises at each speed, if the frequencies drift together."""

    def __init__(self, line: Line, safe: SafeCuts) -> None:
        self._line, (self._speeds, cuts) = line, line.inside()
        band = safe.unknowns.band
        cuts = with_drift(cuts, self._speeds, line.speeds, line.cuts, band)
        # Without the ends of each band, a lobe's flank would be a stair, and each of its steps a top.
        for name, end in product(cuts.keys() & set(VIBRATING), (1 - band, 1 + band) if band else ()):
            with np.errstate(divide="ignore"):  # reciprocals, since a limit may be infinite
                at_end = 1 / np.interp(self._speeds / end, line.speeds, 1 / line.cuts[name])
            cuts[name] = np.minimum(cuts[name], at_end)
        self._loads, self._merits = safe.rule.load(cuts), safe.rule.merit(cuts)

    def tops(self) -> Iterator[tuple[float, Line, float, float]]:
        """The merit, the line, the speed and the load of each."""
        merits, beside = self._merits, np.pad(self._merits, 1)
        for top in np.flatnonzero((merits >= beside[:-2]) & (merits > beside[2:])):
            yield merits[top], self._line, self._speeds[top], self._loads[top]

    def pocket(self, speed: float, load: float) -> tuple[float, float]:
        """The speeds to either side of a cut that no valley parts from it."""
        high = self._loads >= _VALLEY * load
        first, last = run_around(high[:-1] & high[1:], int(np.abs(self._speeds - speed).argmin()))
        reach = self._line.step(speed)
        return min(self._speeds[first], speed - reach), max(self._speeds[last], speed + reach)


def _distinct(found: list[Best], lobes: Mapping[Line, _Lobes]) -> list[Best]:
    """By falling merit, without those that lie in a better one's pocket."""
    kept: list[tuple[Best, tuple[float, float]]] = []
    for cut in sorted(found, key=lambda cut: -cut.merit):
        if not any(cut.line is better.line and low <= cut.speed <= high for better, (low, high) in kept):
            kept.append((cut, lobes[cut.line].pocket(cut.speed, cut.load)))
    return [cut for cut, _ in kept]
