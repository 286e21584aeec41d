"""A tap test or a load test, and what a study's tool would give in it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxchatter._errors import ChatterWarning, InputError
from jaxchatter.identify.forces._stiffness import LOAD_COLUMNS, fit_stiffness
from jaxchatter.physics.beam import static_compliance
from jaxchatter.physics.structure import Structure, pole_receptances
from jaxchatter.readers import Column, Table
from jaxchatter.readers.tables._match import find_columns
from jaxchatter.signals.taps._quality import Quality
from jaxchatter.signals.taps._resonances import Lines
from jaxchatter.signals.taps._search import thinned
from jaxchatter.study.file._columns import check_range
from jaxchatter.study.file._description import Description
from jaxchatter.study.model._bar import bar_conditions, beam_of
from jaxchatter.study.model._structure import structure, table_angles
from jaxchatter.study.model._tool import is_of_tool, moves_tool
from jaxchatter.study.model._values import Setup, Values
from jaxchatter.sweep._compile import Bound, Use
from jaxchatter.sweep._executor import map_rows

Points = Mapping[str, Any]  # for each path, one value for all or an array of them

_DELAY, _POWER = "sensor's delay", "power of the damping"
_BATCH = 32

_ALIASES = LOAD_COLUMNS | {
    "location": f"{LOAD_COLUMNS['location']}, overhang length, stickout, free length, l",
    "stiffness": "static stiffness, tip stiffness, k",
    "compliance": "static compliance, flexibility",
    "bar.diameter": "diameter, d",
}
_ABOVE_LAST_MODE = 1.5  # past this multiple of its frequency, modes that the study leaves out take over


def _of_tool(setup: Setup, keep: Callable[[str], bool] = is_of_tool) -> Setup:
    return replace(setup, tables=tuple(filter(keep, setup.tables)))


def _solved(function: Callable[..., Any], setup: Setup, constants: Points, points: Points) -> Any:
    """`function(setup, constants, point)` for each of the points, along the first axis."""
    count = max(map(np.size, points.values()), default=1)
    rows = {path: np.broadcast_to(np.asarray(values, float), count) for path, values in points.items()}
    return map_rows(Bound(function, (setup,)), constants, rows, count, _BATCH, Use.FIT)


def _receptance(setup: Setup, tap: Points, point: Points) -> tuple[jax.Array, jax.Array]:
    """At the tap's complex frequencies `s`, and the highest natural frequency. It is NaN for an impossible tool."""
    values = Values(_of_tool(setup), point)
    found = Structure.of(structure(values))
    if "bar" in setup.tables and "absorber" not in setup.tables:
        of_bar = jnp.arange(found.omega.size) < setup.bar_modes.kept * (1 + (setup.operation == "milling"))
        found = found._replace(decay=found.decay * (found.omega / found.omega[0]) ** (point[_POWER] * of_bar))
    possible = jnp.array([True, *bar_conditions(values).values()]).all()
    shares = jnp.where(possible, (tap["along"] @ found.outputs) * (tap["along"] @ found.inputs), np.nan)
    return (pole_receptances(found, tap["s"]) * shares).sum(-1), found.omega.max()


def _compliances(setup: Setup, settings: Points, point: Points) -> jax.Array:
    def one(setting: Points) -> jax.Array:
        values = Values(_of_tool(setup, lambda table: table.startswith("modes.")), {**point, **setting})
        listed = Structure.of(structure(values)).response(0.0)[0, 0] if values.setup.tables else 0.0
        values = Values(setup, values)
        return listed + static_compliance(beam_of(values))

    return jax.vmap(one)(settings) if settings else one({})[None]


