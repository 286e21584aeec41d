"""Cutting a grid into chunks: boxes that are computed, stored and resumed as units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxchatter._devices import CORE_WIDTH

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Tiling:
    """A grid of `shape` cut into boxes of shape `chunk`, numbered in C order. The last along an axis may be short."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // side) for size, side in zip(self.shape, self.chunk, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, number: int) -> tuple[int, ...]:
        """Which chunk this is along each axis."""
        position = []
        for count in reversed(self.counts):
            number, place = divmod(number, count)
            position.append(place)
        return tuple(reversed(position))

    def number(self, position: Sequence[int]) -> int:
        return int(np.ravel_multi_index(tuple(position), self.counts)) if self.shape else 0

    def box(self, number: int) -> Box:
        return tuple(
            slice(place * side, min((place + 1) * side, size))
            for place, side, size in zip(self.position(number), self.chunk, self.shape, strict=True)
        )

    def points(self, number: int) -> int:
        return math.prod(box_shape(self.box(number)))

    def all_points(self) -> np.ndarray:
        """The points in each chunk."""
        points = np.ones((), np.int64)
        for size, side in zip(self.shape, self.chunk, strict=True):
            points = np.multiply.outer(points, np.minimum(side, size - np.arange(0, size, side)))
        return points.ravel()


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(len(range(side.start, side.stop, side.step or 1)) for side in box)


def tile(
    shape: tuple[int, ...], points: int, shared: int | None, whole: Sequence[int] = (), width: int = CORE_WIDTH
) -> Tiling:
    """Chunks of about `points` at most. They keep in one piece the axes `whole`, then `shared`, then the last ones.

    A batch takes `width` points along the shared axis, so that is cut only between batches.
    """
    chunk = [1] * len(shape)
    if shared is not None:
        chunk[shared] = min(shape[shared], width, max(points, CORE_WIDTH))
    first = [] if shared is None else [shared]
    for axis in dict.fromkeys([*sorted(whole, reverse=True), *first, *reversed(range(len(shape)))]):
        unit = chunk[axis]
        room = max(1, points // math.prod(chunk))
        units = -(-shape[axis] // unit)
        pieces = -(-units // room)
        chunk[axis] = min(shape[axis], unit * -(-units // pieces))
    return Tiling(shape, tuple(chunk))
