"""Measurement files and tables, to arrays with units."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxchatter.readers._column import Column
    from jaxchatter.readers._measurement import read_measurement, read_record
    from jaxchatter.readers._record import Record
    from jaxchatter.readers._table import Table, read_table

__all__ = ["Column", "Record", "Table", "read_measurement", "read_record", "read_table"]

_HOMES = {
    "Column": "_column",
    "Record": "_record",
    "Table": "_table",
    "read_measurement": "_measurement",
    "read_record": "_measurement",
    "read_table": "_table",
}


def __getattr__(name: str) -> Any:
    # Reading a study needs only `_text` and `_units`, and a mistake in one should not wait for NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
