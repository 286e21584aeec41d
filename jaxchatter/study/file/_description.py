"""A study file once it is parsed, and the questions that checks and methods ask of it."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

from jaxchatter._errors import ChatterWarning, InputError, did_you_mean
from jaxchatter.study.file._choices import CHOICES, MATERIAL, TEETH
from jaxchatter.study.file._formula import Formula
from jaxchatter.study.file._parameter import Parameter, dataset_name, quantity_text
from jaxchatter.study.file._table import StudyTable
from jaxchatter.study.model._values import BarModes, Setup, derive

# What only formulas read, so that no method need know of it.
_INPUTS = ("variables.", "spindle.cutting_speed", "spindle.variation_speed", "spindle.variation_period")
_MOST_POINTS, _RANGE_STEPS = 2**15, 64  # of the grid and along `limit_range`, from which a formula's span is judged


@dataclass(frozen=True)
class Dimension:
    """One dimension of the grid: the parameters and choices that change along it, and a table's other columns."""

    name: str
    values: Mapping[str, np.ndarray]
    labels: tuple[tuple[str, np.ndarray, dict[str, str]], ...] = ()  # name, values, attributes
    auto: str = ""  # the scale of a range with num = "auto", whose values are placed only when the grid is run

    @property
    def size(self) -> int:
        return len(next(iter(self.values.values())))


