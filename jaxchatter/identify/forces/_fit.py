"""Force models from mean forces at several feeds. The table's columns say which model applies."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any, Literal

import numpy as np

from jaxchatter._errors import ChatterWarning, InputError, did_you_mean, prefixed
from jaxchatter._estimate import Estimate
from jaxchatter.identify.forces._checks import axis_map, doubts, other_axes
from jaxchatter.identify.forces._laws import Direction, EdgePath, kienzle_law, linear_law, series
from jaxchatter.identify.forces._means import MeanForces, table_of_means
from jaxchatter.identify.forces._regression import KIENZLE, LinearFit, Regression, Series, conditions, too_few
from jaxchatter.identify.forces._stiffness import cutting_stiffness, warn_if_exact
from jaxchatter.identify.forces._table import ForceTests
from jaxchatter.readers import Table, read_table

_STEEPEST = 0.6  # the greatest exponent that a study takes


def fit_forces(
    table: str | PathLike[str] | Table | Sequence[MeanForces],
    *,
    settings: Mapping[str, float] | None = None,
    direction: Direction | None = None,
    by: Sequence[str] | None = None,
    feed_per: Literal["tooth", "revolution"] | None = None,
    axes: str | None = None,
    **options: Any,
) -> list[Regression]:
    """Fit force models to a table of feeds and mean forces, or to what `mean_forces` found, for each test condition.

    One force gives the linear and the cubic cutting stiffness, the cubic about `settings["cut.feed"]` or the middle
    feed. Tangential and normal forces give K_s and β. Fx and Fy give the milling coefficients, and Fz the axial one.
    Kienzle's law follows wherever the tangential force and the size of the cut are known.

    `settings` holds, by path and in a dataset's units, what no column gives: `cut.width` and `cut.approach_angle`, or
    `cutter.teeth`, `cutter.diameter`, `cut.depth` and `cut.radial_depth`; and `spindle.speed` for a feed rate.
    `feed_per` overrules the feed's heading. `axes` names the table's axes that are x and y in milling, as in "-y,x".
    `by` names the columns that tell conditions apart. The other options are those of `read_table`.
    """
    settings = settings or {}
    if isinstance(table, str | PathLike):
        table = read_table(table, **options)
    elif not isinstance(table, Table):
        table = table_of_means(table, feed_per or ("tooth" if "cutter.teeth" in settings else "revolution"))
    choices = {"direction": (direction, ["up", "down", "symmetric"]), "feed_per": (feed_per, ["tooth", "revolution"])}
    for name, (given, known) in choices.items():
        if given not in (None, *known):
            raise InputError(f'"{given}" is no {name}. {did_you_mean(str(given), known)}')
    tests = ForceTests(table, settings)
    feed, path = tests.feed(feed_per), tests.path(direction)
    measured = np.array([column.to("N") for column in tests.forces.values()])
    with prefixed(table.source):
        if axes is not None and not tests.is_milling:
            raise InputError("--axes is for Fx and Fy in milling. Name other forces with --column.")
        mapping = axis_map(axes, len(measured))
    names = tests.name_forces(mapping)
    fits: list[Regression] = []
    for condition, index in conditions(table, by, tests.conditions(), tests.accounted()):
        rows, found = tuple(table.rows[index].tolist()), []
        if len(measured) == 1:
            found = cutting_stiffness(feed[index], measured[0, index], settings.get("cut.feed"), condition, rows)
            if found and found[0].parameters["stiffness"].value < 0:
                tests.notes.append("the force falls as the feed grows. Check its sign, and the columns")
        if path is not None and measured[:, index].any():
            cuts = _Condition(
                path.part(slice(None), index), feed[index], mapping @ measured[:, index], names, tests.notes
            )
            found += [
                replace(fit, conditions=condition, rows=rows)
                for fit in cuts.models(tests.is_milling, measured[:, index])
            ]
        if not found:
            raise too_few(table, condition, "forces at two feeds or more")
        fits += found
    for note in dict.fromkeys(tests.notes):
        warnings.warn(f"{table.source}: {note}.", ChatterWarning, stacklevel=2)
    warn_if_exact(fits, table.source)
    return [replace(fit, columns=tests.account()) for fit in fits]


@dataclass
class _Condition:
    """The rows of one condition. The third force, if there is one, is fitted apart from the two in the plane."""

    path: EdgePath
    feed: np.ndarray
    forces: np.ndarray
    names: Sequence[str]
    notes: list[str]

    def _fit(self, law: Any, part: slice) -> tuple[LinearFit | None, list[Series]]:
        path, forces = self.path.part(part, np.arange(len(self.feed))), self.forces[part]
        fit = law(path, self.feed, forces) if len(forces) else None
        return (fit[0], series(path, self.feed, forces, fit[1], self.names[part])) if fit else (None, [])

    def _misfit(self, law: Any) -> float:
        fitted = law(self.path.part(slice(2), np.arange(len(self.feed))), self.feed, self.forces[:2])[1]
        return float(np.sqrt(np.mean((fitted - self.forces[:2]) ** 2)))

    def models(self, is_milling: bool, measured: np.ndarray) -> list[Regression]:
        """With no condition and no rows."""
        found, plane = [], slice(min(len(self.forces), 2))
        if len(self.forces) > 1:
            if (linear := self._linear(is_milling, measured)) is None:
                return []
            name = "milling coefficients" if is_milling else "turning coefficients"
            found.append(Regression(name, {}, linear[0], (), "feed", tuple(linear[1]), misfit=self._misfit(linear_law)))
        parameters, lines = {}, []
        for part, letters in ((plane, "cr" if is_milling else "cn"), (slice(2, 3), "a" if is_milling else "p")):
            solution, drawn = self._fit(kienzle_law, part)
            if solution is None:
                break
            lines += drawn
            for i, letter in enumerate(letters[: len(drawn)]):
                parameters[f"k_{letter}1.1"] = solution.coefficient(i, "Pa")
                parameters[f"m_{letter}"] = solution.coefficient(len(drawn) + i, "1")
        if parameters and parameters["k_c1.1"].value > 0:
            found.append(
                self._with_one_exponent(Regression(KIENZLE, {}, parameters, (), "feed", tuple(lines)), is_milling)
            )
        return found

    def _with_one_exponent(self, fit: Regression, is_milling: bool) -> Regression:
        law = partial(kienzle_law, shared=True)
        solution = self._fit(law, slice(2))[0] if len(self.forces) > 1 else None
        if solution is None or not 0 < solution.coefficients[2] < _STEEPEST:
            return fit
        values = _study_parameters(solution, is_milling) | {"force.exponent": solution.coefficient(2, "1")}
        return replace(fit, for_study=values, misfit=self._misfit(law))

    def _linear(self, is_milling: bool, measured: np.ndarray) -> tuple[dict[str, Estimate], list[Series]] | None:
        solution, lines = self._fit(linear_law, slice(2))
        if solution is None:
            return None
        if is_reversed := solution.coefficients[:2].max() < 0:
            solution, self.forces = solution._replace(coefficients=-solution.coefficients), -self.forces
            lines = self._fit(linear_law, slice(2))[1]
        plane = self.path.part(slice(2), np.arange(len(self.feed)))
        if swapped := is_milling and other_axes(plane, self.feed, measured, solution.coefficients):
            self.notes.append(swapped)
        elif is_reversed:
            self.notes.append("the forces have the opposite sign, as those on the workpiece do, and were reversed")
        parameters = _study_parameters(solution, is_milling)
        names = ("force.tangential_edge", "force.radial_edge") if is_milling else ("edge_tangential", "edge_normal")
        edges = {
            name: solution.coefficient(i, "N/m") for i, name in enumerate(names[: len(solution.coefficients) - 2], 2)
        }
        self.notes += doubts(solution.coefficients, {} if swapped else edges, self.feed.mean(), is_milling)
        third, drawn = self._fit(linear_law, slice(2, 3))
        if third is not None:
            name = "axial" if is_milling else "passive"
            edges |= {name: third.coefficient(0, "Pa")}
            edges |= {f"edge_{name}": third.coefficient(1, "N/m")} if len(third.coefficients) > 1 else {}
        return parameters | edges, lines + drawn


def _study_parameters(solution: LinearFit, is_milling: bool) -> dict[str, Estimate]:
    """From the first two coefficients. In turning, F_t = K_s sin β b h and F_n = K_s cos β b h."""
    if is_milling:
        return {f"force.{name}": solution.coefficient(i, "Pa") for i, name in enumerate(("tangential", "radial"))}
    tangential, normal = solution.coefficients[:2]
    size = np.hypot(tangential, normal)
    angle = np.degrees(np.arctan2(tangential, normal))
    return {
        "force.coefficient": solution.estimate(size, [tangential / size, normal / size], "Pa"),
        "force.angle": solution.estimate(angle, np.degrees([normal / size**2, -tangential / size**2]), "degree"),
    }
