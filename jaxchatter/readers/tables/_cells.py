"""Delimited text and workbooks, as rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxchatter._errors import InputError
from jaxchatter.readers.units._numbers import number

MAX_CELLS = 2_000_000
_MAX_UNPACKED = 100_000_000
_SPACED = re.compile(r'"([^"]*)"|(\S+(?:\s[(\[][^)\]]*[)\]])?)')  # a bracketed unit stays with its name
_FACTOR = re.compile(r" [x×] 1\S* (?=[(\[])")  # in a heading, as in "Real x 1e-6 (m/N)"
_DECORATION = re.compile(r"[-=:_*\s]*|```\w*")

Cell = str | float


class Row(NamedTuple):
    """`number` is the line or the sheet's row, from 1. Empty cells at the end are left off."""

    number: int
    cells: list[Cell]


def _row(line: int, cells: list[Cell]) -> Iterator[Row]:
    while cells and cells[-1] == "":
        cells.pop()
    if not all(isinstance(cell, str) and _DECORATION.fullmatch(cell) for cell in cells):
        yield Row(line, cells)


def _is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


def find_separator(lines: list[str]) -> str:
    """Judged on the last lines with digits, below any header. A space stands for any run of blanks."""
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return hint[1]
    data = [line for line in lines if re.search(r"\d", line) and not line.startswith("# ")][-20:]
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in data]
    for separator in "\t;|":
        holding = [line for line in bare if separator in line.strip("\t")]
        if holding and (2 * len(holding) > len(bare) or separator in bare[-1].strip("\t")):
            numbers = Counter(
                mark
                for mark in (separator, ",")
                for line in holding
                for cell in line.split(mark)
                if _is_number(cell.strip())
            )
            if 2 * numbers[separator] >= numbers[","]:  # not merely a sign within a remark
                return separator
    if not any("," in line for line in bare[-3:]):
        return " " if any(sum(map(_is_number, line.split())) and len(line.split()) > 1 for line in bare[-3:]) else ";"
    words = [line.split() for line in bare[-3:]]
    if all(len(row) > 1 and all((_is_number(w) and w[-1] != ",") or w.isalpha() for w in row) for row in words) and all(
        sum(map(_is_number, row)) > 1 for row in words
    ):
        return " "
    heading = [line for line in lines if line.strip() and not _is_number(line.strip())]
    single = heading and "," not in heading[-1] and all(_is_number(line) for line in bare[-3:])
    return ";" if single else ","  # one column with decimal commas


def split_rows(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    """The rows that hold anything."""
    if separator == " ":
        for line, text in enumerate(lines, 1):
            wide = re.split(r"\s{2,}", text.strip())
            is_heading = len(wide) > 1 and not any(_is_number(word) for word in _FACTOR.sub("", text).split())
            yield from _row(line, [*wide] if is_heading else [a or b for a, b in _SPACED.findall(text)])
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                separator in cell.partition("\n")[2] and len(cells) < 2 + cell.count(separator) for cell in cells
            ):
                raise csv.Error
            yield from _row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {line}: a quotation mark is never closed, or a cell is huge. Mend it."
        ) from None


def _workbook_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    # 2 % is stored as 0.02, whatever the column's heading says.
    return f"{value * 100:.15g} %" if re.search(r'(?<!["\\])%', cell.number_format) else float(value)


def workbook_sheets(data: bytes, source: str) -> dict[str, list[Row]]:
    """The visible sheets of an .xlsx file. A formula gives the value that was saved with it."""
    import openpyxl

    too_large = InputError(
        f"{source}: the workbook is past the limit of {MAX_CELLS:,} cells or 100 MB. Save it as CSV."
    )
    sheets: dict[str, list[Row]] = {}
    count = 0
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MAX_UNPACKED:
            raise too_large
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # some writers declare them wrongly
                rows = sheets[sheet.title] = []
                for line, cells in enumerate(sheet.iter_rows(), 1):
                    if (count := count + max(1, len(cells))) > MAX_CELLS:
                        raise too_large
                    rows.extend(_row(line, [_workbook_cell(cell) for cell in cells]))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError(
            f"{source}: this is truncated, damaged or no .xlsx workbook. Save it again as .xlsx."
        ) from error
    return sheets
