"""Modes from a tap test."""

import math
import re
import warnings
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxchatter._errors import ChatterWarning, InputError, prefixed
from jaxchatter.identify._estimate import Estimate
from jaxchatter.modal._fit import ModalModel, fit_modal_model, misfit_of_modes, receptance_of_modes
from jaxchatter.modal._quality import assess
from jaxchatter.readers._measurement import read_record
from jaxchatter.readers._record import Record

# How a table holds a mode's frequency, damping ratio and stiffness: the significant digits, and the text around them.
_DIGITS, _FORMS = (6, 4, 4), ('"{} Hz"', "{}", '"{} N/m"')


class FittedMode(NamedTuple):
    """One mode, as in a `[modes.NAME]` table."""

    frequency: Estimate
    damping_ratio: Estimate
    stiffness: Estimate


@dataclass(frozen=True, eq=False)
class ModalFit:
    """The `modes` by rising frequency, and the measured `receptance` (m/N, sign set right) at each `frequency` (Hz)."""

    modes: tuple[FittedMode, ...]
    frequency: np.ndarray
    receptance: np.ndarray
    warnings: tuple[str, ...]
    _model: ModalModel

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies that were fitted, in Hz."""
        fitted = self.frequency[self._model.used]
        return float(fitted[0]), float(fitted[-1])

    @property
    def error(self) -> float:
        """The root-mean-square error of the tables that `to_toml` writes, within `band`, as a share of the FRF."""
        used = self._model.used
        return misfit_of_modes(self._written, self.frequency[used], self.receptance[used])

    @property
    def curve_error(self) -> float:
        """The error of `fitted`, which has terms that the tables have not. Noisy lines count less in it."""
        return self._model.curve_error

    @property
    def _written(self) -> np.ndarray:
        return np.array([_numbers(mode) for mode in self.modes], float)

    def _of_tables(self, frequency: np.ndarray) -> np.ndarray:
        return receptance_of_modes(self._written, frequency)

    def fitted(self, frequency: ArrayLike) -> np.ndarray:
        """The fitted receptance, with the residuals and the sensor's delay."""
        return self._model.terms(np.atleast_1d(np.asarray(frequency, float)))

    def to_dict(self) -> dict[str, Any]:
        """What `jaxchatter modes --json` prints."""
        modes = [
            {name: each.value for name, each in mode._asdict().items()}
            | {"intervals": {name: [each.low, each.high] for name, each in mode._asdict().items()}}
            for mode in self.modes
        ]
        return {
            "modes": modes,
            "units": {"frequency": "Hz", "damping_ratio": "1", "stiffness": "N/m", "band": "Hz", "delay": "s"},
            "band": list(self.band),
            "delay": self._model.terms.delay,
            "error": self.error,
            "curve_error": self.curve_error,
            "warnings": list(self.warnings),
        }

    def to_toml(self, name: str | None = None, *, direction: str | None = None, angle: float | None = None) -> str:
        """`[modes.NAME1]` and on, with a `direction` for milling or an `angle` in degrees for turning."""
        name = name or direction or "mode"
        if not re.fullmatch(r"[\w-]+", name, re.ASCII):
            raise InputError(f'the name "{name}" is part of parameter paths. Use letters, digits, _ and - only.')
        if direction not in (None, "x", "y") or (direction and angle is not None):
            raise InputError('give either a direction, "x" or "y", for milling, or an angle for turning.')
        tables = []
        for number, mode in enumerate(self.modes, 1):
            texts = map(str.format, _FORMS, _numbers(mode))
            lines = [f"[modes.{name}{number}]", *map(_entry, mode._fields, mode, texts)]
            lines += [f'direction = "{direction}"'] if direction else []
            lines += [] if angle is None else [f'angle = "{angle:g} deg"']
            tables.append("".join(f"{'# ' * (mode.stiffness.value < 0)}{line}\n" for line in lines))
        return "\n".join(tables)


def _numbers(mode: FittedMode) -> list[str]:
    return [f"{each.value:.{digits}g}" for each, digits in zip(mode, _DIGITS, strict=True)]


def _entry(key: str, estimate: Estimate, text: str) -> str:
    digits = int(np.clip(2 - math.log10(max((estimate.high - estimate.low) / abs(estimate.value), 1e-9)), 2, 5)) + 1
    entry = f"{key} = {text}"
    return f"{entry:<30} # 95 %: {estimate.low:.{digits}g} to {estimate.high:.{digits}g}"


def fit_modes(
    frf: str | PathLike[str] | Record | tuple[ArrayLike, ArrayLike],
    *,
    count: int | None = None,
    band: tuple[float, float] | None = None,
    **options: Any,
) -> ModalFit:
    """Fit modes to an FRF: a file, a record, or frequencies in Hz and receptances in m/N.

    The number of modes is found unless `count` gives it. `band` is in Hz. The other options are those of `read_record`.
    """
    if isinstance(frf, tuple):
        frequency, receptance = np.asarray(frf[0], float), np.asarray(frf[1], complex)
        if frequency.ndim != 1 or frequency.shape != receptance.shape or not frequency.size:
            raise InputError(
                f"FRF: {frequency.shape} frequencies and {receptance.shape} receptances. Give one of each a line."
            )
        frf = Record("FRF", "arrays", "frf", receptance, "m/N", frequency, "Hz")
    record = frf if isinstance(frf, Record) else read_record(frf, "frf", **options)
    measured = record.receptance()
    with prefixed(record.source):
        quality = assess(*measured, band)
        model = fit_modal_model(quality, count)
    for warning in (*quality.warnings, *model.warnings):
        warnings.warn(f"{record.source}: {warning}.", ChatterWarning, stacklevel=2)
    modes = tuple(
        FittedMode(*map(Estimate, *rows.tolist(), ("Hz", "1", "N/m")))
        for rows in np.stack([model.values, model.low, model.high], 1)
    )
    notes = (*record.notes, *quality.warnings, *model.warnings)
    return ModalFit(modes, quality.frequency, quality.receptance, notes, model)
