"""From a point's values to the physics of turning. Every turning method starts here."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxchatter.physics.chip import edge_length, equivalent_radius, feed_ratio, round_nose, straight_edge
from jaxchatter.physics.kienzle import secant_factor
from jaxchatter.physics.turning import Turning
from jaxchatter.physics.wear import Wear, exponent_from_alpha, indentation_damping
from jaxchatter.study.model._bar import bar_conditions
from jaxchatter.study.model._hard_turning import cutting_coefficient, edge_width, force_share, relation_conditions
from jaxchatter.study.model._ranges import derived_conditions
from jaxchatter.study.model._structure import structure
from jaxchatter.study.model._values import RANGE_END, Values
from jaxchatter.study.review._causes import (
    DEEPEST,
    DEPTH_PAST_NOSE,
    FEED_PAST_CHIP,
    PAST_DEEPEST,
    SQUARE_PAST_NOSE,
    Conditions,
)

RPM = jnp.pi / 30  # in rad/s
_MOST_ALONG_FEED = 20


def turning_cut(values: Values) -> Turning:
    """The cut at its nominal speed. A parameter that is solved for must be put into `values` first."""
    modes = structure(values)
    if "cut.nose_radius" in values:
        chip = round_nose(chip_radius(values), values["cut.depth"], values["cut.feed"])
    else:
        chip = straight_edge(edge_width(values))
    return Turning(
        modes,
        chip,
        cutting_coefficient(values, modes) * force_share(values) * chip_factor(values) * (1 - values["force.exponent"]),
        speed=values["spindle.speed"] * RPM,
        force_angle=jnp.radians(values["force.angle"]),
        workpiece_diameter=values.get("cut.workpiece_diameter"),
        process_damping=process_damping(values),
        wear=_wear(values),
    )


def chip_radius(values: Values) -> Array:
    """The nose radius, or for an insert that of the round nose with the same chip."""
    if "cut.approach_angle" not in values:
        return values["cut.nose_radius"]
    return equivalent_radius(values["cut.nose_radius"], values["cut.depth"], jnp.radians(values["cut.approach_angle"]))


def cutting_length(values: Values) -> Array:
    """Of the edge that is in the cut."""
    if "cut.nose_radius" not in values:
        return edge_width(values)
    approach_angle = jnp.radians(values.get("cut.approach_angle", 90.0))
    return edge_length(values["cut.nose_radius"], values["cut.depth"], approach_angle)


def chip_factor(values: Values) -> Any:
    """By which Kienzle's law multiplies the steady force. A round nose has a mean chip of its area over its length."""
    if "force.exponent" not in values:
        return 1.0
    thinning = values["cut.depth"] / cutting_length(values) if "cut.nose_radius" in values else 1.0
    return secant_factor(values["force.exponent"], values["cut.feed"] * thinning)


def deepest_modelled(values: Values) -> Array:
    """The depth at which the model ends: the nose radius, for a round nose or a square edge.

    An edge that is all but square ends where it faces the feed twenty times as much as the surface, d = 20 z₀.
    """
    radius, angle = values["cut.nose_radius"], jnp.radians(values.get("cut.approach_angle", 90.0))
    spare = 1 - _MOST_ALONG_FEED / jnp.tan(angle)
    steep = _MOST_ALONG_FEED * radius * jnp.tan(angle / 2) / spare
    return jnp.where(values.get("cut.approach_angle", 90.0) >= 90, radius, jnp.where(spare > 0, steep, jnp.inf))


def turning_conditions(values: Values) -> Conditions:
    holds = {**derived_conditions(values), **bar_conditions(values), **relation_conditions(values)}
    if "cut.nose_radius" not in values:
        return holds
    radius, depth = chip_radius(values), values["cut.depth"]
    if "cut.approach_angle" not in values:
        holds[DEPTH_PAST_NOSE] = depth < radius
    elif "cut.depth" in (values.setup.limit, *values.setup.coupled):
        holds[SQUARE_PAST_NOSE] = depth < deepest_modelled(values)
        holds[PAST_DEEPEST] = (depth < DEEPEST) | (RANGE_END in values)
    return holds | {FEED_PAST_CHIP: feed_ratio(radius, depth, values["cut.feed"]) < 1}


def process_damping(values: Values) -> Array | None:
    """C with what indentation adds to it, in either operation. None where the study has neither."""
    if "wear.indentation" in values:
        return values["force.process_damping"] + indentation_damping(values["wear.indentation"], values["wear.length"])
    return values.get("force.process_damping")


def _wear(values: Values) -> Wear | None:
    if "wear.length" not in values:
        return None
    length = values["wear.length"]
    exponent = exponent_from_alpha(values["wear.alpha"], length) if "wear.alpha" in values else values["wear.exponent"]
    return Wear(length, exponent, values.setup.option("wear.normalize"))
