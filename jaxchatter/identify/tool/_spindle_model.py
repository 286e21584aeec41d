"""A spindle as a problem for the fitting engine, and the search for as many modes as its taps call for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxchatter.identify.engine import FreeParameter, LeastSquares, Problem, Space, search
from jaxchatter.identify.tool._spindle_taps import SpindleBatch, SpindleTap
from jaxchatter.physics.flange import Flange
from jaxchatter.signals.taps._search import correlation_length

SPRINGS = ("clamp.stiffness", "clamp.rotational_stiffness", "clamp.coupling")
MODE_KEYS = ("frequency", "damping_ratio", "shift", "tilt")
IDLE_MODE = np.array([0.8, 0, 1e-5, 0])  # the coordinates of one at the top of the band that hardly moves

_MOST_MODES, _STARTS = 10, 24  # in a direction, and for each that is added
_MIDDLE = 0.5  # of the prior on a frequency, as a share of the highest in the taps
_SIGNIFICANT = 15.0  # the fall in χ² that a mode must bring


def lognormal(path: str, median: float, deviation: float, **more: Any) -> FreeParameter:
    return FreeParameter(path, "1", lambda u: median * np.exp(deviation * u), **more)


def _usual_shape(taps: Sequence[SpindleTap]) -> np.ndarray:
    """A shift and a tilt at the flange that would each give a tenth of the stiffest tap's compliance."""
    stiffest = min(taps, key=lambda tap: tap.compliance)
    return np.sqrt(stiffest.compliance / 10) / np.array([1, stiffest.length])


def spring_coordinates(taps: Sequence[SpindleTap]) -> list[FreeParameter]:
    """They stand for the taper and the spindle's nose, which are round."""
    stiffnesses = zip(SPRINGS, 4 / _usual_shape(taps) ** 2, strict=False)
    return [
        *(lognormal(*spring, 2.0, high=4) for spring in stiffnesses),
        FreeParameter(SPRINGS[2], "1", np.tanh, low=-3, high=3),
    ]


@dataclass(frozen=True)
class SpindleModel:
    """Of some `taps`. The `common` coordinates are of the tools and the springs. Each direction's modes follow."""

    taps: Sequence[SpindleTap]
    common: Sequence[FreeParameter]
    counts: Mapping[str, int]

    @property
    def modes(self) -> dict[str, list[str]]:
        return {axis: [f"{axis}{number}" for number in range(count)] for axis, count in self.counts.items()}

    def coordinates(self, direction: str) -> list[FreeParameter]:
        """A mode's shift and tilt are those of its shape over its ω."""
        taps = [tap for tap in self.taps if tap.direction == direction]
        top, (shift, tilt) = max(tap.lines.frequency[-1] for tap in taps), _usual_shape(taps)
        found = []
        for name in self.modes[direction]:
            found += [
                lognormal(f"{name}.frequency", _MIDDLE * top, 1.0, low=-5, high=3),
                lognormal(f"{name}.damping_ratio", 0.04, 0.7, low=-4, high=3.5),
                FreeParameter(f"{name}.shift", "1", partial(np.multiply, shift)),
                FreeParameter(f"{name}.tilt", "1", partial(np.multiply, tilt)),
            ]
        return found

    @property
    def space(self) -> Space:
        return Space(
            [*self.common, *(coordinate for direction in self.modes for coordinate in self.coordinates(direction))]
        )

    def spindle(self, values: Mapping[str, np.ndarray], direction: str) -> SpindleBatch:
        frequency, ratio, shift, tilt = (
            np.stack([values[f"{name}.{number}"] for name in self.modes[direction]], -1) for number in MODE_KEYS
        )
        omega, (sideways, turning, coupling) = 2 * np.pi * frequency, (values[path] for path in SPRINGS)
        springs = np.array([1 / sideways, coupling / np.sqrt(sideways * turning), 1 / turning])
        return SpindleBatch(Flange(omega, ratio * omega, shift * omega, tilt * omega), springs)

    def problem(self, noise: np.ndarray | float = 1.0) -> Problem:
        def residuals(u: np.ndarray) -> np.ndarray:
            values = space.values(u)
            return np.hstack([tap.residuals(values, self.spindle(values, tap.direction)) for tap in self.taps])

        space = self.space
        return Problem(space, residuals, sum(tap.rows for tap in self.taps), LeastSquares(noise), has_ridges=True)

    def deviations(self, residuals: np.ndarray) -> np.ndarray:
        """Where the model falls short of a tap, that counts as noise, and neighbouring lines tell the same story."""
        parts = np.split(residuals, np.cumsum([tap.rows for tap in self.taps])[:-1])
        variances = [np.mean(part**2) * correlation_length([1, 1j] @ part.reshape(2, -1)) for part in parts]
        return np.repeat(np.sqrt(np.maximum(variances, 1)), [tap.rows for tap in self.taps])


