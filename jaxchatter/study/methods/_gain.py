"""What the methods share that find a limit as a factor on the cutting force, at constant speed."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxchatter._errors import InputError
from jaxchatter.physics.nonlinear import static_stiffness
from jaxchatter.physics.turning import Turning
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._description import Description
from jaxchatter.study.file.tables.hard_turning import CONVERTED
from jaxchatter.study.model._edge import is_inside
from jaxchatter.study.model._hard_turning import conversion, force_share
from jaxchatter.study.model._turning import turning_cut
from jaxchatter.study.model._values import RANGE_END, RANGE_START, Values

_PROBE = 1e-3  # any value of the parameter that is solved for will do, as the force is proportional to it


def check_gain(description: Description, method: str, *, iterates: bool = False) -> None:
    """Refuse a limit that `method` cannot find. One that `iterates` finds a width with the damping that it brings."""
    name = f'the method "{method}"'
    limits = ["cut.width" if iterates else "force.coefficient"]
    if not description.has_damping:
        limits = ["force.coefficient", "cut.width", *CONVERTED]
    if description.limit not in limits:
        cause = "missing" if description.limit is None else f"{name} cannot solve for {description.limit}"
        damped = " where there is process damping" if description.has_damping else ""
        raise InputError(f"solve.limit: {cause}{damped}. Choose from: {', '.join(limits)}.")
    if description.limit_range and description.limit_range[0] > description.limit_range[1]:
        raise InputError(f"solve.limit_range: {name} searches upwards. Give the lower end first.")


def probe(values: Values) -> tuple[Values, Turning]:
    """The point with a stand-in for the parameter that is solved for, and its cut."""
    values = values.replace({str(values.setup.limit): _PROBE})
    return values, turning_cut(values)


def converted_length(values: Values, cut: Turning, coefficient: Array | float) -> Array:
    """The length in [conversion] at which the `cut` from `probe` has this `coefficient`."""
    ratio = coefficient * cut.chip.present / static_stiffness(cut.modes) / force_share(values)
    return conversion(values).length(ratio, values["spindle.speed"])


def gain_outputs(values: Values, cut: Turning, coefficient: Array, status: Array, **others: Array) -> dict[str, Any]:
    """The outputs of a point from `probe`, whose `cut` chatters at this `coefficient`.

    `others` describe the chatter, and so are blank where it lies beyond `limit_range`.
    """
    valid = is_inside(values)
    if values.setup.limit in CONVERTED:
        limit = converted_length(values, cut, coefficient)
        # Where the length falls as the ratio rises, it is the short lengths that chatter.
        rises = converted_length(values, cut, 1e9) < converted_length(values, cut, 2e9)
        status = jnp.where((limit < 0) | ~rises, Status.UNSTABLE_AT_START, status)
    else:
        limit = _PROBE * coefficient / cut.coefficient
    if RANGE_END in values:
        status = jnp.where(limit < values[RANGE_START], Status.UNSTABLE_AT_START, status)
        beyond = limit > values[RANGE_END]
        limit = jnp.where(beyond, jnp.inf, limit)
        others = {name: jnp.where(beyond, False if x.dtype == bool else jnp.nan, x) for name, x in others.items()}
    return {"limit": limit, "status": jnp.where(valid, status, Status.OUTSIDE_MODEL), **others}
