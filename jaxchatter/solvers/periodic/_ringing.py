"""The kernels that take a vibration through whole periods of kicks, forwards or backwards.

A vector is a state and a history: the displacements at the nodes of the last block, which the next block overwrites.
Every array has lanes along its last axis. A lane that has no more nodes, blocks or periods to cross keeps its vector.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import select
from jaxchatter.solvers._fusion import total
from jaxchatter.solvers._kernels import Lanes, repeat, rows
from jaxchatter.solvers.periodic._delays import Delays
from jaxchatter.solvers.periodic._kick import (
    Node,
    State,
    Timing,
    Wiring,
    kick,
    listed,
    listed_timing,
    listed_wiring,
    over_poles,
    plus,
    times,
)

_DRIFT = 1e4  # how far a ringing may grow or fade before it is scaled back, which takes a pass over its history


class Tables(NamedTuple):
    """`solve` has a row for each node of each block, `stride` rows to a block. So has `timing`, at a varying speed.

    The `start` has the rows of a state: each pole's q, each pole's q′, and the earlier impulses.
    """

    wiring: Wiring
    forces: Array
    solve: Array | None
    timing: Timing
    delays: Delays | None
    nodes: Array
    blocks: Array
    stride: Array
    start: Array

    @property
    def first_past(self) -> int:
        """The term of the `forces`. There is none where the past's force is minus the present's."""
        return 1 + (self.wiring.rate is not None)

    @property
    def band(self) -> int:
        """The most taps."""
        assert self.delays is not None
        if self.delays.weights is not None:
            return self.delays.weights.shape[1]
        return (self.forces.shape[1] - self.first_past) // self.delays.nearest.shape[0]

    def room(self) -> tuple[Any, Any]:
        """For the history, and for each tooth's window: the nodes that its taps read, lined up for all the lanes.

        Each side has an array of its own. XLA copies one that a step updates in two places.
        """
        steps, sides = self.forces.shape[0], self.forces.shape[3]
        history = [rows(steps, like=self.forces)] * sides
        if self.delays is None:
            return history, None
        return history, [rows(self.delays.nearest.shape[0], steps + self.band, like=self.forces)] * sides


def state_of(array: Any, *index: Any, poles: int, bundles: list[slice]) -> State:
    """From the rows of `array[index]`."""
    position, velocity = ([array[(*index, _shifted(part, offset))] for part in bundles] for offset in (0, poles))
    return State(position, velocity, [array[(*index, row)] for row in range(2 * poles, array.shape[-2])])


def _shifted(part: slice, offset: int) -> slice:
    return slice(part.start + offset, part.stop + offset)


class _Crossing:
    """A kernel's view of the tables and of its history."""

    def __init__(self, lanes: Lanes, tables: Tables, room: tuple[Any, Any]) -> None:
        self.lanes, self.tables, (self.history, self.window) = lanes, tables, room
        self.poles, self.sides = tables.wiring.inputs.shape[1], range(len(self.history))
        self.bundles = lanes.bundles(self.poles)
        self.wiring = listed_wiring(tables.wiring, self.bundles)
        self.timing = listed_timing(tables.timing, bundles=self.bundles) if tables.timing.slope is None else None
        self.nodes, self.blocks = tables.nodes[...], tables.blocks[...]
        self.most, self.stride = self.nodes.max(), tables.stride[...].max()
        self.delays: Any = tables.delays
        self.taps: Any = self.delays and self.delays.taps[...].max()

    def read(self, ref: Any, *index: Any) -> State:
        return state_of(ref, *index, poles=self.poles, bundles=self.bundles)

    def write(self, state: State, ref: Any, *index: Any) -> None:
        for offset, values in ((0, state.position), (self.poles, state.velocity)):
            for part, value in zip(self.bundles, values, strict=True):
                ref[(*index, _shifted(part, offset))] = value
        for row, value in enumerate(state.impulses, 2 * self.poles):
            ref[(*index, row)] = value

    def fill(self, value_at: Callable[[Array, int], Array], wanted: Any = 1) -> None:
        """The history, by node and side."""

        def at(node: Array) -> None:
            for side in self.sides:
                self.history[side][node] = value_at(node, side)

        repeat(self.most * wanted, at)
        self.lanes.sync()

    def times(self, state: State, factor: Array) -> State:
        """And the history with it."""
        self.fill(lambda node, side: self.history[side][node] * factor, (factor != 1).astype(np.int32).max())
        return jax.tree.map(lambda values: values * factor, state)

    def _kick(self, block: Array, node: Array) -> Callable[[State, list[Array]], tuple[State, list[Array]]]:
        tables, row = self.tables, block * self.stride + node
        viscous = None if tables.wiring.rate is None else listed(tables.forces, node, 1)
        timing = self.timing or listed_timing(tables.timing, row, bundles=self.bundles)
        own = Node(listed(tables.forces, node, 0), viscous, listed(tables.solve, row), timing)
        return partial(kick, self.wiring, own, self.lanes.stored)

    def _gain(self, node: Array) -> list[list[Array]]:
        """Of the same node in the block before."""
        if self.tables.forces.shape[1] > self.tables.first_past:
            return listed(self.tables.forces, node, self.tables.first_past)
        return [[-entry for entry in row] for row in listed(self.tables.forces, node, 0)]

    def _weighed_taps(self, node: Array, tooth: Array, force: list[Array]) -> list[Array]:
        """The `force`, with that of a tooth that has one delay."""
        tables, slot = self.tables, node + (self.tables.band - 1)
        weights = [self.delays.weights[tooth, tap] for tap in range(tables.band)]
        past = [total(weight * side[tooth, slot - tap] for tap, weight in enumerate(weights)) for side in self.window]
        return plus(force, times(listed(tables.forces, node, tables.first_past + tooth), self.lanes.stored(past)))

    def _two_taps(self, node: Array, pair: Array, force: list[Array]) -> list[Array]:
        """The `force`, with two taps of every tooth. LLVM would unroll a smaller loop, and not vectorise it."""
        tables, teeth = self.tables, self.window[0].shape[0]
        for tap, tooth in product((2 * pair, 2 * pair + 1), range(teeth)):
            gain = listed(tables.forces, node, tables.first_past + tap * teeth + tooth)
            force = plus(force, times(gain, [side[tooth, node + (tables.band - 1) - tap] for side in self.window]))
        return force

    def _each_tooth(self, step: Callable[..., Any], carry: Any = None) -> Any:
        return repeat(self.window[0].shape[0], step, carry)

    def _line_up(self, node: Array, tooth: Array) -> None:
        """Put what the tooth's first tap reads at this node into its window."""
        source = node - self.delays.nearest[tooth]
        source = jnp.maximum(jnp.minimum(jnp.where(source < 0, source + self.nodes, source), self.nodes - 1), 0)
        for side in self.sides:
            self.window[side][tooth, node + (self.tables.band - 1)] = self.lanes.gather(self.history[side], source)

    def _past(self, node: Array, earlier: list[Array]) -> list[Array]:
        if self.window is None:
            return times(self._gain(node), earlier)

        self._each_tooth(partial(self._line_up, node))
        self.lanes.sync()
        force = [jnp.zeros_like(earlier[0])] * self.tables.forces.shape[2]
        if self.delays.weights is None:
            return repeat(self.taps // 2, partial(self._two_taps, node), force)
        return self._each_tooth(partial(self._weighed_taps, node), force)

    def _in_runs(self, step: Callable[..., State], state: State, active: Array, backwards: bool) -> State:
        """`state = step(node, moving, state)` for each lane's own nodes.

        To spare each step a mask on the whole state, it goes in runs from one lane's last node to another's.
        """
        ends = jnp.where(active, self.nodes, 0)
        real_ends = self.lanes.stored(ends.astype(self.tables.forces.dtype))  # a CPU vectorises masks of one width best

        def run(carry: tuple[Array, State]) -> tuple[Array, State]:
            edge, before = carry
            other = jnp.where(ends < edge, ends, 0).max() if backwards else jnp.where(ends > edge, ends, last).min()

            def one(count: Array, state: State) -> State:
                node = edge - 1 - count if backwards else edge + count
                return step(node, node.astype(real_ends.dtype) < real_ends, state)

            after = repeat(jnp.abs(other - edge), one, before)
            return other, select(jnp.maximum(edge, other).astype(real_ends.dtype) <= real_ends, after, before)

        last = ends.max()
        first, final = (last, 0) if backwards else (0 * last, last)
        state = lax.while_loop(lambda carry: carry[0] != final, run, (first, state))[1]
        self.lanes.sync()
        return state

    def forwards(self, state: State, block: Array, active: Array, record: Any = None) -> State:
        """Across one block. The `record` takes the state before each node, and the displacement at it."""

        def step(node: Array, moving: Array, state: State) -> State:
            earlier = self.lanes.stored([side[node] for side in self.history])
            moved, displacement = self._kick(block, node)(state, self._past(node, earlier))
            for side in self.sides:
                self.history[side][node] = jnp.where(moving, displacement[side], earlier[side])
            self._note(record, block, node, state, displacement)
            if self.window is not None:
                self.lanes.sync()
            return moved

        if self.window is not None:
            repeat(0, lambda node: self._each_tooth(partial(self._line_up, node)), start=1 - self.taps)
        return self._in_runs(step, state, active, backwards=False)

    def _note(self, record: Any, block: Array, node: Array, state: State, displacement: list[Array]) -> None:
        if record is not None:
            row = block * self.stride + node
            if record[0] is not None:
                self.write(state, record[0], row)
            for side in self.sides:
                record[1][row, side] = displacement[side]

    def _read_back(self, node: Array, wanted: Array) -> list[Array]:
        """The sum of what the windows hold for a node, which may be in the block before."""

        def add(tooth: Array, sums: list[Array]) -> list[Array]:
            reader = node + self.delays.nearest[tooth]
            inside = wanted & (reader > -self.taps) & (reader < self.nodes)
            slot = jnp.where(inside, reader, 0) + (self.tables.band - 1)
            found = [self.lanes.gather(self.window[side], tooth, slot) for side in self.sides]
            return plus(sums, [jnp.where(inside, value, 0) for value in found])

        return self._each_tooth(add, [jnp.zeros(self.lanes.count, self.tables.forces.dtype) for _ in self.sides])

    def backwards(self, state: State, block: Array, active: Array, record: Any = None) -> State:
        """The transpose of `forwards`. The `record` takes the weights of the state after each node and at it."""
        zero = jnp.zeros(self.lanes.count, self.tables.forces.dtype)

        def clear(slot: Array, tooth: Array) -> None:
            for side in self.sides:
                self.window[side][tooth, slot + (self.tables.band - 1)] = zero

        def spread(node: Array, force: list[Array], tooth: Array) -> None:
            first, separate = self.tables.first_past, self.delays.weights is None

            def add(tap: Array) -> None:
                term = first + tooth + separate * tap * self.window[0].shape[0]
                weight = 1 if separate else self.delays.weights[tooth, tap]
                past = times(list(zip(*listed(self.tables.forces, node, term), strict=True)), force)
                for window, value in zip(self.window, past, strict=True):
                    slot = node + (self.tables.band - 1) - tap
                    window[tooth, slot] = window[tooth, slot] + weight * value

            repeat(self.taps, add)

        def step(node: Array, moving: Array, state: State) -> State:
            later = self.lanes.stored([side[node] for side in self.history])
            weights = later if self.window is None else plus(later, self._read_back(node, moving))
            operands = jax.tree.map(jnp.zeros_like, (state, [zero] * self.tables.forces.shape[2]))
            moved, force = jax.vjp(self._kick(block, node), *operands)[1]((state, weights))
            self._note(record, block, node, state, weights)
            if self.window is None:
                earlier = times(list(zip(*self._gain(node), strict=True)), force)
                for side in self.sides:
                    self.history[side][node] = jnp.where(moving, earlier[side], later[side])
            else:
                self._each_tooth(partial(spread, node, self.lanes.stored(select(moving, force, [zero] * len(force)))))
                self.lanes.sync()
            return moved

        def from_windows(node: Array) -> None:
            moving = active & (node < self.nodes)
            for side, value in enumerate(self._read_back(node - self.nodes, moving)):
                self.history[side][node] = jnp.where(moving, value, self.history[side][node])

        if self.window is not None:
            repeat(self.most, lambda slot: self._each_tooth(partial(clear, slot)), start=1 - self.taps)
            self.lanes.sync()
        state = self._in_runs(step, state, active, backwards=True)
        if self.window is not None:
            repeat(self.most, from_windows)
        self.lanes.sync()
        return state


def ring(lanes: Lanes, inputs: Any, outputs: Any) -> None:
    """`Transition.ring`. Lanes with fewer periods start later.

    A snapshot has each pole's q and q′ in their `units`, then the history at some places, each interpolated from the
    nodes that start at `first`.
    """
    (tables, periods, units, (first, weights)), (snapshots, sizes, room) = inputs, outputs
    crossing, own = _Crossing(lanes, tables, room), periods[...]
    most, units = own.max(), crossing.read(units)
    crossing.fill(lambda *_: jnp.zeros(lanes.count, sizes.dtype))

    def period(number: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        def block(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            active = (number >= most - own) & (index < crossing.blocks)
            state = crossing.forwards(carry[0], index, active)
            # The state alone would not do as a rough size: it may die out before a block's end.
            parts = map(jnp.multiply, state.position + state.velocity, units.position + units.velocity)
            size = over_poles(total(map(jnp.abs, parts))) + total(jnp.abs(side[2]) for side in crossing.history)
            stays = (size == 0) | ((size < _DRIFT) & (size > 1 / _DRIFT))
            factor = lanes.stored(jnp.where(active & ~stays, 1 / size, 1))
            return crossing.times(state, factor), carry[1] - jnp.log(factor)

        state, size = repeat(crossing.blocks.max(), block, carry)
        age = jnp.minimum(most - 1 - number, sizes.shape[0] - 1)

        def sample(place: Array) -> None:
            for side in crossing.sides:
                found = [lanes.gather(crossing.history[side], first[place] + k) for k in range(weights.shape[1])]
                row = 2 * crossing.poles + len(crossing.sides) * place + side
                snapshots[age, row] = total(map(jnp.multiply, found, listed(weights, place)))

        crossing.write(jax.tree.map(jnp.multiply, state._replace(impulses=[]), units), snapshots, age)
        sizes[age] = size
        repeat(first.shape[0], sample)
        lanes.sync()
        return state, size

    repeat(most, period, (crossing.read(tables.start), jnp.zeros(lanes.count, sizes.dtype)))


def follow(lanes: Lanes, inputs: Any, outputs: Any, transposed: bool) -> None:
    """`Transition.follow`, with the vector divided by its `share` of the growth after each block."""
    (tables, (state, history), feed, periods, share), (final, room, record) = inputs, outputs
    crossing, own = _Crossing(lanes, tables, room), periods[...]
    most_blocks, cross = crossing.blocks.max(), crossing.backwards if transposed else crossing.forwards
    crossing.fill(lambda node, side: history[node, side])

    def period(number: Array, state: State) -> State:
        def block(count: Array, state: State) -> State:
            index = most_blocks - 1 - count if transposed else count
            active = (number < own) & (index < crossing.blocks)
            return crossing.times(cross(state, index, active, record), jnp.where(active, 1 / share[...], 1))

        weight = jnp.where(number < feed.shape[0], feed[jnp.minimum(number, feed.shape[0] - 1)], 0)
        state = jax.tree.map(lambda held, start: held + weight * start, state, crossing.read(tables.start))
        return repeat(most_blocks, block, state)

    crossing.write(repeat(own.max(), period, crossing.read(state)), final)
