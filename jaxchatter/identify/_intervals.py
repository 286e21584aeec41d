"""From what the data allow to intervals, and to notes on what the data leave open."""

import numpy as np

from jaxchatter.identify._estimate import Estimate
from jaxchatter.identify._posterior import Allowed
from jaxchatter.identify._space import Space
from jaxchatter.study._parameter import quantity_text


def listed(words: "list[str]") -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _confounded(allowed: Allowed, space: Space) -> np.ndarray:
    """Parameters that have an effect and a wide interval, and would have a narrow one if the others were known."""
    jacobian = allowed.best.jacobian
    size = np.linalg.norm(jacobian, axis=0)
    felt = size > 1e-6 * np.sqrt(len(jacobian))
    span = np.diagonal(allowed.extremes[1] - allowed.extremes[0])
    wide = span > np.minimum(1.0, (space.field("high") - space.field("low")) / 2)
    tied = np.zeros(len(space), bool)
    for k in np.flatnonzero(felt & wide):
        for columns, least in ((jacobian, 1e-4), (allowed.samples - allowed.samples.mean(0), 0.2)):
            others = columns[:, felt & (np.arange(len(space)) != k)]
            rest = columns[:, k] - others @ np.linalg.lstsq(others, columns[:, k])[0]
            tied[k] |= np.linalg.norm(rest) < least * np.linalg.norm(columns[:, k])
    return tied if tied.sum() > 1 else np.zeros_like(tied)


def intervals(allowed: Allowed, space: Space) -> tuple[dict[str, Estimate], list[str]]:
    """An end that the search's own box sets is open: it is reported as the end of the parameter's whole range."""
    box = np.array([space.field("low"), space.field("high")])
    quantiles = np.quantile(allowed.samples, [0.025, 0.975], axis=0)
    reached = np.vstack([quantiles, allowed.extremes.diagonal(axis1=1, axis2=2), allowed.best.u])
    ends = np.array([reached.min(0), reached.max(0)])
    width = box[1] - box[0]
    at_edge = (np.abs(ends - box) < 1e-3 * width) | (np.abs(quantiles - box) < 0.05 * np.ptp(quantiles, axis=0))
    # Along a ridge, one parameter's box may stop another that is no better known.
    tied = _confounded(allowed, space)
    unbounded = np.array([each.bounds is None for each in space.coordinates])
    stopped = (np.abs(allowed.extremes[:, :, None] - box) < 0.02 * width).any(2) & tied & unbounded
    at_edge |= stopped.any(-1) & tied & unbounded

    notes, estimates = [], {}
    if tied.any():
        notes.append(
            f"The data cannot tell {listed(space.field('path')[tied].tolist())} apart: only a combination of them is "
            "determined. Fix one of them, or add cuts at other settings."
        )
    values, found, searched = space.values(allowed.best.u), space.values(ends), space.values(box)
    for k, each in enumerate(space.coordinates):
        whole = each.bounds or (each.parameter.low, each.parameter.high)
        low, high = np.where(at_edge[:, k], whole, found[:, k]).tolist()
        estimates[each.path] = Estimate(float(np.clip(values[k], low, high)), low, high, each.parameter.unit)
        if tied[k] or not at_edge[:, k].any():
            continue
        sides = "on either side" if at_edge[:, k].all() else "from below" if at_edge[0, k] else "from above"
        first, last = (quantity_text(each.parameter, float(f"{end:.3g}")) for end in searched[:, k])
        within = "within fit.bounds" if each.bounds else f"within the range searched, {first} to {last}"
        notes.append(f"The data do not bound {each.path} {sides} {within}.")
    if not allowed.settled:
        notes.append(
            "The intervals are rough, as the fit changes too abruptly within them. Free fewer parameters, or narrow "
            "fit.bounds."
        )
    return estimates, notes
