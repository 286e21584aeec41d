"""The FRFs and signals in a table, found by its columns' names and by notes such as Test.Lab's and DynoWare's."""

import re
from dataclasses import replace

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.readers._column import Column
from jaxchatter.readers._headers import name_key, split_header
from jaxchatter.readers._record import Kind, Record, declared_count
from jaxchatter.readers._table import Table
from jaxchatter.readers._units import conversion_factor, converts, parse_quantity

_FREQUENCY = {"f", "freq", "frq", "frequency", "frequencies", "frequenz", "fréquence", "hz", "omega", "w", "ω"}
_TIME = {"t", "time", "times", "zeit", "temps"}
_PARTS = {
    "real": {"re", "real", "realpart", "realteil"},
    "imaginary": {"im", "imag", "imaginary", "imagpart", "imaginärteil"},
    "magnitude": {"mag", "magnitude", "amp", "ampl", "amplitude", "abs", "modulus", "betrag"},
    "phase": {"phase", "pha", "ph", "angle", "arg"},
}
_RATES = ("samplingrate", "samplerate", "samplefrequency", "samplingfrequency", "fs")


def _words(column: Column) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower())


def _part(column: Column) -> str | None:
    return next((part for part, names in _PARTS.items() if names & set(_words(column))), None)


def _notes(table: Table) -> dict[str, str]:
    """Each "key, value" or "key: value" above the table. A unit in the key moves to the value."""
    notes = {}
    for row in table.notes:
        cells = row if len(row) > 1 else re.split(r"[:=]", row[0], maxsplit=1)
        if len(cells) > 1:
            name, unit = split_header(cells[0].strip("#% :="))
            notes[name_key(name)] = f"{cells[1].strip()} {unit or ''}".strip()
    return notes


def _axis(table: Table) -> tuple[Column, bool] | None:
    """The column of times or frequencies, and whether it is times."""
    for column in table.columns:
        words = _words(column)
        named = {*words[:1], *words[-1:]} if len(words) <= 2 and "chatter" not in words else set()
        first = column is table.columns[0] and column.unit is not None and name_key(column.unit) != "rpm"
        if column.is_numeric and not np.iscomplexobj(column.values) and "chan" not in words:
            if named & _TIME or (first and converts(str(column.unit), "s")):
                if not column.unit or converts(column.unit, "s"):
                    return column, True
            elif (named & _FREQUENCY or (first and column.unit in ("Hz", "kHz"))) and converts(
                column.unit or "Hz", "Hz"
            ):
                return column, False
    return None


def _with_test_lab_names(table: Table, notes: dict[str, str]) -> Table:
    """Test.Lab writes no headings, but its notes say what the columns are."""
    quantity = name_key(notes.get("xaxisquantity", ""))
    if table.has_header or quantity not in ("frequency", "time") or table.columns[0].name != "column 1":
        return table
    parts = (
        ["real", "imaginary"]
        if name_key(notes.get("valuetype", "")) == "complex"
        else [notes.get("functionclass", "signal")]
    )
    names = [quantity, *parts]
    if len(table.columns) != len(names):
        return table
    return replace(table, columns=tuple(replace(c, name=name) for c, name in zip(table.columns, names, strict=True)))


def _complex_values(column: Column) -> np.ndarray | None:
    """From complex arrays, and from cells such as 1e-7+2e-8i."""
    if np.iscomplexobj(column.values):
        return column.values
    if 2 * sum(cell.rstrip(")").endswith(("i", "j")) for cell in column.text.values()) <= len(column.values):
        return None
    values = []
    for index, cell in enumerate(column.strings()):
        try:
            values.append(complex(cell.replace(" ", "").replace("i", "j").replace(",", ".").replace("+-", "-")))
        except ValueError:
            raise InputError(f'{column.where(index)}: "{cell[:40]}" is not a complex number. Mend it.') from None
    return np.array(values)


