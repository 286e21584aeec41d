"""From harmonics to values at nodes, and back. Each lane has its own mesh, so no fast transform serves.

Every array has lanes along its last axis. The sizes that are passed with them are each lane's own.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics._trig import phasor
from jaxchatter.solvers._kernels import TILE, WARP, Lanes, repeat, rows, run_kernel, tile, tiles


def synthesis(harmonics: Complex, orders: Array, terms: Array, nodes: Array, room: int) -> Array:
    """Re Σₕ cₕ e^(2πi hn / N) at each node n, from (orders, terms, rows, columns) to (`room`, terms, rows, columns).

    The number of `nodes` N is even.
    """
    shape, like = harmonics.re.shape[1:-1], harmonics.re
    quarters = [rows(4 * TILE * tiles(room // 4 + 1), like=like)] * (shape[1] * shape[2])
    return run_kernel(_synthesis, (harmonics, orders, terms, nodes), (rows(room, *shape, like=like), quarters))[0]


def _synthesis(lanes: Lanes, inputs: Any, outputs: Any) -> None:
    """The sums of even and of odd orders, of cosines and of sines, at node n give N/2 − n, N/2 + n and N − n too."""
    (harmonics, orders, terms, nodes), (output, quarters) = inputs, outputs
    entries, dtype, room = list(np.ndindex(output.shape[2:-1])), output.dtype, quarters[0].shape[0] // 4
    count, half, most = nodes[...], lax.div(nodes[...], np.int32(2)), nodes[...].max()
    # Orders that are added at once. LLVM would unroll too little work over few lanes, and not vectorise it.
    at_once = TILE if lanes.count < WARP else TILE // 2

    def sum_up(term: Array, number: Array) -> None:
        node = TILE * number + lax.broadcasted_iota(np.int32, (TILE, lanes.count), 0)
        turn = lanes.stored(phasor(node.astype(dtype) / count.astype(dtype)))

        def add_some(number: Array, carry: tuple[Complex, Any]) -> tuple[Complex, Any]:
            wave, sums = carry[0], [list(parts) for parts in carry[1]]
            for k in range(at_once):
                for parts, entry in zip(sums, entries, strict=True):
                    place = at_once * number + k, term, *entry
                    parts[k % 2] += Complex(harmonics.re[place] * wave.re, harmonics.im[place] * wave.im)
                wave = lanes.stored(wave * turn)
            return wave, sums

        zero = Complex(jnp.zeros_like(turn.re), jnp.zeros_like(turn.re))
        turns = (orders[...].max() + (at_once - 1)) // at_once
        sums = repeat(turns, add_some, (zero + 1, [[zero, zero] for _ in entries]))[1]
        for ref, (even, odd) in zip(quarters, sums, strict=True):
            same, opposite = even + odd, even - odd
            found = same.re - same.im, opposite.re + opposite.im, opposite.re - opposite.im, same.re + same.im
            for quarter, values in enumerate(found):
                ref[tile(number + quarter * (room // TILE))] = values

    def unfold(term: Array, node: Array) -> None:
        later = node >= half
        within = jnp.where(later, node - half, node)
        mirrored = 2 * within > half
        row = jnp.maximum(jnp.where(mirrored, half - within, within), 0) + room * (2 * later + mirrored)
        for ref, entry in zip(quarters, entries, strict=True):
            output[(node, term, *entry)] = lanes.gather(ref, row.astype(jnp.int32))

    def one_term(term: Array) -> None:
        repeat(tiles(most // 4 + 1), partial(sum_up, term))
        lanes.sync()
        repeat(most, partial(unfold, term))
        lanes.sync()

    repeat(terms[...].max(), one_term)


def analysis(values: Array, orders: Array, terms: Array, nodes: Array, room: int) -> Complex:
    """Σₙ vₙ e^(−2πi hn / N) for each order h, from (nodes, terms) to (`room`, terms). It transposes `synthesis`.

    The values are zero beyond a lane's `nodes`.
    """
    output = rows(room, values.shape[1], like=values)
    found = Complex(*run_kernel(_analysis, (values, orders, terms, nodes), (output, output)))
    wanted = (np.arange(room)[:, None, None] < orders) & (np.arange(values.shape[1])[:, None] < terms)
    return Complex(jnp.where(wanted, found.re, 0), jnp.where(wanted, found.im, 0))


def _analysis(lanes: Lanes, inputs: Any, outputs: Any) -> None:
    values, orders, terms, nodes = inputs

    def at_orders(number: Array) -> None:
        order = TILE * number + lax.broadcasted_iota(np.int32, (TILE, lanes.count), 0)
        turn = lanes.stored(phasor(order.astype(values.dtype) / nodes[...].astype(values.dtype)).conj())
        most, zero = nodes[...].max(), jnp.zeros_like(turn.re)

        def sum_up(term: Array) -> None:
            found = repeat(most, lambda k, held: held * turn + values[most - 1 - k, term], Complex(zero, zero))
            outputs[0][tile(number), term], outputs[1][tile(number), term] = found.re, found.im

        repeat(terms[...].max(), sum_up)

    repeat(tiles(orders[...].max()), at_orders)
