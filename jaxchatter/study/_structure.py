"""From a point's values to the modes that vibrate."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.physics.bar import Bar, bar_modes
from jaxchatter.physics.modes import Modes
from jaxchatter.study._causes import NO_WALL, NOSE_PAST_CLAMP, Conditions
from jaxchatter.study._hard_turning import workpiece_mode
from jaxchatter.study._values import Values


def table_angle(values: Values, prefix: str) -> Array:
    """The direction of a mode or an FRF in radians. In milling, x is the angle 0 and y is π/2."""
    if values.setup.operation == "turning" or f"{prefix}.angle" in values:
        return jnp.radians(values[f"{prefix}.angle"])
    return jnp.radians(90.0 * (values.setup.option(f"{prefix}.direction") == "y"))


def listed_mode(values: Values, prefix: str) -> Modes:
    """One [modes.NAME] table. One that was fitted, [modes.frf.NAME.1], points as its FRF does."""
    omega = 2 * jnp.pi * values[f"{prefix}.frequency"]
    by_mass = f"{prefix}.mass" in values
    stiffness = values[f"{prefix}.mass"] * omega**2 if by_mass else values[f"{prefix}.stiffness"]
    angle = table_angle(values, prefix.removeprefix("modes.").rpartition(".")[0] or prefix)
    return Modes(*(jnp.reshape(x, 1) for x in (omega, values[f"{prefix}.damping_ratio"], stiffness, angle)))


def structure(values: Values) -> Modes:
    """The bar's modes, then the listed ones and the workpiece's."""
    parts = [listed_mode(values, prefix) for prefix in values.setup.names("modes")]
    if "bar" in values.setup.tables:
        bar = Bar(*(values[f"bar.{name}"] for name in Bar._fields))
        parts.insert(0, bar_modes(bar, values.setup.option("bar.modes"), values.get("cut.nose_radius", 0.0)))
    if "workpiece" in values.setup.tables:
        parts.append(workpiece_mode(values))
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), Modes(*[jnp.zeros(0)] * 4), *parts)


def structure_conditions(values: Values) -> Conditions:
    if "bar" not in values.setup.tables:
        return {}
    return {
        NO_WALL: values["bar.inner_diameter"] < values["bar.diameter"],
        NOSE_PAST_CLAMP: values.get("cut.nose_radius", 0.0) < values["bar.length"],
    }
