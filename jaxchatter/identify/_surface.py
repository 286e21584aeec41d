"""The posterior between solved points, and two ways to search it.

Sampling takes too many points to solve them all. So each point's residuals are extrapolated from the nearest solved
one, by its exact Jacobian. A state is the coordinates followed by the noise's unknowns, and the prior is flat in a box.
"""

from collections.abc import Callable

import numpy as np

from jaxchatter.identify._descent import whitening
from jaxchatter.identify._residuals import Residuals

_TRIBE = 24


class Surface:
    """A snapshot of what `residuals` knows. `solved` are the states of those points, and `leader` is the best one."""

    def __init__(self, residuals: Residuals, rng: np.random.Generator) -> None:
        from scipy.spatial import KDTree

        self.known, self.likelihood, self.space, self.rng = residuals.known, residuals.likelihood, residuals.space, rng
        known, self.size = self.known, len(self.space)
        self.low, self.high = np.hstack(
            [[self.space.field("low"), self.space.field("high")], self.likelihood.noise_box]
        )
        noise = np.array([self.likelihood.noise_for(known.residuals, each) for each in (0.003, 0.02, 0.1, 0.4)])
        scores = self.likelihood(known.residuals, noise) + self.prior(known.u)
        self.solved = np.hstack([known.u, noise[scores.argmax(0), np.arange(len(known.u))]])
        self.leader = np.argmax(scores.max(0))
        jacobian = known.jacobian[self.leader].clip(-100, 100)
        weights = self.likelihood.weights(known.residuals[self.leader], self.solved[self.leader, self.size :])
        self._strides = whitening(jacobian * weights[:, None])
        self._metric = np.linalg.inv(whitening(jacobian / np.sqrt(len(jacobian)))).T
        self._tree = KDTree(known.u @ self._metric)
        labels_only = self.likelihood.labels == known.residuals.shape[1]
        perfect = (self.likelihood.wrong(known.residuals) == 0) & self.space.allows(known.u)
        self.separable = bool(labels_only and perfect.any())

    def residuals(self, states: np.ndarray) -> np.ndarray:
        u = states[..., : self.size]
        near = self.known.take(self._tree.query(u @ self._metric)[1])
        for k in range(self.size):
            near.residuals[...] += near.jacobian[..., k] * (u - near.u)[..., k, None]
        return near.residuals

    def density(self, states: np.ndarray) -> np.ndarray:
        return self.likelihood(self.residuals(states), states[..., self.size :]) + self.prior(states)

    def prior(self, states: np.ndarray) -> np.ndarray:
        return np.where(self.space.allows(states[..., : self.size]), 0, -1e6)

    def revive(self, walkers: np.ndarray, coldness: np.ndarray) -> np.ndarray:
        """Move a few walkers, and all that are left far behind, to good places, among them the solved points."""
        pool = np.vstack([*walkers, self.solved])
        density, revived = self.density(pool), []
        for level, (own, beta) in enumerate(zip(walkers, coldness, strict=True)):
            drop = beta * (density.max() - density)
            near = drop < 6 + 1.5 * pool.shape[1]
            stays = near[level * len(own) :][: len(own)] & (self.rng.random(len(own)) > 0.05)
            weights = np.exp(-drop / 2) * near
            revived.append(np.where(stays[:, None], own, self.rng.choice(pool, len(own), p=weights / weights.sum())))
        return np.array(revived)

    def _propose(self, walkers: np.ndarray, kind: int) -> np.ndarray:
        """A symmetric move: mostly along the difference of two walkers, as in ter Braak's differential evolution."""
        rng, (*shape, width), size = self.rng, walkers.shape, self.size
        if kind == 3:  # shaped by the Jacobian, so that walkers which started as one can part, and follow a ridge
            move = np.zeros_like(walkers)
            move[..., :size] = (
                rng.normal(size=(*shape, size)) @ self._strides.T * 10 ** rng.uniform(-1.5, 0.7, (*shape, 1))
            )
        elif kind == 4:  # one unknown, to anywhere in its range
            chosen = rng.integers(width, size=(*shape, 1)) == np.arange(width)
            move = np.where(chosen, rng.uniform(self.low, self.high, walkers.shape) - walkers, 0)
        else:
            length = np.minimum(2.4 / np.sqrt(2 * width) * 10 ** rng.uniform(-0.8, 0.4, (*shape, 1)), 1)
            move = (rng.permutation(walkers, axis=1) - rng.permutation(walkers, axis=1)) * length
            move[..., size:] *= kind == 0
        inside = ((walkers + move >= self.low) & (walkers + move <= self.high)).all(-1, keepdims=True)
        return np.where(inside, walkers + move, walkers)

    def walk(self, walkers: np.ndarray, coldness: np.ndarray, steps: int) -> np.ndarray:
        """Parallel tempering. Each level of `walkers` samples the posterior to the power of its `coldness`.

        The warm levels cross the valleys between peaks, and hand what they find to the first, which has the power 1.
        """
        rng, density, path = self.rng, self.density(walkers), []
        for step in range(steps):
            trial = self._propose(walkers, step % 5)
            trial_density = self.density(trial)
            accepted = np.log(rng.random(density.shape)) < coldness[:, None] * (trial_density - density)
            walkers, density = np.where(accepted[..., None], trial, walkers), np.where(accepted, trial_density, density)
            for cold in range(step % 2, len(coldness) - 1, 2):
                gain = (coldness[cold] - coldness[cold + 1]) * (density[cold + 1] - density[cold])
                swapped = np.log(rng.random(len(gain))) < gain
                for each in (walkers, density):
                    each[cold : cold + 2, swapped] = each[cold : cold + 2, swapped][::-1]
            path.append(walkers)
        return np.array(path)

    def maximise(self, merit: Callable[[np.ndarray], np.ndarray], pool: np.ndarray) -> np.ndarray:
        """The best state for each goal, by differential evolution. `merit` takes states to (goals, states)."""
        ranks = (np.arange(_TRIBE) + np.linspace(0, 1, _TRIBE) ** 3 * len(pool) / 4).astype(int) % len(pool)
        tribes = pool[np.argsort(-merit(pool), kind="stable")[:, ranks]]
        goals, rng = len(tribes), self.rng
        goal = np.arange(goals)

        def own(states: np.ndarray) -> np.ndarray:
            return merit(states.reshape(goals * _TRIBE, -1)).reshape(goals, goals, _TRIBE)[goal, goal]

        merits = own(tribes)
        for _ in range(25 + 15 * min(self.size, 8)):
            best = tribes[goal, merits.argmax(1), None]
            towards, across = rng.random((goals, _TRIBE, 1)), rng.uniform(0.3, 1.2, (goals, _TRIBE, 1))
            apart = rng.permutation(tribes, axis=1) - rng.permutation(tribes, axis=1)
            trial = np.clip(tribes + towards * (best - tribes) + across * apart, self.low, self.high)
            trial_merits = own(trial)
            tribes = np.where((trial_merits >= merits)[..., None], trial, tribes)
            merits = np.maximum(trial_merits, merits)
        return tribes[goal, merits.argmax(1)]
