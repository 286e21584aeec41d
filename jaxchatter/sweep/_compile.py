"""Compiling: XLA's options, and the one cache of compiled code, in memory and on disk.

Functions that are equal share their code. So a function here is a plain one, a frozen dataclass or a `Bound`.
"""

import gc
import math
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import numpy as np

from jaxchatter.sweep._cache import enable_cache

TRACEBACK_FRAMES = "jax_traceback_in_locations_limit"
# It shares one small loop out among the cores, which have calls of their own to run.
_SPLITTING_PASS = "cpu-parallel-task-assigner"
# XLA repeats all its simplifications until none changes anything, and these take one small step in each round.
_LOOP_PASSES = "simplify-while-loops,while-loop-invariant-code-motion,while-loop-constant-sinking"

_compiling: set[int] = set()  # the threads that are at it


class Use(Enum):
    """What code is for, which says how much of the compiler's time it is worth."""

    SWEEP = auto()
    MANY_LOOPS = auto()  # a sweep of a solver that is hundreds of small loops
    FIT = auto()  # runs for less time than XLA's default settings take to compile it
    ONCE = auto()  # on a few points

    @classmethod
    def of(cls, function: Any, points: float = math.inf) -> "Use":
        """For so many points of a function. It may say that it is `many_loops`, and how many points are `few`."""
        if points < getattr(function, "few", 0):
            return cls.ONCE
        return cls.MANY_LOOPS if getattr(function, "many_loops", False) else cls.SWEEP


@dataclass(frozen=True)
class Bound:
    """A function with its first arguments, which shape the code. Unlike a `partial`, it equals another like it."""

    function: Callable[..., Any]
    first: tuple[Hashable, ...]

    def __call__(self, *others: Any) -> Any:
        return self.function(*self.first, *others)


def compiler_options(use: Use) -> dict[str, Any]:
    """For a CPU. A GPU keeps XLA's own."""
    import jax
    import jaxlib.version

    options: dict[str, Any] = {}
    flags = os.environ.get("XLA_FLAGS", "")
    if use in (Use.FIT, Use.ONCE):
        options["xla_backend_optimization_level"] = 1 if use is Use.FIT else 0
    elif "xla_cpu_prefer_vector_width" not in flags:
        options["xla_cpu_prefer_vector_width"] = 512  # else half of an AVX-512 register idles; others keep their width
    if use is Use.MANY_LOOPS and "xla_backend_optimization_level" not in flags:
        options["xla_backend_optimization_level"] = 2  # the next compiles for longer, and mostly runs slower
    if use is not Use.SWEEP and "xla_disable_hlo_passes" not in flags:
        options["xla_disable_hlo_passes"] = f"{_SPLITTING_PASS},{_LOOP_PASSES}" if use is Use.ONCE else _SPLITTING_PASS
    if use is not Use.SWEEP and jaxlib.version.__version_info__[:2] == (0, 10):
        options["xla_cpu_use_fusion_emitters"] = False  # the older emitters compile small loops in half the time
    return options if jax.default_backend() == "cpu" else {}


def replicated(devices: tuple[Any, ...]) -> Any:
    """Where constants live: a copy on each device."""
    import jax

    if len(devices) == 1:
        return jax.sharding.make_single_device_sharding(devices[0])
    return jax.NamedSharding(jax.sharding.Mesh(np.array(devices), ("device",)), jax.P())


def dealt(function: Callable[[Any, Any], Any], devices: tuple[Any, ...]) -> Any:
    """`function(constants, inputs)` with the inputs' first axis split over the devices, which never talk."""
    import jax

    def call(constants: Any, inputs: Any) -> Any:
        return function(constants, inputs)

    whole = replicated(devices)
    if len(devices) == 1:
        return jax.jit(call, in_shardings=whole)
    specs = (jax.P(), jax.P("device"))
    split = jax.shard_map(call, mesh=whole.mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    return jax.jit(split, in_shardings=tuple(jax.NamedSharding(whole.mesh, spec) for spec in specs))


@lru_cache(maxsize=128)
def _kept(make: Callable[..., Any], *key: Hashable) -> Any:
    return make(*key)


@contextmanager
def _at_work() -> Iterator[None]:
    """Tracing makes many objects that stay alive, and JAX would store a traceback with each operation."""
    import jax

    with ExitStack() as undo:
        _compiling.add(threading.get_ident())
        undo.callback(_compiling.discard, threading.get_ident())
        if gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
        if frames := jax.config.values[TRACEBACK_FRAMES]:
            jax.config.update(TRACEBACK_FRAMES, 0)
            undo.callback(jax.config.update, TRACEBACK_FRAMES, frames)
        yield


def _compile(function: Callable[..., Any], use: Use, devices: tuple[Any, ...], tree: Any, shapes: Any) -> Any:
    import jax

    from jaxchatter.sweep._traced import traced_once

    with _at_work():
        folder, arguments = enable_cache(), tree.unflatten(shapes)
        if folder and len(devices) == 1 and devices[0].platform == "cpu":
            function = traced_once(function, arguments, folder)
        lowered = dealt(function, devices).lower(*arguments)
        try:
            return lowered.compile(compiler_options(use))
        except jax.errors.JaxRuntimeError:  # a later release may not know an option
            return lowered.compile()


def compiled(function: Callable[[Any, Any], Any], use: Use, devices: tuple[Any, ...], *arguments: Any) -> Any:
    """The `dealt` function for arguments of these shapes. It gives numbers even while a caller is being traced."""
    import jax

    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _kept(_compile, function, use, devices, tree, shapes)


def call_compiled(function: Callable[[Any, Any], Any], use: Use, *arguments: Any) -> Any:
    """One call, which a caller may differentiate, map or compile in turn. On NumPy's arrays it is a kept program."""
    import jax

    devices = tuple(jax.local_devices())
    if len(devices) == 1 and all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(arguments)):
        return compiled(function, use, devices, *arguments)(*arguments)
    return _kept(jax.jit, function)(*arguments)


def is_compiling() -> bool:
    return bool(_compiling)
