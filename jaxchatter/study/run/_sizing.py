"""The sizes that a study of periodic systems needs, judged from a sample of its grid."""

import itertools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter._errors import InputError
from jaxchatter.solvers.periodic import Resolution
from jaxchatter.solvers.periodic._resolution import Needs, along_range, needs_of
from jaxchatter.solvers.periodic._spindle import is_whole
from jaxchatter.solvers.periodic._systems import as_arrays
from jaxchatter.study.file._choices import is_of_one_tooth
from jaxchatter.study.file._description import Description
from jaxchatter.study.file.tables.spindle import RVA, RVF, longest_period
from jaxchatter.study.model._bar import with_solved_bar
from jaxchatter.study.model._periodic import Along, judges_point, limit_ends, searches, system_of
from jaxchatter.study.model._values import RANGE_END, RANGE_START, Setup, Values
from jaxchatter.sweep._compile import Bound, Use
from jaxchatter.sweep._executor import map_rows

SAMPLE = 256  # points of the grid that size the kernels

# What sizes a parameter that starts at its default may come to need, when a caller supplies it.
_SWITCHED_ON = {RVA: 0.25, "cutter.helix_angle": 30.0}
# Stand-ins for parameters that only a caller supplies. Any other changes no size, or is harmless at 1.
_TYPICAL = {RVF: 0.5, "wear.length": 2e-4, "wear.alpha": 2e-4, "cut.workpiece_diameter": 0.03, "cutter.diameter": 0.02}
_FREE_REVOLUTIONS = 10
# A core's seconds for each number of a mesh in each period, and the order of recurrence that doubles them.
_NUMBER_SECONDS, _COSTLY_ORDER = 4e-9, 64
_SEARCH_SOLUTIONS = 4
_SLOW_SECONDS = 0.05  # quicker points gain too much from their batch to be forecast, and soon show their own rate


def principal_blocks(description: Description) -> int:
    """The most tooth periods or revolutions in a principal period. Too long a period is refused."""
    if not description.has(RVA) or (description.span(RVA)[1] == 0 and not description.may_vary(RVA)):
        return 1
    teeth = description.setup.option("cutter.teeth") if description.operation == "milling" else 1
    longest, blocks = longest_period(description), 1
    if description.may_vary(RVF):
        blocks = _FREE_REVOLUTIONS * teeth
    for frequency in np.unique(description.values(RVF)).tolist():
        nearest = Fraction(frequency).limit_denominator(longest) or Fraction(1, longest)
        if not is_whole(np.float64(frequency * nearest.denominator)):
            raise InputError(
                f"{RVF}: with RVF = {frequency:.10g} the cut does not repeat within {longest} revolutions, the longest "
                f"principal period that can be solved. The nearest workable RVF is {float(nearest):.9g} ({nearest}). "
                "The simpler the fraction, the faster the study."
            )
        blocks = max(blocks, (nearest / teeth).denominator)
    return blocks


def grid_sample(description: Description) -> dict[str, np.ndarray]:
    return sample_of([dimension.values for dimension in description.dimensions], SAMPLE)


def sample_of(axes: Sequence[Mapping[str, np.ndarray]], size: int) -> dict[str, np.ndarray]:
    """Corners of a grid, then points that go through each axis's values in a different order."""
    random = np.random.default_rng(0)
    ends = [sorted({pick(values) for values in axis.values() for pick in (np.argmin, np.argmax)}) for axis in axes]
    corners = np.array(list(itertools.islice(itertools.product(*ends), size // 2)), int)
    points: dict[str, np.ndarray] = {}
    for position, axis in enumerate(axes):
        length, count = len(next(iter(axis.values()))), size - len(corners)
        index = np.append(corners[:, position], random.permutation(np.arange(count) * length // count))
        points |= {path: values[index] for path, values in axis.items()}
    return points


def over_sample(function: Bound, values: Mapping[str, Any], size: int = SAMPLE) -> Any:
    """`function(_, point)` at `size` points. A parameter with fewer values repeats them."""
    rows = {path: np.resize(np.asarray(value, float), size) for path, value in values.items()}
    return map_rows(function, {}, rows, size, size, Use.ONCE)


def with_free_terms(description: Description, points: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The sample, with the effects that a caller may switch on present in half of it."""
    changes = {path: value for path, value in _SWITCHED_ON.items() if path in description.free}
    for number, path in enumerate(sorted(path for path in description.free if path.startswith("cutter.pitch."))):
        changes[path] = description.span(path)[0] * (1 - 0.01 / (1 + number))
    for path in description.free & set(description.taking_part("cutter.helix_angle")) - {"cutter.helix_angle"}:
        common = description.constants.get("cutter.helix_angle", _SWITCHED_ON["cutter.helix_angle"])
        changes[path] = description.constants.get(path, common) + 3 + int(path.rpartition(".")[2]) % 3
    known: dict[str, Any] = {**description.constants, **points}
    half = np.arange(SAMPLE) >= SAMPLE // 2
    return {**points, **{path: np.where(half, value, known.get(path, value)) for path, value in changes.items()}}


def sampled_needs(description: Description, points: Mapping[str, np.ndarray], outputs: Sequence[str]) -> Needs:
    """What `SAMPLE` points need for these outputs: at the point itself, and along the search for a limit."""
    at_point, search = judges_point(outputs, description.limit), searches(outputs, description.limit)
    if at_point and description.limit is not None and not description.has_value(description.limit):
        raise InputError(f'solve.outputs: add "limit", or give {description.limit} a value.')
    ends = dict(zip((RANGE_START, RANGE_END), description.limit_range or (), strict=False))
    supplied = {path: _TYPICAL.get(path, 30.0 if "helix" in path else 1.0) for path in sorted(description.free)}
    values = {**supplied, **description.constants, **ends, **points}
    return jax.tree.map(np.ravel, over_sample(Bound(_needs, (description.setup, at_point, search)), values))


def forecast_seconds(needs: Needs, resolution: Resolution, search: bool) -> float:
    """Roughly how long a core takes over one of these points at this resolution, or 0 if that is not long."""
    numbers = resolution.steps * resolution.slices * needs.kick + resolution.elements * needs.element
    work = np.mean((numbers * needs.blocks * needs.periods)[needs.valid]) if needs.valid.any() else 0.0
    seconds = _NUMBER_SECONDS * work * (1 + resolution.krylov / _COSTLY_ORDER) * (_SEARCH_SOLUTIONS if search else 1)
    return float(seconds) if _SLOW_SECONDS < seconds < np.inf else 0.0


def _needs(setup: Setup, at_point: bool, search: bool, _: Any, point: dict[str, Array]) -> Needs:
    paths = (*point, *dict(setup.derived), setup.limit or "")
    even = not any(map(is_of_one_tooth, paths))
    point, parts = dict(with_solved_bar(Values(setup, point))), []
    if at_point:
        parts.append(jax.tree.map(lambda leaf: leaf[None], as_arrays(system_of(Values(setup, point)))))
    if search:
        parts.append(along_range(Along(setup), *limit_ends(point), point))
    systems = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts)
    return jax.vmap(lambda system: needs_of(system, even))(systems)
