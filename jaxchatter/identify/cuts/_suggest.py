"""The test cuts that are most worth making next.

A few samples of the parameters screen all the cuts on offer, and many judge those that remain. Cuts are then chosen
one by one, each over many imagined results of those before it, so that none asks what another will have answered.
"""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxchatter._blas import one_blas_thread
from jaxchatter._errors import InputError, did_you_mean, prefixed
from jaxchatter.analysis._source import RISK
from jaxchatter.identify._draft import Draft, Source
from jaxchatter.identify.cuts._belief import Belief, chances
from jaxchatter.identify.cuts._candidates import (
    Settings,
    SpindleLimits,
    as_cuts,
    in_speeds_of,
    offered_cuts,
    size_of,
    taken,
)
from jaxchatter.identify.cuts._forecast import written_settings
from jaxchatter.study.file._test_cuts import Cuts, size_of_cut
from jaxchatter.study.file.tables.spindle import SPEEDS
from jaxchatter.study.uncertainty._calibration import given_cuts
from jaxchatter.sweep._progress import Meter

GOALS = ("learn", "removal")
MAX_COUNT = 100

_SCREENING, _JUDGING, _REPORTING = 16, {"turning": 256, "milling": 128}, 1024  # samples
_KEPT, _OUTCOMES = 1024, 128
_FEWEST = 4  # effective samples, under which imagined results have no more to tell
_ALIKE, _ALIKE_LOAD = 0.02, 0.1  # a share of a setting's range, and of the load itself
_RISKIEST, _CERTAIN = 0.8, 0.02  # probabilities of chatter


class Suggestion(NamedTuple):
    """`settings` are by path, in dataset units."""

    settings: dict[str, Any]
    chatter_probability: float


