"""Machining chatter stability in JAX.

Importing this package turns on JAX's 64-bit mode for the process. The heavy libraries load on first use.
"""

from jaxchatter._errors import ChatterWarning, InputError
from jaxchatter._runtime import enable_float64 as _enable_float64
from jaxchatter._version import __version__

__all__ = ["ChatterWarning", "InputError", "__version__"]

_enable_float64()