class Candidate(NamedTuple):
    """The best coordinates `u` of a model in one direction. Its modes' are the last."""

    model: SpindleModel
    u: np.ndarray
    residuals: np.ndarray

    @classmethod
    def best(cls, model: SpindleModel, others: np.ndarray, modes: np.ndarray, noise: np.ndarray) -> "Candidate":
        """From starts for the `modes`, (starts, modes, 4), and one start for the `others`."""
        model = replace(model, counts=dict.fromkeys(model.counts, len(modes[0])))
        starts = np.hstack([np.tile(others, (len(modes), 1)), modes.reshape(len(modes), -1)])
        found = search(model.problem(noise), starts, len(starts), patience=6, tolerance=0.2)
        return cls(model, found.u[0], found.residuals[0])

    @property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The other coordinates, and a row for each mode."""
        others, modes = np.split(self.u, [len(self.model.common)])
        return others, modes.reshape(-1, len(MODE_KEYS))

    def beats(self, simpler: "Candidate") -> bool:
        noise = self.model.deviations(self.residuals)
        own, other = (np.sum((fit.residuals / noise) ** 2) + fit.u @ fit.u for fit in (self, simpler))
        return other - own > _SIGNIFICANT * (len(self.u) - len(simpler.u)) / len(MODE_KEYS)


def _new_modes(count: int, rng: np.random.Generator) -> np.ndarray:
    """From low in the band to above it."""
    modes = rng.normal(size=(count, len(MODE_KEYS))) / 2
    modes[:, 0] = np.log(rng.permutation(np.linspace(0.15, 1.2, count)) ** 2 / _MIDDLE)
    return modes


def with_modes(model: SpindleModel, rng: np.random.Generator) -> Candidate:
    """For taps in one direction. Modes are added until two in a row bring nothing, and then the idle ones taken out."""
    noise = np.concatenate([np.tile(tap.lines.weight * np.abs(tap.lines.receptance), 2) for tap in model.taps])
    best = latest = Candidate.best(model, np.zeros(len(model.common)), _new_modes(_STARTS, rng)[:, None], noise)
    while (count := len(latest.parts[1])) < min(len(best.parts[1]) + 2, _MOST_MODES):
        others, modes = latest.parts
        modes = np.hstack([np.tile(modes, (_STARTS, 1, 1)), _new_modes(_STARTS, rng)[:, None]])
        afresh = np.arange(0, _STARTS, 2)  # in half the starts an earlier mode starts again, as it may have gone astray
        modes[afresh, rng.integers(count, size=len(afresh))] = _new_modes(len(afresh), rng)
        latest = Candidate.best(model, others, modes, model.deviations(latest.residuals))
        best = latest if latest.beats(best) else best
    while len(modes := best.parts[1]) > 1:
        fewer = np.array([np.delete(modes, number, 0) for number in range(len(modes))])
        if best.beats(simpler := Candidate.best(model, best.parts[0], fewer, model.deviations(best.residuals))):
            break
        best = simpler
    return best
