"""The recommended cuts as a table in the units of the shop: for the terminal, the report and a spreadsheet."""

import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxchatter._files import atomic_output, check_output
from jaxchatter.plots._display import display
from jaxchatter.readers.units._units import conversion_factor
from jaxchatter.sweep._formats import spreadsheet_text

if TYPE_CHECKING:
    from jaxchatter.analysis import Pocket

_DIGITS, _FILE_DIGITS = 4, 7
_ROUNDING = 1e-12
# A pocket's field, with its heading and its units: of the field, metric, and inch.
_QUANTITIES = {
    "cutting_speed": ("Cutting speed", "m/s", "m/min", "sfm"),
    "feed": ("Feed", "m", "mm", "in"),
    "feed_rate": ("Feed rate", "m/s", "mm/min", "in/min"),
    "load": ("", "m", "mm", "in"),
    "radial_depth": ("Radial depth", "m", "mm", "in"),
    "removal_rate": ("Removal rate", "m^3/s", "cm³/min", "in³/min"),
    "power": ("Power", "W", "kW", "hp"),
    "torque": ("Torque", "N*m", "N·m", "lbf·ft"),
    "surface_location_error": ("Surface error", "m", "µm", "in"),
    "deflection": ("Deflection", "m", "µm", "in"),
    "limit": ("Chatter limit", "m", "mm", "in"),
}
_ROUNDED_DOWN = ("load", "limit", "feed_rate")
_WORDS = {"surface_location_error": "surface error"}
_ASCII = str.maketrans({"³": "^3", "²": "^2", "·": "*", "µ": "u", "°": "deg"})


class TextColumn(NamedTuple):
    title: str
    unit: str
    cells: list[str]


def _number(value: float | None, digits: int, in_file: bool, down: bool = False) -> str:
    if value is None or math.isnan(value):
        return "" if in_file else "-"
    if math.isinf(value):
        return "inf" if in_file else "no limit"
    places = max(digits - 1 - math.floor(math.log10(abs(value) or 1) + _ROUNDING), 0)
    if down:
        value = math.floor(value * (1 + _ROUNDING) * 10**places) / 10**places
    text = f"{value:{'' if in_file else ','}.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def _speeds(pocket: "Pocket", in_file: bool) -> list[str]:
    """The speed, which is a whole number, and the pocket's ends, which are rounded inwards."""
    return [f"{rpm:{'' if in_file else ','}}" for rpm in (round(pocket.speed), math.ceil(pocket.low), int(pocket.high))]


def _settings(pockets: Sequence["Pocket"], inch: bool, in_file: bool) -> Iterator[TextColumn]:
    """What else is chosen, with what follows from that, and the labels that a table of cases has beside it."""
    for name, first in pockets[0].lobes.coords.items():
        if first.dims or first.attrs.get("parameter") == "cut.radial_depth":
            continue
        values = np.array([pocket.lobes[name].values for pocket in pockets])
        if values.dtype.kind in "OUST":
            texts = [spreadsheet_text(str(value)) if in_file else " ".join(str(value).split()) for value in values]
            yield TextColumn(display(name, first.attrs, []).title, "", texts)
        else:
            shown = display(name, first.attrs, values, inch)
            digits = _FILE_DIGITS if in_file else _DIGITS
            yield TextColumn(
                shown.title, shown.unit, [_number(value * shown.factor, digits, in_file) for value in values]
            )


def cut_columns(pockets: Sequence["Pocket"], inch: bool, in_file: bool = False) -> list[TextColumn]:
    """Without those that the study says nothing of. The load and the feed rate are rounded down, to stay safe."""
    speeds, lows, highs = ([_speeds(pocket, in_file)[place] for pocket in pockets] for place in range(3))
    columns = [TextColumn("Rank" if in_file else "", "", [str(rank + 1) for rank in range(len(pockets))])]
    columns.append(TextColumn("Speed", "rpm", speeds))
    if not pockets:
        return columns
    load = pockets[0].lobes.attrs["parameter"].rpartition(".")[2].capitalize()
    for name, (title, own, *units) in _QUANTITIES.items():
        values: list[Any] = [getattr(pocket, name) for pocket in pockets]
        if name == "limit":
            words = [_WORDS.get(pocket.limited_by, pocket.limited_by).replace("_", " ") for pocket in pockets]
            columns.append(TextColumn("Limited by", "", words))
        if all(value is None for value in values) or (name == "feed" and not in_file):
            continue
        factor, digits = conversion_factor(own, units[inch]), _FILE_DIGITS if in_file else _DIGITS - (units[0] == "µm")
        cells = [_number(value and value * factor, digits, in_file, name in _ROUNDED_DOWN) for value in values]
        if name == "limit" and not in_file:
            cells = [f"over {cell}" if cut.at_model_edge else cell for cut, cell in zip(pockets, cells, strict=True)]
        columns.append(TextColumn(title or load, units[inch], cells))
    columns += [TextColumn("Stable from", "rpm", lows), TextColumn("Stable to", "rpm", highs)]
    return [*columns, *_settings(pockets, inch, in_file)]


def cut_notes(pockets: Sequence["Pocket"]) -> list[str]:
    """What the table needs said below it, or in its place."""
    if not pockets:
        return ["No cut is known to be stable and within the bounds at these speeds."]
    edge = 'Where the limit is "over" a value, the cut is stable up to that, which is the end of the model.'
    alone = "The stable range is of chatter alone, at the study's own frequencies. Program the speed as it is given."
    return [*pockets[0].allowances, *[edge] * any(pocket.at_model_edge for pocket in pockets), alone]


def write_speeds(pockets: Sequence["Pocket"], path: str | Path, *, inch: bool = False, force: bool = False) -> None:
    """Write the cuts of `best_speeds` as CSV, in the units of the shop, which the headings give."""
    check_output(Path(path), force, ".csv")
    columns = cut_columns(pockets, inch, in_file=True)
    headings = [f"{title} ({unit.translate(_ASCII)})" if unit else title for title, unit, _ in columns]
    with atomic_output(Path(path), force) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        rows = zip(*(column.cells for column in columns), strict=True)
        csv.writer(file).writerows([map(spreadsheet_text, headings), *rows])
