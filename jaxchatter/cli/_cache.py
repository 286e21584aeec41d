"""JAX's persistent compilation cache, so that a second run of a study starts at once."""

import os
import sys

from jaxchatter._runtime import heal_compilation_cache

_SETTINGS = {"jax_persistent_cache_min_compile_time_secs": 0.1, "jax_compilation_cache_max_size": 2**30}


def enable_compilation_cache() -> None:
    """Use the user's cache folder, unless they have chosen another or it cannot be written.

    The settings go into the environment, which local workers inherit, and which JAX reads when it is imported.
    """
    import platformdirs

    heal_compilation_cache()
    jax = sys.modules.get("jax")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or (jax and jax.config.jax_compilation_cache_dir):
        return
    try:
        folder = platformdirs.user_cache_path("jaxchatter", appauthor=False) / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # JAX stamps an entry once it is whole, and writes no other while one that a crash has cut short is there.
        names = set(os.listdir(folder))
        for name in names:
            if name.endswith("-cache") and f"{name.removesuffix('-cache')}-atime" not in names:
                (folder / name).unlink(missing_ok=True)
    except (OSError, RuntimeError):  # read-only, or no home at all
        return
    if not os.access(folder, os.W_OK):
        return
    for name, value in {**_SETTINGS, "jax_compilation_cache_dir": str(folder)}.items():
        if name.upper() not in os.environ:
            os.environ[name.upper()] = str(value)
            if jax:
                jax.config.update(name, value)
