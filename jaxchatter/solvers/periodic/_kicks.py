"""The transition matrix as a chain of segments of kicks, with its transpose, its harmonics and its gradient.

Every array has lanes along its last axis, and each lane has its own mesh.
"""

import copy
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._door import select, turned
from jaxchatter.solvers._fusion import one_kernel, stored, total
from jaxchatter.solvers.periodic._batching import each_lane, pick, put, zeros
from jaxchatter.solvers.periodic._fourier import spectrum
from jaxchatter.solvers.periodic._model import Resolution
from jaxchatter.solvers.periodic._recurrence import Ringing, chirp
from jaxchatter.solvers.periodic._segment import (
    SEGMENT,
    TAPS,
    State,
    cross_segment,
    lagrange,
    lags,
    table_of,
    wiring_of,
)
from jaxchatter.solvers.periodic._spindle import Machining
from jaxchatter.solvers.periodic._systems import model_of

# A long period has many small tables. One at a time, XLA takes longer to start each loop than to run it.
_ROWS_AT_ONCE = 16


class Vector(NamedTuple):
    """A block's displacements are `history` × `factor`. They are overwritten as the next block is crossed."""

    state: State
    history: Array
    factor: Array
    trace: tuple[Array, Array] | None = None  # if kept: each block's history, and its logarithmic scale


class Visit(NamedTuple):
    """One segment as it is crossed."""

    row: Array
    index: Array  # type: ignore[assignment]  # of its block; it hides tuple.index
    number: Array
    active: Array


