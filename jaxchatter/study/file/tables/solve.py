"""[solve] and [cases]."""

from typing import Any, Literal

from pydantic import Field

from jaxchatter._errors import InputError
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._table import FileKeys, StudyTable, Words


class Solve(StudyTable):
    key = "solve"
    shapes_kernel = False

    limit: str | None = None
    limit_range: list[Any] | None = Field(None, min_length=2, max_length=2)
    outputs: Words | None = Field(None, min_length=1)
    sensitivity: Words = Field(default_factory=list)
    sensitivity_of: Words | None = Field(None, min_length=1)
    elasticity: bool = False
    method: str | None = None
    tolerance: float | None = Field(None, gt=0, lt=1)
    precision: Literal["float64", "float32"] = "float64"

    def check(self, description: Description, prefix: str) -> None:
        for path in self.sensitivity:
            if path == "spindle.variation_frequency":
                raise InputError(f"solve.sensitivity: {path} has no derivative, as the period jumps with it. Sweep it.")
            if not description.has_value(path):
                raise InputError(f"solve.sensitivity: {path} has no value to take a derivative at. Give it one.")
        if self.method == "simulation" and any(dimension.auto for dimension in description.dimensions):
            raise InputError('sweep: num = "auto" would take too many simulations. Give a number of speeds.')
        if (self.elasticity or self.sensitivity_of) and not self.sensitivity:
            raise InputError("solve.sensitivity: missing. List the parameters to take derivatives with respect to.")


class Cases(FileKeys):
    key = "cases"
    shapes_kernel = False

    file: str | None = None

    def check(self, description: Description, prefix: str) -> None:
        if description.uses("cases") and self.file is None:
            raise InputError("cases.file: missing. Give the path of a table whose rows are the points.")
