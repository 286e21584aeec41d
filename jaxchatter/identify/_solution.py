"""A fit to cuts from start to end, and how its result compares with each cut."""

from dataclasses import dataclass

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.identify._descent import descend
from jaxchatter.identify._estimate import Estimate
from jaxchatter.identify._intervals import intervals, listed
from jaxchatter.identify._posterior import explore
from jaxchatter.identify._predict import Models, Predictor
from jaxchatter.identify._residuals import Residuals, points_at
from jaxchatter.solvers.status import Status


@dataclass(frozen=True, eq=False)
class Solution:
    """At the best values, for each cut: its `margin` or its `limit`, its `frequency`, and whether its label is `wrong`.

    `margins` and `limits` made those predictions, where the table has such rows.
    """

    models: Models
    margins: Predictor | None
    limits: Predictor | None
    parameters: dict[str, Estimate]
    notes: tuple[str, ...]
    margin: np.ndarray
    limit: np.ndarray
    frequency: np.ndarray
    wrong: np.ndarray

    @property
    def errors(self) -> dict[str, float]:
        cuts, errors = self.models.cuts, {}
        pairs = {"limit": (self.limit, cuts.limit), "chatter_frequency": (self.frequency, cuts.frequency)}
        for name, (predicted, measured) in pairs.items():
            if (both := np.isfinite(predicted) & np.isfinite(measured)).any():
                errors[name] = float(np.sqrt(np.mean((predicted[both] / measured[both] - 1) ** 2)))
        return errors


def solve(models: Models, rng: np.random.Generator) -> Solution:
    """A limit is a cheap margin, but past it a cut may be stable again. If a tested one is, the next is tried."""
    cuts = models.cuts
    for margins in models.margins() if cuts.label.any() else [None]:
        found = _solve(models, margins, rng)
        if margins is None or margins.output != "limit" or not (found.margin < 0).any():
            break
        beyond = found.margin < 0
        values = {path: np.full(beyond.sum(), each.value) for path, each in found.parameters.items()}
        stable = models.stable(values | {path: each[beyond] for path, each in cuts.settings.items()})
        if stable is None or not stable.any():
            break
    return found


def _rows(rows: np.ndarray) -> str:
    shown = [str(each) for each in np.sort(rows)[:8]] + [f"{len(rows) - 8} more"] * (len(rows) > 8)
    return f"row{'s' * (len(rows) > 1)} {listed(shown)}"


def _solve(models: Models, margins: Predictor | None, rng: np.random.Generator) -> Solution:
    cuts, space, options = models.cuts, models.space, models.draft.options
    residuals = Residuals(models, margins)
    count = options.starts or min(16 * len(space) * (3 if space.field("wavy").any() else 1), 192)
    descend(residuals, space.starts(count, rng))
    one_sided = len(set(cuts.label)) == 1 and cuts.label[0] != 0
    allowed = explore(residuals, one_sided, rng)
    parameters, notes = intervals(allowed, space)

    limits = None if cuts.label.all() else models.limits()
    margin, limit, frequency = np.full((3, len(cuts)), np.nan)
    status, labelled = np.zeros(len(cuts), int), cuts.label != 0
    for predict, chosen, value in ((margins and margins.margin, labelled, margin), (limits, ~labelled, limit)):
        if predict:
            found = predict(points_at(cuts.take(chosen), space, allowed.best.u[None]))
            value[chosen], frequency[chosen], status[chosen] = found.value, found.frequency, found.status
    if (flagged := status != Status.TRUSTED).any():
        causes = listed([Status(code).name.lower().replace("_", " ") for code in np.unique(status[flagged])])
        message = f"The model has no answer for {_rows(cuts.rows[flagged])} of {cuts.source} ({causes})."
        if flagged.all():
            raise InputError(f"{message} Check the settings and their units.")
        notes.append(f"{message} They count as wrong.")
    if (missed := np.isinf(limit) & np.isfinite(cuts.limit)).any():
        notes.append(f"The fitted model finds no limit in {_rows(cuts.rows[missed])}, where one was measured.")
    wrong = labelled & ~(margin * cuts.label > 0)
    if one_sided:
        notes.insert(
            0,
            f"The data hold only {'stable' if cuts.label[0] > 0 else 'chattering'} cuts, so they bound the limit from "
            "one side. The fitted values are merely the nearest to the guesses that fit. Add cuts across the limit.",
        )
    elif labelled.all() and not wrong.any() and residuals.likelihood.noise == ("softness", "flips"):
        notes.insert(0, "The labels separate perfectly. Each interval spans all the values that get every cut right.")
    elif wrong.sum() >= max(min((cuts.label > 0).sum(), (cuts.label < 0).sum()), 0.1 * labelled.sum(), 1):
        notes.append("The fit gets no more cuts right than one answer for all would. Check the labels and the model.")
    return Solution(models, margins, limits, parameters, tuple(notes), margin, limit, frequency, wrong)
