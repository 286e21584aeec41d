"""Calibrating a study with measurements."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchatter._errors import InputError, prefixed
from jaxchatter._estimate import Estimate
from jaxchatter._files import atomic_output, check_output, named_files, protecting
from jaxchatter.identify._calibrated import study_text, with_uncertainty
from jaxchatter.identify._draft import Draft, Source
from jaxchatter.identify._units import Units
from jaxchatter.identify.cuts._belief import chances
from jaxchatter.identify.cuts._calibrated import calibrated_document
from jaxchatter.identify.cuts._fit import Fitter
from jaxchatter.identify.cuts._forecast import Forecast
from jaxchatter.identify.cuts._notes import notes_of
from jaxchatter.identify.cuts._solution import CutsFit
from jaxchatter.identify.cuts._warnings import warnings_of
from jaxchatter.identify.engine import Convergence
from jaxchatter.identify.forces._regression import Regression
from jaxchatter.identify.forces._study import fit_force_table, holds_forces
from jaxchatter.identify.tool._fit import ToolFit, fit_tool
from jaxchatter.identify.tool._spindle import fit_spindle
from jaxchatter.study import Study
from jaxchatter.study.file._test_cuts import Cuts, read_cuts
from jaxchatter.study.file.tables.spindle import SPEEDS
from jaxchatter.study.uncertainty._joint import Joint, as_dataset
from jaxchatter.sweep._progress import Meter

if TYPE_CHECKING:
    import xarray as xr

_POOR_FIT = "Look at --plot, and check the sizes with `jaxchatter plot STUDY` and the sensor's units."


@dataclass(frozen=True, eq=False)
class Fit:
    """The free `parameters` with their 95 % intervals, in dataset units.

    `misclassified_rows` are the file's row numbers of the labels that the fitted model contradicts, out of `cuts` rows.
    `errors` holds the root mean square relative error of each measured quantity, "limit" and "chatter_frequency".
    `notes` say what the data leave open, and `warnings` what speaks against the values or the model. `held_out` has
    the predictions of fits that did not see those cuts. A table of forces or loads gives `regressions`.
    `draft`, `tool` and `solution` are what the figures are drawn from, and may change with any release.
    """

    parameters: Mapping[str, Estimate]
    cuts: int
    misclassified_rows: tuple[int, ...] = ()
    errors: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    regressions: tuple[Regression, ...] = ()
    warnings: tuple[str, ...] = ()
    convergence: Convergence | None = None
    held_out: Forecast | None = None
    _draft: Draft = field(kw_only=True, repr=False)
    tool: ToolFit | None = field(default=None, kw_only=True, repr=False)
    solution: CutsFit | None = field(default=None, kw_only=True, repr=False)

    @property
    def draft(self) -> Draft:
        return self._draft

    @property
    def misclassified(self) -> int:
        return len(self.misclassified_rows)

    @property
    def study(self) -> Study:
        """The calibrated study. Settings that only the table gave are swept over its range."""
        with prefixed(self.draft.name):
            return Study(self._document(), self.draft.folder)

    @property
    def posterior(self) -> "xr.Dataset":
        """Joint samples of the parameters, the scatter and the model's error, along the dimension `sample`."""
        if self.tool and self.tool.samples:
            return as_dataset(Joint(self.tool.samples, {}), self.study.description, {})
        if self.solution is None:
            raise InputError(
                "a posterior comes from test cuts, limits or fit.taps, and the study has none. Leave it out."
            )
        attrs = self.solution.convergence._asdict() | {"cuts": self.cuts}
        return as_dataset(self.solution.joint, self.draft.description, attrs)

    def write(
        self, path: str | os.PathLike[str], *, posterior: str | os.PathLike[str] | None = None, force: bool = False
    ) -> None:
        """Save the calibrated study, with its relative paths leading to the same files from there.

        With `posterior`, the joint samples are saved to that .nc file, which the study names under [uncertainty].
        """
        with protecting(self._inputs):
            check_output(Path(path), force)
            document = with_uncertainty(self.draft, self.study.document, Path(posterior) if posterior else None)
            notes = (*self.notes, *self.warnings)
            text = study_text(self._units, document, self.parameters, notes, Path(path).parent)
            if posterior:
                self.write_posterior(posterior, force=force)
            with atomic_output(Path(path), force) as scratch:
                scratch.write_text(text, encoding="utf-8")

    def write_posterior(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Save the joint samples as netCDF."""
        with protecting(self._inputs):
            check_output(Path(path), force, ".nc")
            with atomic_output(Path(path), force) as scratch:
                scratch.write_bytes(self.posterior.to_netcdf(engine="h5netcdf"))

    @property
    def _inputs(self) -> list[Path]:
        return [Path(self.draft.name), *named_files(self.draft.document, self.draft.folder)]

    def to_dict(self) -> dict[str, Any]:
        """For JSON, in which the open end of an interval is null."""
        more = {
            "fits": [fit.to_dict() for fit in self.regressions],
            "convergence": self.convergence and self.convergence._asdict(),
            "scatter": self.solution and {name: np.median(x).item() for name, x in self.solution.joint.noise.items()},
            "held_out": self.held_out and self.held_out.to_dict(),
        }
        return {
            "parameters": {path: estimate.to_dict() for path, estimate in self.parameters.items()},
            "misclassified": self.misclassified,
            "misclassified_rows": list(self.misclassified_rows),
            "cuts": self.cuts,
            "errors": dict(self.errors),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        } | {key: value for key, value in more.items() if value}

    @property
    def _units(self) -> Units:
        return Units.of(self.draft, self.solution.cuts.along if self.solution else None)

    def _document(self) -> dict[str, Any]:
        if not self.draft.free:
            raise InputError(
                "fit.free: missing. List the parameters that the calibrated study is to take from the fit."
            )
        if self.tool and self.tool.faults:
            raise InputError(f"fit: no study is made from it, as its cuts could chatter. {self.warnings[0]}")
        values = {path: float(f"{estimate.value:.10g}") for path, estimate in self.parameters.items()}
        document = self.draft.with_values(values)
        document.pop("calibration", None)  # it was of other values
        if self.solution:
            document = calibrated_document(self.solution, document)
        return self._units.restated(with_uncertainty(self.draft, document, None))


def fit_study(study: Source, *, folder: str | os.PathLike[str] = ".", folds: int = 0, progress: bool = False) -> Fit:
    """Fit the parameters that a study's [fit] table frees to its measurements.

    `study` is a `Study`, the path of a study file, or its tables as nested dicts with paths relative to `folder`. The
    last two may leave out values that the table of cuts supplies. With `folds`, the tested speeds are dealt into so
    many groups, and each group's cuts are predicted by a fit to the others. With `progress`, a fit that takes more
    than a few seconds shows how far it is on standard error.
    """
    draft = Draft.of(study, folder)
    with prefixed(draft.name):
        options, tool = draft.options, fit_spindle(draft) if draft.options.taps else fit_tool(draft)
        if not tool and not holds_forces(draft.table):
            return _fit_cuts(draft.with_material_priors(), folds, Meter(progress))
        if folds:
            raise InputError(
                f"a held-out score is for test cuts, and {options.data or 'fit.taps'} holds none. Leave out the folds."
            )
        if tool:
            warnings = tuple(f"{fault} {_POOR_FIT}" for fault in tool.faults)
            return Fit(
                tool.parameters, tool.rows, (), tool.errors, tool.notes, (), warnings, _draft=tool.draft, tool=tool
            )
        regressions, parameters = fit_force_table(draft.table, draft)
        return Fit(parameters, len(draft.table.rows), regressions=tuple(regressions), _draft=draft)


def _fit_cuts(draft: Draft, folds: int, meter: Meter) -> Fit:
    if draft.options.by:
        raise InputError("fit.by: this splits a table of forces, and cuts are fitted together. Remove it.")
    cuts = read_cuts(draft.table, draft.description)
    groups, fitter = _groups(cuts, folds), Fitter(draft, cuts, meter)
    found, labelled = fitter.fit(cuts), cuts.label != 0
    chance, warnings = np.zeros(len(cuts)), warnings_of(found)
    for number, held in enumerate(groups, 1):
        part = fitter.fit(cuts.take(~held))
        if (held := held & labelled).any():
            chance[held] = chances(part.margins, part.joint, cuts.take(held).settings).mean(0)
        if not part.convergence.converged:
            warnings.append(f"The fit without group {number} of the speeds has not converged, so its score is rough.")
    return Fit(
        found.parameters,
        len(cuts),
        tuple(sorted(cuts.rows[found.wrong].tolist())),
        found.errors,
        notes_of(found),
        warnings=tuple(warnings),
        convergence=found.convergence,
        held_out=Forecast.of(cuts.take(labelled), chance[labelled]) if folds else None,
        _draft=draft,
        solution=found,
    )


def _groups(cuts: Cuts, folds: int) -> list[np.ndarray]:
    """The speeds are dealt in turn, so that each group spans their range."""
    if not folds:
        return []
    speed = next((values for path, values in cuts.settings.items() if path in SPEEDS), np.zeros(len(cuts)))
    place = np.unique(speed, return_inverse=True)[1]
    if folds < 2 or not place.any() or not cuts.label.any():
        raise InputError("a held-out score needs 2 folds or more, and stable or chattering cuts at 2 speeds or more.")
    return [place % folds == group for group in range(min(folds, place.max() + 1))]
