"""Force models from mean forces at several feeds. The table's columns say which model applies."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

import numpy as np

from jaxchatter._errors import ChatterWarning, InputError, did_you_mean
from jaxchatter.identify._regression import Regression, Series, Solution, conditions, solve, too_few
from jaxchatter.identify._stiffness import cutting_stiffness, warn_if_exact
from jaxchatter.readers._column import Column
from jaxchatter.readers._match import EVERYDAY, find_columns
from jaxchatter.readers._table import Table, read_table
from jaxchatter.study._choices import DIRECTIONS
from jaxchatter.study._columns import direction_column, read_directions

Direction = Literal["up", "down", "symmetric"]

FORCE_COLUMNS = {
    "tangential_force": "tangential, cutting force, main force, main cutting force, ft, fc",
    "normal_force": "normal, thrust, thrust force, feed force, radial, radial force, passive force, fn, ff, fr, fp",
    "force_x": "fx, x force, mean fx, fx mean, average fx, fx avg, avg fx, mean force x",
    "force_y": "fy, y force, mean fy, fy mean, average fy, fy avg, avg fy, mean force y",
    "force": "mean force, average force",
}
_SETTINGS = {
    "cut.feed": "m",
    "cut.depth": "m",
    "cut.width": "m",
    "cut.radial_depth": "m",
    "cutter.diameter": "m",
    "cutter.teeth": "1",
}
_NAMES = FORCE_COLUMNS | {path: EVERYDAY[path] for path in (*_SETTINGS, "spindle.speed", "wear.length")}
_NAMES |= {
    "condition": "case, setup",
    "cutting_speed": "vc, surface speed",
    "cutter.diameter": "diameter, tool diameter",
}
_OPTIONS = {"cut.depth": "--depth", "cut.width": "--width", "cut.radial_depth": "--radial-depth"}
_OPTIONS |= {"cutter.diameter": "--diameter", "cutter.teeth": "--teeth"}


def _setting(table: Table, columns: Mapping[str, Column], settings: Mapping[str, float], *paths: str) -> np.ndarray:
    """The first of `paths` that a column or a setting gives, for each row."""
    for path in paths:
        if path in columns or path in settings:
            given = columns[path].to(_SETTINGS[path]) if path in columns else np.full(len(table.rows), settings[path])
            if not (given > 0).all():
                where = columns[path].where(int(np.argmin(given > 0))) if path in columns else path
                raise InputError(f"{where}: the value must be positive. Mend it.")
            return given
    option = f", or give {_OPTIONS[paths[0]]} (`settings` in Python)" if paths[0] in _OPTIONS else " (see --column)"
    raise InputError(f"{table.source}: {paths[0]} is missing. Add a column of that name with its unit{option}.")


def _two_components(
    shapes: np.ndarray, feed: np.ndarray, forces: np.ndarray, names: Sequence[str]
) -> tuple[Solution, tuple[Series, ...]] | None:
    """forces = feed × shapes[..., :2] @ K + shapes[..., 2:] @ K_edge, for shapes (2, cuts, 4) and forces (2, cuts).

    With one feed the edge forces cannot be told apart, and are counted into K.
    """
    design = shapes * np.column_stack([feed, feed, np.ones((len(feed), 2))])
    for width in (4, 2):
        if solution := solve(design[..., :width].reshape(-1, width), forces.ravel(), groups=2):
            fitted = design[..., :width] @ solution.coefficients
            # A line for each width or depth of cut, with gaps between them.
            kinds = np.unique(shapes[0], axis=0, return_inverse=True)[1].ravel()
            order = np.lexsort((feed, kinds))
            gaps = np.flatnonzero(np.diff(kinds[order])) + 1
            line_x, *lines = (np.insert(each[order], gaps, np.nan) for each in (feed, *fitted))
            return solution, tuple(
                Series(n, feed, y, line_x, line) for n, y, line in zip(names, forces, lines, strict=True)
            )
    return None


def _turning_parameters(solution: Solution) -> dict[str, Any]:
    """F_t = K_s sin β b h and F_n = K_s cos β b h."""
    tangential, normal = solution.coefficients[:2]
    size = np.hypot(tangential, normal)
    angle = np.degrees(np.arctan2(tangential, normal))
    return {
        "force.coefficient": solution.estimate(size, [tangential / size, normal / size], "Pa"),
        "force.angle": solution.estimate(angle, np.degrees([normal / size**2, -tangential / size**2]), "degree"),
    }


def _milling_shapes(teeth: np.ndarray, depth: np.ndarray, immersion: np.ndarray, direction: Direction) -> np.ndarray:
    """The mean F_x and F_y from a unit of K_t × feed, K_r × feed, and of the two edge coefficients."""
    from jaxchatter.physics.milling import chip_direction, edge_force, engagement_arc

    nodes, weights = np.polynomial.legendre.leggauss(16)
    entry, leave = np.asarray(engagement_arc(immersion, direction))[0]
    along: Any = np.asarray(chip_direction(entry + (leave - entry) * (nodes[:, None] + 1) / 2))
    loads = [(along[0], 0.0), (0.0, along[0]), (1.0, 0.0), (0.0, 1.0)]
    means = np.stack([weights @ np.asarray(edge_force(along, *load)) for load in loads], -1)
    return means * (teeth * depth * (leave - entry) / (4 * np.pi))[:, None]


def _shapes(
    table: Table, columns: Mapping[str, Column], settings: Mapping[str, float], direction: Direction | None
) -> np.ndarray:
    if "force_x" not in columns:
        width = _setting(table, columns, settings, "cut.width", "cut.depth")
        return width[:, None] * np.array([[[1, 0, 1, 0]], [[0, 1, 0, 1]]])
    paths = ("cutter.teeth", "cut.depth", "cut.radial_depth", "cutter.diameter")
    teeth, depth, radial, diameter = (_setting(table, columns, settings, path) for path in paths)
    if (radial > diameter).any():
        raise InputError(f"{table.source}: the radial depth is more than the cutter's diameter. Check both.")
    if (column := direction_column(table)) is not None:
        rows = read_directions(column, {"cut.radial_depth": radial, "cutter.diameter": diameter})[:, None]
        shapes = [_milling_shapes(teeth, depth, radial / diameter, each) for each in DIRECTIONS]
        return np.select([rows == number for number in range(len(shapes))], shapes)
    if direction is None and (radial < diameter).any():
        raise InputError(f"{table.source}: the cut is no slot, so give its --direction: up, down or symmetric.")
    return _milling_shapes(teeth, depth, radial / diameter, direction or "up")


def fit_forces(
    table: str | PathLike[str] | Table,
    *,
    settings: Mapping[str, float] | None = None,
    direction: Direction | None = None,
    by: Sequence[str] | None = None,
    **options: Any,
) -> list[Regression]:
    """Fit a force model to a table of feeds and mean forces, for each test condition.

    One force gives the linear and the cubic cutting stiffness, the cubic about `settings["cut.feed"]` or the middle
    feed. Tangential and normal forces give K_s and β. Fx and Fy give the milling coefficients. `settings` holds, by
    path and in SI, what no column gives: `cut.width`, or `cutter.teeth`, `cutter.diameter`, `cut.depth` and
    `cut.radial_depth`. `by` names the columns that tell conditions apart. The other options are those of `read_table`.
    """
    table, settings = table if isinstance(table, Table) else read_table(table, **options), settings or {}
    if direction not in (None, "up", "down", "symmetric"):
        raise InputError(f'"{direction}" is no direction. {did_you_mean(str(direction), ["up", "down", "symmetric"])}')
    is_milling = {"force_x", "force_y"} <= find_columns(table, ("force_x", "force_y"), _NAMES).keys()
    unused = {"cut.width", "tangential_force", "normal_force", "force"} if is_milling else {"cut.radial_depth"}
    columns = find_columns(table, [path for path in _NAMES if path not in unused], _NAMES)
    names = [name for name in FORCE_COLUMNS if name in columns]
    if len(names) != 1 and not is_milling and names != ["tangential_force", "normal_force"]:
        raise InputError(
            f'{table.source}: the forces must be one column "force", or "tangential force" and "normal force" in '
            'turning, or "Fx" and "Fy" in milling. Rename them in the file, or with --column (`columns` in Python).'
        )
    feed = _setting(table, columns, {}, "cut.feed")
    forces = np.array([columns[name].to("N") for name in names])
    modelled = {"cut.feed", *names} | (set(_SETTINGS) if len(names) == 2 else set())
    usual = [column for path, column in columns.items() if path not in modelled]
    shapes = _shapes(table, columns, settings, direction) if len(names) == 2 else None
    fits: list[Regression] = []
    for condition, index in conditions(table, by, usual, list(columns.values())):
        rows = tuple(table.rows[index].tolist())
        if shapes is None:
            found = cutting_stiffness(feed[index], forces[0, index], settings.get("cut.feed"), condition, rows)
        else:
            labels = [columns[name].name for name in names]
            solved = _two_components(shapes[:, index], feed[index], forces[:, index], labels)
            found = (
                [_coefficients(*solved, is_milling, condition, rows, table.source)] if solved and forces.any() else []
            )
        if not found:
            raise too_few(table, condition, "forces at two feeds or more")
        fits += found
    warn_if_exact(fits, table.source)
    return fits


def _coefficients(
    solution: Solution,
    series: tuple[Series, ...],
    is_milling: bool,
    condition: dict[str, str],
    rows: tuple[int, ...],
    source: str,
) -> Regression:
    if solution.coefficients[0] < 0 and solution.coefficients[1] < 0:
        solution = solution._replace(coefficients=-solution.coefficients)
        message = f"{source}: the forces have the opposite sign, as those on the workpiece do, and were reversed."
        warnings.warn(message, ChatterWarning, stacklevel=3)
    elif solution.coefficients[:2].min() < 0:
        axes = "x is the feed, and a tooth passes from +y to +x" if is_milling else "both forces count as positive"
        warnings.warn(f"{source}: a coefficient is negative. Check the axes: {axes}.", ChatterWarning, stacklevel=3)
    if is_milling:
        parameters = {
            path: solution.coefficient(i, "Pa") for i, path in enumerate(("force.tangential", "force.radial"))
        }
    else:
        parameters = _turning_parameters(solution)
    edges = ("edge_tangential", "edge_radial" if is_milling else "edge_normal")[: len(solution.coefficients) - 2]
    parameters |= {name: solution.coefficient(i, "N/m") for i, name in enumerate(edges, 2)}
    return Regression(
        "milling coefficients" if is_milling else "turning coefficients", condition, parameters, rows, "feed", series
    )
