"""The least squares problem behind a recurrence. Its normal equations would lose the digits that it needs."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def smallest_annihilators(histories: Array, noise: float) -> Array:
    """For each matrix H along the first axis, the c that ends in 1 and makes |H c|² + `noise`² |c|² least.

    A CPU has LAPACK, which is twice as fast as XLA's loops. It is given one matrix at a time, since a batch waits for
    threads of the pool that it runs in, and can hang. Other devices call no library.
    """

    def stacked(matrix: Array) -> Array:
        return jnp.concatenate([matrix, noise * np.eye(matrix.shape[1])])

    return lax.platform_dependent(
        histories,
        cpu=partial(lax.map, lambda each: by_lapack(stacked(each))),
        default=jax.vmap(lambda each: by_gram_schmidt(stacked(each))),
    )


def by_lapack(matrix: Array) -> Array:
    upper = jnp.linalg.qr(matrix, mode="raw")[0].T[: matrix.shape[1] - 1]
    return jnp.append(-lax.linalg.triangular_solve(upper[:, :-1], upper[:, -1:], left_side=True), 1)


def by_gram_schmidt(matrix: Array) -> Array:
    """Each column is taken out of all later ones, and the same is done to the unit matrix."""
    size = matrix.shape[1]

    def remove(number: Any, both: Array) -> Array:
        column = both[:, number]
        overlaps = column[size:] @ both[size:]
        return both - jnp.outer(column, jnp.where(np.arange(size) > number, overlaps / overlaps[number], 0))

    return lax.fori_loop(0, size - 1, remove, jnp.concatenate([np.eye(size), matrix]))[:size, -1]
