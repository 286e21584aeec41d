"""From a point's values to the modes that vibrate."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxchatter.physics.modes import Modes
from jaxchatter.physics.structure import Structure, joined
from jaxchatter.study.file._directions import is_reciprocal
from jaxchatter.study.model._bar import bar_structure
from jaxchatter.study.model._drift import drifted
from jaxchatter.study.model._hard_turning import workpiece_mode
from jaxchatter.study.model._values import Values


def table_angles(values: Values, prefix: str) -> Sequence[tuple[Array, Array | None]]:
    """The direction in radians in which a mode or an FRF moves, and that of the force where it is another.

    In milling, x is the angle 0 and y is π/2. A cross term that stands for its reciprocal too gives two pairs.
    """
    axes = values.setup.option(f"{prefix}.direction") if values.setup.operation == "milling" else "x"
    moves, pushed = (jnp.radians(90.0 * (axis == "y")) for axis in (axes[0], axes[-1]))
    if len(axes) == 2:
        return [(moves, pushed), (pushed, moves)][: 1 + is_reciprocal(values.setup)]
    if f"{prefix}.angle" in values:
        moves = jnp.radians(values[f"{prefix}.angle"])
    return [(moves, jnp.radians(values[f"{prefix}.force_angle"]) if f"{prefix}.force_angle" in values else None)]


def mode_angles(values: Values, prefix: str) -> Sequence[tuple[Array, Array | None]]:
    """`table_angles` of a mode. One that comes from an FRF, such as [modes.frf.NAME.1], points as that does."""
    return table_angles(values, prefix.partition(".")[2].rpartition(".")[0] or prefix)


def listed_mode(values: Values, prefix: str) -> list[Modes | Structure]:
    """One [modes.NAME] table."""
    omega = 2 * jnp.pi * values[f"{prefix}.frequency"]
    by_mass = f"{prefix}.mass" in values
    stiffness = values[f"{prefix}.mass"] * omega**2 if by_mass else values[f"{prefix}.stiffness"]
    parts: list[Modes | Structure] = []
    for moves, pushed in mode_angles(values, prefix):
        mode = Modes(*(jnp.reshape(x, 1) for x in (omega, values[f"{prefix}.damping_ratio"], stiffness, moves)))
        part = Structure.turned(mode, jnp.radians(values[f"{prefix}.phase"])) if f"{prefix}.phase" in values else mode
        parts.append(part if pushed is None else Structure.of(part)._replace(force_angle=jnp.reshape(pushed, 1)))
    return parts


def beside_bar(values: Values) -> list[Modes | Structure]:
    """The listed modes, and then the workpiece's."""
    parts = [part for prefix in values.setup.names("modes") for part in listed_mode(values, prefix)]
    return [*parts, workpiece_mode(values)] if "workpiece" in values.setup.tables else parts


def structure(values: Values) -> Modes | Structure:
    """The bar's modes, then those `beside_bar`. It is `Modes` wherever they are all real."""
    bar = [bar_structure(values)] if "bar" in values.setup.tables else []
    return drifted(values, joined(*bar, *beside_bar(values)))
