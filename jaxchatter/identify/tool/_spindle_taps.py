"""[fit.taps]: tap tests of tools in one spindle, and what each would give on a flange with some modes."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxchatter._errors import InputError, prefixed
from jaxchatter.identify._draft import Draft
from jaxchatter.identify.tool._read import as_tested, direct_tap
from jaxchatter.physics.beam import static_compliance
from jaxchatter.physics.flange import Flange, coupled, tool_matrix, tool_of
from jaxchatter.signals.taps._quality import Quality
from jaxchatter.signals.taps._resonances import Lines
from jaxchatter.study.file._coupled import flattened
from jaxchatter.study.file._directions import direction_by_name
from jaxchatter.study.file._toml import changed_document
from jaxchatter.study.file.tables.fit import SpindleTapKeys
from jaxchatter.study.model._bar import tool_alone, tool_numbers, tool_parts
from jaxchatter.study.model._values import Setup
from jaxchatter.study.uncertainty._spindle import TOOL_ERRORS, part_texts
from jaxchatter.sweep._compile import Bound, Use
from jaxchatter.sweep._executor import map_rows

DAMPING, DELAY = "clamp.damping_factor", "sensor's delay"
SIZES = [path for path in TOOL_ERRORS if path != DAMPING]

_BEAM_MODES, _BANDS = 6, 128
_STEP = 0.08  # in the logarithms of the factors on the sizes, between the tools that are solved
_GRID = np.array(list(itertools.product((-1, 0, 1), repeat=len(SIZES))))
_USUAL_DAMPING = 0.02
_LEAST_NOISE = 0.015  # as a share of a band. No real tap follows the model more closely.


class SpindleBatch(NamedTuple):
    """For many points of a fit. The rows of `springs` are the compliances of a `Beam`: shift, cross term and tilt."""

    modes: Flange
    springs: np.ndarray


def _solved(setup: Setup, constants: Mapping[str, Any], factors: Mapping[str, Any]) -> tuple[Any, ...]:
    """The tool, the flexibility of its modes that are left out, and any absorber."""
    beam, damping_ratio, positions, absorber = tool_parts(setup, {**constants, **factors})
    tool = tool_of(beam, damping_ratio, positions, _BEAM_MODES)
    return tool, static_compliance(beam, positions[0]) - tool.flexibility, absorber


def _in_bands(quality: Quality) -> Lines:
    """The means over bands in which the FRF changes by about the same share, so that they are narrow at its peaks."""
    frequency, measured, noise = (x[~quality.spikes] for x in quality[:3])
    smooth = uniform_filter1d(measured, len(measured) // _BANDS + 1)
    change = np.abs(np.gradient(smooth)) / np.hypot(np.abs(smooth), 5 * noise)
    way = np.cumsum(change + change.mean() / 3)
    starts = np.unique(np.searchsorted(way, np.arange(_BANDS) * way[-1] / _BANDS))
    count, *sums = (np.add.reduceat(x, starts) for x in (np.ones(len(way)), frequency, measured, noise**2))
    deviation = np.hypot(np.sqrt(sums[2]), _LEAST_NOISE * np.abs(sums[1])) / count
    return Lines(sums[0] / count, sums[1] / count, 1 / deviation, quality.window)


@dataclass(frozen=True, eq=False)
class SpindleTap:
    """`parts` says which holder and bar were tapped. `solved` has them over a grid of factors on their sizes.

    The `lines` are fitted. The `values` of a fit hold factors on all the tools, and may hold more for this tap alone.
    """

    name: str
    direction: str
    damping_ratio: float
    parts: Mapping[str, str]
    solved: tuple[Any, ...]
    quality: Quality
    lines: Lines

    @property
    def rows(self) -> int:
        return 2 * len(self.lines.frequency)

    @property
    def length(self) -> float:
        return float(self.solved[0].rigid[len(_GRID) // 2, 1, 2])

    @property
    def compliance(self) -> float:
        """About the static one."""
        return float(np.median(np.abs(self.lines.receptance[: self.rows // 16])))

    @property
    def noise(self) -> float:
        """The `error` that noise alone would leave."""
        return self.error(self.quality.receptance + self.quality.noise * (1 + 1j))

    def _matrices(self, factors: np.ndarray, s: np.ndarray) -> np.ndarray:
        """For rows of factors on the `SIZES` and the damping, by parabolas through the tools that were solved."""
        x = np.log(factors[:, None, :-1]) / _STEP
        weights = np.where(_GRID == 0, 1 - x * x, x * (x + _GRID) / 2).prod(-1)
        tool, rest = jax.tree.map(lambda field: np.tensordot(weights, field, 1), self.solved[:2])
        absorber = jax.tree.map(lambda field: field[0], self.solved[2])
        matrices = tool_matrix(tool._replace(decay=tool.decay * factors[:, -1:]), absorber, s)[0]
        matrices[:, 2, 2] -= rest[:, None]
        return matrices

    def predicted(self, values: Mapping[str, np.ndarray], spindle: SpindleBatch, frequency: np.ndarray) -> np.ndarray:
        """(points, lines), as it would be measured. Most points of a fit differ only in the flange."""
        factors = np.column_stack([values[path] * values.get(f"{self.name} {path}", 1) for path in (*SIZES, DAMPING)])
        (tools, which), s = np.unique(factors, axis=0, return_inverse=True), 2j * np.pi * frequency + self.lines.window
        loss = 2j * self.damping_ratio * values[DAMPING]  # a study counts the springs as part of the tool
        above, below = coupled(
            self._matrices(tools, s)[which], spindle.modes, s, (spindle.springs / (1 + loss))[..., None]
        )
        delays, which = np.unique(values[DELAY], return_inverse=True)
        return above / below * np.exp(-delays[:, None] * s)[which]

    def residuals(self, values: Mapping[str, np.ndarray], spindle: SpindleBatch) -> np.ndarray:
        """In deviations of the noise: of the magnitude's logarithm, which draws a peak from afar, and of the phase."""
        frequency, measured, weight = self.lines[:3]
        ratio = self.predicted(values, spindle, frequency) / measured
        return np.nan_to_num(np.hstack([np.log(np.abs(ratio)), np.angle(ratio)]), nan=10) * np.tile(
            weight * np.abs(measured), 2
        )

    def error(self, predicted: np.ndarray) -> float:
        """Over all the lines, as a share of the FRF. Its peaks count most."""
        used = ~self.quality.spikes
        return float(
            np.linalg.norm((predicted - self.quality.receptance) * used)
            / np.linalg.norm(self.quality.receptance * used)
        )


