"""Machining chatter stability in JAX.

Importing this package turns on JAX's 64-bit mode for the process. The heavy libraries load on first use.
"""

from typing import TYPE_CHECKING, Any

from jaxchatter._errors import ChatterWarning, InputError
from jaxchatter._runtime import enable_float64 as _enable_float64
from jaxchatter._version import __version__

if TYPE_CHECKING:
    from jaxchatter.study import Study, load_study

__all__ = ["ChatterWarning", "InputError", "Study", "__version__", "load_study"]

_enable_float64()


def __getattr__(name: str) -> Any:
    if name in ("Study", "load_study"):
        from jaxchatter import study

        return getattr(study, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
