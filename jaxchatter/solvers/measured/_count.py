"""The number of unstable roots, by Nyquist's criterion.

Write the equation as P + Q e^(−iωτ) = 0. Each clockwise half turn of the left side about zero, as ω rises, is one
unstable root. It turns as the larger of its two terms does, and P and Q are smooth. So the lobes need not be sampled:
only the frequencies at which the two trade places are narrowed down.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxchatter.physics._complex import Complex
from jaxchatter.physics.modes import Frf
from jaxchatter.physics.turning import Turning
from jaxchatter.solvers.measured._response import LEVELS, PARTS, TURN, MeasuredCut, step_of, turns_of
from jaxchatter.solvers.status import Status
from jaxchatter.solvers.turning import RootCount


def count_unstable_roots(cut: Turning, frfs: Sequence[Frf]) -> RootCount:
    """Count the roots in the right half plane. The structure is `frfs` plus `cut.modes`, which may be empty."""
    problem = MeasuredCut(cut, tuple(frfs)).for_search()
    period = problem.cut.period

    def parts(omega: Array) -> tuple[Array, Array]:
        present, previous, damping = problem.terms(omega)
        return 1 + present + damping, previous

    def follow(omega: Array) -> tuple[Array, Array, Array]:
        """The turns of the whole over each interval, whether a band ends there, and its phase at the nodes."""
        p, q = parts(omega)
        band = Complex.of(q).norm() > Complex.of(p).norm()
        whole = turns_of(p + q * jnp.exp(-1j * omega * period))
        present, delayed = turns_of(p), turns_of(q)
        leader = jnp.where(band, delayed - omega * period / TURN, present)
        lead = jnp.where(band[1:], step_of(delayed) - jnp.diff(omega) * period / TURN, step_of(present))
        # The whole is never more than a quarter turn from the larger of its two terms.
        follows = lead + jnp.diff(whole - leader - jnp.round(whole - leader))
        return follows, band[1:] != band[:-1], whole

    def across(low: ArrayLike, high: ArrayLike) -> Array:
        """The turns over an interval in which a band ends: at last it is so short that the whole hardly turns."""

        def narrow(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            omega = jnp.linspace(state[0], state[1], PARTS + 1)
            follows, edges, whole = follow(omega)
            part = jnp.argmax(edges)
            turns = jnp.where(edges, step_of(whole), follows)
            return omega[part], omega[part + 1], state[2] + turns.sum() - turns[part], turns[part]

        *_, others, last = lax.fori_loop(0, LEVELS, narrow, (low, high, 0 * period, 0 * period))
        return others + last

    def add_edge(state: tuple[Array, Array]) -> tuple[Array, Array]:
        index = jnp.argmax(state[1])
        return state[0] + across(omega[index], omega[index + 1]), state[1] & (jnp.arange(len(edges)) != index)

    omega = problem.nodes()
    follows, edges, _ = follow(omega)
    turns = lax.while_loop(lambda state: state[1].any(), add_edge, (jnp.where(edges, 0, follows).sum(), edges))[0]
    count = jnp.round(-2 * turns)
    sound = (count >= 0) & (jnp.abs(count + 2 * turns) < 0.25)
    return RootCount(jnp.int32(count), jnp.int8(jnp.where(sound, Status.TRUSTED, Status.NOT_CONVERGED)))
