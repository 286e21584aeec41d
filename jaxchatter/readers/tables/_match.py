"""What a table's columns mean: parameters by path or everyday name, and the result of each cut."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.readers.tables._column import Column
from jaxchatter.readers.tables._headers import name_key
from jaxchatter.readers.tables._table import Table
from jaxchatter.readers.units._units import converts

# Where a name stands twice, the first path that the caller knows takes it.
EVERYDAY = {
    "spindle.speed": "rpm, speed, spindle, spindle rpm, rotational speed, rotation speed, n, rev/min, rev/s, 1/min",
    "spindle.cutting_speed": "cutting speed, surface speed, cutting velocity, vc, sfm",
    "cut.depth": "depth, depth of cut, doc, axial depth, axial depth of cut, adoc, ap, cutting depth",
    "cut.width": "width, width of cut, chip width, woc, cutting width, b",
    "cut.radial_depth": "radial depth of cut, rdoc, ae, stepover, width, width of cut, woc, cutting width",
    "cut.feed": "feed, feed rate, feed per tooth, feed per rev, feed per revolution, chip load, f, fz, fn",
    "cut.nose_radius": "tool nose radius, corner radius",
    "cut.workpiece_diameter": "work diameter, part diameter",
    "wear.length": "wear, flank wear, tool wear, wear land, flank wear width, flank wear length, vb, fww",
    "bar.length": "overhang, overhang length, stickout",
    "cutter.teeth": "teeth, flutes, number of teeth",
    "cutter.diameter": "tool diameter",
    "cutter.helix_angle": "helix",
    "force.coefficient": "ks, specific cutting force, cutting coefficient",
    "force.tangential": "kt",
    "force.radial": "kr",
    "spindle.variation_amplitude": "rva",
    "spindle.variation_frequency": "rvf",
    "spindle.variation_period": "ssv period, variation period",
    "chatter_frequency": "frequency, freq, chatter freq, fc",
    "limit": "measured limit, stability limit, blim, alim, critical width, critical depth, limiting width, "
    "limiting depth, width limit, depth limit",
}
_RESULT_NAMES = ("result", "label", "outcome", "stability", "stable", "chatter", "unstable", "state", "status", "class")
_WORDS = {"stable": True, "nochatter": True, "chatterfree": True, "chatter": False, "unstable": False}
_YES_NO = {"yes": True, "y": True, "true": True, "no": False, "n": False, "false": False}


class Match(NamedTuple):
    """The `values` of each parameter found, in its unit; the `columns` they came from; and the other columns."""

    values: dict[str, np.ndarray]
    columns: dict[str, Column]
    unmatched: tuple[Column, ...]


def _path_of(column: Column, paths: Collection[str], aliases: Mapping[str, str]) -> str | None:
    key = name_key(column.name)
    keys = {key, name_key(column.header)} if column.header.startswith(column.name) else {key}
    if key == "speed" and "spindle.cutting_speed" in paths and converts(column.unit or "1", "m/s"):
        return "spindle.cutting_speed"
    for path in paths:
        if name_key(path) in keys:
            return path
    is_force = converts(column.unit or "1", "N")  # Fz is no feed f_z, and Fc no chatter frequency f_c
    for path, names in aliases.items():
        if is_force and path in EVERYDAY:
            continue
        if path in paths and keys & {name_key(name) for name in names.split(",")}:
            return path
    # A key of several words, such as "nose radius", needs no table's name. "Length" or "angle" would be a guess.
    tails = [(path, path.split(".", start)[-1]) for path in paths for start in (1, 2)]
    found = sorted({path for path, tail in tails if name_key(tail) == key and not tail.isalnum()})
    if len(found) > 1:
        raise InputError(
            f"{column.where()}: this may be {' or '.join(found)}. Use one of these as its heading, or set "
            f'columns = {{ "{column.header}" = "{found[0]}" }} (on the command line, --column).'
        )
    return found[0] if found else None


def find_columns(table: Table, paths: Collection[str], aliases: Mapping[str, str] = EVERYDAY) -> dict[str, Column]:
    """The column for each path that has one. `aliases` gives a path's other names, separated by commas."""
    found: dict[str, Column] = {}
    for column in table.columns:
        if (path := _path_of(column, paths, aliases)) is None:
            continue
        if path in found:
            raise InputError(
                f'{table.source}: the columns "{found[path].header}" and "{column.header}" both mean {path}. '
                "Give one another name, in the file or with `columns` (--column)."
            )
        found[path] = column
    if not found and not table.has_header:
        raise InputError(
            f"{table.source}: no row of headings names every column. Add one, or name them by position, as in "
            'columns = { 1 = "speed (rpm)", 2 = "depth (mm)" } (on the command line, --column "1=speed (rpm)").'
        )
    return found


