"""LabVIEW measurement files.

lvm_read is not used here because it unpickles a cache beside the file, and returns a truncated one as if it were whole.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.readers._record import Kind, Record, declared_count
from jaxchatter.readers.functions._channels import directions
from jaxchatter.readers.tables._headers import plain_unit, split_header
from jaxchatter.readers.units._units import is_unit

_KINDS: dict[str, tuple[Kind, str]] = {"time": ("time", "s"), "frequency": ("spectrum", "Hz")}
_OTHER: tuple[Kind, None] = ("other", None)
_TIMING = ("X0", "Delta_X", "X_Unit_Label")
_OPENING = re.compile(r'LabVIEW Measurement.*?Writer_Version"?([\t,;])', re.IGNORECASE | re.DOTALL)


@dataclass
class _Segment:
    """Its header's rows by their first cell, then its column names and numbered rows."""

    header: dict[str, list[str]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)

    def setting(self, key: str, column: int) -> str:
        cells = self.header.get(key.lower(), [])
        return cells[column] if column < len(cells) else ""


def is_lvm(text: str) -> bool:
    """Whether the file opens as LabVIEW's do, perhaps below a title."""
    return _OPENING.search(text[:2000]) is not None


def _segments(text: str, separator: str) -> list[_Segment]:
    segments, special = [_Segment()], False
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip().strip('"') for cell in line.split(separator)]
        key = cells[0].lower()
        if key in ("***start_special***", "***end_special***"):
            special = "start" in key
        elif special or not any(cells):
            continue
        elif key == "x_value":
            segments[-1].names = cells
        elif segments[-1].names and key not in ("channels", "notes", "test_name", "test_series", "test_number"):
            segments[-1].rows.append((number, cells))
        else:
            if segments[-1].names:
                segments.append(_Segment())
            segments[-1].header[key] = cells
    return segments


def _number(cell: str, source: str, line: int | str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise InputError(f'{source}, row {line}: "{cell[:40]}" is not a number. Export the file again.') from None


def _column(segment: _Segment, index: int, source: str) -> np.ndarray:
    """A channel may end before the others, but a gap in it would shift every later sample."""
    cells = [(line, row[index] if index < len(row) else "") for line, row in segment.rows]
    while cells and not cells[-1][1]:
        cells.pop()
    return np.array([_number(cell, source, line) for line, cell in cells])


def read_lvm(text: str, source: str) -> list[Record]:
    """One record for each channel that holds samples. Segments that follow on in time are joined."""
    segments = _segments(text, _OPENING.findall(text[:2000])[0])
    if not all(segment.rows for segment in segments):
        raise InputError(f"{source}: the file is truncated: a header has no samples after it. Export it again.")
    x_columns = segments[0].setting("X_Columns", 1).lower()
    each_counted = segments[0].setting("Multi_Headings", 1).lower() == "yes"  # else only the first write is counted
    last = segments[-1].rows
    if not text.endswith("\n") and len(last) > 1 and len(last[-1][1]) < len(last[-2][1]):
        raise InputError(f"{source}, row {last[-1][0]}: the file is truncated within this row. Export it again.")
    channels: dict[tuple[str, int], list[Record]] = {}
    for segment in segments:
        for index, name in enumerate(segment.names):
            if name.lower() in ("x_value", "comment", ""):
                continue
            where = f'{source}, record "{name}"'
            own_axis = index - 1 if x_columns == "multi" else 0
            column = own_axis if x_columns == "multi" and not segment.setting("Samples", index) else index
            column = column or 1
            values, notes = _column(segment, index, source), []
            declared = int(_number(segment.setting("Samples", column) or str(len(values)), source, "Samples"))
            if each_counted or (len(values) < declared and not text.endswith("\n")):
                declared_count(where, declared, len(values))
            elif len(values) < declared:
                notes.append(f"its header counts {declared} samples and it holds {len(values)}: it may be truncated")
            if not len(values):
                continue
            axis = _column(segment, own_axis, source)[: len(values)]
            # A shared column of times is the first channel's, and holds for no channel that is timed otherwise.
            apart = x_columns != "multi" and any(
                segment.setting(key, column) not in ("", segment.setting(key, 1)) for key in _TIMING
            )
            if apart or len(axis) < len(values):
                first, step = (_number(segment.setting(key, column), source, key) for key in _TIMING[:2])
                axis = first + step * np.arange(len(values))
                if re.fullmatch(r"0[.,]0000\d\d", segment.setting("Delta_X", column)):
                    notes.append(f"its time step of {step:g} may have been rounded: give --sample-rate if so")
            kind, axis_units = _KINDS.get(segment.setting("X_Dimension", column).lower() or "time", _OTHER)
            axis_units = (
                plain_unit(segment.setting("X_Unit_Label", column) or segment.setting("X_Unit_Label", 1)) or axis_units
            )
            units = plain_unit(segment.setting("Y_Unit_Label", column))
            if not units and is_unit(split_header(name)[1] or ""):  # "Force (N)"
                name, units = split_header(name)
            side = directions(name, is_signal=True)[0]
            record = Record(source, name, kind, values, units, axis, axis_units, tuple(notes), response=side)
            channels.setdefault((name, index), []).append(record)
    return [record for parts in channels.values() for record in _joined(parts)]


def _joined(parts: list[Record]) -> list[Record]:
    axis = np.concatenate([np.asarray(part.axis) for part in parts])
    steps = np.diff(axis)
    if (
        len(parts) == 1
        or len({(part.units, part.axis_units) for part in parts}) > 1
        or steps.min() <= 0
        or steps.max() > 1.5 * steps.min()
    ):
        return parts
    return [replace(parts[0], values=np.concatenate([part.values for part in parts]), axis=axis)]