@dataclass(frozen=True)
class Description:
    """`tables` has every table of the operation by prefix, and `written` those in the file.

    `given` holds the values in the tables. `free` parameters may take values that the file does not show: a caller
    supplies them, or takes derivatives with respect to them. `warned` holds the warnings that have been given, which a
    study that is made from this one does not repeat. `formulas` are those of [derived]. A plan sets `bar_modes` where
    the file does not.
    """

    operation: str
    folder: Path
    tables: Mapping[str, StudyTable]
    written: frozenset[str]
    parameters: Mapping[str, Parameter]
    given: Mapping[str, float]
    dimensions: tuple[Dimension, ...] = ()
    limit: str | None = None
    limit_range: tuple[float, float] | None = None
    free: frozenset[str] = frozenset()
    quiet: bool = False
    warned: set[str] = field(default_factory=set, compare=False)
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    bar_modes: BarModes = BarModes()  # noqa: RUF009
    most_teeth: int = 0

    @property
    def solve(self) -> Any:
        return self.tables["solve"]

    @cached_property
    def swept(self) -> dict[str, np.ndarray]:
        return {path: values for dimension in self.dimensions for path, values in dimension.values.items()}

    @cached_property
    def derived(self) -> dict[str, Formula]:
        """The `formulas` and the tables' own, each after those that it uses."""
        own = [table.formulas(self, prefix) for prefix, table in self.tables.items()]
        found = {path: formula for formulas in (*own, self.formulas) for path, formula in formulas.items()}
        return {path: found[path] for path in in_order({path: formula.paths for path, formula in found.items()})}

    @cached_property
    def _sources(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for path, formula in self.derived.items():
            found[path] = {source for used in formula.paths for source in found.get(used, [used])}
        return found

    def sources(self, path: str) -> set[str]:
        """The parameters and choices from which this one follows in the end. One with no formula is its own."""
        return self._sources.get(path, {path})

    def fed_by(self, path: str | None) -> list[str]:
        """The derived parameters that change with this one. No shortcut in it holds if there are any."""
        return [derived for derived, sources in self._sources.items() if path in sources]

    def may_vary(self, path: str) -> bool:
        """Whether the parameter may take values that the file does not show."""
        return bool(self.free & self.sources(path))

    def rank(self, path: str) -> int:
        """2 for a parameter that varies or is in [derived], 1 for one that is only given, and otherwise 0."""
        supplied = path in self.free and path not in self.solve.sensitivity
        return 2 if supplied or path in (*self.swept, *self.formulas, self.limit) else int(path in self.given)

    def line_of(self, path: str) -> str:
        """What a message calls a derived parameter."""
        text = self.derived[path].text
        return formula_line(path, text) if path in self.formulas else f"{path} = {text}"

    @property
    def choices(self) -> list[str]:
        """The settings that are no real numbers, and may be swept all the same."""
        return list(CHOICES) if self.operation == "milling" else [MATERIAL]

    @property
    def units(self) -> dict[str, str]:
        """Of all that a formula may use."""
        teeth = {TEETH: "1"} if self.operation == "milling" else {}
        return {path: parameter.unit for path, parameter in self.parameters.items()} | teeth

    def at(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The given values, those of the `point`, and all that follows from them, in NumPy."""
        with np.errstate(all="ignore"):
            return derive(self.setup, {**self.given, **point}, np)

    def grid_of(self, path: str) -> dict[str, Any]:
        """`at`, over the dimensions and the range of the limit that the parameter follows. A large grid is thinned."""
        sources = self.sources(path)
        axes = [{key: x for key, x in dimension.values.items() if key in sources} for dimension in self.dimensions]
        if self.limit in sources and self.limit_range:
            along = np.append(np.linspace(*self.limit_range, _RANGE_STEPS + 1), self.values(self.limit))
            axes = [*({key: x for key, x in axis.items() if key != self.limit} for axis in axes), {self.limit: along}]
        axes, room = sorted(filter(None, axes), key=lambda axis: max(map(len, axis.values()))), _MOST_POINTS
        point: dict[str, np.ndarray] = {}
        for number, axis in enumerate(axes):
            most = max(int(room ** (1 / (len(axes) - number))), 2)
            spread = [np.argsort(x)[np.linspace(0, len(x) - 1, min(most, len(x))).astype(int)] for x in axis.values()]
            index = np.unique(spread)
            point |= {key: x[index].reshape(-1, *[1] * number) for key, x in axis.items()}
            room //= len(index)
        return self.at(point)

    def reached(self, path: str) -> np.ndarray:
        """The values of a derived parameter, in its bounds or not."""
        return np.ravel(self.grid_of(path).get(path, []))

    @cached_property
    def constants(self) -> dict[str, float]:
        """What a point holds besides the swept values. A fixed parameter at its default is left out."""
        defaults = {
            path: parameter.default for path, parameter in self.parameters.items() if parameter.default is not None
        }
        fixed = {path: value for path, value in self.given.items() if value != defaults.get(path)}
        values = defaults | dict(self.given)
        fixed |= {path: values[path] for path in sorted(self.free) if path in values}
        return {path: value for path, value in fixed.items() if path not in self.swept and path not in self.derived}

    @cached_property
    def setup(self) -> Setup:
        shaping = {prefix: table for prefix, table in self.tables.items() if table.shapes_kernel}
        options = tuple(option for prefix, table in shaping.items() for option in table.options(prefix).items())
        used = tuple(prefix for prefix in shaping if self.uses(prefix))
        parameters, derived = tuple(self.parameters.items()), tuple(self.derived.items())
        precision, coupled = self.solve.precision, tuple(self.fed_by(self.limit))
        modes = BarModes(count) if (count := dict(options)["bar.modes"]) else self.bar_modes
        return Setup(
            self.operation, used, options, parameters, self.limit, precision, derived, coupled, modes, self.most_teeth
        )

    def with_teeth(self, count: int) -> "Description":
        """With this many teeth, which are all alike."""
        cutter = self.tables["cutter"].model_copy(update={"teeth": count})
        return replace(self, tables={**self.tables, "cutter": cutter})

    def parameter(self, path: str, key: str) -> Parameter:
        """The parameter that the study's `key` names, which must be free to take any value."""
        if path in self.formulas:
            raise InputError(
                f"{key}: {path} follows from its formula in [derived]. Use a parameter of that formula, or remove it."
            )
        if path in self.parameters:
            return self.parameters[path]
        if any(path in table.options(prefix) for prefix, table in self.tables.items()):
            remedy = "List its values in [sweep]" if path in self.choices else "Make a study for each value"
            raise InputError(f"{key}: {path} is not a real parameter, so it cannot vary. {remedy}.")
        by_name = {dataset_name(known): known for known in (*self.parameters, *self.choices)}
        raise InputError(
            f'{key}: "{path}" is not a parameter. {did_you_mean(by_name.get(path, path), by_name.values())}'
        )

    def has(self, path: str) -> bool:
        """Whether the parameter takes part: set to other than its default, swept, free, derived or solved for."""
        return any(path in paths for paths in (self.constants, self.swept, self.free, self.derived, [self.limit]))

    @cached_property
    def in_use(self) -> list[str]:
        """Every key that a method must take account of: the parameters that the study `has`, and what it chooses."""
        chosen = [path for prefix, table in self.tables.items() if table.shapes_kernel for path in table.chosen(prefix)]
        paths = dict.fromkeys([*filter(self.has, self.parameters), *self.swept, *chosen])
        return [path for path in paths if not path.startswith(_INPUTS)]

    @property
    def has_damping(self) -> bool:
        """Whether there is process damping, from its coefficient or from a worn land."""
        return self.has("force.process_damping") or self.has("wear.indentation")

    def taking_part(self, prefix: str) -> list[str]:
        """The parameters at this path or under it that the study `has`."""
        return [path for path in self.parameters if f"{path}.".startswith(f"{prefix}.") and self.has(path)]

    def has_value(self, path: str) -> bool:
        """Whether the parameter has a value at each point, which one that is only solved for has not."""
        if path in self.derived:
            return all(map(self.has_value, self.sources(path) & self.parameters.keys()))
        supplied = path in self.free and path not in self.solve.sensitivity
        return supplied or path in self.given or path in self.swept or self.parameters[path].default is not None

    def uses(self, prefix: str) -> bool:
        """Whether the file has this table, or varies one of its parameters elsewhere."""
        inside = f"{prefix}."
        written = any(f"{table}.".startswith(inside) for table in self.written)
        return written or bool(self.taking_part(prefix))

    def names(self, key: str) -> list[str]:
        """The prefixes of the named tables, such as "modes.feed", in the file's order."""
        return [prefix for prefix in self.tables if prefix.startswith(f"{key}.")]

    def values(self, path: str) -> np.ndarray:
        """Every value that the file gives the parameter, with the ends of `limit_range`. It may be empty."""
        if path in self.derived:
            return (found := self.reached(path))[self.parameters[path].allows(found)]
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
        fixed = self.has(small) and self.has(large) and not (self.may_vary(small) or self.may_vary(large))
        if fixed and self.span(small)[0] >= self.span(large)[1]:
            value = quantity_text(self.parameters[small], self.span(small)[0])
            raise InputError(f"{small}: {value} is not less than {large}. Check both values and their units.")

    def refuse(self, path: str, reason: str) -> None:
        if path in self.parameters and self.has(path):
            raise InputError(f"{path}: cannot be used here. {reason} Remove it.")

    def warn(self, message: str) -> None:
        if not self.quiet and message not in self.warned:
            self.warned.add(message)
            warnings.warn(message, ChatterWarning, stacklevel=2)

    def check(self) -> None:
        for prefix, table in sorted(self.tables.items(), key=lambda entry: entry[0] != "derived"):
            table.check(self, prefix)


def formula_line(path: str, text: str) -> str:
    text = " ".join(text[:200].split())
    return f'derived."{path}" = "{text if len(text) <= 80 else text[:77] + "…"}"'


def in_order(uses: Mapping[str, Collection[str]]) -> list[str]:
    """Each path after those that it uses."""
    try:
        return [path for path in TopologicalSorter(uses).static_order() if path in uses]
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f'derived."{circle[0]}": the formulas go in a circle, as {" needs ".join(circle[:8])}'
            f"{'…' if len(circle) > 8 else ''}. Give one of them a value in place of its formula."
        ) from None
