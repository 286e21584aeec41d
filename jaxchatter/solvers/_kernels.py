"""Loops over *lanes*, written once for every device.

A lane is one point, and the last axis of every array. A kernel is a function `kernel(lanes, inputs, outputs)` that
reads and writes rows of its arrays, which are `jax.Ref`s, in loops that run for as long as its neediest lane. On an
NVIDIA GPU it becomes one Pallas call with a thread for each lane, so the host drives none of those loops. On a CPU it
becomes one compiled function, with the lanes in vector registers.

Pallas asks three things of a kernel. It may index only refs, never values. A value's sizes are powers of two. And
between writing rows and reading them in another shape it must call `lanes.sync()`.
"""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, Primitive
from jax.interpreters import batching, mlir

from jaxchatter.solvers._fusion import stored, total

WARP = 32  # the threads that a GPU runs in step
TILE = 8  # the rows that a kernel takes at once, where they do not depend on each other
_CPU_LANES = 256  # the most in one function, so that the sum of a tile stays under XLA's limit
# A later release of JAX gets plain loops. They are slower, but need neither Pallas's Triton backend, which is gone
# from 0.12, nor a request that XLA may stop honouring.
TRIED = jaxlib.version.__version_info__[:2] <= (0, 11)
# Runs the GPU's kernels on a CPU, slowly, to test them where there is no card.
INTERPRETED = os.environ.get("JAXCHATTER_INTERPRET_GPU") == "1"


class Lanes:
    """What a kernel does differently on each device. This is for XLA's own loops."""

    def __init__(self, count: int) -> None:
        self.count = count

    def stored(self, values: Any) -> Any:
        """Use it on what is read from an array that the same step writes, or XLA copies that whole array."""
        return stored(values)

    def gather(self, ref: Any, *index: Array) -> Array:
        """Where the last index is each lane's own. It must be within the array."""
        return ref[(*index, lax.iota(np.int32, self.count))]

    def bundles(self, rows: int) -> list[slice]:
        """How to split rows that are worked on side by side, and then added up. All bundles are of one size."""
        size = self._bundle(rows)
        return [slice(row, row + size) for row in range(0, rows, size)]

    def _bundle(self, rows: int) -> int:
        return next((size for size in (8, 7, 6, 9, 10, 5) if rows % size == 0), rows)

    def total(self, rows: Array) -> Array:
        """The sum of a few rows. It is written out, since XLA would not vectorise its own over the lanes."""
        return stored(total(jnp.unstack(stored(rows))))

    def sync(self) -> None:
        """Wait until every write has landed."""


class _Threads(Lanes):
    def stored(self, values: Any) -> Any:
        return values

    def _bundle(self, rows: int) -> int:
        """A few go one by one, and stay in their thread's registers. Dozens would take a minute to compile."""
        return 1 if rows <= 12 else math.gcd(rows, TILE)

    def total(self, rows: Array) -> Array:
        return rows.sum(0)

    def sync(self) -> None:
        from jax.experimental.pallas import triton

        if not INTERPRETED:
            triton.debug_barrier()


def repeat(stop: Any, step: Callable[..., Any], carry: Any = None, start: Any = 0) -> Any:
    """`carry = step(number, carry)`, or just `step(number)`, for each number from `start` up to `stop`."""
    body = step if carry is not None else lambda number, _: step(number)
    return lax.fori_loop(jnp.int32(start), jnp.int32(stop), body, carry)


def rows(*shape: int, like: Any) -> jax.ShapeDtypeStruct:
    """An output with these axes before its lanes, and the type of `like`. What a kernel does not write is undefined."""
    return jax.ShapeDtypeStruct(shape, like.dtype)


def tile(number: Array) -> Any:
    return jax.ds(TILE * number, TILE)


def tiles(count: Any) -> Any:
    """How many hold so many rows."""
    return (count + (TILE - 1)) // TILE


