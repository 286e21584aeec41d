"""A mixture of normal distributions: where a sampler starts, and what it proposes moves from."""

from typing import NamedTuple

import numpy as np

_MOST_PARTS = 6
_BROAD_SHARE, _BROAD_WIDTH = 0.1, 1.5  # of a part that spans all the points, so that none is stranded in a tail


class Mixture(NamedTuple):
    """Each part has a share, a mean, and a `root` R of its covariance R Rᵀ."""

    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @classmethod
    def standard(cls, size: int) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def fitted(cls, points: np.ndarray, membership: np.ndarray) -> "Mixture":
        """`membership` is (parts, points). The fewer points a part has, the more it is widened."""
        size = points.shape[1]
        membership = np.vstack([membership[membership.sum(1) > 2 * size + 2], np.ones(len(points))])
        counts = membership.sum(1)
        means = membership @ points / counts[:, None]
        apart = points - means[:, None]
        spread = (apart * membership[..., None]).swapaxes(1, 2) @ apart / counts[:, None, None]
        spread += 1e-4 * spread[-1] + np.diag(1e-10 * np.diag(spread[-1]) + 1e-20)
        widths = np.append(np.sqrt(1 + size / counts[:-1]), _BROAD_WIDTH)
        shares = np.append(counts[:-1], _BROAD_SHARE * len(points))
        return cls(shares / shares.sum(), means, np.linalg.cholesky(spread) * widths[:, None, None])

    def _by_part(self, points: np.ndarray) -> np.ndarray:
        scores = (points - self.means[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        return (np.log(self.shares) - np.linalg.slogdet(self.roots)[1])[:, None] - (scores**2).sum(-1) / 2

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Without the factor (2π)^(−d/2)."""
        return np.logaddexp.reduce(self._by_part(points))

    def membership(self, points: np.ndarray) -> np.ndarray:
        parts = self._by_part(points)
        return np.exp(parts - np.logaddexp.reduce(parts))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.step(np.zeros((count, self.means.shape[1])), np.ones(count), rng)

    def step(self, points: np.ndarray, strides: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A Crank-Nicolson step within each point's part, which leaves the mixture as it is.

        A stride of 1 forgets the point, and its part too.
        """
        odds = np.where(strides < 1, self.membership(points), self.shares[:, None])
        part = (odds.cumsum(0)[:-1] < rng.random(len(points))).sum(0)
        noise = (self.roots[part] @ rng.normal(size=(*points.shape, 1)))[..., 0]
        strides, means = strides[:, None], self.means[part]
        return means + np.sqrt(1 - strides**2) * (points - means) + strides * noise


def _halves(points: np.ndarray) -> tuple[float, np.ndarray]:
    """How well the points fall in two along a coordinate or a principal axis, and one of those two."""
    scaled = (points - points.mean(0)) / (points.std(0) + 1e-300)
    views = np.hstack([scaled, scaled @ np.linalg.eigh(scaled.T @ scaled)[1]])
    ordered, count = np.sort(views, axis=0), len(points)
    below = np.arange(1, count)[:, None]
    explained = ordered.cumsum(0)[:-1] ** 2 / (below * (count - below) * (views.var(0) + 1e-9))
    place, view = np.unravel_index(explained.argmax(), explained.shape)
    return float(explained.max()) * count**0.1, views[:, view] > ordered[place, view]


def clusters(points: np.ndarray, worth: int) -> np.ndarray:
    """The points' membership of as many parts as `worth` independent ones support.

    The part that falls in two most plainly is split each time. Expectation maximisation then blurs the borders.
    """
    count, size = points.shape
    parts = int(np.clip(worth // (size * (size + 3) // 2 + 60), 1, _MOST_PARTS))
    part = np.zeros(count, int)
    for new in range(1, parts):
        members = [np.flatnonzero(part == old) for old in range(new) if (part == old).sum() > 1]
        (_, half), chosen = max(((_halves(points[own]), own) for own in members), key=lambda pair: pair[0][0])
        part[chosen[half]] = new
    membership = 1.0 * (part == np.arange(parts)[:, None])
    for _ in range(4 * (parts > 1)):
        membership = Mixture.fitted(points, membership).membership(points)[:-1]
    return membership
