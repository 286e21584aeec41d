"""From [variables] and [derived] to parameters and formulas."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from jaxchatter import readers
from jaxchatter._errors import InputError, prefixed
from jaxchatter.readers.units._units import dataset_unit, split_quantity
from jaxchatter.study.file._description import Description, formula_line, in_order
from jaxchatter.study.file._formula import Formula, parse_formula, split
from jaxchatter.study.file._parameter import Parameter, parse_value, signed

MAX_ENTRIES, MAX_TOTAL_LENGTH = 256, 10_000
_PREFIX = "variables."


def with_formulas(description: Description, document: Mapping[str, Any]) -> Description:
    """The description with its variables among the parameters, and with the formulas of [derived]."""
    for key in ("variables", "derived"):
        if sum(1 for _ in flattened(document.get(key, {}))) > MAX_ENTRIES:
            raise InputError(f"{key}: there are more than {MAX_ENTRIES} lines. Put many values in a table of [cases].")
    parameters, given = dict(description.parameters), dict(description.given)
    for name, value in document.get("variables", {}).items():
        with prefixed(path := _PREFIX + name):
            parameters[path] = _variable(path, _written_unit(value))
            given[path] = parse_value(parameters[path], value)
    texts: dict[str, str] = {}
    written = dict(flattened(document))
    for path, text in flattened(document.get("derived", {})):
        if path in texts or isinstance(text, bool) or not isinstance(text, str | int | float):
            raise InputError(f'derived."{path}": give it one formula, in quotes, such as "4 * bar.diameter".')
        if not path.startswith(_PREFIX):
            description.parameter(path, f'derived."{path}"')
        if isinstance(written.get(path), str | int | float):  # a list needs a value in each place
            description.warn(f"{path} follows from its formula in [derived], so its own value is not used.")
        given.pop(path, None)
        texts[path] = str(text)
    for key, path, unit in _varied(description, document, texts):
        if path.startswith(_PREFIX) and path not in parameters and path not in texts:
            with prefixed(key):
                parameters[path] = _variable(path, _written_unit(unit))

    words = {}
    for path, text in texts.items():
        with prefixed(formula_line(path, text)):
            words[path] = split(text, parameters)
    if sum(map(len, texts.values())) > MAX_TOTAL_LENGTH:
        raise InputError(f"derived: the formulas have more than {MAX_TOTAL_LENGTH:,} characters in all. Use fewer.")
    formulas: dict[str, Formula] = {}
    units = replace(description, parameters=parameters).units
    for path in in_order(words):
        with prefixed(formula_line(path, texts[path])):
            formulas[path], units[path] = parse_formula(texts[path], units, units.get(path))
            if path not in parameters:
                parameters[path] = _variable(path, units[path])
    return replace(description, parameters=parameters, given=given, formulas=formulas)


def _written_unit(quantity: object) -> str:
    return split_quantity(quantity.strip()[:200], "1")[1] if isinstance(quantity, str) else ""


def _variable(path: str, unit: str) -> Parameter:
    name = path.removeprefix(_PREFIX)
    if not re.fullmatch(r"\w{1,60}", name):
        raise InputError("the name is part of formulas. Use up to 60 letters, digits and _ only.")
    return signed(dataset_unit(unit), name.replace("_", " "))


def flattened(table: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted path as nested tables."""
    for key, value in table.items() if isinstance(table, Mapping) else ():
        nested = isinstance(value, Mapping) and prefix.count(".") < 8
        yield from flattened(value, f"{prefix}{key}.") if nested else [(prefix + key, value)]


def _varied(description: Description, document: Mapping[str, Any], texts: Mapping[str, str]) -> Iterator[tuple]:
    """A variable may be left out of its table. These are the keys that vary one, its path, and a value of it."""
    for table in ("sweep", "uncertainty"):
        entries = dict(flattened(document.get(table)))
        for key, value in sorted(entries.items(), key=lambda entry: not entry[0].endswith(".unit")):
            path, _, field = key.rpartition(".") if key.count(".") > 1 else (key, "", "values")
            if field in ("unit", "values", "start", "mean", "median", "low"):
                first = value[0] if isinstance(value, list) and value else value
                yield f'{table}."{path}"', path, f"1 {first}" if field == "unit" else first
    solve = description.solve
    if solve.limit is not None:
        yield "solve.limit_range", solve.limit, (solve.limit_range or [None])[-1]
    cases: Any = description.tables["cases"]
    if cases.file is not None and any(_PREFIX in text for text in texts.values()):
        with prefixed("cases"):
            columns = readers.read_table(description.folder / cases.file, **cases.reading).columns
        for column in columns:
            yield column.where(), re.sub("^variables_", _PREFIX, column.name), f"1 {column.unit or ''}"
