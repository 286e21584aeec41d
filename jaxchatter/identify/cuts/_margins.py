"""What a study says of listed cuts: their limits, and their margins of stability."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.identify._draft import Draft
from jaxchatter.solvers.status import Status
from jaxchatter.study import Study
from jaxchatter.study.file._choices import CHOICES
from jaxchatter.study.file._description import Dimension
from jaxchatter.study.file._parameter import dataset_name, quantity_text
from jaxchatter.study.file._test_cuts import Cuts, size_of_cut
from jaxchatter.study.file.tables.hard_turning import CONVERTED
from jaxchatter.study.file.tables.spindle import SPEEDS
from jaxchatter.sweep._compile import Bound, Use

FAR = 5.0  # the margin of a cut that has no limit at all
UNCONVERGED = 0.005  # the share of many rows that may be left unconverged, as a finer pass is slow to compile

_FORCE = "force.coefficient"
_MOST_BATCH = 256
_LOOSE_TOLERANCE = 2e-3  # far under any scatter of cuts, and loose enough for the quicker milling solver
_BEYOND = 6  # times the heaviest cut: as far as a limit is searched for, where the search needs a range
_NOT_THE_CUT = ("sweep", "cases", "uncertainty", "fit", "calibration", "solve")

Points = Mapping[str, np.ndarray]


class Prediction(NamedTuple):
    value: np.ndarray
    frequency: np.ndarray
    status: np.ndarray


def _predict(function: Callable[..., Any], output: str, constants: Points, point: Points) -> Prediction:
    results = function({**constants, **point})
    return Prediction(results[output] * 1.0, results.get("chatter_frequency", np.nan), results["status"])


class Predictor:
    """The "limit" of the parameter `along`, or the verdict "stable", for any number of rows from one compiled batch.

    `free` parameters differ from row to row. With `many` rows to come, the code is worth optimising.
    """

    def __init__(self, study: Study, output: str, free: Collection[str], many: bool) -> None:
        self.study, self.output, self._many = study, output, many
        self.along, self._range = str(study.description.limit), study.description.limit_range
        # Whether chatter lies above the limit or below it.
        falling = self._range and self._range[0] > self._range[1]
        self.sense = -1 if falling or self.along == "conversion.location" else 1
        self._kernel = study.kernel(free)
        self._sweep = self._kernel.sweep({}, "fit")

    def __call__(self, points: Points, finest: bool = True) -> Prediction:
        """Rows that differ only in the parameter that is solved for are solved once.

        If `finest`, rows that do not converge go on to ever finer meshes.
        """
        from jaxchatter.solvers._retry import retried

        paths = [path for path in points if path != self.along or self.output != "limit"] or list(points)
        rows = np.column_stack([points[path] for path in paths]).astype(float, order="C")
        _, first, place = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True)
        rows, place = rows[np.sort(first)], np.argsort(np.argsort(first))[place.ravel()]

        def again(finer: Callable[..., Any], left: np.ndarray, found: Prediction) -> Prediction:
            for whole, part in zip(found, self._solve(finer, paths, rows[left]), strict=True):
                whole[left] = part
            return found

        found = retried(self._solve(self._sweep.function, paths, rows), self._sweep.passes[1:] if finest else (), again)
        return Prediction(*(field[place] for field in found))

    def _solve(self, function: Callable[..., Any], paths: list[str], rows: np.ndarray) -> Prediction:
        from jaxchatter.sweep._executor import map_rows

        batch, use = min(int(np.min(self._sweep.batch)), _MOST_BATCH), Use.SWEEP
        if getattr(function, "many_loops", False):
            batch, use = _MOST_BATCH // 2, Use.MANY_LOOPS
        if not self._many:
            batch, use = min(batch, _MOST_BATCH // (16 if use is Use.MANY_LOOPS else 4)), Use.FIT
        constants = {key: value for key, value in self._sweep.constants.items() if key not in paths}
        predict, columns = Bound(_predict, (function, self.output)), dict(zip(paths, rows.T, strict=True))
        return map_rows(predict, constants, columns, len(rows), batch, use)

    def values(self, path: str, points: Points) -> np.ndarray:
        """Of any parameter, for each row."""
        count = len(next(iter(points.values())))
        found = self.study.description.at(points)
        return np.broadcast_to(found[path] if path in found else self.study.values[path], count)

    def margin(self, points: Points, finest: bool = True) -> Prediction:
        """log(limit / value), which is positive for a stable cut, and NaN where the model has no answer.

        A cut that is stable as far as the search or the model goes has that end as its limit.
        """
        value, frequency, status = self(points, finest)
        if self.output == "stable":
            return Prediction(np.where(status, np.nan, np.where(value == 1, FAR, -FAR)), frequency, status)
        size, at_edge = self.values(self.along, points), status == Status.STABLE_TO_MODEL_EDGE
        if at_edge.any():
            at = {path: column[at_edge] for path, column in points.items()}
            value[at_edge] = self._kernel.review.diagnosis.edges(at, int(at_edge.sum()))[0]
        never = np.isinf(value) & (not self._range)
        with np.errstate(all="ignore"):
            margin = self.sense * np.log(np.where(np.isinf(value), (self._range or (0, 1))[1], value) / size)
        margin = np.where(never, FAR, np.where(status == Status.UNSTABLE_AT_START, -FAR, margin.clip(-FAR, FAR)))
        answered = (status == Status.TRUSTED) | (status == Status.UNSTABLE_AT_START) | (at_edge & (margin >= 0))
        return Prediction(np.where(answered, margin, np.nan), frequency, np.where(answered, Status.TRUSTED, status))


@dataclass(frozen=True)
class CutModel:
    """The user's study at the settings of the `cuts`, with the `free` parameters near these values.

    With `many`, it is to be solved for thousands of sets of them.
    """

    draft: Draft
    cuts: Cuts
    free: Mapping[str, Any]
    many: bool = True

    def __post_init__(self) -> None:
        description = self.draft.description
        known = {*description.given, *description.formulas, *self.cuts.at_limits(), *self.free}
        known |= set(SPEEDS) if known & set(SPEEDS) else set()
        known |= {path for path, value in description.setup.options if path in CHOICES and value is not None}
        for path in ("spindle.speed", self.cuts.along, *sorted(self.draft.swept)):
            if path not in known:
                raise InputError(
                    f"{path}: the cuts in {self.cuts.source} have no value for it. Add a column of that name with its "
                    "unit, rename one with `columns` in [fit], or give one value for all cuts in the study."
                )

    def margins(self) -> Predictor:
        """A cut's margin is the factor by which it could grow, as one search then serves every size at a speed.

        With process damping or a round nose, it is the factor by which the force could. That stays finite where the
        limit of the width does not, and it tells the cuts above an unstable band from those within it.
        """
        if self.uses("correction."):  # it corrects the limit of this parameter only
            return self.limits()
        load = size_of_cut(self.draft.description, self.cuts.at_limits())
        paths = [load, _FORCE]
        damped = self.uses("force.process_damping", "wear.indentation")
        if not self.is_periodic and (damped or load not in ("cut.width", *CONVERTED[:2])):
            paths.reverse()
        for path in paths:
            with suppress(InputError):  # the study's method has no such limit
                return self.limits(path)
        return self.limits()

    def limits(self, path: str | None = None) -> Predictor:
        """Of `path`, or else of the parameter that the table's limits are of."""
        solve, description = self.limit_search(path or self.cuts.along), self.draft.description
        if self.many and description.operation == "milling" and not description.solve.method:
            solve["tolerance"] = description.solve.tolerance or _LOOSE_TOLERANCE
        solve["outputs"] = ["limit", "chatter_frequency"] if np.isfinite(self.cuts.frequency).any() else ["limit"]
        return Predictor(self._study(solve), "limit", self.free, self.many)

    def verdicts(self) -> Predictor:
        """A correction scales the parameter that is solved for, so that must be named even for one cut's verdict."""
        solve = self.limit_search(self.cuts.along) if self.uses("correction.") else {}
        return Predictor(self._study(solve | {"outputs": ["stable"]}), "stable", self.free, self.many)

    @property
    def is_periodic(self) -> bool:
        return self.draft.description.operation == "milling" or self.uses("spindle.variation_amplitude")

    def limit_search(self, path: str) -> dict[str, Any]:
        """[solve] for the limit of `path`."""
        description = self.draft.description
        if path not in (("cut.depth",) if description.operation == "milling" else ("cut.width", _FORCE)):
            ends = description.solve.limit_range if description.solve.limit in (path, None) else None
            return {"limit": path} | ({"limit_range": ends} if ends else {})
        if not self.is_periodic:
            return {"limit": path}
        sizes = description.at({**self.free, **self.cuts.at_limits()}).get(path, 0)
        ends = 0.0, float(f"{_BEYOND * np.max(sizes):.2g}")
        return {"limit": path, "limit_range": [quantity_text(description.parameters[path], end) for end in ends]}

    def _study(self, solve: Mapping[str, Any]) -> Study:
        draft, parameters = self.draft, self.draft.description.parameters
        nominal = {path: value for path, value in draft.description.given.items() if path in parameters}
        document = draft.with_values(nominal | {path: float(value) for path, value in self.free.items()})
        kept = {key: value for key, value in document.get("solve", {}).items() if key in ("method", "tolerance")}
        document = {key: table for key, table in document.items() if key not in _NOT_THE_CUT}
        # The extremes are enough for a method to check the study and to size its meshes.
        sweep, choices = {}, []
        for path, values in self.cuts.at_limits().items():
            if path in CHOICES:
                choices.append(Dimension(dataset_name(path), {path: np.unique(values)}))
                continue
            levels = np.unique(values if path == "spindle.variation_frequency" else [values.min(), values.max()])
            sweep[path] = [quantity_text(parameters[path], level) for level in levels]
        document |= {"sweep": sweep, "solve": kept | dict(solve)}
        return Study(document, draft.folder, warned=draft.description.warned, extra_dimensions=choices)

    def uses(self, *prefixes: str) -> bool:
        description = self.draft.description
        given = [path for path, value in description.given.items() if value]
        return any(
            path.startswith(prefixes) for path in (*given, *description.formulas, *self.cuts.settings, *self.free)
        )


def crossed(values: Mapping[str, Any], settings: Points) -> dict[str, np.ndarray]:
    """Every cut of the `settings` for each set of `values`, as rows."""
    sets, cuts = (max(map(np.size, table.values()), default=1) for table in (values, settings))
    rows = {path: np.repeat(column, cuts) for path, column in values.items()}
    return rows | {path: np.tile(column, sets) for path, column in settings.items()}
