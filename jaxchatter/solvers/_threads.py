"""A function of one point, run by a thread for each point on a GPU.

Under `vmap` a loop that runs until it converges goes through the card's memory at every turn, and waits for the host.
Here the function's own traced code is instead replayed inside one Pallas kernel, in which each number is a register
and each small array a few of them. So the function is written once, as ordinary JAX code.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxchatter.solvers._kernels import INTERPRETED, TRIED, WARP

_UNCHANGED = ("stored", "stop_gradient", "copy")
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}
_REARRANGING = (
    "broadcast_in_dim",
    "concatenate",
    "reshape",
    "rev",
    "slice",
    "squeeze",
    "stack",
    "transpose",
    "unstack",
)
_REDUCING: dict[str, Any] = {"reduce_sum": operator.add, "reduce_max": jnp.maximum, "reduce_min": jnp.minimum}
# Triton has none of these.
_REWRITTEN: dict[str, Callable[..., Array]] = {"round": lambda x, **_: jnp.floor(x + 0.5), "add_any": operator.add}


def _boxed(elements: Sequence[Any], shape: Sequence[int] = ()) -> np.ndarray:
    """An array of the replay. Each element is a vector of lanes, or a function that makes one where it is used."""
    array = np.empty(len(elements), object)
    for place, element in enumerate(elements):
        array[place] = element
    return array.reshape(shape)


def _constant(values: Any, dtype: Any) -> np.ndarray:
    return _boxed([partial(jnp.full, WARP, x, dtype) for x in np.ravel(values).tolist()], np.shape(values))


def _vector(element: Any) -> Array:
    return element() if callable(element) else element


def _vectors(arrays: Sequence[np.ndarray]) -> list[list[Array]]:
    return [[_vector(element) for element in array.flat] for array in arrays]


def _replay(closed: Any, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
    jaxpr = closed.jaxpr
    constants = [_constant(value, var.aval.dtype) for var, value in zip(jaxpr.constvars, closed.consts, strict=True)]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(var: Any) -> np.ndarray:
        return _constant(var.val, var.aval.dtype) if hasattr(var, "val") else known[var]

    for equation in jaxpr.eqns:
        known |= dict(zip(equation.outvars, _apply(equation, [*map(read, equation.invars)]), strict=True))
    return [*map(read, jaxpr.outvars)]


def _apply(equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
    name, params, result = equation.primitive.name, equation.params, equation.outvars[0].aval
    if name in _UNCHANGED:
        return operands
    if name in _CALLS:
        return _replay(params[_CALLS[name]], operands)
    if name == "while":
        return _while(operands, **params)
    if name == "scan":
        return _scan(equation, operands)
    if name == "iota":
        return [_constant(np.indices(result.shape)[params["dimension"]], result.dtype)]
    if name in _REARRANGING:
        # The primitive itself rearranges the elements' numbers.
        ends = np.cumsum([operand.size for operand in operands])
        numbers = [np.arange(end - x.size, end).reshape(x.shape) for end, x in zip(ends, operands, strict=True)]
        with jax.ensure_compile_time_eval():
            places = jax.tree.leaves(equation.primitive.bind(*numbers, **params))
        elements = [element for operand in operands for element in operand.flat]
        return [_boxed([elements[k] for k in np.ravel(place)], place.shape) for place in places]
    if name in _REDUCING:
        lined_up = np.moveaxis(operands[0], params["axes"], range(-len(params["axes"]), 0)).reshape(result.size, -1)
        return [_boxed([reduce(_REDUCING[name], map(_vector, row)) for row in lined_up], result.shape)]
    function = partial(_REWRITTEN.get(name, equation.primitive.bind), **params)
    tuples = zip(*(np.broadcast_to(operand, result.shape).flat for operand in operands), strict=True)
    return [_boxed([function(*map(_vector, own)) for own in tuples], result.shape)]


def _while(operands: list[Any], cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int) -> list[Any]:
    """It runs while any thread of the warp goes on. The others keep their state."""
    fixed, start = operands[: cond_nconsts + body_nconsts], operands[cond_nconsts + body_nconsts :]

    def boxed(state: list[list[Array]]) -> list[np.ndarray]:
        return [_boxed(vectors, like.shape) for vectors, like in zip(state, start, strict=True)]

    def with_condition(state: list[list[Array]]) -> tuple[Array, Any]:
        return _vectors(_replay(cond_jaxpr, [*fixed[:cond_nconsts], *boxed(state)]))[0][0], state

    def turn(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        moved = _vectors(_replay(body_jaxpr, [*fixed[cond_nconsts:], *boxed(carry[1])]))
        return with_condition(jax.tree.map(partial(jnp.where, carry[0]), moved, carry[1]))

    return boxed(lax.while_loop(lambda c: c[0].astype(np.int32).max() > 0, turn, with_condition(_vectors(start)))[1])


def _scan(equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
    """Written out, since registers cannot be indexed. What is scanned has one axis more than the body's own."""
    body, steps = equation.params["jaxpr"], range(equation.params["length"])
    scanned = [x.ndim > var.aval.ndim for x, var in zip(operands, body.jaxpr.invars, strict=True)]
    carried = sum(new.aval.ndim == own.aval.ndim for new, own in zip(equation.outvars, body.jaxpr.outvars, strict=True))
    split = len(operands) - sum(scanned)
    fixed, state, given = operands[: split - carried], operands[split - carried : split], {}
    for step in reversed(steps) if equation.params["reverse"] else steps:
        results = _replay(body, [*fixed, *state, *(x[step, ...] for x in operands[split:])])
        state, given[step] = results[:carried], results[carried:]
    return [*state, *map(np.stack, zip(*(given[step] for step in steps), strict=True))]


