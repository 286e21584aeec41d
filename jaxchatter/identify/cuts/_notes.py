"""Notes on how a fit's best values compare with the cuts."""

from functools import partial

import numpy as np

from jaxchatter._errors import InputError, listed
from jaxchatter.identify._text import rows_text
from jaxchatter.identify.cuts._margins import crossed
from jaxchatter.identify.cuts._solution import CutsFit
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._test_cuts import Cuts


def notes_of(found: CutsFit) -> tuple[str, ...]:
    cuts, notes = found.cuts, _on_labels(found)
    notes += found.intervals.notes("add cuts at other settings", partial(_on_lone_rows, found))
    notes += on_unanswered(cuts, found.status, found.limit)
    if found.left_out.any():
        rows = rows_text(cuts.rows[found.left_out])
        notes.append(f"The model is stable in {rows}, but above an unstable band. The fit leaves that out.")
    if found.other_mode.any():
        rows = rows_text(cuts.rows[found.other_mode])
        notes.append(f"The model chatters in another mode than was heard in {rows}. The RMS error leaves that out.")
    return tuple(notes)


def _on_lone_rows(found: CutsFit, k: int, end: int) -> str | None:
    """Where the k-th interval is open at this `end`, though a few cuts would be wrong there."""
    if not len(right := found.cuts.take(found.margin * found.cuts.label > 0)):
        return None
    path = found.space.paths[k]
    there = crossed(found.space.values(found.intervals.extremes[end, k]), right.settings)
    if not (lost := found.margins.margin(there).value * right.label <= 0).any():
        return None
    return (
        f"Nothing but {rows_text(right.rows[lost])} speaks against a {('lower', 'higher')[end]} {path}. "
        "That is too little to rule out a wrong label, so the interval is open on that side. Add more such cuts."
    )


def _on_labels(found: CutsFit) -> list[str]:
    """At most one note on the labels as a whole, drawn from the same count of wrong cuts that is reported."""
    cuts, wrong = found.cuts, found.wrong
    if cuts.all_one_way and not found.has_priors:
        outcome = (
            "No values were found that get them all right. Check the rows that are wrong, and the fixed parameters."
            if wrong.any()
            else "The fitted values are merely the nearest to the guesses that fit. Add cuts across the limit."
        )
        kind = "stable" if cuts.label[0] > 0 else "chattering"
        return [f"The data hold only {kind} cuts, so they bound the limit from one side. {outcome}"]
    only_labels = cuts.label.all() and np.isnan(cuts.frequency).all() and found.draft.options.loss != "rss"
    if only_labels and not found.has_priors and not wrong.any():
        return [
            "The labels separate perfectly: the fitted values get every cut right. Not every value in an interval "
            "need do so, as the intervals allow for scatter and for wrong labels."
        ]
    rarer = min((cuts.label > 0).sum(), (cuts.label < 0).sum())
    if wrong.sum() >= (rarer or max(0.1 * np.count_nonzero(cuts.label), 1)):
        return ["The fit gets no more cuts right than one answer for all would. Check the labels and the model."]
    return []


def on_unanswered(cuts: Cuts, status: np.ndarray, limit: np.ndarray) -> list[str]:
    """Only labels are counted as wrong, so flagged rows with a measured limit get a note of their own.

    A limit beyond the model's edge is an answer: the fit takes it as none.
    """
    at_edge = (status == Status.STABLE_TO_MODEL_EDGE) & (cuts.label == 0)
    notes, flagged = [], (status != Status.TRUSTED) & ~at_edge

    def message(rows: np.ndarray) -> str:
        causes = listed([Status(code).name.lower().replace("_", " ") for code in np.unique(status[rows])])
        return f"The model has no answer for {rows_text(cuts.rows[rows])} of {cuts.source} ({causes})."

    if flagged.all():
        raise InputError(f"{message(flagged)} Check the settings and their units.")
    if (rows := flagged & (cuts.label != 0)).any():
        notes.append(f"{message(rows)} They count as wrong.")
    if (rows := flagged & (cuts.label == 0)).any():
        notes.append(f"{message(rows)} The RMS error leaves them out.")
    if (rows := (np.isinf(limit) | at_edge) & np.isfinite(cuts.limit)).any():
        notes.append(
            f"The fitted model finds no limit{' up to its edge' if at_edge[rows].any() else ''} in "
            f"{rows_text(cuts.rows[rows])}, where one was measured. The RMS error leaves them out."
        )
    return notes
