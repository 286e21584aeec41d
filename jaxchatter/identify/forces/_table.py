"""A table of force tests: each row's feed and cut, from columns or settings, and an account of how each was read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.identify.forces._laws import Direction, EdgePath, milling_path, turning_path
from jaxchatter.readers import Column, Table
from jaxchatter.readers.tables._force_columns import Feed, feed_columns, force_columns
from jaxchatter.readers.tables._match import EVERYDAY, find_columns
from jaxchatter.readers.units._units import converts
from jaxchatter.study.file._choices import DIRECTIONS
from jaxchatter.study.file._columns import direction_column, read_directions

_SETTINGS = {
    "cut.depth": ("m", "--depth"),
    "cut.width": ("m", "--width"),
    "cut.approach_angle": ("degree", "--approach-angle"),
    "cut.radial_depth": ("m", "--radial-depth"),
    "cutter.diameter": ("m", "--diameter"),
    "cutter.teeth": ("1", "--teeth"),
    "spindle.speed": ("rpm", "--speed"),
}
_NAMES = {path: EVERYDAY.get(path, path) for path in (*_SETTINGS, "wear.length")} | {
    "condition": "case, setup",
    "cutting_speed": "vc, surface speed",
    "cut.approach_angle": "entering angle, cutting edge angle, kappa, κ, κr",
    "cutter.diameter": "diameter, tool diameter, dc",
    "cutter.teeth": f"{EVERYDAY['cutter.teeth']}, number of flutes, z",
}
_ROLES = {"x": "force in x, along the feed", "y": "force in y, across the feed", "z": "axial force", "force": "force"}
_ROLES |= {"normal": "normal force (thrust), along the chip's thickness"}
_IF_TURNING = ' (in turning, rename Fx and Fy with --column as "tangential force" and "normal force")'


class ForceTests:
    """`forces` and `columns` are by role and by path. `notes` are what the user should be warned of."""

    def __init__(self, table: Table, settings: Mapping[str, float]) -> None:
        self.table, self.settings = table, settings
        self.forces, self.feeds = force_columns(table, "cutter.teeth" in settings), feed_columns(table)
        self.is_milling = "x" in self.forces and len(self.forces) > 1
        taken = [*self.forces.values(), *(feed.column for feed in self.feeds)]
        others = replace(table, columns=tuple(c for c in table.columns if c not in taken), has_header=True)
        unused = ("cut.width", "cut.approach_angle") if self.is_milling else ("cut.radial_depth",)
        self.columns = find_columns(others, [path for path in _NAMES if path not in unused], _NAMES)
        self.notes: list[str] = []
        self._read: dict[Column, str] = {}
        if "cutter.teeth" in settings and not self.is_milling and len(self.forces) > 1:
            self.notes.append(
                'teeth are given, but these are the forces of turning. In milling name them "Fx" and "Fy"'
            )

    def _has(self, *paths: str) -> bool:
        return any(path in self.columns or path in self.settings for path in paths)

    def _setting(self, path: str, purpose: str = "") -> np.ndarray:
        """For each row, from its column or else from the settings."""
        (unit, option), column = _SETTINGS[path], self.columns.get(path)
        if not self._has(path):
            raise InputError(
                f"{self.table.source}: {path} is missing{purpose}. Add a column of that name with its unit, or give "
                f"{option} (`settings` in Python)."
            )
        if column is not None:
            self._read[column] = path
            return _positive(column, unit)
        if not 0 < self.settings[path] < np.inf:
            raise InputError(f"{path}: the value must be positive. Mend it.")
        return np.full(len(self.table.rows), float(self.settings[path]))

    def _per_edge(self, feed: Feed, per: str | None) -> tuple[np.ndarray, str]:
        """The feed for each pass of an edge, in m, and how it was found."""
        column, is_rate = feed.column, "minute" in feed.per
        if not is_rate and not self.is_milling:
            return _positive(column, "m"), "feed per tooth" if feed.per == {"tooth"} else "feed per revolution"
        teeth = self._setting("cutter.teeth", _IF_TURNING) if self.is_milling else 1
        if is_rate:
            turns = self._setting("spindle.speed", f', which the feed rate "{column.header}" needs') / 60
            divisor = "the speed and the teeth" if self.is_milling else "the speed"
            return _positive(column, "m/s") / turns / teeth, f"feed rate, over {divisor}"
        values, remedy = _positive(column, "m"), "--feed-per tooth or --feed-per revolution (`feed_per` in Python)"
        if per is None and len(feed.per) > 1:
            raise InputError(f"{column.where()}: this says both per tooth and per revolution. Give {remedy}.")
        if per is None and not feed.per and np.max(teeth) > 1 and feed is self.feeds[0]:
            self.notes.append(
                f'"{column.header}" is taken as the feed per tooth. If it is per revolution, the coefficients are '
                f"{np.max(teeth):g} times as large. Say which in the heading, or with {remedy}"
            )
        if (per or max(feed.per, default="tooth")) == "tooth":
            return values, "feed per tooth"
        return values / teeth, "feed per revolution, over the teeth"

    def feed(self, per: str | None) -> np.ndarray:
        """Per tooth in milling, and per revolution in turning. A second column of feeds must agree with the first."""
        if not self.feeds:
            raise InputError(
                f"{self.table.source}: cut.feed is missing. Add a column of that name with its unit (see --column)."
            )
        first, *others = self.feeds
        if not (first.column.unit or first.column.text):
            name, unit = first.column.header, "mm/tooth" if self.is_milling else "mm/rev"
            raise InputError(
                f'{first.column.where()}: no unit is given for this feed. Write yours in the heading, as in "{name} '
                f'({unit})", or give --unit "{name}={unit}" (`units` in a study or in Python).'
            )
        feed, self._read[first.column] = self._per_edge(first, per)
        for other in others:
            if len(other.per) == 1 and other.column.unit and ("minute" not in other.per or self._has("spindle.speed")):
                self._read[other.column] = "a check on the feed"
                if not np.allclose(self._per_edge(other, None)[0], feed, rtol=0.05, atol=0):
                    self.notes.append(
                        f'"{other.column.header}" does not agree with "{first.column.header}", which is used. Check '
                        "them, the speed and the teeth"
                    )
        return feed

    def path(self, direction: Direction | None) -> EdgePath | None:
        """None for one force that gives only a stiffness."""
        if self.is_milling:
            return self._milling_path(direction)
        if len(self.forces) == 1 and not ("tangential" in self.forces and self._has("cut.width", "cut.depth")):
            return None
        sine = (
            np.sin(np.radians(self._setting("cut.approach_angle"))) if self._has("cut.approach_angle") else np.ones(1)
        )
        if sine.min() < 1e-3:
            raise InputError(f"{self.table.source}: the approach angle must be between 0° and 180°. Mend it.")
        by_depth = self._has("cut.depth") and not self._has("cut.width")
        return turning_path(self._setting("cut.depth") / sine if by_depth else self._setting("cut.width"), sine)

    def _milling_path(self, direction: Direction | None) -> EdgePath:
        paths = ("cutter.teeth", "cut.depth", "cut.radial_depth", "cutter.diameter")
        teeth, depth, radial, diameter = (self._setting(path) for path in paths)
        if (radial > diameter * (1 + 1e-9)).any():
            raise InputError(f"{self.table.source}: the radial depth is more than the cutter's diameter. Check both.")
        directions: list[Any] = [direction or "up"] * len(teeth)
        if (column := direction_column(self.table)) is not None:
            numbers = read_directions(column, {"cut.radial_depth": radial, "cutter.diameter": diameter})
            directions, self._read[column] = [DIRECTIONS[int(number)] for number in numbers], "cut.direction"
        elif direction is None and (radial < diameter * (1 - 1e-9)).any():
            raise InputError(
                f"{self.table.source}: the cut is no slot, so give its --direction: up, down or symmetric."
            )
        return milling_path(teeth, depth, radial / diameter, directions)

    def name_forces(self, mapping: np.ndarray) -> list[str]:
        """The names of the columns that `mapping` makes the model's forces."""
        columns = [list(self.forces.values())[index] for index in np.abs(mapping).argmax(1)]
        for role, column, sign in zip(self.forces, columns, mapping.sum(1), strict=True):
            meaning = _ROLES.get(role, f"{role} force") if len(columns) > 1 or role != "normal" else "force"
            self._read[column] = f"{meaning}, reversed" if sign < 0 else meaning
        return [column.name for column in columns]

    def conditions(self) -> list[Column]:
        """The columns that tell conditions apart, where they vary. A stiffness is that of one size of cut."""
        modelled = _SETTINGS.keys() - {"spindle.speed"} if len(self.forces) > 1 else ()
        return [column for path, column in self.columns.items() if path not in modelled]

    def accounted(self) -> list[Column]:
        """Those that are used, and those that cannot matter to a mean force: durations, and other forces."""
        idle = [c for c in self.table.columns if c.unit and (converts(c.unit, "s") or converts(c.unit, "N"))]
        return [*self._read, *self.columns.values(), *(feed.column for feed in self.feeds), *idle]

    def account(self) -> dict[str, str]:
        """How each column was understood, by its heading."""
        read = dict.fromkeys(self.conditions(), "a test condition") | self._read
        return {column.header: read.get(column, "not in the model") for column in self.table.columns}


def _positive(column: Column, unit: str) -> np.ndarray:
    values = column.to(unit)
    if not (values > 0).all():
        raise InputError(f"{column.where(int(np.argmin(values > 0)))}: the value must be positive. Mend it.")
    return values