class Kicks:
    """A `Transition` on `count` segments a block, or 0 for a lane that idles."""

    def __init__(self, model: Machining, resolution: Resolution, count: Array) -> None:
        self.model, self.resolution, self.blocks = model, resolution, jnp.where(count > 0, model.blocks, 0)
        self.count, self.most = jnp.maximum(count, 1), count.max()
        self.wiring = stored(wiring_of(model, self.count))
        self.behind = None if resolution.even else jnp.ceil(lags(model, self.count)).astype(jnp.int32)

        self.rows = resolution.blocks * (resolution.steps // SEGMENT)
        self.tables = self._tables(_ROWS_AT_ONCE if resolution.blocks > 1 else 1)

        motion = model.motion
        poles, sides, lanes = motion.omega.shape[0], len(motion.outputs), len(count)
        strength = model.strength
        self.units = jnp.stack([strength, strength / motion.omega])  # in which q and q′ are displacements
        # A pole that moves nothing starts at rest. The recurrence would not see it ring, and so would leave that
        # ringing in the left and right vectors, and in the derivatives.
        largest = self.units.max(1, keepdims=True)
        start = chirp(np.arange(1, 2 * poles + 1)).reshape(2, -1, 1) / (self.units + 1e-6 * largest)
        start = jnp.where(strength < 1e-7 * largest[0], 0, start)
        sloped = motion.skew is not None or self.wiring.rate is not None
        state = State(start[0], start[1], (jnp.zeros((len(motion.inputs), lanes)),) * 2 if sloped else None)
        self.start = Vector(state, jnp.zeros((resolution.steps, sides, lanes)), jnp.ones(lanes))
        samples = max(4, min(resolution.krylov + 2 - 2 * poles, 40) // sides)
        self.samples = _samples(samples, model, self.count)

    def _tables(self, at_once: int) -> Any:
        """A row for each segment of each block."""

        @jax.jit  # so that it is traced once
        def build(first: Array) -> Any:
            places = jnp.divmod(first + np.arange(at_once, dtype=np.int32), self.most)
            return jax.vmap(partial(table_of, self.model, self.count))(*places)

        def fill(number: Array, tables: Any) -> Any:
            place = partial(lax.dynamic_update_slice_in_dim, axis=0, allow_negative_indices=False)
            return jax.tree.map(partial(place, start_index=number * at_once), tables, build(number * at_once))

        room = zeros(build.eval_shape(self.most), -(-self.rows // at_once))
        room = jax.tree.map(lambda each: lax.collapse(each, 0, 2), room)
        return lax.fori_loop(0, -(-self.blocks.max() * self.most // at_once), fill, room)

    def sketch(self, vector: Vector) -> Array:
        nodes, weights = self.samples
        history = jnp.take_along_axis(vector.history[None], nodes[:, :, None], 1, mode="promise_in_bounds")
        history = total(history * weights[:, :, None])
        parts = *map(jnp.multiply, vector.state[:2], self.units), history * vector.factor
        return jnp.concatenate([part.reshape(-1, len(vector.factor)) for part in parts])

    def _length(self, vector: Vector) -> Array:
        """A rough one. The state alone would not do: it may die out before a block's end."""
        history = jnp.take_along_axis(vector.history, self.samples[0][1, :2, None], 0, mode="promise_in_bounds")
        return (
            total(jnp.abs(part * unit) for part, unit in zip(vector.state[:2], self.units, strict=True)).sum(0)
            + jnp.abs(history).sum((0, 1)) * vector.factor
        )

    def plus_start(self, vector: Vector, weight: Array) -> Vector:
        return vector._replace(
            state=jax.tree.map(lambda own, start: own + weight * start, vector.state, self.start.state)
        )

    def flat(self, vector: Vector) -> Array:
        parts = [*jax.tree.leaves(vector.state), vector.history * vector.factor]
        return jnp.concatenate([part.reshape(-1, len(vector.factor)) for part in parts])

    def _unflat(self, numbers: Array) -> Vector:
        parts, tree = jax.tree.flatten(self.start[:2])
        split = jnp.split(numbers, np.cumsum([part.size // part.shape[-1] for part in parts])[:-1])
        state, history = jax.tree.unflatten(tree, [x.reshape(part.shape) for x, part in zip(split, parts, strict=True)])
        return Vector(state, history, self.start.factor)

    def _past(self, number: Array) -> tuple[Array, Array]:
        """The nodes that a segment looks back at, (nodes, delays, 1, lanes), and which are in the block before."""
        assert self.behind is not None
        node = SEGMENT * number + (np.arange(SEGMENT + TAPS - 1) - (TAPS // 2 - 1))[:, None, None] - self.behind
        earlier = node < 0
        place = jnp.clip(jnp.where(earlier, node + SEGMENT * self.count, node), 0, SEGMENT * self.count - 1)
        return place[:, :, None], earlier[:, :, None]

    def _own(self, history: Array, number: Array) -> Array:
        return stored(lax.dynamic_slice_in_dim(history, SEGMENT * number, SEGMENT, allow_negative_indices=False))

    def _write(self, history: Array, rows: Array, number: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(history, rows, SEGMENT * number, 0, allow_negative_indices=False)

    def _window(self, history: Array, factor: Array, number: Array) -> Array:
        if self.behind is None:
            return self._own(history, number)[:, None] * factor
        place, earlier = self._past(number)
        window = jnp.take_along_axis(history[:, None], place, 0, mode="promise_in_bounds")
        return stored(window * jnp.where(earlier, factor, 1))

    def _visit(self, index: Array, number: Array, active: Array) -> Visit:
        return Visit(index * self.most + number, index, number, active & (number < self.count))

    def _forwards(self, vector: Vector, index: Array, active: Array, observe: Any = None, seen: Any = None) -> Any:
        """Across one block. `observe(seen, visit, state, window)` is shown each segment."""

        def cross(number: Array, carry: tuple[State, Array, Any]) -> tuple[State, Array, Any]:
            (state, history, seen), visit = carry, self._visit(index, number, active)
            own, window = self._own(history, number), self._window(history, vector.factor, number)
            moved, displacements = cross_segment(self.wiring, pick(self.tables, visit.row), state, window)
            history = self._write(history, jnp.where(visit.active, displacements, own), number)
            return (
                select(visit.active, moved, state),
                history,
                seen if observe is None else observe(seen, visit, state, window),
            )

        loop: Any = partial(lax.fori_loop, 0, self.most, cross)
        if observe is None:
            loop = one_kernel(loop, vector.state.position.size * vector.history.shape[1])
        state, history, seen = loop((vector.state, vector.history, seen))
        return vector._replace(state=state, history=history, factor=jnp.where(active, 1, vector.factor)), seen

    def _backwards(self, vector: Vector, index: Array, active: Array, observe: Any = None, seen: Any = None) -> Any:
        """The transpose of `_forwards`. `observe(seen, visit, state, displacements)` is shown their weights."""

        def cross(count: Array, carry: tuple[State, Array, Any]) -> tuple[State, Array, Any]:
            (state, history, seen), number = carry, self.most - 1 - count
            visit, own = self._visit(index, number, active), self._own(history, number)
            cotangents = select(visit.active, (state, own), zeros((state, own)))

            operands = zeros((state, self._window(history, vector.factor, number)))
            moved, window = jax.vjp(partial(cross_segment, self.wiring, pick(self.tables, visit.row)), *operands)[1](
                cotangents
            )
            window = jnp.where(visit.active, window, 0)
            history = self._write(
                history, jnp.where(visit.active, window[:, 0] if self.behind is None else 0, own), number
            )
            if self.behind is not None:
                sides, lanes = np.arange(history.shape[1])[:, None], np.arange(history.shape[2])
                history = history.at[self._past(number)[0], sides, lanes].add(window, mode="promise_in_bounds")
            return (
                select(visit.active, moved, state),
                history,
                seen if observe is None else observe(seen, visit, *cotangents),
            )

        state, history, seen = lax.fori_loop(0, self.most, cross, (vector.state, vector.history * vector.factor, seen))
        return Vector(state, history, jnp.ones_like(vector.factor)), seen

    def _period(
        self, vector: Vector, active: Array, transposed: bool, length: Any, observe: Any = None, seen: Any = None
    ) -> Any:
        """Across all blocks. After each, the vector is divided by its `length`, whose logarithms are added up."""
        blocks = jnp.where(active, self.blocks, 0)

        def cross(count: Array, carry: tuple[Vector, Array, Any]) -> tuple[Vector, Array, Any]:
            (vector, growth, seen), index = carry, blocks.max() - 1 - count if transposed else count
            vector, seen = (self._backwards if transposed else self._forwards)(
                vector, index, index < blocks, observe, seen
            )
            vector = vector._replace(trace=vector.trace and put(vector.trace, (vector.history, growth), index))
            size = stored(length(vector))
            size = jnp.where((index < blocks) & (size != 0), size, 1)
            vector = vector._replace(state=jax.tree.map(lambda x: x / size, vector.state), factor=vector.factor / size)
            return vector, growth + jnp.log(size), seen

        vector, growth, seen = lax.fori_loop(0, blocks.max(), cross, (vector, jnp.zeros_like(vector.factor), seen))
        trace = vector.trace and (vector.trace[0], vector.trace[1] - growth)
        return vector._replace(trace=trace), growth, seen

    def apply(self, vector: Vector, active: Array) -> tuple[Vector, Array]:
        return self._period(vector, active, False, self._length)[:2]

    def apply_transposed(self, vector: Vector, active: Array) -> tuple[Vector, Array]:
        return self._period(vector, active, True, lambda each: jnp.abs(self.flat(each)).max(axis=0))[:2]

    def _follow(self, numbers: Array, log_radius: Array, transposed: bool, observe: Any, seen: Any) -> Any:
        size = jnp.exp(log_radius / jnp.maximum(self.blocks, 1))
        return self._period(self._unflat(numbers), self.blocks > 0, transposed, lambda _: size, observe, seen)[2]

    def harmonics(self, ringing: Ringing, exponent: Array, orders: np.ndarray) -> Array:
        """A period's displacements are interpolated at even times, from four nodes each."""
        model, turns = self.model, jnp.arange(len(orders))[:, None] / len(orders)
        angle = stored(model.angle_after(turns * model.block * model.blocks) / model.block)
        index = jnp.clip(jnp.floor(angle), 0, jnp.maximum(self.blocks, 1) - 1)
        place = (angle - index) * SEGMENT * self.count
        first = jnp.clip(jnp.floor(place) - 1, 0, SEGMENT * self.count - 4)
        nodes = jnp.nan_to_num(index * self.resolution.steps + first).astype(jnp.int32) + np.arange(4)[:, None, None]
        weights = stored(lagrange(place - first, 4))
        wave = stored(turned(-exponent.imag * turns)).join()

        def periodic_part(vector: Vector, size: Array) -> Array:
            assert vector.trace is not None
            rows, scales = lax.collapse(vector.trace[0], 0, 2), vector.trace[1]
            found = jnp.take_along_axis(rows[None], nodes[:, :, None], 1, mode="clip") * weights[:, :, None]
            scale = jnp.take_along_axis(scales, index.astype(jnp.int32), 0) + size + exponent.real * (1 - turns)
            return total(found) * jnp.exp(scale)[:, None]

        traced = copy.copy(self)
        traced.start = self.start._replace(trace=zeros(self.start[1:3], self.resolution.blocks))
        lines = spectrum(ringing._replace(transition=traced).solution(periodic_part) * wave[:, None], len(orders))
        return total((lines.real**2 + lines.imag**2).swapaxes(0, 1))[orders]

    def gradient(self, systems: Any, left: Array, right: Array, log_radius: Array) -> Any:
        """Each segment's share comes from what it was given on the way forwards, and on the way back."""
        own = self.start.history[:SEGMENT]
        start = self.start.state, self._window(self.start.history, self.start.factor, self.most)

        def operands(left: Array, right: Array) -> tuple[Any, Any]:
            def keep(seen: Any, visit: Visit, *values: Any) -> Any:
                return put(seen, select(visit.active, values[:2], zeros(values[:2])), visit.row)

            given = self._follow(right, log_radius, False, keep, zeros(start, self.rows))
            weights = zeros((start[0], own), self.rows)
            return given, self._follow(left, log_radius, True, keep, weights)

        both = jax.vmap(operands, out_axes=1)(left, right)

        def bilinear(model: Machining, row: Array) -> Array:
            given, weights = pick(both, row)
            table = table_of(model, self.count, *jnp.divmod(row, self.most))
            moved, displacements = jax.vmap(partial(cross_segment, wiring_of(model, self.count), table))(*given)
            return total(map(jnp.sum, jax.tree.leaves(jax.tree.map(jnp.multiply, (moved, displacements), weights))))

        def add(row: Array, slopes: Any) -> Any:
            return jax.tree.map(jnp.add, slopes, jax.grad(lambda each: bilinear(build(each), row))(systems))

        build = each_lane(partial(model_of, resolution=self.resolution))
        slopes = lax.fori_loop(0, self.blocks.max() * self.most, add, zeros(systems))
        return jax.tree.map(lambda each: each * jnp.exp(-log_radius / jnp.maximum(self.blocks, 1)), slopes)


def _samples(number: int, model: Machining, count: Array) -> tuple[Array, Array]:
    """The nodes and weights that interpolate the history at some angles, half of them where the first tooth cuts.

    The angles depend on neither the mesh nor the depth, since the recurrence would jump with them.
    """
    order = np.arange(number)[:, None]
    share = 0.05 + 0.8 * (order + 0.5 + 0.4 * chirp(order)) / number
    place = share * SEGMENT * count * jnp.where(order % 2, 1, model.engaged / model.block)
    first = jnp.maximum(jnp.floor(jnp.nan_to_num(place)) - 1, 0)
    return first.astype(jnp.int32) + np.arange(4)[:, None, None], lagrange(place - first, 4)
