"""Speeds between which straight lines follow a limit. `limits` has a row for each curve, and a column for each speed.

`refined` divides each step at whose ends a curve bends. A jump bends it at every scale, and so is narrowed down until
it stands between two speeds that agree to seven digits, or until the solver cannot tell on which side a speed lies, as
where an island only just touches it. `thinned` then drops the speeds that the lines can do without.
The line's 2 % are shared out: 0.8 % for a jump too small to be seen as a bend, and 1 % for the thinning.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

NARROWEST = 1e-7  # step, relative to the speed
_AT_FLAG = 1e-4  # the same beside a flagged point, to which no line is drawn
_FINE = 1 / 32  # of a first step. One so short, with level ends, hides nothing.

# From speeds, and where a limit can be done without, to the limits, and the speeds at which such a one was given up.
Solve = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Tolerances:
    """Relative to the limit: the `sag` of a step, and how far a line may lie `above` and `below` a dropped point.

    A cusp, where two lobes meet, is on the safe side of the line, and may bend `cusps` times as much.
    """

    sag: float = 0.001
    cusps: float = 10.0
    above: float = 0.01
    below: float = 0.02


def rounded(speeds: np.ndarray) -> np.ndarray:
    scale = 10.0 ** (9 - np.floor(np.log10(speeds)))
    return np.rint(speeds * scale) / scale


def within(starts: np.ndarray, ends: np.ndarray, parts: int) -> np.ndarray:
    """The speeds that cut each step into equal parts."""
    return rounded(starts[:, None] + (ends - starts)[:, None] * np.arange(1, parts) / parts).ravel()


def _borders(limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps in which a curve becomes infinite, and those in which it becomes flagged."""
    flagged = np.diff(np.isnan(limits))
    return (np.diff(np.isinf(limits)) & ~flagged).any(0), flagged.any(0)


@np.errstate(all="ignore")
def _too_long(speeds: np.ndarray, limits: np.ndarray, fine: np.ndarray, tolerances: Tolerances) -> np.ndarray:
    steps, (infinite, flagged) = np.diff(speeds), _borders(limits)
    limits = np.where(np.isinf(limits), np.nan, limits)
    rises, sizes = np.diff(limits), np.minimum(np.abs(limits[:, 1:]), np.abs(limits[:, :-1]))
    bends = np.diff(rises / steps) / (steps[1:] + steps[:-1])
    bends = np.pad(np.maximum(bends, -bends / tolerances.cusps), ((0, 0), (1, 1)), constant_values=np.nan)
    sags = np.fmax(bends[:, 1:], bends[:, :-1]) * steps**2 / 4
    # A step with no neighbour on its curve shows no bend, whatever lies within it.
    bent = np.isfinite(rises) & ~(sags <= tolerances.sag * sizes)
    bent &= (steps > fine) | (np.abs(rises) > 5 * tolerances.sag * sizes)
    return ((bent.any(0) | infinite) & (steps > NARROWEST * speeds[1:])) | (flagged & (steps > _AT_FLAG * speeds[1:]))


def refined(
    solve: Solve, first: np.ndarray, most: int, tolerances: Tolerances, batch: int = 1
) -> tuple[np.ndarray, np.ndarray] | None:
    """The `first` speeds and more between them, with their limits. None if that takes more than `most` speeds.

    A `batch` of speeds costs as much as one, so a few steps are cut into more than halves. A speed that the
    solver gives up is left out, and the step round it is narrowed down. It must try harder only in a wide step where it
    has given up every speed.
    """
    if first.size > most:
        return None
    speeds, limits, fine = first, solve(first, np.array(False))[0], _FINE * np.diff(first)
    undecided = stuck = np.zeros(0)
    while True:
        wide, too_long = np.diff(speeds) > _AT_FLAG * speeds[1:], _too_long(speeds, limits, fine, tolerances)
        unsure = np.searchsorted(speeds, undecided) - 1
        too_long[unsure] = wide[unsure]
        if not (split := np.flatnonzero(too_long)).size:
            return speeds, limits
        new = within(speeds[split], speeds[split + 1], min(max(batch // split.size + 1, 2), 8))
        if speeds.size + new.size > most:
            return None
        at = np.searchsorted(speeds, new)
        needed = wide[at - 1] & np.isin(speeds[at - 1], stuck)
        found, given_up = solve(new, ~needed & ~np.isnan(limits[:, at]) & ~np.isnan(limits[:, at - 1]))
        at, kept = at[~given_up], ~given_up
        undecided = np.setdiff1d(np.append(undecided, new[given_up]), new[kept])
        stuck = np.setdiff1d(speeds[split], speeds[at - 1])
        speeds, limits = np.insert(speeds, at, new[kept]), np.insert(limits, at, found[:, kept], 1)
        fine = np.insert(fine, at - 1, fine[at - 1])


@np.errstate(all="ignore")
def thinned(speeds: np.ndarray, limits: np.ndarray, needed: np.ndarray, tolerances: Tolerances) -> np.ndarray:
    """The `needed` speeds, which include both ends, and within each step the worst fitted one until all fit."""
    borders = np.logical_or(*_borders(limits))
    kept = np.isin(speeds, needed) | np.r_[borders, False] | np.r_[False, borders]
    while True:
        ends, step = np.flatnonzero(kept), np.minimum(np.cumsum(kept), kept.sum() - 1) - 1
        left, right = ends[step], ends[step + 1]
        share = (speeds - speeds[left]) / (speeds[right] - speeds[left])
        excess = (limits[:, left] * (1 - share) + limits[:, right] * share - limits) / np.abs(limits)
        misfit = np.fmax.reduce(np.maximum(excess / tolerances.above, -excess / tolerances.below), 0, initial=0) * ~kept
        worst = (misfit > 1) & (misfit == np.fmax.reduceat(misfit, ends[:-1])[step])
        if not worst.any():
            return speeds[kept]
        kept |= worst
