"""A tap test or a load test, and what a study's tool would give in it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxchatter._errors import ChatterWarning, InputError
from jaxchatter.identify._stiffness import LOAD_COLUMNS, fit_stiffness
from jaxchatter.modal._door import Lines, Quality, thinned
from jaxchatter.physics.beam import static_compliance
from jaxchatter.physics.structure import Structure
from jaxchatter.readers import Column, Table
from jaxchatter.readers._door import find_columns
from jaxchatter.study._door import (
    Description,
    Setup,
    Values,
    bar_conditions,
    beam_of,
    is_of_tool,
    moves_tool,
    receptances,
    structure,
    table_angles,
)

Point = Mapping[str, Any]

_ALIASES = LOAD_COLUMNS | {
    "location": f"{LOAD_COLUMNS['location']}, overhang length, stickout, free length, l",
    "stiffness": "static stiffness, tip stiffness, k",
    "compliance": "static compliance, flexibility",
    "bar.diameter": "diameter, d",
}
_ABOVE_LAST_MODE = 1.5  # past this multiple of its frequency, modes that the study leaves out take over


def _of_tool(setup: Setup, keep: Callable[[str], bool] = is_of_tool) -> Setup:
    return replace(setup, tables=tuple(filter(keep, setup.tables)))


def _sound(values: Values, result: Any) -> Any:
    """NaN where the tool is impossible."""
    holds = jnp.array([True, *bar_conditions(values).values()]).all()
    return jax.tree.map(lambda x: jnp.where(holds, x, np.nan), result)


@partial(jax.jit, static_argnums=0)
def _structure(setup: Setup, point: Point) -> Structure:
    values = Values(_of_tool(setup), point)
    return _sound(values, Structure.of(structure(values)))


@partial(jax.jit, static_argnums=0)
def _compliances(setup: Setup, point: Point, settings: Point) -> jax.Array:
    def one(setting: Point) -> jax.Array:
        values = Values(_of_tool(setup, lambda table: table.startswith("modes.")), {**point, **setting})
        listed = Structure.of(structure(values)).response(0.0)[0, 0] if values.setup.tables else 0.0
        values = Values(setup, values)
        return listed + static_compliance(beam_of(values))

    return jax.vmap(one)(settings) if settings else one({})[None]


@dataclass(frozen=True, eq=False)
class Tap:
    """The receptance at the tip, along the unit vector `along`. The `lines` are those that are fitted.

    What a study does not say is fitted beside it, so that it biases nothing. `extra` is a sensor's delay, in radians
    at the peak, and the power of ω by which the decay of the bar's higher modes grows. The flexibility of modes above
    the band, and the mass of those below it, are projected out.
    """

    name: ClassVar[str] = "receptance"
    spreads: ClassVar[tuple[float, ...]] = (0.2, 1.0)  # of `extra`

    setup: Setup
    quality: Quality
    along: np.ndarray
    lines: Lines

    @classmethod
    def of(cls, description: Description, quality: Quality, axes: str) -> "Tap":
        """It is along the first mode that is fitted, or else as the file says."""
        angle = np.pi / 2 * (description.operation == "milling" and axes == "yy")
        fitted = [name for name in description.names("modes") if set(description.taking_part(name)) & description.free]
        if fitted:
            angle = float(table_angles(Values(description.setup, description.constants), fitted[0])[0][0])
        used = ~quality.spikes
        measured, noise = quality.receptance[used], quality.noise[used]
        weight = 1 / np.hypot(noise, 0.02 * np.abs(measured[np.abs(measured) > 3 * noise]).max(initial=1e-15))
        lines = Lines(quality.frequency[used], measured, weight / np.linalg.norm(weight * measured), quality.window)
        return cls(description.setup, quality, np.array([np.cos(angle), np.sin(angle)]), thinned(lines))

    def __len__(self) -> int:
        return len(self.quality.frequency)

    def predicted(self, point: Point, frequency: np.ndarray, power: float = 0.0) -> np.ndarray:
        """As it would be measured, with any window."""
        found = jax.tree.map(np.array, _structure(self.setup, point))
        if "bar" in self.setup.tables and "absorber" not in self.setup.tables:
            of_bar = slice(self.setup.bar_modes.kept * (1 + (self.setup.operation == "milling")))
            found.decay[of_bar] *= (found.omega[of_bar] / found.omega[0]) ** power
        return receptances(found, frequency - 0.5j * self.lines.window / np.pi) @ self.along @ self.along

    def rough(self, point: Point) -> np.ndarray:
        """Logarithms of magnitudes, which draw a peak to its place from afar."""
        frequency, measured, weight = (each[:: len(each) // 600 + 1] for each in self.lines[:3])
        floor = 0.02 * np.abs(self.lines.receptance * self.lines.weight).max() / weight
        sizes = [np.hypot(np.abs(each), floor) for each in (self.predicted(point, frequency), measured)]
        return np.log(sizes[0] / sizes[1]) * np.sqrt(np.gradient(np.log(frequency)) * weight / weight.max())

    def near(self, point: Point) -> "Tap":
        """Without the lines far above the tool's last mode."""
        top = _ABOVE_LAST_MODE * float(_structure(self.setup, point).omega.max()) / (2 * np.pi)
        kept = slice(max(np.searchsorted(self.lines.frequency, top), 16))
        frequency, receptance, weight = (each[kept] for each in self.lines[:3])
        return replace(self, lines=Lines(frequency, receptance, weight, self.lines.window))

    def residuals(self, point: Point, extra: np.ndarray) -> np.ndarray:
        """The real parts, and then the imaginary ones."""
        frequency, measured, weight = self.lines[:3]
        lag = np.exp(1j * extra[0] * frequency / frequency[np.argmax(np.abs(measured) * weight)])
        error = (self.predicted(point, frequency, extra[1]) - measured * lag) * weight
        outside = np.linalg.qr(np.column_stack([weight, weight / frequency**2]))[0]
        return np.concatenate([error.real - outside @ (error.real @ outside), error.imag])

    def error(self, point: Point) -> float:
        """Of the study as it stands, over the whole band."""
        frequency, measured, weight = self.lines[:3]
        difference = self.predicted(point, frequency) - measured
        return float(np.linalg.norm(difference * weight) / np.linalg.norm(measured * weight))


