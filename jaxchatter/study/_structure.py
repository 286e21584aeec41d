"""From a point's values to the modes that vibrate."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.physics.bar import Bar, bar_modes
from jaxchatter.physics.modes import Modes
from jaxchatter.study._hard_turning import workpiece_mode
from jaxchatter.study._values import Values

# Modes that are not parameters of the study, such as those fitted to an FRF. A plan puts them in its constants.
EXTRA_MODES = "extra_modes"


def listed_mode(values: Values, prefix: str) -> Modes:
    """One [modes.NAME] table. In milling, x is the angle 0 and y is π/2."""
    omega = 2 * jnp.pi * values[f"{prefix}.frequency"]
    by_mass = f"{prefix}.mass" in values
    stiffness = values[f"{prefix}.mass"] * omega**2 if by_mass else values[f"{prefix}.stiffness"]
    if values.setup.operation == "turning":
        angle = values[f"{prefix}.angle"]
    else:
        angle = 90.0 * (values.setup.option(f"{prefix}.direction") == "y")
    return Modes(
        *(jnp.reshape(x, 1) for x in (omega, values[f"{prefix}.damping_ratio"], stiffness, jnp.radians(angle)))
    )


def structure(values: Values) -> Modes:
    """The bar's modes, then the listed ones, the workpiece's, and any extra ones."""
    parts = [listed_mode(values, prefix) for prefix in values.setup.names("modes")]
    if "bar" in values.setup.tables:
        bar = Bar(*(values[f"bar.{name}"] for name in Bar._fields))
        parts.insert(0, bar_modes(bar, values.setup.option("bar.modes"), values.get("cut.nose_radius", 0.0)))
    if "workpiece" in values.setup.tables:
        parts.append(workpiece_mode(values))
    if EXTRA_MODES in values:
        parts.append(values[EXTRA_MODES])
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), Modes(*[jnp.zeros(0)] * 4), *parts)


def structure_is_valid(values: Values) -> Array:
    if "bar" not in values.setup.tables:
        return jnp.asarray(True)
    hollow = values["bar.inner_diameter"] < values["bar.diameter"]
    return jnp.asarray(hollow & (values.get("cut.nose_radius", 0.0) < values["bar.length"]))