def _pair(first: Column, second: Column) -> tuple[np.ndarray, str | None]:
    if _part(first) == "real":
        unit = first.unit or second.unit
        differ = second.unit not in (None, unit)
        return first.to(None) + 1j * second.to(unit if differ else None), unit
    magnitude = first.to(None)
    if (first.unit or "").lower().startswith("db") or magnitude.min() < 0:
        raise InputError(f"{first.where()}: decibels leave the reference open. Export a linear magnitude.")
    return magnitude * np.exp(1j * np.radians(second.to("degree"))), first.unit


def _functions_of_frequency(columns: list[Column], stated: str) -> list[tuple[str, Kind, np.ndarray, str | None]]:
    found: list[tuple[str, Kind, np.ndarray, str | None]] = []
    by_part = {part: [column for column in columns if _part(column) == part] for part in _PARTS}
    pairs = list(zip(by_part["real"], by_part["imaginary"], strict=False))
    pairs = pairs or list(zip(by_part["magnitude"], by_part["phase"], strict=False))
    for first, second in pairs:
        name = re.sub(r"(?i)(?<![a-z])(real|re|magnitude|mag|amplitude)(?![a-z])", "", first.name).strip(" _-.")
        found.append((name or "FRF", "frf" if stated in ("", "frf") else "spectrum", *_pair(first, second)))
    for column in columns:
        key = name_key(column.name)
        if (values := _complex_values(column)) is not None:
            found.append((column.name, "spectrum" if re.search("spec|psd|fft", key) else "frf", values, column.unit))
        elif column.is_numeric and not (pairs and _part(column)):
            found.append((column.name, "coherence" if "coh" in key else "spectrum", column.to(None), column.unit))
    return found


def _sample_rate(notes: dict[str, str]) -> float | None:
    """In Hz, which is what a bare sample rate is in."""
    for key, value in notes.items():
        if key in _RATES or key.endswith(_RATES[:-1]):
            for text in (value, f"{value} Hz"):
                try:
                    return parse_quantity(text, "Hz") or None
                except InputError:
                    continue
    return None


def table_records(table: Table, sampled: bool) -> list[Record]:
    """No records if the table is one of cuts or settings. `sampled` says that its rows are samples in time."""
    notes = _notes(table)
    table = _with_test_lab_names(table, notes)
    axis, is_time = _axis(table) or (None, True)
    rate = _sample_rate(notes)
    if axis is None and not sampled and rate is None:
        return []
    columns = [column for column in table.columns if column is not axis]
    if is_time:
        found: list[tuple[str, Kind, np.ndarray, str | None]] = [
            (c.name, "time", c.to(None), c.unit) for c in columns if c.is_numeric and not np.iscomplexobj(c.values)
        ]
    else:
        found = _functions_of_frequency(columns, name_key(notes.get("functionclass", "")))
    # Test.Lab and DynoWare say how many rows they write. DynoWare counts them for each cycle.
    declared = notes.get("numberoflines", notes.get("samplesperchannel", ""))
    if declared.isdecimal() and len(table.rows) < int(declared[:15]):
        declared_count(table.source, int(declared[:15]), len(table.rows))
    if axis is None:
        points, axis_units = (np.arange(len(table.rows)) / rate, "s") if rate else (None, None)
    else:
        points, axis_units = axis.to(None), axis.unit or notes.get("xaxisunit")
        if is_time and rate and not axis_units and len(points) > 1:
            steps = (points[-1] - points[0]) / (len(points) - 1) * rate
            axis_units = next((u for u in ("s", "ms") if abs(steps * conversion_factor(u, "s") - 1) < 0.01), None)
    stated = notes.get("yaxisunit") or notes.get("unit") or notes.get("units")
    remarks = ("response and force are at different points, so its modal stiffnesses are no driving point's",)
    return [
        Record(
            table.source,
            name,
            kind,
            values,
            unit or (stated if kind != "coherence" else None),
            points,
            axis_units,
            remarks if kind == "frf" and notes.get("drivingpoint") == "0" else (),
        )
        for name, kind, values, unit in found
    ]
