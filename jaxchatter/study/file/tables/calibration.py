"""[calibration], which `fit -o` writes: how real limits differ from those of the study's own values."""

from typing import Any

import numpy as np
from pydantic import Field, field_validator

from jaxchatter._errors import InputError, prefixed
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import Parameter, parse_value
from jaxchatter.study.file._table import StudyTable

_COLUMNS = {"speed": Parameter("rpm", "spindle speed"), "factor": Parameter("1", "factor")}
_COLUMNS |= {"scatter": Parameter("1", "scatter")}


class Calibration(StudyTable):
    key = "calibration"
    shapes_kernel = False

    limit: str = ""
    cuts: int = Field(0, ge=0)
    errors: Any = None

    @field_validator("errors")
    @classmethod
    def _rows(cls, given: Any) -> tuple[tuple[float, ...], ...]:
        """By rising speed."""
        if not isinstance(given, list) or any(not isinstance(x, dict) or x.keys() != _COLUMNS.keys() for x in given):
            raise InputError('give a list of rows such as { speed = "9000 rpm", factor = 0.95, scatter = 0.1 }.')
        rows = []
        for number, row in enumerate(given, 1):
            with prefixed(f"row {number}"):
                rows.append(tuple(parse_value(parameter, row[name]) for name, parameter in _COLUMNS.items()))
        return tuple(sorted(rows))

    @property
    def columns(self) -> np.ndarray:
        """The speeds, the factors and the scatters."""
        return np.array(self.errors).T

    def check(self, description: Description, prefix: str) -> None:
        if description.uses(prefix):
            if not self.errors or not self.limit:
                raise InputError("calibration: it needs limit and errors. Write it again with `fit -o`, or remove it.")
            description.parameter(self.limit, "calibration.limit")
