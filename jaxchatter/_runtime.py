"""Process-wide JAX settings."""

import os
import re
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

_CACHE_ERROR = r"Error (reading|writing) persistent compilation cache entry for '(.*?)'"
_JUST_NOW_SECONDS = 5


def enable_float64() -> None:
    """Turn on 64-bit mode without importing JAX. It is set once: as a context manager it breaks gradients."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def _drop_entry(program: str) -> None:
    """JAX names only the program whose entry it could not read. If it keeps stamps, it has just stamped that entry.

    In a folder that the user chose it may keep none. Then all that program's entries go, and each is compiled again.
    """
    folder = Path(sys.modules["jax"].config.jax_compilation_cache_dir)
    with suppress(OSError):
        entries = [name for name in os.listdir(folder) if name.startswith(f"{program}-") and name.endswith("-cache")]
        stamps = ((folder / f"{name.removesuffix('-cache')}-atime", name) for name in entries)
        used = [(int.from_bytes(stamp.read_bytes(), "little") / 1e9, name) for stamp, name in stamps if stamp.exists()]
        when, latest = max(used, default=(0.0, ""))
        for name in [latest] if abs(time.time() - when) < _JUST_NOW_SECONDS else entries:
            (folder / name).unlink(missing_ok=True)


def heal_compilation_cache() -> None:
    """Make a damaged entry or a full disk cost one compilation, and nothing else.

    JAX warns of an entry that it cannot read, and compiles, but never writes over a file. So the warning removes it.
    """
    show = warnings.showwarning

    def show_or_heal(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if not (error := re.match(_CACHE_ERROR, str(message))):
            show(message, *args, **kwargs)
        elif error[1] == "reading":
            _drop_entry(error[2])

    warnings.filterwarnings("always", _CACHE_ERROR)
    warnings.showwarning = show_or_heal
