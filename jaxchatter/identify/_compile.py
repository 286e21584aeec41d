"""Compiling for a fit, whose functions run for less time than XLA's default settings take to compile them."""

from collections.abc import Callable
from functools import cache
from typing import Any

_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@cache
def _options() -> dict[str, Any]:
    import jax

    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x).lower(0.0).compile(_QUICK)
    except jax.errors.JaxRuntimeError:  # another release may not know them
        return {}
    return _QUICK


def quick_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    import jax

    return jax.jit(function, compiler_options=_options())
