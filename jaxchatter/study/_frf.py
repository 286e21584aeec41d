"""[frf.NAME]: a measured FRF as it is, or as the modes that fit it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxchatter._errors import InputError, prefixed
from jaxchatter.modal._door import ModalModel, Quality, as_tabled, assess, fit_modal_model, from_file, resolve_peaks
from jaxchatter.physics.modes import Frf
from jaxchatter.readers import read_measurement
from jaxchatter.study._description import Description
from jaxchatter.study._directions import cross_terms
from jaxchatter.study._drift import drifted_frf
from jaxchatter.study._parameter import non_negative, parse_value
from jaxchatter.study._structure import table_angles
from jaxchatter.study._tables import tables_of
from jaxchatter.study._values import Values


def _warn(description: Description, prefix: str, notes: Iterable[str]) -> None:
    for note in notes:
        description.warn(f"{prefix}: {note}.")


def _is_cross(description: Description, prefix: str) -> bool:
    return prefix in cross_terms(description.setup) or description.has(f"{prefix}.force_angle")


def _read(description: Description, prefix: str) -> Quality:
    table: Any = description.tables[prefix]
    with prefixed(f"{prefix}.band"):
        ends = [parse_value(non_negative("Hz", "frequency"), end) for end in table.band or ()]
    with prefixed(prefix):
        path, cross = description.folder / table.file, _is_cross(description, prefix)
        options = table.tap_reading
        measured = from_file(read_measurement(path, **options), str(path), table.record)
        with prefixed(path):
            quality = assess(measured, (ends[0], ends[1]) if ends else None, cross)
    _warn(description, prefix, (*measured.remarks(cross), *quality.warnings))
    if len(set(measured.axes)) > 1 and not cross:
        remedy = 'direction = "xy" or "yx"' if description.operation == "milling" else "its force_angle"
        note = f"the file has the motion in {measured.axes[0]} and the force in {measured.axes[1]}, but it is used as"
        _warn(description, prefix, [f"{note} a direct FRF. For a cross FRF, give {remedy}"])
    return quality


def frf_constants(description: Description) -> dict[str, np.ndarray]:
    """For the `constants` of a plan that uses the FRFs directly. `measured_frfs` takes them out of a point."""
    constants = {}
    for prefix in description.names("frf"):
        quality = _read(description, prefix)
        measured = quality.receptance
        if quality.window:  # it adds damping, which only a fit can take out
            with prefixed(prefix):
                measured = _fitted(_Lines(quality), None, False, _is_cross(description, prefix)).receptance
        frequency, receptance, doubt = resolve_peaks(quality.frequency, measured)
        if doubt.max() > 0.02:
            description.warn(
                f"{prefix}: near {quality.frequency[doubt.argmax()]:.5g} Hz the lines are too far apart or too "
                "noisy to show the FRF between them. Measure for longer, set `band`, or fit modes with "
                "`jaxchatter modes`."
            )
        constants[f"{prefix}.lines"] = np.stack([2 * np.pi * frequency, receptance.real, receptance.imag])
    return constants


def measured_frfs(values: Values) -> tuple[Frf, ...]:
    """The point's FRFs, on lines close enough for any interpolation."""
    lines = {prefix: jnp.asarray(values[f"{prefix}.lines"]) for prefix in values.setup.names("frf")}
    return tuple(
        drifted_frf(values, number, Frf(rows[0], rows[1] + 1j * rows[2], *angles))
        for number, (prefix, rows) in enumerate(lines.items())
        for angles in table_angles(values, prefix)
    )


class _Lines:
    """An FRF that is equal to another with the same numbers, so that a study's many variants share one fit."""

    def __init__(self, quality: Quality) -> None:
        self.quality, self.key = quality, np.stack([quality.frequency, quality.receptance, quality.noise]).tobytes()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Lines) and self.key == other.key


@lru_cache(maxsize=16)
def _fitted(lines: _Lines, count: int | None, real: bool, cross: bool) -> ModalModel:
    return fit_modal_model(lines.quality, count, real, cross)


def _fit_note(model: ModalModel) -> str:
    misfit = f"{model.error:.1%}. A limit may be too high or too low by about as much"
    if model.terms.delay and model.error > model.undelayed_error + 0.01:
        misfit = (
            f"{model.error:.1%} as measured, and {model.undelayed_error:.1%} with a delay of "
            f"{model.terms.delay * 1e6:.3g} µs taken out. A limit may be too high or too low by about "
            f"{model.undelayed_error:.0%} if that delay is the sensor's, or {model.error:.0%} if it is not"
        )
    modes = f"{'complex ' * (model.terms.form == 'complex')}mode{'s' * (len(model.values) > 1)}"
    return (
        f"this study uses it through {len(model.values)} fitted {modes}, with a misfit of "
        f"{misfit}, and by more at some speeds. `jaxchatter modes --plot` shows the fit"
    )


def with_fitted_modes(description: Description, real: bool) -> Description:
    """With tables [modes.frf.NAME.1] and on, which every method reads as it does the listed modes.

    They are complex where the FRF calls for it, unless `real` is set here or in the FRF's table.
    """
    tables, parameters, given = dict(description.tables), dict(description.parameters), dict(description.given)
    for prefix in description.names("frf"):
        table: Any = description.tables[prefix]
        quality, cross = _read(description, prefix), _is_cross(description, prefix)
        with prefixed(prefix):
            model = _fitted(_Lines(quality), table.count, real or table.real, cross)
            if quality.is_transfer and not cross and (model.values[:, 2] < 0).any():
                raise InputError(
                    "a fitted mode has a negative stiffness. Tap and measure at one point, along one line, or say "
                    'that it is a cross FRF with direction = "xy" or a force_angle.'
                )
        _warn(description, prefix, (_fit_note(model), *model.warnings))
        for number, row in enumerate(as_tabled(model.values).tolist(), 1):
            name = f"modes.{prefix}.{number}"
            tables[name] = mode = tables_of(description.operation)["modes"].model_construct(
                **dict(zip(("frequency", "damping_ratio", "stiffness", "phase"), row, strict=True)),
                **table.model_dump(include={"angle", "direction"}),
            )
            parameters |= mode.parameters(name)
            given |= mode.values(name)
    return replace(description, tables=tables, parameters=parameters, given=given)
