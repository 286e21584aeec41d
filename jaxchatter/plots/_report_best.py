"""The report's table of the best settings on the grid."""

from typing import TYPE_CHECKING

import numpy as np

from jaxchatter.plots._display import display
from jaxchatter.plots._meaning import meaning_of
from jaxchatter.plots._view import LOADS, SPEED, value_labels
from jaxchatter.solvers.status import Status
from jaxchatter.sweep import iter_blocks

if TYPE_CHECKING:
    import xarray as xr

_ROWS = 5
_NO_MARGIN = "They lie on the edge of chatter, so leave a margin."


def _limit_scores(block: "xr.Dataset", name: str) -> "xr.DataArray":
    limit = block[name]
    return (-limit).where(~np.isinf(limit), np.inf) if meaning_of(limit).downward else limit


def _load_scores(block: "xr.Dataset", name: str, load: str) -> "xr.DataArray":
    """The heaviest load that is stable, with every lighter one: an island of chatter below it would be in the way."""
    block = block.sortby(load)
    meaning = meaning_of(block[name])
    stable = block[name] if meaning.kind == "stable" else block[name] < meaning.centre
    unbroken = (~stable | (block["status"] != Status.TRUSTED.value)).cumsum(load) == 0
    return block[load].where(unbroken, -np.inf).max(load)


def _peaks(scores: "xr.DataArray") -> "xr.DataArray":
    """Only the top of each lobe, and the fast end of a flat top, since its neighbours would fill the table."""
    if SPEED not in scores.dims:
        return scores
    scores = scores.sortby(SPEED)
    slower, faster = (scores.shift({SPEED: step}, fill_value=-np.inf) for step in (1, -1))
    return scores.where((scores >= slower) & (scores > faster), -np.inf)


def best_table(dataset: "xr.Dataset") -> tuple[str, list[str], list[list[str]]] | None:
    """An explanation, a header and rows, or None where the result holds neither a limit nor a swept load."""
    load = next((name for name in LOADS if dataset.sizes.get(name, 0) > 1), None)
    limits = [name for name in ("limit", "limit_max", "limit_min", "limit_floor") if name in dataset]
    measures = [name for name in ("stable", "spectral_radius", "growth_rate") if load and name in dataset]
    if not (limits or measures) or "status" not in dataset:
        return None
    name, load = (limits[0], None) if limits else (measures[0], load)
    dims = [str(dim) for dim in dataset[name].dims if dim != load]
    numbered = dataset[[name, "status"]].assign_coords(
        {f"{dim} index": (dim, range(dataset.sizes[dim])) for dim in dims}
    )
    best: list[tuple[float, list[int]]] = []
    for block in iter_blocks(numbered, whole=[dim for dim in (SPEED, load) if dim and dim in dataset.sizes]):
        if load:
            scores = _load_scores(block, name, load)
        else:
            scores = _limit_scores(block, name).where(block["status"] == Status.TRUSTED.value)
        scores = _peaks(scores.fillna(-np.inf)).transpose(*dims)
        flat = scores.values.ravel()
        candidates = np.flatnonzero(flat > -np.inf)
        for top in candidates[np.argsort(-flat[candidates], kind="stable")[:_ROWS]]:
            where = zip(dims, np.unravel_index(top, scores.shape), strict=True)
            best.append((float(flat[top]), [int(scores[f"{dim} index"][place]) for dim, place in where]))
        best = sorted(best, key=lambda row: -row[0])[:_ROWS]
    if not best:
        return "No point of the grid is known to be stable.", [], []

    downward = meaning_of(dataset[name]).downward
    values = [-score if downward else score for score, _ in best]
    shown = display(name, dataset[load or name].attrs, values)
    header = [shown.title, *(display(dim, dataset[dim].attrs, []).title for dim in dims)]
    rows = [
        [shown.quantity(value) if np.isfinite(value) else "no limit in the range"]
        + [value_labels(dataset, dim, [index])[0] for dim, index in zip(dims, indices, strict=True)]
        for value, (_, indices) in zip(values, best, strict=True)
    ]
    # A reduction has taken the best speed out of the grid, and put it in a variable.
    for place in (each for each in dataset.values() if name == "limit_max" and "limit_argmax_" in str(each.name)):
        found = [place.isel(dict(zip(dims, indices, strict=True))).values.item() for _, indices in best]
        shown = display(place.name, place.attrs, found)
        header.append(shown.title)
        for row, value in zip(rows, found, strict=True):
            row.append(shown.quantity(value))
    what = "The heaviest stable cuts" if load else f"The {'lowest' if downward else 'highest'} limits"
    lobes = ", one for each lobe" if SPEED in dims else ""
    return f"{what} on the grid{lobes}. {_NO_MARGIN}", header, rows
