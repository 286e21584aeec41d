"""What a point's function is given: static choices, and the parameters' values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from jaxchatter.study._parameter import Parameter

RANGE_START, RANGE_END = "solve.limit_range.0", "solve.limit_range.1"


@dataclass(frozen=True)
class Setup:
    """All that shapes the compiled code. It holds no parameter's value, so a changed number compiles nothing."""

    operation: str
    tables: tuple[str, ...]
    options: tuple[tuple[str, Any], ...]
    parameters: tuple[tuple[str, Parameter], ...]
    limit: str | None
    precision: str

    @cached_property
    def parameter(self) -> dict[str, Parameter]:
        return dict(self.parameters)

    def option(self, path: str) -> Any:
        return dict(self.options)[path]

    def names(self, key: str) -> list[str]:
        """The prefixes of the named tables, such as "modes.feed", in the file's order."""
        return [prefix for prefix in self.tables if prefix.startswith(f"{key}.")]


class Values(dict[str, Any]):
    """One point, by path, in dataset units.

    A parameter left at its default can be looked up but is not `in` the point, so its terms need not be compiled.
    """

    def __init__(self, setup: Setup, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.setup = setup

    def __missing__(self, path: str) -> float:
        default = self.setup.parameter[path].default
        if default is None:
            raise KeyError(path)
        return default

    def replace(self, changes: Mapping[str, Any]) -> "Values":
        return Values(self.setup, {**self, **changes})
