"""The terms of the characteristic equation on the imaginary axis, and the frequencies that resolve them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics._trig import argument
from jaxchatter.physics.modes import Frf
from jaxchatter.physics.turning import Turning, receptances
from jaxchatter.physics.wear import wear_factor

TURN = 2 * np.pi
PARTS, LEVELS = 16, 6  # an interval is narrowed 16⁶ times
_WEAR_STEP, _WEAR_SCALE, _WEAR_POINTS = 0.01, 8.0, 1024  # ω l / V = scale × sinh(step × index), up to 10⁵


def _cubic(knots: Sequence[Any], values: Array, first: Array, x: Array) -> Array:
    """Through four `values` from the index `first` on."""
    weights = [math.prod((x - knots[j]) / (knots[i] - knots[j]) for j in range(4) if j != i) for i in range(4)]
    real, imaginary = (
        sum(weight * part[first + i] for i, weight in enumerate(weights)) for part in (values.real, values.imag)
    )
    return lax.complex(real, imaginary)


def interpolated(frf: Frf, omega: Array) -> Array:
    """A cubic between the lines. Below them the structure is a spring, and above them a mass."""
    lines = jnp.asarray(frf.omega)
    inside = jnp.clip(omega, lines[0], lines[-1])
    first = jnp.clip(jnp.searchsorted(lines, inside) - 2, 0, len(lines) - 4)
    value = _cubic([lines[first + i] for i in range(4)], jnp.asarray(frf.receptance), first, inside)
    ratio = omega / inside
    return lax.complex(value.real, value.imag * jnp.minimum(ratio, 1)) * jnp.maximum(ratio, 1) ** -2


class MeasuredCut(NamedTuple):
    """`wear_table` holds W along the axis for a search, which needs it at thousands of frequencies."""

    cut: Turning
    frfs: tuple[Frf, ...]
    wear_table: Array | None = None

    def for_search(self) -> "MeasuredCut":
        """With no derivatives."""
        cut, frfs, _ = lax.stop_gradient(self)
        if cut.wear is None:
            return MeasuredCut(cut, frfs)
        return MeasuredCut(
            cut, frfs, wear_factor(cut.wear, 1j * _WEAR_SCALE * np.sinh(_WEAR_STEP * np.arange(_WEAR_POINTS)))
        )

    def _known(self) -> Array:
        poles = self.cut.structure
        damping = (poles.decay / poles.omega)[:, None]
        offsets = damping * jnp.sinh(jnp.arcsinh(2 / damping) * np.linspace(-1, 1, 256))
        return jnp.concatenate([(poles.omega[:, None] * jnp.exp(offsets)).ravel(), *(frf.omega for frf in self.frfs)])

    def nodes(self) -> Array:
        """The FRFs' lines, as close ones around each mode, and sparse ones from almost zero to where all is still."""
        known = self._known()
        return jnp.sort(jnp.concatenate([known, known.max() * np.append(1e-10, np.geomspace(1e-5, 1e4, 128))]))

    def _wear(self, omega: Array) -> Array:
        """W, which is held above the last line as nothing is known there."""
        phase = jnp.minimum(omega, self._known().max()) * self.cut.contact_time
        if self.cut.wear is not None and self.wear_table is None:
            return wear_factor(self.cut.wear, 1j * phase)
        index = jnp.minimum(jnp.arcsinh(phase / _WEAR_SCALE) / _WEAR_STEP, _WEAR_POINTS - 1)
        first = jnp.clip(index.astype(int) - 1, 0, _WEAR_POINTS - 4)
        return _cubic(range(4), jnp.asarray(self.wear_table), first, index - first)

    def terms(self, omega: Array) -> tuple[Array, Array, Array]:
        """The force from the present pass, that from the previous one without its delay, and the process damping."""
        cut, s = self.cut, 1j * omega
        oriented, normal = receptances(cut, s)
        for frf in self.frfs:
            g, (along, across) = interpolated(frf, omega), frf.directions[0]
            oriented = oriented + g * (along * jnp.cos(cut.force_angle) + across * jnp.sin(cut.force_angle))
            normal = normal + g * along
        force = cut.coefficient * oriented
        if cut.wear is not None:
            force = force * self._wear(omega)
        damping = jnp.zeros(()) if cut.process_damping is None else s * cut.viscosity * normal
        return force * cut.chip.present, force * cut.chip.previous, damping


def turns_of(z: Array) -> Array:
    return argument(Complex.of(z)) / TURN


def step_of(turns: Array) -> Array:
    """The change of a phase over each interval, by the shorter way round."""
    return jnp.diff(turns) - jnp.round(jnp.diff(turns))
