import os
import subprocess
import sys

import pytest

SCRIPT = """
from jaxchatter.cli._cache import enable_compilation_cache
enable_compilation_cache()
import jax, sys

def twice(x):
    return 2 * x

for size in map(int, sys.argv[1:]):
    print(float(jax.jit(twice)(jax.numpy.arange(size)).tolist()[-1]))
"""


def compile_and_run(folder, *sizes, **settings):
    settings |= {"XDG_CACHE_HOME": str(folder), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION")}
    command = [sys.executable, "-c", SCRIPT, *map(str, sizes)]
    done = subprocess.run(command, env=environment | settings, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [str(2.0 * (size - 1)) for size in sizes]
    return done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs XDG_CACHE_HOME")
@pytest.mark.parametrize("chosen", [False, True], ids=["default folder", "chosen folder"])
def test_damaged_entries_are_written_again(tmp_path, chosen):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)} if chosen else {}
    compile_and_run(tmp_path, 2, 3, 4, 5, **settings)
    short, empty, garbled, _ = sorted(tmp_path.rglob("jit_twice-*-cache"))
    short.write_bytes(short.read_bytes()[:100])
    empty.write_bytes(b"")
    garbled.write_bytes(garbled.read_bytes()[::-1])
    assert "cache" not in compile_and_run(tmp_path, 2, 3, 4, 5, **settings)
    if chosen:  # there the sound entry may have gone with the damaged ones
        assert "cache" not in compile_and_run(tmp_path, 2, 3, 4, 5, **settings)
    log = compile_and_run(tmp_path, 2, 3, 4, 5, JAX_LOG_COMPILES="1", **settings)
    assert log.count("cache hit for 'jit_twice'") == 4