def match_columns(
    table: Table, parameters: Mapping[str, str], allow_empty: Collection[str] = (), allow_infinite: Collection[str] = ()
) -> Match:
    """Match columns to `parameters`, a mapping of path to unit, and convert them.

    A heading may be the path (`bar.length`), the dataset's name (`bar_length`) or an everyday one (`overhang`).
    `limit` and `chatter_frequency` have everyday names too. Paths in `allow_empty` are NaN where a cell is blank, and
    those in `allow_infinite` may hold "inf"; any other cell that is no number is refused.
    """
    columns = find_columns(table, parameters)
    values = {
        path: column.to(parameters[path], path in allow_empty, path in allow_infinite)
        for path, column in columns.items()
    }
    return Match(values, columns, tuple(column for column in table.columns if column not in columns.values()))


def nearest_parameter(column: Column, paths: Iterable[str]) -> str | None:
    """The path that an unmatched column's name looks like a misspelling of, for a message."""
    names = {name_key(name): path for path in paths for name in (path, *EVERYDAY.get(path, path).split(","))}
    near = difflib.get_close_matches(name_key(column.name), names, n=1, cutoff=0.75)
    return names[near[0]] if near else None


def everyday_meaning(column: Column) -> str | None:
    """The parameter that a column would set, as far as can be said without a study."""
    return _path_of(column, EVERYDAY, EVERYDAY)


def find_labels(table: Table) -> Column | None:
    """The column that says how each cut went: by its heading, or else by its words."""
    named = [c for c in table.columns if name_key(c.name).removeprefix("is") in _RESULT_NAMES]
    worded = [c for c in table.columns if 2 * sum(name_key(cell) in _WORDS for cell in c.text.values()) > len(c.values)]
    found = [column for column in named if column in worded] or worded or named
    found = [column for column in named if name_key(column.name) == "result"] or found
    if len(found) > 1:
        raise InputError(
            f'{table.source}: "{found[0].header}" and "{found[1].header}" may both hold the results. Name one '
            '"result", in the file or with `columns` (--column).'
        )
    return found[0] if found else None


def _label_key(label: str) -> str:
    return name_key(label) or label.strip() if not label.strip().startswith("-") else label.strip()


def read_labels(column: Column, labels: Mapping[str, str] | None = None) -> np.ndarray:
    """True for each stable cut. `labels` says what other marks mean, as in {"o": "stable", "x": "chatter"}.

    Yes and no are understood under the headings "stable" and "chatter". 0 and 1 never are without `labels`.
    """
    meanings = dict(_WORDS)
    if (heading := name_key(column.name).removeprefix("is")) in _WORDS:
        meanings |= {word: answer == _WORDS[heading] for word, answer in _YES_NO.items()}
    for mark, meaning in (labels or {}).items():
        if name_key(meaning) not in _WORDS:
            raise InputError(f'{column.source}: `labels` says that "{mark}" is "{meaning}". Say "stable" or "chatter".')
        meanings[_label_key(str(mark))] = _WORDS[name_key(meaning)]
    cells = column.strings()
    for index, cell in enumerate(cells):
        if _label_key(cell) in meanings:
            continue
        if not cell:
            raise InputError(
                f'{column.where(index)}: the cell is empty. Write "stable" or "chatter", or delete the row.'
            )
        unknown = sorted({other[:20] for other in cells if other and _label_key(other) not in meanings})[:4]
        example = ", ".join(f'"{mark}" = "…"' for mark in unknown)
        raise InputError(
            f'{column.where(index)}: "{cell[:20]}" may mean stable or chatter. Write those words, or say which is '
            f'which: labels = {{ {example} }}, with "stable" or "chatter" for each.'
        )
    return np.array([meanings[_label_key(cell)] for cell in cells])
