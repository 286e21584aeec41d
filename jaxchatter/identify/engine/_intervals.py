"""95 % intervals, and notes on what the data leave open.

An interval spans the central 95 % of the posterior. For a parameter with no prior it also spans every value that passes
the likelihood-ratio test. Quantiles alone would cut into a plateau of values that fit equally well, and would depend
on how far that plateau was searched. The test alone covers too seldom where results are only stable or chatter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxchatter._errors import listed
from jaxchatter._estimate import Estimate
from jaxchatter.identify.engine._posterior import Posterior, log_posterior

_DROP = 3.841459 / 2  # in log likelihood: χ² with one degree of freedom, at 95 %
# A quantile this near the box's edge, as a share of the interval, lies on a plateau that only the box ends.
_NEAR = 0.07
_CLIMBS, _TRIALS = 12, 32

Verdict = Callable[[np.ndarray], np.ndarray]


class Intervals(NamedTuple):
    """`is_open` says for the lower and the upper ends, (2, parameters), whether only the search's own box sets them.

    `extremes[end, k]` are the coordinates of the point that fits with the least or the greatest k-th coordinate.
    The data determine only a combination of the `tied` parameters, and change with none but the `felt` ones.
    """

    posterior: Posterior
    estimates: dict[str, Estimate]
    is_open: np.ndarray
    extremes: np.ndarray
    tied: np.ndarray
    felt: np.ndarray

    def notes(self, remedy: str, reason: Callable[[int, int], str | None]) -> list[str]:
        """`remedy` is for tied parameters. `reason(k, end)` may give a note of its own on an open end."""
        space, samples, notes = self.posterior.surface.problem.space, self.posterior.u, []
        if self.tied.any():
            notes.append(
                f"The data cannot tell {listed(np.array(space.paths)[self.tied].tolist())} apart: at most a "
                f"combination of them is determined. Fix one of them, or {remedy}."
            )
        for k in np.flatnonzero(~space.has_prior & ~self.tied).tolist():
            path, inside = space.paths[k], np.sort(samples[:, k])[len(samples) // 40 : -len(samples) // 40]
            if not self.felt[k]:
                notes.append(f"The data say nothing of {path}, which keeps its guess.")
                continue
            if np.diff(inside).max() > 0.2 * np.ptp(inside):
                notes.append(f"Separate ranges of {path} fit about equally well, and its interval spans them all.")
            reasons = {end: reason(k, end) for end in np.flatnonzero(self.is_open[:, k]).tolist()}
            notes += filter(None, reasons.values())
            if sides := [("from below", "from above")[end] for end, text in reasons.items() if not text]:
                within = "fit.bounds" if space.coordinates[k].bounded else "the range that was searched"
                notes.append(
                    f"The data do not bound {path} {'on either side' if sides[1:] else sides[0]} within {within}."
                )
        return notes


def intervals(
    posterior: Posterior, best: np.ndarray, rng: np.random.Generator, is_perfect: Verdict | None = None
) -> Intervals:
    """Around the coordinates `best`. An open end is reported as the end of the parameter's whole range.

    Points whose residuals `is_perfect` accepts count as passing the test.
    """
    surface, space = posterior.surface, posterior.surface.problem.space
    flat, box, outwards = ~space.has_prior, np.array([space.low, space.high]), np.array([[-1], [1]])
    quantiles, inner = np.quantile(posterior.u, [[0.025, 0.975], [0.035, 0.965]], axis=0)
    extremes = _extremes(posterior, best, rng, is_perfect) if flat.any() else np.tile(best, (2, len(best), 1))
    tested = np.where(flat, extremes.diagonal(axis1=1, axis2=2), best)
    tested += 2e-3 * flat * np.ptp(tested, axis=0) * outwards  # the search for them stops just short
    # Where the two differ by no more than a quantile's sampling error, the test is the more exact.
    ends = np.where(outwards * inner > outwards * tested, quantiles, tested).clip(*box)
    is_open = np.abs(ends - box) < 2e-3 * np.ptp(box, axis=0)
    is_open |= np.abs(quantiles - box) < _NEAR * np.ptp(quantiles, axis=0)

    def slopes_at(u: np.ndarray) -> np.ndarray:
        return surface.known.slopes[surface.nearest(u)]

    felt = np.abs(surface.known.slopes).max((0, 2)) > 0
    tied = _tied(posterior, slopes_at(best[None])[0], flat & felt, ends[1] - ends[0])
    if tied.any():  # along a ridge, one parameter's box may stop another, unless it has ceased to matter there
        own_box = tied & ~np.array([coordinate.bounded for coordinate in space.coordinates])
        sizes = np.linalg.norm(slopes_at(extremes.reshape(-1, len(best))), axis=-1).reshape(extremes.shape)
        at_box = (np.abs(extremes[:, :, None] - box) < 0.02 * np.ptp(box, axis=0)).any(2)
        is_open |= (at_box & own_box & (sizes > 0.02 * sizes.max(-1, keepdims=True))).any(-1) & own_box
    is_open &= flat

    estimates = {}
    for k, coordinate in enumerate(space.coordinates):
        low, high = np.where(is_open[:, k], coordinate.ends, coordinate.value(ends[:, k])).tolist()
        value = float(np.clip(coordinate.value(best[k]), low, high))
        estimates[coordinate.path] = Estimate(value, low, high, coordinate.units)
    return Intervals(posterior, estimates, is_open, extremes, tied, felt)


def _extremes(
    posterior: Posterior, best: np.ndarray, rng: np.random.Generator, is_perfect: Verdict | None
) -> np.ndarray:
    """Of the points that pass the test, at the median noise.

    From the outermost samples that pass, random steps are tried, and the one that gets furthest is taken.
    """
    surface, space, u, size = posterior.surface, posterior.surface.problem.space, posterior.u, len(best)
    noise, outwards = np.median(posterior.noise, axis=0), np.vstack([-np.eye(size), np.eye(size)])

    def density(points: np.ndarray) -> np.ndarray:
        return log_posterior(surface, np.hstack([points, np.tile(noise, (len(points), 1))]))

    def passes(points: np.ndarray) -> np.ndarray:
        return (density(points) >= level) | (
            is_perfect(surface(points)) & space.allows(points) if is_perfect else False
        )

    level, pool = density(np.vstack([best, surface.known.u])).max() - _DROP, np.vstack([u[:512], surface.known.u])
    pool = np.vstack([best, pool[passes(pool)]])
    found = pool[(outwards @ pool.T).argmax(1)]
    for climb in range(_CLIMBS):
        if climb % 6 == 2 and not surface.exact:
            surface.add(found)
        first, second = u[rng.integers(len(u), size=(2, 2 * size, _TRIALS))]
        steps = np.concatenate([first - second, ((found - best)[:, None] * [[-1], [1]]).repeat(_TRIALS // 4, 1)], 1)
        trials = (found[:, None] + steps * np.exp(rng.uniform(-7, 1, (*steps.shape[:2], 1)))).clip(
            space.low, space.high
        )
        trials[:, 0] = found
        reach = np.where(passes(trials.reshape(-1, size)), (trials * outwards[:, None]).sum(-1).ravel(), -np.inf)
        found = trials[np.arange(2 * size), reach.reshape(2 * size, -1).argmax(1)]
    return found.reshape(2, size, size)


def _tied(posterior: Posterior, slopes: np.ndarray, candidates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Parameters whose intervals would be far narrower if the others were known, where one of them is wide."""
    space, tied = posterior.surface.problem.space, np.zeros_like(candidates)
    candidates = candidates & (np.linalg.norm(slopes, axis=1) > 1e-6 * np.sqrt(slopes.shape[1]))
    # A ridge may be straight in the coordinates, as for a product, or in the values, as for a sum.
    clouds = [posterior.u, np.column_stack(list(space.values(posterior.u).values()))]
    tests = [(slopes.T, 1e-3), *(((cloud - cloud.mean(0)) / (cloud.std(0) + 1e-300), 0.2) for cloud in clouds)]
    for k in np.flatnonzero(candidates):
        for columns, least in tests:
            others = columns[:, candidates & (np.arange(len(space)) != k)]
            rest = columns[:, k] - others @ np.linalg.lstsq(others, columns[:, k])[0]
            tied[k] |= np.linalg.norm(rest) < least * np.linalg.norm(columns[:, k])
    wide = widths > np.minimum(1.0, (space.high - space.low) / 2)
    return tied & (tied.sum() > 1 and (tied & wide).any())