@dataclass(frozen=True, eq=False)
class Load:
    """The `stiffness` in N/m at each of the `settings`. `doubt` is its 95 % half-width as a share, if known."""

    name: ClassVar[str] = "stiffness"
    spreads: ClassVar[tuple[float, ...]] = ()

    setup: Setup
    settings: Mapping[str, np.ndarray]
    stiffness: np.ndarray
    doubt: float
    rows: int

    def __len__(self) -> int:
        return self.rows

    def predicted(self, point: Point, settings: Point) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / np.asarray(_compliances(self.setup, point, settings))

    def rough(self, point: Point) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log(self.predicted(point, dict(self.settings)) / self.stiffness)

    def near(self, point: Point) -> "Load":
        return self

    def residuals(self, point: Point, extra: np.ndarray) -> np.ndarray:
        return self.rough(point)

    def error(self, point: Point) -> float:
        return float(np.sqrt(np.mean(np.expm1(self.rough(point)) ** 2)))


def _columns(table: Table, description: Description) -> dict[str, Column]:
    paths = [path for path in description.parameters if moves_tool(description, path) and path != "bar.length"]
    found = find_columns(table, [*paths, *_ALIASES.keys() - {"condition"}], _ALIASES)
    return {"bar.length" if name == "location" else name: column for name, column in found.items()}


def read_load(table: Table, description: Description) -> Load | None:
    """None for another kind of table. A load along the bar bends it as one at the tip of a bar that short would."""
    found = _columns(table, description) if table.has_header else {}
    columns = {path: column for path, column in found.items() if path in description.parameters}
    index, doubt = np.arange(len(table.rows)), np.inf
    if found.keys() >= {"force", "displacement"}:
        with warnings.catch_warnings(action="ignore", category=ChatterWarning):
            fits = fit_stiffness(table, by=[column.header for column in columns.values()] or ["none"])
        fits = [each for each in fits if each.model.startswith("linear")]
        stiffness, _, high = np.array([each.parameters["stiffness"][:3] for each in fits], float).T
        index, doubt = np.searchsorted(table.rows, [each.rows[0] for each in fits]), np.abs(high / stiffness - 1).max()
        stiffness, source = stiffness * np.sign(stiffness.sum()), found["force"]  # the gauge may face either way
    elif "stiffness" in found or "compliance" in found:
        source = found.get("stiffness") or found["compliance"]
        with np.errstate(divide="ignore"):
            stiffness = source.to("N/m") if "stiffness" in found else 1 / source.to("m/N")
    else:
        return None
    for row in index[~((stiffness > 0) & (stiffness < np.inf))]:
        raise InputError(f"{source.where(row)}: the stiffness here is not positive. Check the readings' signs.")
    settings = {path: column.to(description.parameters[path].unit) for path, column in columns.items()}
    for path, values in settings.items():
        for row in np.flatnonzero(~description.parameters[path].allows(values)):
            name = description.parameters[path].long_name
            raise InputError(
                f"{columns[path].where(int(row))}: this is no possible {name}. Mend the row, or delete it."
            )
    for column in table.columns:
        if column not in found.values() and len(set(column.strings())) > 1:
            description.warn(f"{column.where()} varies and is not used. If it is a parameter, head it with its path.")
    settings = {path: each[index] for path, each in settings.items()}
    return Load(description.setup, settings, stiffness, float(doubt), len(table.rows))
