"""Calibrating a study with measurements."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxchatter._errors import InputError, prefixed
from jaxchatter._files import atomic_output, named_files, protecting
from jaxchatter.identify._calibrated import completed, study_text
from jaxchatter.identify._cuts import read_cuts
from jaxchatter.identify._draft import Draft, Source
from jaxchatter.identify._estimate import Estimate
from jaxchatter.identify._force_tables import fit_force_table, holds_forces
from jaxchatter.identify._predict import Models
from jaxchatter.identify._regression import Regression
from jaxchatter.identify._solution import Solution, solve
from jaxchatter.identify._space import make_space
from jaxchatter.identify._units import Units, column_units, written_units
from jaxchatter.readers._table import read_table
from jaxchatter.study._study import Study


@dataclass(frozen=True, eq=False)
class Fit:
    """The free `parameters` with their 95 % intervals, in dataset units.

    `misclassified_rows` are the file's row numbers of the labels that the fitted model contradicts, out of `cuts` rows.
    `errors` holds the root mean square relative error of each measured quantity, "limit" and "chatter_frequency".
    `notes` say what the data leave open. A table of forces or loads gives `regressions`.
    """

    parameters: Mapping[str, Estimate]
    cuts: int
    misclassified_rows: tuple[int, ...] = ()
    errors: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    regressions: tuple[Regression, ...] = ()
    _draft: Draft = field(kw_only=True, repr=False)
    _written_units: Mapping[str, str] = field(default_factory=dict, kw_only=True, repr=False)
    _solution: Solution | None = field(default=None, kw_only=True, repr=False)

    @property
    def misclassified(self) -> int:
        return len(self.misclassified_rows)

    @property
    def study(self) -> Study:
        """The calibrated study. Settings that only the table gave are swept over its range."""
        with prefixed(self._draft.name):
            return Study(self._document(), self._draft.folder)

    def write(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Save the calibrated study, with its relative paths leading to the same files from there."""
        text = study_text(self._units, self.study._document, self.parameters, self.notes, Path(path).parent)
        inputs = [Path(self._draft.name), *named_files(self._draft.document, self._draft.folder)]
        with protecting(inputs), atomic_output(Path(path), force) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def to_dict(self) -> dict[str, Any]:
        """For JSON, in which the open end of an interval is null."""
        return {
            "parameters": {path: each.to_dict() for path, each in self.parameters.items()},
            "misclassified": self.misclassified,
            "misclassified_rows": list(self.misclassified_rows),
            "cuts": self.cuts,
            "errors": dict(self.errors),
            "notes": list(self.notes),
        } | ({"fits": [each.to_dict() for each in self.regressions]} if self.regressions else {})

    @property
    def _units(self) -> Units:
        return Units(self._draft, self._written_units)

    def _document(self) -> dict[str, Any]:
        if not self._draft.options.free:
            raise InputError(
                "fit.free: missing. List the parameters that the calibrated study is to take from the fit."
            )
        values = {path: float(f"{each.value:.10g}") for path, each in self.parameters.items()}
        found = self._solution
        document = completed(found.models, values, found.lobes) if found else self._draft.with_values(values)
        return self._units.restated(document)


def fit_study(study: Source, *, folder: str | os.PathLike[str] = ".", progress: bool = False) -> Fit:
    """Fit the parameters that a study's [fit] table frees to its measurements.

    `study` is a `Study`, the path of a study file, or its tables as nested dicts with paths relative to `folder`. The
    last two may leave out values that the table of cuts supplies. With `progress`, a fit that takes more than a few
    seconds shows how far it is on standard error.
    """
    draft = Draft.of(study, folder)
    with prefixed(draft.name):
        options = draft.options
        reading: dict[str, Any] = {name: getattr(options, name) for name in ("columns", "units", "decimal", "sheet")}
        with prefixed("fit.data"):
            table = read_table(draft.folder / str(options.data), **reading)
        if holds_forces(table):
            regressions, parameters = fit_force_table(table, draft)
            found_by, written = tuple(regressions), written_units(draft)
            return Fit(parameters, len(table.rows), regressions=found_by, _draft=draft, _written_units=written)
        if options.by:
            raise InputError("fit.by: this splits a table of forces, and cuts are fitted together. Remove it.")
        cuts = read_cuts(table, draft)
        units = Units(draft, column_units(draft, table, cuts.along) | written_units(draft))
        found = solve(
            Models(draft, cuts, make_space(draft, cuts)), units, np.random.default_rng(options.seed), progress
        )
    rows = tuple(sorted(cuts.rows[found.wrong].tolist()))
    return Fit(
        found.parameters,
        len(cuts),
        rows,
        found.errors,
        found.notes,
        _draft=draft,
        _written_units=units.written,
        _solution=found,
    )
