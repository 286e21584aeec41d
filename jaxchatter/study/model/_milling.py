"""From a point's values to the physics of milling and of a varying speed. Every milling method starts here."""

import jax.numpy as jnp
from jax import lax

from jaxchatter.physics.kienzle import Kienzle
from jaxchatter.physics.milling import Cutter, Milling, even_pitch, insert_coefficients, is_possible
from jaxchatter.physics.spindle import Variation
from jaxchatter.study.file._choices import TEETH
from jaxchatter.study.file.tables.milling import FLUTES, INSERT_ANGLES
from jaxchatter.study.model._bar import bar_conditions
from jaxchatter.study.model._engagement import engagement
from jaxchatter.study.model._ranges import derived_conditions
from jaxchatter.study.model._structure import structure
from jaxchatter.study.model._turning import RPM, process_damping
from jaxchatter.study.model._values import Values
from jaxchatter.study.review._causes import (
    NO_CUTTER,
    PAST_A_BALL,
    PAST_FLUTES,
    TEETH_CROSS,
    WIDER_THAN_CUTTER,
    Conditions,
)


def milling_cut(values: Values) -> Milling:
    """A parameter that is solved for must be put into `values` first."""
    if "force.normal" in values:
        angles = (jnp.radians(values[path]) for path in INSERT_ANGLES)
        tangential, radial = insert_coefficients(values["force.normal"], values["force.friction"], *angles)
    else:
        tangential, radial = values["force.tangential"], values["force.radial"]
    return Milling(
        structure(values),
        _cutter(values),
        engagement(values),
        values["cut.depth"],
        tangential,
        radial,
        speed=values["spindle.speed"] * RPM,
        process_damping=process_damping(values),
        variation=spindle_variation(values),
        axial=values.get("force.axial"),
        kienzle=Kienzle(values["force.exponent"], values["cut.feed"]) if "force.exponent" in values else None,
    )


def milling_conditions(values: Values) -> Conditions:
    cutter = _cutter(values)
    holds = {**derived_conditions(values), **bar_conditions(values)}
    holds[NO_CUTTER] = is_possible(cutter, engagement(values))
    if "cut.radial_depth" in values:
        holds[WIDER_THAN_CUTTER] = values["cut.radial_depth"] <= values["cutter.diameter"] * (1 + 1e-9)
    if cutter.corner_radius is not None:
        holds[PAST_A_BALL] = cutter.corner_radius <= cutter.diameter * (0.5 + 1e-9)
    if FLUTES in values:
        holds[PAST_FLUTES] = values.get("cut.depth", 0.0) <= values[FLUTES] * (1 + 1e-9)
    if cutter.varies_helix:
        holds[TEETH_CROSS] = ~cutter.teeth_cross(values.get("cut.depth", 0.0))
    return holds


def spindle_variation(values: Values) -> Variation | None:
    """In either operation. None where the speed is constant throughout the study."""
    if "spindle.variation_amplitude" not in values:
        return None
    option = values.setup.option
    return Variation(
        values["spindle.variation_amplitude"],
        values["spindle.variation_frequency"],
        option("spindle.variation_model"),
        option("spindle.variation_shape"),
    )


def _cutter(values: Values) -> Cutter:
    teeth, most = values.setup.option(TEETH), values.setup.most_teeth
    used = lax.stop_gradient(values[TEETH]) if most else None
    paths = [f"cutter.pitch.{tooth}" for tooth in range(teeth - 1)]
    pitch = even_pitch(teeth) if used is None else jnp.full(most, 2 * jnp.pi / used)
    if any(path in values for path in paths):
        leading = jnp.radians(jnp.array([values[path] for path in paths]))
        pitch = jnp.append(leading, 2 * jnp.pi - leading.sum())
    helix = jnp.radians(values["cutter.helix_angle"]) if "cutter.helix_angle" in values else None
    paths = [f"cutter.helix_angle.{tooth}" for tooth in range(teeth)]
    if any(path in values for path in paths):
        helix = jnp.radians(jnp.array([values.get(path, values.get("cutter.helix_angle", 0.0)) for path in paths]))
    # The tables ask for the diameter wherever it has an effect.
    return Cutter(pitch, values.get("cutter.diameter", 1.0), helix, values.get("cutter.corner_radius"), used)
