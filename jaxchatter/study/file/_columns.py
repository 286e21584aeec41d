"""What each column of a table of cases or of test cuts sets. One that sets nothing is named."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxchatter._errors import InputError, listed, prefixed
from jaxchatter.readers import Column, Table
from jaxchatter.readers.tables._force_columns import feed_columns
from jaxchatter.readers.tables._headers import name_key
from jaxchatter.readers.tables._match import EVERYDAY, Match, everyday_meaning, find_columns, nearest_parameter
from jaxchatter.readers.units._units import converts, is_unit
from jaxchatter.study.file._choices import DIRECTION, DIRECTIONS, MATERIAL, MAX_CUTTERS, MAX_TEETH, TEETH, as_numbers
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import Parameter, out_of_range
from jaxchatter.study.file.tables.spindle import ALTERNATIVES

_HEADINGS = {
    DIRECTION: "direction, dir, milling, milling direction, cutting direction, milling mode, milling type, strategy, "
    "up/down, down/up, climb/conventional, conventional/climb",
    TEETH: f"{EVERYDAY[TEETH]}, number of flutes, no of teeth, no of flutes, tooth count, flute count, inserts",
    MATERIAL: "shank material",
}
_SYNONYMS = {"conventional": "up", "climb": "down", "centre": "symmetric", "center": "symmetric"}
_IN_A_SLOT = ("slot", "slotting", "full", "fullslot", "", "na")


def settable(table: Table, description: Description) -> tuple[Table, dict[str, str]]:
    """The table with each variable's path for its bare name, and the unit of each parameter that a column may set.

    A name keeps its everyday meaning, unless that has a formula. Beside rpm, a cutting speed is only a label.
    """
    variables = {name_key(path[10:]): path for path in description.parameters if path.startswith("variables.")}
    columns = tuple(
        replace(column, name=variables[name_key(column.name)])
        if name_key(column.name) in variables and everyday_meaning(column) in (None, *description.formulas)
        else column
        for column in table.columns
    )
    table = replace(table, columns=columns)
    units = {path: parameter.unit for path, parameter in description.parameters.items()}
    found = find_columns(replace(table, has_header=True), units)
    spare = {other for own, other in ALTERNATIVES.items() if own in found}
    return table, {path: unit for path, unit in units.items() if path not in spare}


def settings_of(table: Table, match: Match, description: Description) -> Match:
    """The `match` of the real parameters, checked, and with the choices where columns give them."""
    for path in match.values.keys() & description.parameters.keys():
        check_range(match.columns[path], description.parameters[path], match.values[path])
    values, columns = dict(match.values), dict(match.columns)
    if description.operation == "milling" and match.unmatched:
        others = replace(table, columns=match.unmatched)
        for column in _headed(others, TEETH):
            values[TEETH], columns[TEETH] = _teeth(column), column
        if not description.taking_part("cut.engagement") and (found := direction_column(others)):
            values[DIRECTION], columns[DIRECTION] = read_directions(found, {**description.given, **values}), found
    if description.uses("bar") and match.unmatched:
        for column in _headed(replace(table, columns=match.unmatched), MATERIAL):
            values[MATERIAL], columns[MATERIAL] = _materials(column), column
    for feed in feed_columns(table) if description.operation == "milling" else ():
        if feed.column is columns.get("cut.feed") and "revolution" in feed.per:
            raise InputError(
                f"{feed.column.where()}: in milling cut.feed is per tooth, and this is per revolution. Divide it by "
                'the teeth, and call it "feed per tooth (mm)".'
            )
    match = Match(values, columns, tuple(column for column in match.unmatched if column not in columns.values()))
    _refuse_misspelt(match, description)
    return match


def name_unused(match: Match, description: Description) -> None:
    if not match.unmatched:
        return
    *others, last = headers = [f'"{column.header}"' for column in match.unmatched]
    subject = f"the columns {listed(headers)} name" if others else f"the column {last} names"
    description.warn(
        f"{match.unmatched[0].source}: {subject} no parameter that can differ from row to row, so the model does not "
        f'use {"them" if others else "it"}. If it should, give the parameter: columns = {{ {last} = "PATH" }}.'
    )


def check_range(column: Column, parameter: Parameter, values: np.ndarray) -> None:
    """Refuse the first row whose value, in dataset units, the parameter cannot take."""
    if not (allowed := parameter.allows(values)).all():
        index = int(np.argmin(allowed))
        raise InputError(f"{column.where(index)}: {out_of_range(parameter, column.strings()[index])}")


def _refuse_misspelt(match: Match, description: Description) -> None:
    unset = description.parameters.keys() - {*match.values, *map(ALTERNATIVES.get, match.values)}
    for column in filter(lambda column: column.is_numeric, match.unmatched):
        unit = column.unit if is_unit(column.unit or "") else None
        alike = [path for path in sorted(unset) if not unit or converts(unit, description.parameters[path].unit)]
        if near := nearest_parameter(column, alike):
            raise InputError(
                f'{column.where()}: this is no parameter. Did you mean "{near}"? Mend the heading, or give it that '
                f'or an unrelated name: columns = {{ "{column.header}" = "{near}" }}.'
            )


def _headed(table: Table, path: str) -> list[Column]:
    return list(find_columns(replace(table, has_header=True), [path], _HEADINGS).values())


def direction_column(table: Table) -> Column | None:
    """One that never says up or down is about something else, such as the axis of the feed."""
    worded = tuple(column for column in table.columns if column.text and {*_words(column)} & {*DIRECTIONS})
    return next(iter(_headed(replace(table, columns=worded), DIRECTION)), None)


def _teeth(column: Column) -> np.ndarray:
    teeth = column.to(None)
    if (wrong := (teeth != np.round(teeth)) | (teeth < 1) | (teeth > MAX_TEETH)).any():
        index = int(np.argmax(wrong))
        raise InputError(
            f"{column.where(index)}: {column.written()[index]} is no number of teeth. "
            f"Give a whole number from 1 to {MAX_TEETH}."
        )
    if len(np.unique(teeth)) > MAX_CUTTERS:
        raise InputError(f"{column.where()}: there are more than {MAX_CUTTERS} numbers of teeth. Split the table.")
    return teeth


def _materials(column: Column) -> np.ndarray:
    numbers = []
    for index, cell in enumerate(column.written()):
        with prefixed(column.where(index)):
            numbers.append(as_numbers(MATERIAL, " ".join(cell[:40].lower().split())))
    return np.array(numbers, float)


def _words(column: Column) -> list[str]:
    keys = (name_key(cell).removesuffix("milling").removesuffix("cut") for cell in column.written())
    return [_SYNONYMS.get(key, key) for key in keys]


def read_directions(column: Column, settings: Mapping[str, Any]) -> np.ndarray:
    """Each row's place in `DIRECTIONS`. A row that the `settings` make a slot needs none, as all are alike there."""
    immersion = settings.get("cut.radial_depth", np.nan) / settings.get("cutter.diameter", np.nan)
    slots = np.broadcast_to(immersion > 1 - 1e-9, column.values.shape)
    numbers = []
    for index, word in enumerate(_words(column)):
        word = "symmetric" if word in _IN_A_SLOT and slots[index] else word
        if word not in DIRECTIONS:
            raise InputError(
                f'{column.where(index)}: "{column.written()[index][:20]}" is no milling direction. Write up (or '
                "conventional), down (or climb) or symmetric. Only a cut as wide as the cutter needs none."
            )
        numbers.append(DIRECTIONS.index(word))
    return np.array(numbers, float)
