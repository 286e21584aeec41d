"""A study file once it is parsed, and the questions that checks and methods ask of it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxchatter._errors import ChatterWarning, InputError, did_you_mean
from jaxchatter.study._parameter import Parameter, dataset_name, quantity_text
from jaxchatter.study._table import Table
from jaxchatter.study._values import Setup


@dataclass(frozen=True)
class Dimension:
    """One dimension of the grid: the parameters and choices that change along it, and a table's other columns."""

    name: str
    values: Mapping[str, np.ndarray]
    labels: tuple[tuple[str, np.ndarray, dict[str, str]], ...] = ()  # name, values, attributes

    @property
    def size(self) -> int:
        return len(next(iter(self.values.values())))


@dataclass(frozen=True)
class Description:
    """`tables` has every table of the operation by prefix, and `written` those in the file.

    `given` holds the values in the tables. `free` parameters may take values that the file does not show: a caller
    supplies them, or takes derivatives with respect to them. `said` holds the warnings that have been given, which a
    study that is derived from this one does not repeat.
    """

    operation: str
    folder: Path
    tables: Mapping[str, Table]
    written: frozenset[str]
    parameters: Mapping[str, Parameter]
    given: Mapping[str, float]
    dimensions: tuple[Dimension, ...] = ()
    limit: str | None = None
    limit_range: tuple[float, float] | None = None
    free: frozenset[str] = frozenset()
    quiet: bool = False
    said: set[str] = field(default_factory=set, compare=False)

    @property
    def solve(self) -> Any:
        return self.tables["solve"]

    @cached_property
    def swept(self) -> dict[str, np.ndarray]:
        return {path: values for dimension in self.dimensions for path, values in dimension.values.items()}

    @cached_property
    def constants(self) -> dict[str, float]:
        """What a point holds besides the swept values. A fixed parameter at its default is left out."""
        defaults = {path: each.default for path, each in self.parameters.items() if each.default is not None}
        fixed = {path: value for path, value in self.given.items() if value != defaults.get(path)}
        values = defaults | dict(self.given)
        fixed |= {path: values[path] for path in sorted(self.free) if path in values}
        return {path: value for path, value in fixed.items() if path not in self.swept}

    @cached_property
    def setup(self) -> Setup:
        shaping = {prefix: table for prefix, table in self.tables.items() if table.shapes_kernel}
        options = tuple(option for prefix, table in shaping.items() for option in table.options(prefix).items())
        used = tuple(prefix for prefix in shaping if self.uses(prefix))
        return Setup(self.operation, used, options, tuple(self.parameters.items()), self.limit, self.solve.precision)

    def with_teeth(self, count: int) -> "Description":
        """With this many teeth, which are all alike."""
        cutter = self.tables["cutter"].model_copy(update={"teeth": count})
        return replace(self, tables={**self.tables, "cutter": cutter})

    def parameter(self, path: str, key: str) -> Parameter:
        """The parameter that the study's `key` names."""
        if path in self.parameters:
            return self.parameters[path]
        if any(path in table.options(prefix) for prefix, table in self.tables.items()):
            raise InputError(f"{key}: {path} is not a real parameter, so it cannot vary. Make a study for each value.")
        by_name = {dataset_name(known): known for known in self.parameters}
        raise InputError(
            f'{key}: "{path}" is not a parameter. {did_you_mean(by_name.get(path, path), self.parameters)}'
        )

    def has(self, path: str) -> bool:
        """Whether the parameter takes part: set to other than its default, swept, free or solved for."""
        return path in self.constants or path in self.swept or path in self.free or path == self.limit

    @cached_property
    def in_use(self) -> list[str]:
        """Every key that a method must take account of: the parameters that the study `has`, and what it chooses."""
        chosen = [path for prefix, table in self.tables.items() if table.shapes_kernel for path in table.chosen(prefix)]
        return list(dict.fromkeys([*filter(self.has, self.parameters), *self.swept, *chosen]))

    @property
    def has_damping(self) -> bool:
        """Whether there is process damping, from its coefficient or from a worn land."""
        return self.has("force.process_damping") or self.has("wear.indentation")

    def taking_part(self, prefix: str) -> list[str]:
        """The parameters at this path or under it that the study `has`."""
        return [path for path in self.parameters if f"{path}.".startswith(f"{prefix}.") and self.has(path)]

    def has_value(self, path: str) -> bool:
        """Whether the parameter has a value at each point, which one that is only solved for has not."""
        supplied = path in self.free and path not in self.solve.sensitivity
        return supplied or path in self.given or path in self.swept or self.parameters[path].default is not None

    def uses(self, prefix: str) -> bool:
        """Whether the file has this table, or varies one of its parameters elsewhere."""
        inside = f"{prefix}."
        written = any(f"{each}.".startswith(inside) for each in self.written)
        return written or bool(self.taking_part(prefix))

    def names(self, key: str) -> list[str]:
        """The prefixes of the named tables, such as "modes.feed", in the file's order."""
        return [prefix for prefix in self.tables if prefix.startswith(f"{key}.")]

    def values(self, path: str) -> np.ndarray:
        """Every value that the file gives the parameter, with the ends of `limit_range`. It may be empty."""
        fixed = self.given.get(path, self.parameters[path].default)
        values = self.swept.get(path, np.array([] if fixed is None else [fixed]))
        return np.append(values, self.limit_range) if path == self.limit and self.limit_range else values

    def span(self, path: str) -> tuple[float, float]:
        """The least and the greatest of `values`, or the parameter's bounds where there are none."""
        values, parameter = self.values(path), self.parameters[path]
        return (float(values.min()), float(values.max())) if values.size else (parameter.low, parameter.high)

    def require(self, path: str, needed_by: str) -> None:
        if not self.has(path):
            table, _, name = path.rpartition(".")
            parameter = self.parameters[path]
            example = "..." if parameter.unit == "1" else f'"... {parameter.unit}"'
            raise InputError(
                f"{path}: missing. {needed_by} needs the {parameter.long_name}: "
                f"add {name} = {example} to [{table}], or sweep it."
            )

    def require_cut(self, needed_by: str) -> None:
        """Refuse an output of one cut where the parameter that is solved for has no value."""
        if self.limit is not None and not self.has_value(self.limit):
            raise InputError(f"{self.limit}: missing. {needed_by} is for one value of it: give one, or sweep it.")

    def require_one(self, first: str, second: str) -> None:
        if not self.has(first) and not self.has(second):
            raise InputError(f"{first}: missing. Give either {first} or {second}.")
        if self.has(first):
            self.refuse(second, f"{first} is given too, and only one of them may be.")

    def require_less(self, small: str, large: str) -> None:
        """Refuse a study in which no point has `small` under `large`. Single points that fail are flagged instead."""
        fixed = self.has(small) and self.has(large) and not self.free & {small, large}
        if fixed and self.span(small)[0] >= self.span(large)[1]:
            value = quantity_text(self.parameters[small], self.span(small)[0])
            raise InputError(f"{small}: {value} is not less than {large}. Check both values and their units.")

    def refuse(self, path: str, reason: str) -> None:
        if path in self.parameters and self.has(path):
            raise InputError(f"{path}: cannot be used here. {reason} Remove it.")

    def warn(self, message: str) -> None:
        if not self.quiet and message not in self.said:
            self.said.add(message)
            warnings.warn(message, ChatterWarning, stacklevel=2)

    def check(self) -> None:
        for prefix, table in self.tables.items():
            table.check(self, prefix)
