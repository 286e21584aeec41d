"""Cutters whose uneven teeth come round again within a revolution, such as a pitch of 80°, 100°, 80°, 100°."""

import jax.numpy as jnp
from jax import Array

from jaxchatter.physics.milling import Cutter


def tooth_pattern(cutter: Cutter) -> tuple[Array, Cutter]:
    """The number of teeth after which the cutter repeats, and the cutter averaged over those repeats.

    The average changes no value. It makes a derivative in one angle the true one, although that angle alone would
    break the pattern: to first order, every repeat has the same effect.
    """
    teeth = cutter.teeth
    angles = jnp.array([cutter.pitch, cutter.helix_angle] if cutter.varies_helix else [cutter.pitch])
    count, averaged = jnp.asarray(teeth, jnp.int32), angles
    for size in [size for size in range(teeth - 1, 0, -1) if teeth % size == 0]:
        mean = jnp.tile(angles.reshape(len(angles), -1, size).mean(axis=1), teeth // size)
        repeats = jnp.abs(mean - angles).max() < 1e-11
        count, averaged = jnp.where(repeats, size, count), jnp.where(repeats, mean, averaged)
    return count, Cutter(averaged[0], cutter.diameter, averaged[1] if cutter.varies_helix else cutter.helix_angle)
