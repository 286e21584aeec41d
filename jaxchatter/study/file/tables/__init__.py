"""The tables of a study file. Every `StudyTable` with a `key` of its own in this folder is one."""

import importlib
import pkgutil
from functools import cache

from jaxchatter.study.file._table import StudyTable


@cache
def tables_of(operation: str) -> dict[str, type[StudyTable]]:
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    classes = [value for module in modules for value in vars(module).values() if isinstance(value, type)]
    tables = [table for table in classes if issubclass(table, StudyTable) and "key" in vars(table)]
    return {table.key: table for table in tables if operation in table.operations}
