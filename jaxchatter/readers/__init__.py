"""Measurement files and tables, to arrays with units."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use as _on_first_use

if TYPE_CHECKING:
    from jaxchatter.readers._measurement import read_measurement, read_record
    from jaxchatter.readers._record import Record
    from jaxchatter.readers.tables._column import Column
    from jaxchatter.readers.tables._table import Table, read_table

__all__ = ["Column", "Record", "Table", "read_measurement", "read_record", "read_table"]

__getattr__ = _on_first_use(__name__)
