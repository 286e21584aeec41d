"""[workpiece], [cutting_stiffness], [side_edge] and [conversion]: what Park measures on a lathe."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PrivateAttr

from jaxchatter._errors import InputError, did_you_mean, prefixed
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import Parameter, any_angle, non_negative, parse_value, signed
from jaxchatter.study.file._table import FileKeys, StudyTable

CONVERTED = ("conversion.width", "conversion.depth", "conversion.location")
MAX_ROWS = 10_000

_STIFFNESS = Parameter("N/m", "stiffness")


class _Optional(StudyTable):
    """Its parameters exist only in a study that has the table, so that their names crowd no other study."""

    operations = ("turning",)

    def parameters(self, prefix: str) -> dict[str, Parameter]:
        return super().parameters(prefix) if self.model_fields_set else {}

    def check(self, description: Description, prefix: str) -> None:
        if description.uses(prefix) and not self.model_fields_set:
            raise InputError(f"{prefix}: the table is empty. Fill it in or remove it.")


class _MeasuredStiffness(_Optional, FileKeys):
    """Stiffnesses measured on a grid of other parameters, given as `rows` or in a `file`."""

    axes: ClassVar[dict[str, str]]  # the parameter that each heading stands for

    rows: list[dict[str, Any]] | None = Field(None, min_length=1, max_length=MAX_ROWS)
    file: str | None = None
    extrapolate: bool = False
    _grid: Any = PrivateAttr(None)

    def options(self, prefix: str) -> dict[str, Any]:
        return {f"{prefix}.grid": self._grid, f"{prefix}.extrapolate": self.extrapolate}

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if not description.uses(prefix):
            return
        if (self.rows is None) == (self.file is None):
            headings = ", ".join(f'{name} = "..."' for name in (*self.axes, "stiffness"))
            raise InputError(f'{prefix}: give either file = "NAME.csv" or rows = [{{ {headings} }}, ...].')
        if self._grid is None:
            parameters = {name: description.parameters[path] for name, path in self.axes.items()}
            parameters["stiffness"] = _STIFFNESS
            with prefixed(f"{prefix}.{'rows' if self.file is None else 'file'}"):
                columns = self._inline(parameters) if self.file is None else self._read(description, parameters)
                self._grid = self._arrange(columns)
        for path in self._grid[0]:
            description.require(path, f"The table in [{prefix}]")

    def _inline(self, parameters: dict[str, Parameter]) -> dict[str, np.ndarray]:
        rows = self.rows or []
        columns: dict[str, list[float]] = {name: [] for name in rows[0]}
        for number, row in enumerate(rows, 1):
            for name, given in row.items():
                if name not in parameters:
                    raise InputError(f'row {number}: "{name}" is no heading here. {did_you_mean(name, parameters)}')
                with prefixed(f"row {number}, {name}"):
                    columns.setdefault(name, []).append(parse_value(parameters[name], given))
            if row.keys() != rows[0].keys():
                raise InputError(f"row {number}: its keys differ from those of row 1. Give the same in every row.")
        return {name: np.array(values) for name, values in columns.items()}

    def _read(self, description: Description, parameters: dict[str, Parameter]) -> dict[str, np.ndarray]:
        from jaxchatter.readers import read_table
        from jaxchatter.readers.tables._match import find_columns
        from jaxchatter.study.file._columns import check_range

        table = read_table(description.folder / str(self.file), **self.reading)
        if table.rows.size > MAX_ROWS:
            raise InputError(f"{table.source}: there are more than {MAX_ROWS:,} rows. Use a coarser table.")
        other_names = {
            "location": "workpiece location, position, z",
            "speed": "spindle speed, rpm",
            "wear": "wear length, flank wear, vb",
            "stiffness": "cutting stiffness, structural stiffness, k, kc, km",
        }
        columns, found = {}, find_columns(table, parameters, other_names)
        for name, column in found.items():
            columns[name] = column.to(parameters[name].unit)
            check_range(column, parameters[name], columns[name])
        for column in table.columns:
            if column.is_numeric and column not in found.values():
                description.warn(f"{column.where()} is none of {', '.join(parameters)}, so it is not used.")
        return columns

    def _arrange(self, columns: dict[str, np.ndarray]) -> tuple:
        """The parameters that vary, their values, and the stiffnesses in C order. Repeated rows are averaged."""
        if "stiffness" not in columns:
            raise InputError('there is no "stiffness". Add it, with its unit, such as N/mm.')
        levels = {name: np.unique(columns[name], return_inverse=True) for name in self.axes if name in columns}
        levels = {name: level for name, level in levels.items() if level[0].size > 1}
        if not levels:
            raise InputError(f"the stiffness is given at one {' or '.join(self.axes)} only. Give two or more.")
        shape = [values.size for values, _ in levels.values()]
        cell = np.ravel_multi_index([index for _, index in levels.values()], shape)
        if np.unique(cell).size < math.prod(shape):
            raise InputError(
                f"the rows are not a full grid of {' by '.join(map(str, shape))}. Give the stiffness at every "
                f"combination of {' and '.join(levels)}."
            )
        means = np.bincount(cell, columns["stiffness"]) / np.bincount(cell)
        axes = tuple(tuple(values.tolist()) for values, _ in levels.values())
        return tuple(self.axes[name] for name in levels), axes, tuple(means.tolist())


class Workpiece(_MeasuredStiffness):
    key = "workpiece"
    axes: ClassVar[dict[str, str]] = {"location": "workpiece.location"}

    frequency: Annotated[float | None, Parameter("Hz", "natural frequency of the workpiece")] = None
    damping_ratio: Annotated[float | None, Parameter("1", "damping ratio of the workpiece", high=1)] = None
    angle: Annotated[float | None, any_angle("angle of the workpiece's mode", 0.0)] = None
    location: Annotated[float | None, non_negative("m", "location along the workpiece")] = None

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if description.uses("workpiece"):
            description.require("workpiece.frequency", "A flexible workpiece")
            description.require("workpiece.damping_ratio", "A flexible workpiece")


class CuttingStiffness(_MeasuredStiffness):
    key = "cutting_stiffness"
    axes: ClassVar[dict[str, str]] = {"speed": "spindle.speed", "wear": "wear.length"}

    width: Annotated[float | None, Parameter("m", "width at which the cutting stiffness was measured")] = None

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if description.uses("cutting_stiffness"):
            description.require("cutting_stiffness.width", "[cutting_stiffness]")


class SideEdge(_Optional):
    key = "side_edge"

    nose_radius: Annotated[float | None, Parameter("m", "nose radius of the side edge")] = None
    depth: Annotated[float | None, Parameter("m", "depth that sets the side edge angle")] = None

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if not description.uses("side_edge"):
            return
        description.require("side_edge.nose_radius", "[side_edge]")
        description.refuse("cut.side_edge_angle", "[side_edge] sets that angle.")
        description.refuse("cut.nose_radius", "[side_edge] stands for the nose by a straight edge.")
        if description.limit in ("cut.width", *CONVERTED[:2]):
            description.require("side_edge.depth", f"With {description.limit} solved for, [side_edge]")


class ConversionTable(_Optional):
    key = "conversion"

    width: Annotated[float | None, Parameter("m", "width of cut")] = None
    depth: Annotated[float | None, Parameter("m", "depth of cut")] = None
    location: Annotated[float | None, non_negative("m", "chatter location")] = None
    gain: Annotated[float | None, signed("m", "conversion gain")] = None
    gain_slope: Annotated[float | None, signed("m/rpm", "slope of the conversion gain", 0.0)] = None
    offset: Annotated[float | None, signed("m", "conversion offset", 0.0)] = None
    offset_slope: Annotated[float | None, signed("m/rpm", "slope of the conversion offset", 0.0)] = None

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if not description.uses("conversion"):
            return
        description.require("conversion.gain", "A converting relation")
        if sum(map(description.has, CONVERTED)) != 1:
            raise InputError(f"conversion: give, sweep or solve for exactly one of {', '.join(CONVERTED)}.")
        if description.limit == "cut.width":
            raise InputError(
                "solve.limit: [conversion] sets the cutting stiffness whatever the width, so cut.width has no limit. "
                "Solve for the length in [conversion]."
            )
