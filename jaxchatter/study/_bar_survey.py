"""The resonances of a bar in its holder, over a sample of the grid. Any mode may be the one that matters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxchatter.physics.structure import Structure
from jaxchatter.study._bar import at_tip, is_plain, shapes_bar, shapes_of, tool_numbers
from jaxchatter.study._description import Description
from jaxchatter.study._sizing import grid_sample, over_sample
from jaxchatter.study._values import Setup, Values
from jaxchatter.sweep._door import Bound

_FURTHER = 4  # modes that are looked at past those kept


class Resonances(NamedTuple):
    """Each has shape (points, poles). `frequency` and `half_bandwidth` are in Hz, and `peak` in m/N."""

    frequency: Any
    half_bandwidth: Any
    peak: Any


def _resonances(setup: Setup, _: Any, point: Mapping[str, Any]) -> list[Resonances]:
    numbers, count = tool_numbers(Values(setup, point)), setup.option("bar.modes")
    omega, shapes = shapes_of(setup, numbers, count + _FURTHER)
    kept = Structure.of(at_tip(setup, numbers, omega[:count], shapes[:, :count]))
    decay = jnp.full(_FURTHER, numbers["bar.damping_ratio"] * omega[0])
    if "absorber" in setup.tables:  # far above its own frequency, it is a damper that is held still
        damper = numbers["absorber.mass"] * numbers["absorber.damping_ratio"] * numbers["absorber.frequency"]
        decay += 2 * jnp.pi * damper * shapes[1, count:] ** 2
    left_out = Structure(omega[count:], decay, shapes[0, count:] ** 2, 0 * decay)
    return [
        Resonances(each.damped / (2 * jnp.pi), each.decay / (2 * jnp.pi), each.strength / (2 * each.decay * each.omega))
        for each in (kept, left_out)
    ]


def survey(description: Description) -> list[Resonances]:
    """Those that the study keeps, and the next few. A parameter that is solved for is at the end of its range."""
    values: dict[str, Any] = {path: description.span(path)[0] for path in description.free}
    values |= {**description.constants, **grid_sample(description)}
    if description.limit:
        values[description.limit] = description.limit_range[1] if description.limit_range else 1e-3
    return over_sample(Bound(_resonances, (description.setup,)), values)


def warn_of_left_out_modes(description: Description) -> None:
    if not description.uses("bar") or is_plain(description.setup):
        return
    if not description.limit_range and any(map(shapes_bar, (description.limit, *description.setup.coupled))):
        return  # the tool's shape is not known until it is solved for
    kept, left_out = survey(description)
    points, modes = np.nonzero(left_out.peak > kept.peak.max(1, keepdims=True))
    if modes.size:
        last, count = modes.argmax(), description.setup.option("bar.modes")
        description.warn(
            f"The tool's mode {count + modes[last] + 1}, near {left_out.frequency[points[last], modes[last]]:,.0f} Hz, "
            f"is more flexible than any that bar.modes = {count} keeps, so limits may be too high. "
            f"Set modes = {count + modes[last] + 1} in [bar]."
        )