def read_spindle_tap(draft: Draft, name: str) -> SpindleTap:
    given, options, key = draft.options.taps[name], draft.options, f"fit.taps.{name}"
    if not isinstance(given, dict):
        raise InputError(f'{key}: give a table, such as {{ file = "short.csv", "bar.length" = "30 mm" }}.')
    of_tool = {path: x for path, x in given.items() if path.partition(".")[0] in ("bar", "holder", "absorber")}
    common = options.model_dump(include=options.model_fields_set & SpindleTapKeys.model_fields.keys())
    table = SpindleTapKeys.parse(key, common | {path: x for path, x in given.items() if path not in of_tool})
    milling = draft.description.operation == "milling"
    with prefixed(key):
        guess = {"bar.damping_ratio": draft.description.given.get("bar.damping_ratio", _USUAL_DAMPING)}
        document = changed_document(draft.document, draft.description, guess | dict(flattened(of_tool)))
        document = {name: x for name, x in document.items() if name not in ("clamp", "uncertainty")}
        description = as_tested(replace(draft, document=document), [], {})
        if table.direction == "y" and not milling:
            raise InputError("in turning the tool moves along the surface normal, which is x. Tap in that direction.")
    quality, axes = direct_tap(draft.description, table, table.file, key)
    stated = axes[0] if axes in ("xx", "yy") else direction_by_name(f"taps.{name}")
    direction = table.direction or (stated if milling else "x")
    point, grid = tool_numbers(description.setup, description.at({})), np.exp(_STEP * _GRID.T)
    function = Bound(_solved, (tool_alone(description.setup),))
    solved = map_rows(function, point, dict(zip(SIZES, grid, strict=True)), len(_GRID), len(_GRID), Use.ONCE)
    parts = part_texts(description)
    return SpindleTap(name, direction, point["bar.damping_ratio"], parts, solved, quality, _in_bands(quality))
