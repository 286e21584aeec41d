"""A study that is calibrated on test cuts, made complete so that it runs."""

from typing import Any

import numpy as np

from jaxchatter._lobes import Lobes
from jaxchatter.identify.cuts._margins import CutModel
from jaxchatter.identify.cuts._solution import CutsFit
from jaxchatter.study import Parameter
from jaxchatter.study.file._choices import CHOICES, as_written, choice_text
from jaxchatter.study.file._parameter import quantity_text
from jaxchatter.study.file._test_cuts import values_at
from jaxchatter.study.file.tables.spindle import SPEEDS
from jaxchatter.study.uncertainty._joint import ModelError

_SPEEDS, _MOST_SPEEDS = 400, 20_000
_MOST_LEVELS = 6
_CLOSE = 0.005


def _axis(path: str, parameter: Parameter, values: np.ndarray, count: int) -> Any:
    levels = [quantity_text(parameter, value) for value in np.unique(values)]
    if len(levels) == 1 or (path not in SPEEDS and len(levels) <= _MOST_LEVELS):
        return levels
    return {"start": levels[0], "stop": levels[-1], "num": count}


def _speeds(tested: np.ndarray, lobes: Lobes | None) -> int:
    return min(max(lobes.needed(tested.min(), tested.max())[0] if lobes else 0, _SPEEDS), _MOST_SPEEDS)


def calibrated_document(found: CutsFit, document: dict[str, Any]) -> dict[str, Any]:
    """From one with the fitted values: what only the table gave is swept, and the cut's size is solved for."""
    draft, cuts, description = found.draft, found.cuts, found.draft.description
    known = {*description.given, *description.formulas, *draft.swept, *found.values}
    known |= set(SPEEDS) if known & set(SPEEDS) else set()
    solve = description.solve
    has_correction = "correction" in document
    if solve.limit is None and (has_correction or (cuts.along not in known and not solve.outputs)):
        search = CutModel(draft, cuts, found.values).limit_search(cuts.along)
        if "limit_range" in search or cuts.along != "cut.depth":  # a round nose has no range to offer
            document["solve"] = document.get("solve", {}) | search
    if not {"stable", "growth_rate", "spectral_radius"} & set(solve.outputs or ()):
        known.add(document.get("solve", {}).get("limit"))
    settings = (
        dict(cuts.settings) if cuts.label.any() else {**cuts.settings, cuts.along: cuts.limit[cuts.limit < np.inf]}
    )
    for path in sorted(settings.keys() & CHOICES.keys() - known):
        if description.setup.option(path) is None:  # a study has one direction and one cutter
            table, _, key = path.partition(".")
            document.setdefault(table, {})[key] = as_written(path, settings[path][0]).item()
            if np.ptp(settings[path]):
                description.warn(f"The calibrated study is for {choice_text(path, settings[path][0])}. See {path}.")
        known.add(path)
    for path in sorted(settings.keys() - known, key=lambda path: (path in SPEEDS, path)):
        count = (
            _speeds(values_at(description, settings)["spindle.speed"], found.lobes) if path in SPEEDS else _MOST_LEVELS
        )
        document.setdefault("sweep", {})[path] = _axis(path, description.parameters[path], settings[path], count)
    return document | {"calibration": _calibration_table(found)}


def _calibration_table(found: CutsFit) -> dict[str, Any]:
    """With only the speeds that straight lines need, to follow the error within `_CLOSE`."""
    error, kept = found.error, [0, len(found.error.speeds) - 1]
    while True:
        few = ModelError(error.margin, error.speeds[kept], error.mean[:, kept], error.std[:, kept])
        off = np.abs(np.subtract(few.at(error.speeds), (error.mean, error.std))).max((0, 1))
        if off.max() < _CLOSE:
            break
        kept = sorted([*kept, int(off.argmax())])
    rows = [
        {"speed": f"{float(f'{speed:.5g}'):g} rpm", "factor": float(f"{factor:.3g}"), "scatter": float(f"{std:.2g}")}
        for speed, factor, std in zip(few.speeds, np.exp(few.mean[0]), few.std[0], strict=True)
    ]
    return {"limit": error.margin, "cuts": len(found.cuts), "errors": rows}