@dataclass(frozen=True, eq=False)
class Tap:
    """The receptance at the tip, along the unit vector `along`. The `lines` are those that are fitted.

    What a study does not say is fitted beside it, so that it biases nothing. The `extras` are a sensor's delay, in
    radians at the peak, and the power of ω by which the decay of the bar's higher modes grows. The flexibility of modes
    above the band, and the mass of those below it, are projected out. Only the first `used` lines count.
    """

    name: ClassVar[str] = "receptance"
    extras: ClassVar[Mapping[str, float]] = {_DELAY: 0.2, _POWER: 1.0}  # with their standard deviations

    setup: Setup
    quality: Quality
    along: np.ndarray
    lines: Lines
    used: int | None = None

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

    def predicted(self, points: Points, frequency: np.ndarray) -> np.ndarray:
        """(points, lines), as it would be measured, with any window."""
        return self._solved(points, frequency)[0]

    def _solved(self, points: Points, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tap = {"s": 2j * np.pi * frequency + self.lines.window, "along": self.along}
        return _solved(_receptance, self.setup, tap, dict.fromkeys(self.extras, 0.0) | dict(points))

    def rough(self, points: Points) -> np.ndarray:
        """Logarithms of magnitudes, which draw a peak to its place from afar."""
        frequency, measured, weight = self.lines[:3]
        floor = 0.02 * np.abs(measured * weight).max() / weight
        fitted, measured = (np.abs(x) ** 2 + floor**2 for x in (self.predicted(points, frequency), measured))
        return np.log(fitted / measured) / 2 * np.sqrt(np.gradient(np.log(frequency)) * weight / weight.max())

    def near(self, point: Points) -> "Tap":
        """Without the lines far above the tool's last mode."""
        top = _ABOVE_LAST_MODE * self._solved(point, self.lines.frequency)[1][0] / (2 * np.pi)
        return replace(self, used=max(int(np.searchsorted(self.lines.frequency, top)), 16))

    def residuals(self, points: Points) -> np.ndarray:
        """The real parts, and then the imaginary ones."""
        frequency, measured, weight = (x[: self.used] for x in self.lines[:3])
        lag = np.exp(1j * points[_DELAY][:, None] * frequency / frequency[np.argmax(np.abs(measured) * weight)])
        error = (self.predicted(points, self.lines.frequency)[:, : self.used] - measured * lag) * weight
        outside = np.linalg.qr(np.column_stack([weight, weight / frequency**2]))[0]
        return np.hstack([error.real - error.real @ outside @ outside.T, error.imag])

    def error(self, point: Points) -> float:
        """Of the study as it stands, over the whole band."""
        frequency, measured, weight = self.lines[:3]
        difference = self.predicted(point, frequency) - measured
        return float(np.linalg.norm(difference * weight) / np.linalg.norm(measured * weight))


@dataclass(frozen=True, eq=False)
class Load:
    """The `stiffness` in N/m at each of the `settings`. `doubt` is its 95 % half-width as a share, if known."""

    name: ClassVar[str] = "stiffness"
    extras: ClassVar[Mapping[str, float]] = {}

    setup: Setup
    settings: Mapping[str, np.ndarray]
    stiffness: np.ndarray
    doubt: float
    rows: int

    def __len__(self) -> int:
        return self.rows

    def predicted(self, points: Points, settings: Points) -> np.ndarray:
        """(points, settings)."""
        with np.errstate(divide="ignore"):
            return 1 / _solved(_compliances, self.setup, settings, points)

    def residuals(self, points: Points) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log(self.predicted(points, self.settings) / self.stiffness)

    rough = residuals

    def near(self, point: Points) -> "Load":
        return self

    def error(self, point: Points) -> float:
        return float(np.sqrt(np.mean(np.expm1(self.residuals(point)) ** 2)))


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
        fits = [fit for fit in fits if fit.model.startswith("linear")]
        stiffness, _, high = np.array([fit.parameters["stiffness"][:3] for fit in fits], float).T
        index, doubt = np.searchsorted(table.rows, [fit.rows[0] for fit in fits]), np.abs(high / stiffness - 1).max()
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
        check_range(columns[path], description.parameters[path], values)
    for column in table.columns:
        if column not in found.values() and len(set(column.strings())) > 1:
            description.warn(f"{column.where()} varies and is not used. If it is a parameter, head it with its path.")
    settings = {path: values[index] for path, values in settings.items()}
    return Load(description.setup, settings, stiffness, float(doubt), len(table.rows))
