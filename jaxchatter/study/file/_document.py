"""From the TOML document of a study to its description."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxchatter._errors import InputError, did_you_mean, prefixed
from jaxchatter.study.file._choices import DIRECTION, TEETH, is_of_one_tooth
from jaxchatter.study.file._coupled import with_formulas
from jaxchatter.study.file._description import Description, Dimension
from jaxchatter.study.file._directions import check_directions
from jaxchatter.study.file._grid import parse_grid
from jaxchatter.study.file._parameter import parse_value, with_ends
from jaxchatter.study.file._table import StudyTable
from jaxchatter.study.file.tables import tables_of
from jaxchatter.study.file.tables.clamp import with_spindle_file
from jaxchatter.study.file.tables.milling import FLUTES
from jaxchatter.study.uncertainty._samples import with_nominal_values

_OPERATIONS = ("turning", "milling")


def parse_tables(document: Mapping[str, Any], folder: Path, warned: set[str] | None = None) -> Description:
    """Each table on its own: no grid, and no check that the study is complete."""
    operation = _operation(document)
    tables, written = _tables(with_spindle_file(document, folder), operation)
    description = Description(
        operation,
        folder,
        tables,
        written,
        parameters={
            path: parameter for prefix, table in tables.items() for path, parameter in table.parameters(prefix).items()
        },
        given={path: value for prefix, table in tables.items() for path, value in table.values(prefix).items()},
        warned=set() if warned is None else warned,
    )
    return with_nominal_values(with_formulas(description, document), document.get("sweep"))


def describe(
    document: Mapping[str, Any], folder: Path, warned: set[str] | None, more: Sequence[Dimension] = ()
) -> Description:
    """Parse and check everything that can be checked without a solver. The grid gets `more` dimensions."""
    description = parse_tables(document, folder, warned)
    for path in description.solve.sensitivity:
        description.parameter(path, "solve.sensitivity")
    description = replace(description, dimensions=(*parse_grid(document.get("sweep", {}), description), *more))
    description = replace(
        description,
        limit=description.solve.limit,
        limit_range=parse_limit_range(description),
        free=frozenset(description.solve.sensitivity),
    )
    if TEETH in description.swept:
        description = _with_teeth_by_row(description)
    if DIRECTION in description.swept and description.taking_part("cut.engagement"):
        raise InputError(
            f"sweep: {DIRECTION} cannot be used here. cut.engagement says where the teeth cut. Remove one."
        )
    description.check()
    check_directions(description)
    return description


def _with_teeth_by_row(description: Description) -> Description:
    """Where the points have other cutters than the study's own, no tooth can have an angle of its own."""
    cutter: Any = description.tables["cutter"]
    counts = description.swept[TEETH]
    if (counts == cutter.teeth).all():
        return description
    of_one_tooth = list(filter(is_of_one_tooth, description.parameters))
    listed = [f"cutter.{key}" for key in ("pitch", "helix_angle") if isinstance(getattr(cutter, key), list)]
    if used := [*listed, *filter(description.has, of_one_tooth)]:
        raise InputError(
            f"{used[0]}: this is for a cutter with cutter.teeth teeth, and the sweep or the table's rows have others. "
            "Make a study for each cutter."
        )
    parameters = {path: parameter for path, parameter in description.parameters.items() if path not in of_one_tooth}
    return replace(description, parameters=parameters).with_teeth(int(counts.min()))


def _operation(document: Mapping[str, Any]) -> str:
    operation = document.get("operation")
    if operation is None:
        raise InputError('operation: missing. Start the file with operation = "turning" or operation = "milling".')
    if operation not in _OPERATIONS:
        raise InputError(f"operation: {operation!r} is not a choice. {did_you_mean(str(operation), _OPERATIONS)}")
    return operation


def _tables(document: Mapping[str, Any], operation: str) -> tuple[dict[str, StudyTable], frozenset[str]]:
    classes = tables_of(operation)
    tables: dict[str, StudyTable] = {}
    for key, given in document.items():
        if key in ("operation", "sweep"):
            continue
        if key not in classes:
            if any(key in tables_of(other) for other in _OPERATIONS):
                raise InputError(f"{key}: {operation} has no such table. Remove it, or change the operation.")
            raise InputError(f"{key}: unknown table. {did_you_mean(key, [*classes, 'sweep'])}")
        for table, prefix, content in classes[key].with_inner(key, given):
            tables[prefix] = table.parse(prefix, content)
    absent = {key: table.model_construct() for key, table in classes.items() if not table.named and key not in tables}
    return tables | absent, frozenset(tables)


def parse_limit_range(description: Description) -> tuple[float, float] | None:
    """A depth is searched no further than the longest flutes."""
    solve = description.solve
    if solve.limit is None:
        if solve.limit_range is not None:
            raise InputError("solve.limit: missing. Say which parameter solve.limit_range is a range of.")
        return None
    parameter = with_ends(description.parameter(solve.limit, "solve.limit"))
    flutes = description.span(FLUTES)[1] if solve.limit == "cut.depth" and description.has(FLUTES) else math.inf
    if solve.limit_range is None:
        return (0.0, flutes) if flutes < math.inf else None
    with prefixed("solve.limit_range"):
        start, end = (parse_value(parameter, end) for end in solve.limit_range)
        if start == end:
            raise InputError("both ends are the same. Give [from, to].")
        if min(start, end) >= flutes:
            raise InputError(f"it starts past {FLUTES}. Start it nearer to zero.")
    return min(start, flutes), min(end, flutes)
