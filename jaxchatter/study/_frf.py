"""[frf.NAME]: a measured FRF as it is, or as the modes that fit it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxchatter._errors import InputError, prefixed
from jaxchatter.modal._fit import ModalModel, fit_modal_model
from jaxchatter.modal._quality import Quality, assess
from jaxchatter.modal._resample import resolve_peaks
from jaxchatter.physics.modes import Frf
from jaxchatter.readers._measurement import choose_record, read_measurement
from jaxchatter.study._description import Description
from jaxchatter.study._parameter import non_negative, parse_value
from jaxchatter.study._structure import table_angle
from jaxchatter.study._tables import tables_of
from jaxchatter.study._values import Values


def _warn(description: Description, prefix: str, notes: Iterable[str]) -> None:
    for note in notes:
        description.warn(f"{prefix}: {note}.")


def _read(description: Description, prefix: str) -> Quality:
    table: Any = description.tables[prefix]
    with prefixed(f"{prefix}.band"):
        ends = [parse_value(non_negative("Hz", "frequency"), end) for end in table.band or ()]
    with prefixed(prefix):
        path = description.folder / table.file
        contents = read_measurement(path, unit=table.unit, axis_unit=table.axis_unit, **table.reading)
        record = choose_record(contents, str(path), "frf", table.record)
        measured = record.receptance()
        with prefixed(path):
            quality = assess(*measured, (ends[0], ends[1]) if ends else None)
    _warn(description, prefix, (*record.notes, *quality.warnings))
    return quality


def frf_constants(description: Description) -> dict[str, np.ndarray]:
    """For the `constants` of a plan that uses the FRFs directly. `measured_frfs` takes them out of a point."""
    constants = {}
    for prefix in description.names("frf"):
        quality = _read(description, prefix)
        frequency, receptance, doubt = resolve_peaks(quality.frequency, quality.receptance)
        if doubt.max() > 0.02:
            description.warn(
                f"{prefix}: near {quality.frequency[doubt.argmax()]:.5g} Hz the lines are too far apart or too noisy "
                "to show the FRF between them. Measure for longer, set `band`, or fit modes with `jaxchatter modes`."
            )
        constants[f"{prefix}.lines"] = np.stack([2 * np.pi * frequency, receptance.real, receptance.imag])
    return constants


def measured_frfs(values: Values) -> tuple[Frf, ...]:
    """The point's FRFs, on lines close enough for any interpolation."""
    lines = {prefix: jnp.asarray(values[f"{prefix}.lines"]) for prefix in values.setup.names("frf")}
    return tuple(Frf(rows[0], rows[1] + 1j * rows[2], table_angle(values, prefix)) for prefix, rows in lines.items())


class _Lines:
    """An FRF that is equal to another with the same numbers, so that a study's many variants share one fit."""

    def __init__(self, quality: Quality) -> None:
        self.quality, self.key = quality, quality.frequency.tobytes() + quality.receptance.tobytes()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Lines) and self.key == other.key


@lru_cache(maxsize=16)
def _fitted(lines: _Lines, count: int | None) -> ModalModel:
    return fit_modal_model(lines.quality, count)


def _fit_note(model: ModalModel) -> str:
    misfit = f"{model.error:.1%}. A limit may be too high or too low by about as much"
    if model.error > model.undelayed_error + 0.01:
        misfit = (
            f"{model.error:.1%} as measured, and {model.undelayed_error:.1%} with a delay of "
            f"{model.terms.delay * 1e6:.3g} µs taken out. A limit may be too high or too low by about "
            f"{model.undelayed_error:.0%} if that delay is the sensor's, or {model.error:.0%} if it is not"
        )
    return (
        f"this study uses it through {len(model.values)} fitted mode{'s' * (len(model.values) > 1)}, with a misfit of "
        f"{misfit}, and by more at some speeds. `jaxchatter modes --plot` shows the fit"
    )


def with_fitted_modes(description: Description) -> Description:
    """With tables [modes.frf.NAME.1] and on, which every method reads as it does the listed modes."""
    tables, parameters, given = dict(description.tables), dict(description.parameters), dict(description.given)
    for prefix in description.names("frf"):
        table: Any = description.tables[prefix]
        quality = _read(description, prefix)
        with prefixed(prefix):
            model = _fitted(_Lines(quality), table.count)
            if (model.values[:, 2] < 0).any():
                raise InputError(
                    "a fitted mode has a negative stiffness. Tap and measure at one point, along one line."
                )
        _warn(description, prefix, (_fit_note(model), *model.warnings))
        for number, (frequency, damping_ratio, stiffness) in enumerate(model.values.tolist(), 1):
            name = f"modes.{prefix}.{number}"
            tables[name] = mode = tables_of(description.operation)["modes"].model_construct(
                frequency=frequency,
                damping_ratio=damping_ratio,
                stiffness=stiffness,
                **table.model_dump(include={"angle", "direction"}),
            )
            parameters |= mode.parameters(name)
            given |= mode.values(name)
    return replace(description, tables=tables, parameters=parameters, given=given)