def _through_registers(move: Callable[[Array, Array], Array], places: Array, stride: int, held: list[Array]) -> Any:
    """Each of the `held` vectors in turn gives way to `move(places, vector)`, and the places go on by the `stride`.

    Triton would study each load and store against all the arithmetic that it is joined to, which takes minutes. It
    does not see through a `while` loop. The vectors shift by one at each turn, since registers cannot be indexed.
    """

    def turn(carry: tuple[Array, Array, list[Array]]) -> tuple[Array, Array, list[Array]]:
        left, places, (first, *others) = carry
        return left - 1, places + np.int32(stride), [*others, move(places, first)]

    return lax.while_loop(lambda carry: carry[0] > 0, turn, (jnp.int32(len(held)), places, held))[2]


def _as_kernel(*arrays: Array, traced: Any, batch: int) -> list[Array]:
    """The arrays have so many axes of a `batch` first, of length 1 where all its points share the values."""
    from jax.experimental import pallas
    from jax.experimental.pallas import triton

    shape, dtype = np.broadcast_shapes(*(array.shape[:batch] for array in arrays)), jnp.result_type(*arrays)
    count, results = math.prod(shape), len(traced.out_avals)
    warps = -(-count // WARP)
    # The arrays that the same points share become the rows of one table.
    rows: dict[tuple[int, ...], list[Array]] = {}
    for array in arrays:
        own = array.reshape(math.prod(array.shape[:batch]), math.prod(array.shape[batch:]))
        rows.setdefault(array.shape[:batch], []).append(own.T.astype(dtype).ravel())

    def kernel(*refs: Any) -> None:
        thread = pallas.program_id(0) * WARP + lax.iota(np.int32, WARP)
        rest, indices = jnp.minimum(thread, count - 1), list[Array]()
        for size in shape[::-1]:
            indices, rest = [lax.rem(rest, np.int32(size)), *indices], lax.div(rest, np.int32(size))

        def load(ref: Any, sizes: tuple[int, ...]) -> Iterator[Array]:
            point, stride = 0 * rest, math.prod(sizes)
            for size, index in zip(sizes, indices, strict=True):
                point = point * size + index if size > 1 else point
            empty = [jnp.zeros(WARP, dtype)] * (ref.size // stride)
            return iter(_through_registers(lambda places, _: ref[places], point, stride, empty))

        def store(places: Array, vector: Array) -> Array:
            refs[-1][places] = vector
            return vector

        tables, arguments = dict(zip(rows, map(load, refs, rows), strict=True)), []
        for array in arrays:
            vectors = islice(tables[array.shape[:batch]], math.prod(array.shape[batch:]))
            arguments.append(_boxed([vector.astype(array.dtype) for vector in vectors], array.shape[batch:]))
        found = [vector.astype(dtype) for (vector,) in _vectors(_replay(traced, arguments))]
        _through_registers(store, thread, warps * WARP, found)

    table = pallas.pallas_call(
        kernel,
        jax.ShapeDtypeStruct((results * warps * WARP,), dtype),
        grid=(warps,),
        compiler_params=triton.CompilerParams(num_warps=1, num_stages=1),
        interpret=INTERPRETED,
        name="each_point",
    )(*map(jnp.concatenate, rows.values())).reshape(results, -1)
    return [x[:count].reshape(shape).astype(aval.dtype) for x, aval in zip(table, traced.out_avals, strict=True)]


def _shapes(*arrays: Any, traced: Any, batch: int) -> list[Any]:
    shape = np.broadcast_shapes(*(array.shape[:batch] for array in arrays))
    return [jax.core.ShapedArray(shape, aval.dtype) for aval in traced.out_avals]


def _mapped(arrays: list[Array], axes: list[Any], traced: Any, batch: int) -> tuple[list[Array], list[int]]:
    leading = [x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(arrays, axes, strict=True)]
    results = _each_point.bind(*leading, traced=traced, batch=batch + 1)
    return results, [0] * len(results)


_each_point = Primitive("each_point")
_each_point.multiple_results = True
_each_point.def_impl(lambda *arrays, **how: jax.jit(partial(_each_point.bind, **how))(*arrays))
_each_point.def_abstract_eval(_shapes)
batching.primitive_batchers[_each_point] = _mapped
mlir.register_lowering(_each_point, mlir.lower_fun(_as_kernel))


def by_threads(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which gives scalars, has no derivative, and closes over no traced value."""
    arrays, layout = jax.tree.flatten(lax.stop_gradient(jax.tree.map(jnp.asarray, arguments)))
    flat = jax.jit(lambda *arrays: function(*jax.tree.unflatten(layout, arrays)))  # so that it is traced once

    def threads(*arrays: Array) -> Any:
        traced, shapes = jax.make_jaxpr(flat, return_shape=True)(*arrays)
        return jax.tree.unflatten(jax.tree.structure(shapes), _each_point.bind(*arrays, traced=traced, batch=0))

    if not TRIED or INTERPRETED:
        return threads(*arrays) if TRIED else flat(*arrays)
    return lax.platform_dependent(*arrays, cuda=threads, default=flat)
