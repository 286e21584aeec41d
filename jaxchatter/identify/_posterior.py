"""Everything that the data allow: samples of the posterior, and the ends of the profile likelihood's region.

Labels make the likelihood a staircase, on which the usual χ² cut-off alone covers too seldom. Posterior quantiles
cover rightly, but would cut into a plateau of values that all fit equally well. An interval spans both.

Both are found on a `Surface`. Then samples and extremes are solved, and join it, until they bear it out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxchatter.identify._residuals import Linear, Residuals
from jaxchatter.identify._surface import Surface

_DROP = 3.841459 / 2  # χ² with one degree of freedom, at 95 %
_AGREEMENT = 0.5  # in log likelihood, between the surface and the solved points
_OUTSIDE = -1e9
_LEVELS = 4


class Allowed(NamedTuple):
    """In coordinates: the `best` point, `samples`, and the `extremes` of shape (2, parameters, parameters).

    `extremes[0, k]` is the point of the region with the least k-th coordinate.
    """

    best: Linear
    samples: np.ndarray
    extremes: np.ndarray
    settled: bool


def _extremes(surface: Surface, pool: np.ndarray) -> np.ndarray:
    """The states at both ends of each coordinate, among those that are likely enough or get every label right."""
    size, likelihood = surface.size, surface.likelihood
    peak = surface.maximise(lambda states: surface.density(states)[None], pool)
    level, signs = surface.density(peak)[0] - _DROP, np.vstack([-np.eye(size), np.eye(size)])

    def reach(states: np.ndarray) -> np.ndarray:
        residuals = surface.residuals(states)
        density = likelihood(residuals, states[:, size:])
        inside = (density >= level) | (surface.separable & (likelihood.wrong(residuals) == 0))
        return np.where(inside, signs @ states[:, :size].T, _OUTSIDE + density) + 1e4 * surface.prior(states)

    return surface.maximise(reach, np.vstack([pool, peak]))


def _beyond(surface: Surface, extremes: np.ndarray) -> np.ndarray:
    """States farther out on the line through each pair of extremes, where the surface may be too gloomy to lead."""
    size = surface.size
    step = extremes - np.roll(extremes, size, axis=0)
    step[:, size:] = 0
    room = np.where(step > 0, surface.high, surface.low) - extremes
    share = np.divide(room, step, out=np.ones_like(step), where=step != 0).min(1, keepdims=True)
    return extremes + step * share


def _preference(surface: Surface, states: np.ndarray, typical: np.ndarray, one_sided: bool) -> np.ndarray:
    """The likelihood at the labels' `typical` noise.

    Near ties go to the fewest wrong cuts, then to the middle of a plateau, and then to the guess.
    """
    likelihood, residuals = surface.likelihood, surface.residuals(states)
    noise = likelihood.noise_for(residuals, 0.005 if one_sided else 0.05)
    if likelihood.labels and not surface.separable:
        noise[:, :2] = typical[:2]
    distance = np.log1p((states[:, : surface.size] - surface.space.field("guess")) ** 2).sum(-1)
    penalty = 1e-3 * distance + (1e3 if surface.separable else 1) * likelihood.wrong(residuals)
    return likelihood(residuals, noise) + surface.prior(states) - penalty


def exploration_plan(size: int) -> list[int]:
    """The points that are solved in each round, for `size` parameters. It ends early once it has settled."""
    return [1 + 6 * size + _LEVELS * (1 + size // 2)] * (8 + 2 * min(size, 4))


def explore(residuals: Residuals, one_sided: bool, rng: np.random.Generator, advance: Callable[[int], None]) -> Allowed:
    """Start from the points that `residuals` knows. `one_sided` says that all cuts went the same way."""
    surface = Surface(residuals, rng)
    size, count = surface.size, 48 + 16 * min(surface.size, 5)
    coldness = np.geomspace(1, np.clip(25 / surface.known.residuals.shape[1], 0.05, 0.3), _LEVELS)
    walkers = surface.walk(surface.revive(rng.choice(surface.solved, (_LEVELS, count)), coldness), coldness, 30)[-1]

    def preference(states: np.ndarray) -> np.ndarray:
        return _preference(surface, states, np.median(walkers[0, :, size:], axis=0), one_sided)[None]

    for rounds, points in enumerate(exploration_plan(size), 1):
        path = surface.walk(surface.revive(walkers, coldness), coldness, 40)
        walkers, pool = path[-1], np.unique(np.vstack([*path[14::5, 0], *path[-1], surface.solved]), axis=0)
        extremes = _extremes(surface, pool)
        tails = np.argsort(walkers[0, :, :size], axis=0)[[1, -2]].ravel()
        decisive = np.vstack([surface.maximise(preference, pool), extremes, walkers[0, tails]])
        states = np.vstack([decisive, *walkers[:, : 1 + size // 2], _beyond(surface, extremes)])
        solved = residuals.likelihood(residuals(states[:, :size]).residuals, states[:, size:]) + surface.prior(states)
        weights = np.append(np.ones(len(decisive)), np.repeat(coldness, 1 + size // 2))
        error, beyond = np.split(solved - surface.density(states), [len(weights)])
        error = np.abs(error) * weights
        overlooked = (beyond > _AGREEMENT) & (solved[len(weights) :] > solved[0] - 2 * _DROP)
        surface = Surface(residuals, rng)
        advance(points)
        settled = np.quantile(error, 0.75) < _AGREEMENT and not overlooked.any()
        if settled and error[: 1 + 2 * size].max() < _AGREEMENT and rounds >= min(size + 1, 4):
            break
    path = surface.walk(surface.revive(walkers, coldness), coldness, 250)
    walkers, samples = path[-1], path[50::2, 0, :, :size].reshape(-1, size)
    best = surface.known.take(np.asarray(np.argmax(preference(surface.solved))))
    return Allowed(best, samples, extremes[:, :size].reshape(2, size, size), bool(settled))