@one_blas_thread()
def suggest_cuts(
    study: Source, count: int = 5, *, goal: str = "learn", folder: str | os.PathLike[str] = ".", progress: bool = False
) -> list[Suggestion]:
    """New and different cuts within the study's ranges and its [machine], the best first.

    The `goal` "learn" takes those whose results say most about the uncertain parameters. "removal" takes those with
    the greatest expected gain over the best removal rate that is known to be stable. What is known so far, `study`,
    `folder` and `progress` are as for `predict_cuts`.
    """
    if goal not in GOALS:
        raise InputError(f'goal: "{goal}" is not a choice. {did_you_mean(goal, GOALS)}')
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_COUNT:
        raise InputError(f"count: {count} is out of range. Give a whole number from 1 to {MAX_COUNT}.")
    draft, meter = Draft.of(study, folder), Meter(progress)
    with prefixed(draft.name):
        draft = draft.with_material_priors()
        made, description = given_cuts(draft.description), draft.description
        if made is None and not description.uses("uncertainty") and not draft.document.get("fit", {}).get("priors"):
            raise InputError(
                "nothing is uncertain, so no cut can teach anything. Say what is known in [fit.priors], as in "
                '"modes.NAME.frequency" = { distribution = "normal", relative_std = 0.03 }.'
            )
        rng = np.random.default_rng(len(made) if made else 0)
        load = size_of_cut(description, [*draft.swept, *(made.settings if made else ())])
        offered = offered_cuts(draft, made, load, rng)
        belief = Belief.of(draft, made, as_cuts(draft, offered, load), _REPORTING, meter, needs_samples=True)
        similarity, made = _Similarity.of(offered, load), made and in_speeds_of(offered, made, description)
        spindle = SpindleLimits(belief.margins, load)
        offered = spindle.can_drive(offered)
        # Unless one limit serves every load at a speed, each cut is a solve of its own, which is costly in milling.
        costly = belief.margins.output != "limit" and description.operation == "milling"
        if costly:
            offered = taken(offered, rng.permutation(size_of(offered))[: 2 * _KEPT])

        rough, unseen = _chances(belief, _SCREENING, offered, meter).mean(0), belief.least_chance(offered) == 0
        if goal == "learn":
            rough_worth = _entropy(rough)
        else:
            rate = spindle.removal_rate(offered)
            best = _best_so_far(spindle, made, rate[(rough <= RISK) & unseen])
            rough_worth = (1 - rough) * _gain(rate, best)
        may_be_stable = rough < (1 - _CERTAIN if goal == "learn" else _RISKIEST)
        fresh = np.flatnonzero(may_be_stable & unseen & ~similarity.among(offered, made))
        if not fresh.size:
            raise InputError("sweep: every cut in these ranges has been made, or will chatter. Widen them.")
        kept = fresh[np.argsort(-rough_worth[fresh], kind="stable")][: max(_KEPT // (4 if costly else 1), 16 * count)]
        offered = taken(offered, kept)

        chance = _chances(belief, _JUDGING[description.operation], offered, meter)
        criterion = _InformationGain(chance, rng) if goal == "learn" else _RemovalGain(chance, rng, rate[kept], best)
        chosen = _choose(criterion, offered, similarity, count)
        if len(chosen) < count:
            description.warn(f"The study's ranges hold only {len(chosen)} of {count} cuts that are new and differ.")
        if useless := int(criterion.useless[chosen].sum()):
            description.warn(
                f"Some cuts are {criterion.why_useless} ({useless} of {len(chosen)}). Widen the ranges in [sweep]."
            )
        offered = taken(offered, chosen)
        reported = chances(belief.margins, belief.joint, offered).mean(0).tolist()
        return [Suggestion(written_settings(offered, index), chance) for index, chance in enumerate(reported)]


def _chances(belief: Belief, samples: int, cuts: Settings, meter: Meter) -> np.ndarray:
    """With one scatter for all the samples, since a cut that tells of that alone gains nothing."""
    joint = belief.joint
    if error := joint.error:
        joint = joint._replace(error=error._replace(std=np.broadcast_to(np.median(error.std, 0), error.std.shape)))
    some = joint.drawn(min(samples, joint.size), 0)
    with meter.stage(some.size * size_of(cuts)) as advance:
        return chances(belief.margins, some, cuts, advance)


class _Similarity(NamedTuple):
    """Two cuts are alike if they are this `close` in every setting, by the logarithm in those that are `relative`."""

    close: Mapping[str, float]
    relative: tuple[str, ...]

    @classmethod
    def of(cls, offered: Settings, load: str) -> "_Similarity":
        close = {path: _ALIKE * np.ptp(np.log(x) if path in SPEEDS else x) for path, x in offered.items()}
        return cls(close | {load: min(_ALIKE_LOAD, _ALIKE_LOAD * np.ptp(np.log(offered[load])))}, (load, *SPEEDS))

    def like(self, cuts: Settings, others: Mapping[str, np.ndarray], index: int, share: float = 1) -> np.ndarray:
        near = np.ones(size_of(cuts), bool)
        for path in cuts.keys() & others.keys():
            own, other = cuts[path], others[path][index]
            apart = np.log(own / other) if path in self.relative else own - other
            near &= np.abs(apart) <= share * self.close[path] + 1e-10
        return near

    def among(self, cuts: Settings, made: Cuts | None) -> np.ndarray:
        """A result is known for a cut that was made, so a small step from it is a new question."""
        near = np.zeros(size_of(cuts), bool)
        if made:
            for index in np.flatnonzero(made.label).tolist():
                near |= self.like(cuts, made.settings, index, 0.3)
        return near


def _best_so_far(spindle: SpindleLimits, made: Cuts | None, safe: np.ndarray) -> float:
    """Of the cuts that were stable, or before there are any, of those that are `safe`."""
    if made is None or not (made.label > 0).any():
        return safe.max(initial=0)
    return spindle.removal_rate(made.take(made.label > 0).settings).max()


def _gain(rate: np.ndarray, best: Any) -> np.ndarray:
    """How far a removal rate exceeds the best. Among the cuts that gain nothing, the higher rate still ranks first."""
    return np.maximum(rate - best, 0) + 1e-6 * rate


def _entropy(chance: np.ndarray) -> np.ndarray:
    from scipy.special import entr

    return entr(chance.clip(0, 1)) + entr(1 - chance.clip(0, 1))


class _InformationGain:
    """A cut is worth the mutual information of its result and the parameters. `chance` is (samples, cuts)."""

    why_useless = "hardly in doubt, and will teach little"

    def __init__(self, chance: np.ndarray, rng: np.random.Generator) -> None:
        self.chance, self.rng, self.noise = chance, rng, _entropy(chance)
        self.useless = np.abs(chance.mean(0) - 0.5) > 0.5 - _CERTAIN
        self.truths = rng.integers(len(chance), size=_OUTCOMES)
        self.weights = np.full((_OUTCOMES, len(chance)), 1 / len(chance))

    def worth(self) -> np.ndarray:
        return _entropy(self.weights @ self.chance).mean(0) - self.weights.mean(0) @ self.noise

    def make(self, index: int) -> None:
        chance = self.chance[:, index]
        chattered = self.rng.random(_OUTCOMES) < chance[self.truths]
        self.weights *= np.where(chattered[:, None], chance, 1 - chance)
        self.weights /= self.weights.sum(1, keepdims=True)
        if np.median(1 / (self.weights**2).sum(1)) < _FEWEST:
            self.weights[:] = 1 / len(chance)


class _RemovalGain:
    """A cut is worth its expected gain over the best stable one, those chosen before it included."""

    why_useless = "unlikely to beat the best stable cut so far"

    def __init__(self, chance: np.ndarray, rng: np.random.Generator, rate: np.ndarray, best: float) -> None:
        self.useless = (rate <= best) | (chance.mean(0) > _RISKIEST)
        self.stable, self.rng, self.rate = 1 - chance, rng, rate
        self.bests = np.full((len(chance), 1), best)

    def worth(self) -> np.ndarray:
        return (self.stable * _gain(self.rate, self.bests)).mean(0)

    def make(self, index: int) -> None:
        stable = self.rng.random(len(self.bests)) < self.stable[:, index]
        self.bests[stable] = np.maximum(self.bests[stable], self.rate[index])


def _choose(
    criterion: _InformationGain | _RemovalGain, offered: Settings, similarity: _Similarity, count: int
) -> list[int]:
    chosen: list[int] = []
    free = np.ones(size_of(offered), bool)
    while len(chosen) < count and free.any():
        useful = free & ~criterion.useless
        chosen.append(index := int(np.argmax(np.where(useful if useful.any() else free, criterion.worth(), -np.inf))))
        free &= ~similarity.like(offered, offered, index)
        criterion.make(index)
    return chosen
