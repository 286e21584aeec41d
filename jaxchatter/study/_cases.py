"""[cases]: a table whose rows are points."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxchatter._errors import InputError, prefixed
from jaxchatter.readers._column import Column
from jaxchatter.readers._match import Match, match_columns, nearest_parameter
from jaxchatter.readers._table import read_table
from jaxchatter.readers._units import is_unit
from jaxchatter.study._description import Description, Dimension
from jaxchatter.study._outputs import OUTPUTS
from jaxchatter.study._parameter import bounds_text, dataset_name


def read_cases(description: Description) -> Dimension:
    """Columns that name parameters set them. The others go into the result as they are."""
    cases: Any = description.tables["cases"]
    with prefixed("cases"):
        table = read_table(
            description.folder / cases.file,
            columns=cases.columns,
            units=cases.units,
            decimal=cases.decimal,
            sheet=cases.sheet,
        )
        match = match_columns(table, {path: each.unit for path, each in description.parameters.items()})
        check_match(match, description)
        if not match.values:
            raise InputError(
                f"{table.source}: no column names a parameter. Use paths or everyday names with units as headings, "
                'such as "spindle.speed (rpm)" or "depth (mm)", or rename them with `columns`.'
            )
    taken = {"case", *OUTPUTS, *map(dataset_name, description.parameters)}
    labels = []
    for column in match.unmatched:
        labels.append(_label(column, taken))
        taken.add(labels[-1][0])
    return Dimension("case", match.values, tuple(labels))


def check_match(match: Match, description: Description) -> None:
    """Refuse values out of range and misspelt parameters, and warn of other measurements that set nothing."""
    for path in match.values.keys() & description.parameters.keys():
        parameter, column = description.parameters[path], match.columns[path]
        if not (allowed := parameter.allows(match.values[path])).all():
            index = int(np.argmin(allowed))
            raise InputError(
                f"{column.where(index)}: {column.strings()[index]} is out of range. "
                f"The {parameter.long_name} must be {bounds_text(parameter)}."
            )
    unset = description.parameters.keys() - match.values.keys()
    for column in filter(lambda column: column.is_numeric, match.unmatched):
        if near := nearest_parameter(column, sorted(unset)):
            raise InputError(
                f'{column.where()}: this is no parameter. Did you mean "{near}"? Mend the heading, or give it that '
                f'or an unrelated name: columns = {{ "{column.header}" = "{near}" }}.'
            )
        if is_unit(column.unit or "") or "." in column.name.strip("."):
            description.warn(f"{column.where()} names no parameter, so it sets none. `columns` can rename it.")


def _label(column: Column, taken: Collection[str]) -> tuple[str, np.ndarray, dict[str, str]]:
    name = re.sub(r"\W+", "_", column.name.lower()).strip("_")[:60] or "column"
    while name in taken or name[0].isdigit() or name.startswith(("d_", "elasticity_")):
        name = f"case_{name}"
    values = np.array(column.strings()) if any(column.text.values()) else column.values
    return name, values, {"units": column.unit or "1", "long_name": column.name}