class _Kernel(NamedTuple):
    """A function of the inputs' arrays, and then of the outputs' as they are before it writes them."""

    function: Callable[[Lanes, Any, Any], None]
    inputs: Any
    outputs: Any

    def run(self, lanes: Lanes, refs: Any) -> None:
        split = self.inputs.num_leaves
        self.function(lanes, self.inputs.unflatten(refs[:split]), self.outputs.unflatten(refs[split:]))

    def as_loops(self, *arrays: Array) -> list[Array]:
        refs = [jax.new_ref(array) for array in arrays]
        self.run(Lanes(arrays[0].shape[-1]), refs)
        return [jax.freeze(ref) for ref in refs[self.inputs.num_leaves :]]

    def for_cpu(self, *arrays: Array) -> list[Array]:
        count = arrays[0].shape[-1]
        if count <= _CPU_LANES:
            return _whole(self.as_loops, *arrays)
        groups = [jnp.moveaxis(_padded(x, _CPU_LANES).reshape(*x.shape[:-1], -1, _CPU_LANES), -2, 0) for x in arrays]
        results = lax.map(lambda group: _whole(self.as_loops, *group), groups)
        return [lax.collapse(jnp.moveaxis(x, 0, -2), -2)[..., :count] for x in results]

    def as_threads(self, *arrays: Array) -> list[Array]:
        from jax.experimental import pallas
        from jax.experimental.pallas import triton

        def one_warp(array: Any) -> Any:
            return pallas.BlockSpec((*array.shape[:-1], WARP), lambda warp: (*[0] * (array.ndim - 1), warp))

        count, padded, split = arrays[0].shape[-1], [_padded(x, WARP) for x in arrays], self.inputs.num_leaves
        call = pallas.pallas_call(
            lambda *refs: self.run(_Threads(WARP), refs),
            [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in padded[split:]],
            grid=(padded[0].shape[-1] // WARP,),
            in_specs=[one_warp(array) for array in padded[:split]],
            out_specs=[one_warp(array) for array in padded[split:]],
            compiler_params=triton.CompilerParams(num_warps=1, num_stages=1),
            interpret=INTERPRETED,
            name=getattr(self.function, "func", self.function).__name__.strip("_"),
        )
        return [result[..., :count] for result in call(*padded[:split])]


def _padded(array: Array, unit: int) -> Array:
    """With copies of its last lane, up to a multiple of `unit`."""
    spare = -array.shape[-1] % unit
    return jnp.concatenate([array, jnp.repeat(array[..., -1:], spare, axis=-1)], axis=-1) if spare else array


def _whole(function: Callable[..., list[Array]], *arrays: Array) -> list[Array]:
    """Have XLA compile the function whole on a CPU. Otherwise it calls each step of a loop through its runtime, which
    takes longer than the arithmetic.

    The function may hold no matrix product, and no sum of 4,096 numbers: XLA hands those to a library. And XLA aborts
    if it has an argument that it never reads. So a spare result reads them all, and a barrier keeps XLA from putting a
    constant in an argument's place. Call this only while lowering, or JAX drops the spare result.
    """

    @jax.jit
    def whole(*arrays: Array) -> list[Array]:
        results = function(*arrays)
        # Reading a large output first would have it copied. Only a loop writes one, and that reads it.
        given = len(arrays) - len(results)
        read = [*arrays[:given], *(array for array in arrays[given:] if math.prod(array.shape[:-1]) <= 300)]
        corners = (lax.slice(array, [0] * array.ndim, [1] * array.ndim).reshape(()) for array in read if array.size)
        return [*results, total(corner.astype(np.float32) for corner in corners)]

    results = whole(*lax.optimization_barrier(arrays))
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")[:-1]


def _primitive(name: str, anywhere: Callable[..., Any], **tried: Callable[..., Any]) -> Primitive:
    """One whose results have the shapes of its last operands, and which is traced for a platform as it is lowered."""
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(lambda *arrays, **how: jax.jit(partial(primitive.bind, **how))(*arrays))
    primitive.def_abstract_eval(lambda *arrays, results, body: arrays[len(arrays) - results :])
    for platform, rule in [(None, anywhere), *(tried.items() if TRIED else ())]:
        lowering = mlir.lower_fun(lambda *arrays, results, body, rule=rule: rule(body, *arrays))
        mlir.register_lowering(primitive, lowering, platform=platform)
    return primitive


def _evaluated(jaxpr: Any, *arrays: Array) -> list[Array]:
    return jax.core.eval_jaxpr(jaxpr, arrays[: len(jaxpr.constvars)], *arrays[len(jaxpr.constvars) :])


_kernel = _primitive(
    "kernel", _Kernel.as_loops, cpu=_Kernel.as_threads if INTERPRETED else _Kernel.for_cpu, cuda=_Kernel.as_threads
)
_filling = _primitive("filling", _evaluated, cpu=lambda jaxpr, *x: _whole(partial(_evaluated, jaxpr), *x))


def _run(kernel: _Kernel, arrays: list[Array], shapes: list[Any]) -> list[Array]:
    room = [lax.empty((*shape.shape, arrays[0].shape[-1]), shape.dtype) for shape in shapes]
    return _kernel.bind(*arrays, *room, results=len(room), body=kernel)


def _with_more_lanes(
    arrays: list[Array], axes: list[Any], results: int, body: _Kernel
) -> tuple[list[Array], list[Any]]:
    """What `vmap` maps the inputs over joins the lanes."""
    operands = list(zip(arrays, axes, strict=True))
    given, room = (
        operands[:-results],
        [(np.delete(x.shape, [] if axis is None else axis), x) for x, axis in operands[-results:]],
    )
    shapes = [rows(*map(int, shape[:-1]), like=x) for shape, x in room]
    size = next((array.shape[axis] for array, axis in given if axis is not None), None)
    if size is None:
        return _run(body, arrays[:-results], shapes), [None] * results
    mapped = [lax.collapse(jnp.moveaxis(batching.bdim_at_front(x, axis, size), 0, -2), -2) for x, axis in given]
    found = _run(body, mapped, shapes)
    return [x.reshape(*x.shape[:-1], size, -1) for x in found], [x.ndim - 1 for x in found]


batching.primitive_batchers[_kernel] = _with_more_lanes


def run_kernel(kernel: Callable[[Lanes, Any, Any], None], inputs: Any, outputs: Any) -> Any:
    """The `outputs`, a pytree of `rows`, as the kernel leaves them. It closes over no traced value.

    There is no derivative.
    """
    (arrays, given), (shapes, written) = jax.tree.flatten(lax.stop_gradient(inputs)), jax.tree.flatten(outputs)
    return jax.tree.unflatten(written, _run(_Kernel(kernel, given, written), arrays, shapes))


def filled(fill: Callable[[Any], Any], shapes: Any) -> Any:
    """`fill(arrays)` for undefined arrays of these `shapes`, which it updates in a loop of ordinary JAX code.

    A CPU runs it as it does a kernel: see `_whole`. It can be neither mapped nor differentiated.
    """
    room, layout = jax.tree.flatten(jax.tree.map(lambda shape: lax.empty(shape.shape, shape.dtype), shapes))
    traced = jax.make_jaxpr(fill)(shapes)
    return jax.tree.unflatten(layout, _filling.bind(*traced.consts, *room, results=len(room), body=traced.jaxpr))


def keeping_room(step: Callable[..., Any], *arguments: Any) -> tuple[Callable[..., Any], list[Array]]:
    """For the body of a loop: `step(room, *arguments)`, which gives the next room too, and the first room.

    The room is the outputs of the step's kernels. A CPU would otherwise zero them whole at every turn, though a kernel
    uses only what its lanes need.
    """
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(*arguments)
    jaxpr = traced.jaxpr
    pairs: dict[Any, Any] = {}  # each output before and after its kernel
    for equation in jaxpr.eqns:
        if equation.primitive in (_kernel, _filling):
            pairs |= dict(zip(equation.invars[-len(equation.outvars) :], equation.outvars, strict=True))
    rest = [equation for equation in jaxpr.eqns if not any(made in pairs for made in equation.outvars)]
    unnamed = jaxpr.debug_info._replace(arg_names=None, result_paths=None)
    inputs, outputs = [*jaxpr.invars, *pairs], [*pairs.values(), *jaxpr.outvars]
    jaxpr = Jaxpr(jaxpr.constvars, inputs, outputs, rest, jaxpr.effects, unnamed)

    def run(room: list[Array], *arguments: Any) -> tuple[list[Array], Any]:
        results = _evaluated(jaxpr, *traced.consts, *jax.tree.leaves(arguments), *room)
        return results[: len(room)], jax.tree.unflatten(jax.tree.structure(shapes), results[len(room) :])

    return run, [lax.empty(variable.aval.shape, variable.aval.dtype) for variable in pairs]
