"""Compiling for a fit, whose functions run for less time than XLA's default settings take to compile them."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def _options() -> dict[str, Any]:
    import jax

    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_backend_optimization_level": 1}
    if jax.__version__.startswith("0.10."):  # the last for Python 3.11; its older emitters save a quarter of a fit
        options["xla_cpu_use_fusion_emitters"] = False
    try:
        jax.jit(lambda x: x).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:  # another release may not know them
        return {}
    return options


def quick_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    import jax

    return jax.jit(function, compiler_options=_options())
