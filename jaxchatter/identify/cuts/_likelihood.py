"""How probable the results of test cuts are, given the model's margins.

A cut's real margin is the model's, plus the model's error at that speed, plus a scatter from cut to cut. It is noted as
stable if that is positive, except that a share of the labels is wrong. A measured limit is a cut with a real margin of
zero. Its scatter, and that of a chatter frequency, follow Student's t, whose tails let a few gross errors pass.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxchatter.identify.engine import SHARP
from jaxchatter.study.uncertainty._calibration import SLOPE, chance_stable

FREEDOM = 4  # of Student's t

# Lognormal priors: the median, and the standard deviation of the logarithm.
_USUAL = {
    "scatter": (0.07, 0.8),
    "frequency_scatter": (0.01, 1.0),
    "error_size": (0.07, 1.0),
    "error_length": (0.15, 0.8),
}
_LEAST_SCATTER = 1e-3
_WRONG_LABELS = (1e-4, 0.35)
_OTHER_MODE = 0.1  # the share of the chatter frequencies that are another mode's
_OTHER_SPAN = 3.0  # the range of those, in the logarithm
_BLURS = np.geomspace(0.3, 0.03, SHARP + 1)  # the scatter in the first steps of a search, so that cuts pull from afar

Noise = Mapping[str, Any]


def noise_at(names: tuple[str, ...], scores: np.ndarray, usual: bool = True) -> dict[str, np.ndarray]:
    """From standard normal `scores` (points, names). Unless `usual`, any scatter from 0.1 to 100 % is as likely."""
    from scipy.special import log_ndtr, ndtr

    def value(name: str, score: np.ndarray) -> np.ndarray:
        if name == "wrong_labels":  # a beta distribution, with a mean of one in 31, or one in ten
            return np.clip(-np.expm1(log_ndtr(-score) / (30 if usual else 9)), *_WRONG_LABELS)
        return _USUAL[name][0] * np.exp(_USUAL[name][1] * score) if usual else _LEAST_SCATTER ** ndtr(-score)

    return {name: value(name, score) for name, score in zip(names, scores.T, strict=True)}


def log_label(margin: Any, label: Any, std: Any, wrong: Any, xp: Any = np) -> Any:
    """The log probability of the `label`, 1 for stable and −1 for chatter."""
    return xp.log(wrong + (1 - 2 * wrong) * chance_stable(margin * label, std, xp))


def log_student(error: Any, std: Any, xp: Any = np) -> Any:
    """The log density, without the factor 3/8."""
    return -(FREEDOM + 1) / 2 * xp.log1p((error / std) ** 2 / FREEDOM) - xp.log(std)


def label_slopes(margin: Any, label: Any, std: Any, wrong: Any, xp: Any = np) -> tuple[Any, Any]:
    """The first derivative of `log_label` in the margin, and minus the second."""
    tanh, rate = 2 * chance_stable(margin * label, std, xp) - 1, label * SLOPE / std
    slope = rate * (0.5 - wrong) * (1 - tanh**2) / (0.5 + (0.5 - wrong) * tanh)
    return slope, slope * (slope + 2 * rate * tanh)


@dataclass(frozen=True, eq=False)
class CutLikelihood:
    """With the model taken as right. The residuals are a margin for each `label`, then `heard` frequencies' errors.

    The label of a measured limit is 0. With `squares`, errors are normal, and a labelled row counts only where the
    model is on its wrong side. With `usual` noise, some frequencies may be those of a mode that the model lacks.
    """

    label: np.ndarray
    heard: int
    usual: bool
    squares: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """Of the noise's unknowns."""
        wanted = {
            "scatter": True,
            "wrong_labels": self.label.any() and not self.squares,
            "frequency_scatter": self.heard,
        }
        return tuple(name for name, is_wanted in wanted.items() if is_wanted)

    @property
    def unknowns(self) -> int:
        return len(self.names)

    def noise(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        return noise_at(self.names, scores, self.usual)

    def __call__(self, residuals: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.at(residuals, self.noise(noise))

    def at(self, residuals: np.ndarray, noise: Noise) -> np.ndarray:
        total = self.of_margins(residuals[:, : len(self.label)], noise)
        if self.heard:
            logs = log_student(residuals[:, len(self.label) :], np.reshape(noise["frequency_scatter"], (-1, 1)))
            other_mode = math.log(_OTHER_MODE / _OTHER_SPAN / (1 - _OTHER_MODE) * 8 / 3)
            total += (np.logaddexp(logs, other_mode) if self.usual else logs).sum(1)
        return total

    def of_margins(self, margins: np.ndarray, noise: Noise) -> np.ndarray:
        std, labelled = np.reshape(noise["scatter"], (-1, 1)), self.label != 0
        if self.squares:
            return -((self._counted(margins) / std) ** 2).sum(1) / 2 - (~labelled).sum() * np.log(std[:, 0])
        wrong = np.reshape(noise.get("wrong_labels", 0), (-1, 1))
        of_labels = log_label(margins[:, labelled], self.label[labelled], std, wrong)
        return of_labels.sum(1) + log_student(margins[:, ~labelled], std).sum(1)

    def misfit(self, residuals: np.ndarray, step: int) -> np.ndarray:
        blur, (margins, frequencies) = _BLURS[min(step, SHARP)], np.hsplit(residuals, [len(self.label)])

        def robust(errors: np.ndarray, std: float) -> np.ndarray:
            return np.sign(errors) * np.sqrt((FREEDOM + 1) * np.log1p((errors / std) ** 2 / FREEDOM))

        of_labels = np.sqrt(2 * np.abs(np.log(0.95) - log_label(margins, self.label, blur, 0.05)))
        of_margins = np.where(self.label, of_labels, robust(margins, blur))
        return np.hstack(
            [self._counted(margins) / _BLURS[-1] if self.squares else of_margins, robust(frequencies, blur / 5)]
        )

    def wrong(self, residuals: np.ndarray) -> np.ndarray:
        """How many labels each point contradicts."""
        return ((residuals[:, : len(self.label)] * self.label <= 0) & (self.label != 0)).sum(1)

    def is_perfect(self, residuals: np.ndarray) -> np.ndarray:
        """Whether there are only labels, and a point gets them all right."""
        return (self.wrong(residuals) == 0) & (self.label.all() and not self.heard)

    def _counted(self, margins: np.ndarray) -> np.ndarray:
        return np.where(margins * self.label > 0, 0, margins)
