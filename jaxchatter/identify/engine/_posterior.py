"""The posterior of a problem. A state is the coordinates, followed by the likelihood's own unknowns."""

from typing import NamedTuple

import numpy as np

from jaxchatter.identify.engine._mixture import Mixture
from jaxchatter.identify.engine._problem import IMPOSSIBLE, Problem, Solved
from jaxchatter.identify.engine._sampler import Convergence, Sampler
from jaxchatter.identify.engine._search import linearised
from jaxchatter.identify.engine._surface import Surface

_AGREEMENT = 0.25  # in log likelihood, between the surface and three quarters of the points that are solved to check it
_MOST_PEAKS = 12  # that the sampler starts around
_FAR_WORSE = 24.0  # than the best, in the sum of squares, for an optimum to be left out
_CHEAP_SAMPLES = 8  # for each particle, where they need no solving


class Posterior(NamedTuple):
    """Equally weighted samples of the coordinates `u` and of the likelihood's `noise`, with their log `density`."""

    surface: Surface
    u: np.ndarray
    noise: np.ndarray
    density: np.ndarray
    convergence: Convergence

    @property
    def middle(self) -> np.ndarray:
        """The medians. Between two peaks they fit nothing, and then the likeliest sample stands for all."""
        middle = np.median(np.hstack([self.u, self.noise]), axis=0)
        fits = log_posterior(self.surface, middle[None])[0] >= np.median(self.density)
        return middle[: self.u.shape[1]] if fits else self.u[self.density.argmax()]


def log_posterior(surface: Surface, states: np.ndarray) -> np.ndarray:
    space, density = surface.problem.space, np.full(len(states), IMPOSSIBLE)
    if (allowed := space.allows(states[:, : len(space)])).any():
        u, noise = np.hsplit(states[allowed], [len(space)])
        prior = -(u**2 @ space.has_prior + (noise**2).sum(1)) / 2
        density[allowed] = np.fmax(surface.problem.likelihood(surface(u), noise) + prior, IMPOSSIBLE)
    return density


def sample(problem: Problem, optima: Solved | None, particles: int, rng: np.random.Generator) -> Posterior:
    """Without `optima` from a search, the priors are all there is to start from."""
    space, size = problem.space, len(problem.space)
    surface = Surface(problem, optima or problem.solved(space.starts(2 * size + 2, rng)))
    fewest = checked = (2 + 2 * size) * (1 if optima else 3)

    def refine(states: np.ndarray, power: float) -> bool:
        """Solve some of the states. If the surface was wrong at them, twice as many are to be checked next."""
        nonlocal checked
        states = states[space.allows(states[:, :size])]
        if surface.exact or not len(states):
            return False
        surface.widths = np.diff(np.quantile(states[:, :size], [0.1, 0.9], axis=0), axis=0)[0] + 1e-9
        # The tails set the intervals, so they are checked as well.
        tails = np.argsort(states[:, :size], axis=0)[[len(states) // 50, -1 - len(states) // 50]].ravel()
        chosen = np.append(rng.integers(len(states), size=checked), tails[: tails.size * (power == 1)])
        u, noise = np.hsplit(states[chosen], [size])
        expected, solved = surface(u), problem.residuals(u)
        error = power * np.abs(problem.likelihood(solved, noise) - problem.likelihood(expected, noise))
        allowed = _AGREEMENT * (4 if optima and power < 1 else 1)  # with the peaks known, the way there matters less
        agrees = (np.quantile(error, [0.75, 0.95]) < [allowed, 6 * allowed]).all()
        checked = max(checked // 2, fewest) if agrees else 2 * checked
        surface.exact = not agrees and checked * (size + 1) > 4 * particles
        if not surface.exact:
            surface.add(u[error > _AGREEMENT / 8], solved[error > _AGREEMENT / 8])
        return not agrees

    sampler = Sampler(lambda states: log_posterior(surface, states), _start(problem, optima), rng, refine)
    sampler.run(particles)
    if not surface.exact and not space.has_prior.all():  # the ends of these intervals take more samples to find
        sampler.sample(_CHEAP_SAMPLES * particles)
    u, noise = np.hsplit(sampler.samples, [size])
    return Posterior(surface, u, noise, sampler.density, sampler.convergence)


def _start(problem: Problem, optima: Solved | None) -> Mixture:
    """The priors, or the whole box where there are none; and two widths around the best distinct optima."""
    space, size = problem.space, len(problem.space)
    width = np.where(space.has_prior, 1, (space.high - space.low) / 3)
    means, roots = [np.where(space.has_prior, 0, (space.low + space.high) / 2)], [np.diag(width)]
    if optima:
        cost = (problem.likelihood.misfit(optima.residuals, 0) ** 2).sum(1)
        optima = optima.take(cost < cost[0] + _FAR_WORSE)
        precisions = linearised(problem, optima)[1] + np.diag(~space.has_prior * 4 / width**2)
        for u, precision in zip(optima.u, precisions, strict=True):
            if len(means) <= 2 * _MOST_PEAKS and all((u - mean) @ precision @ (u - mean) > 1 for mean in means[1:]):
                values, directions = np.linalg.eigh(precision)
                root = directions / np.sqrt(np.maximum(values, 1e-3))
                means, roots = [*means, u, u], [*roots, root, 4 * root]
    whole = Mixture.standard(size + problem.likelihood.unknowns)
    all_means, all_roots = (np.repeat(field, len(means), axis=0) for field in (whole.means, whole.roots))
    all_means[:, :size], all_roots[:, :size, :size] = means, roots
    shares = np.append(max(len(means) - 1, 1) / 3, np.ones(len(means) - 1))
    return Mixture(shares / shares.sum(), all_means, all_roots)
