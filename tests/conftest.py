import gc
import os
import tempfile
from importlib.metadata import version

import pytest

# The commands keep compiled code in the user's cache folder. Tests, and the processes they start, get their own.
_cache = tempfile.TemporaryDirectory(prefix="jaxchatter-tests-")
os.environ["XDG_CACHE_HOME"] = _cache.name
# Tracing makes many objects that stay alive. At its usual pace the collector takes a tenth of the time to walk them.
gc.set_threshold(100_000, 50, 100)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="try thousands of cases, with XLA's own settings")
    parser.addoption("--references", action="store_true", help="only the reference studies, with XLA's own settings")


def pytest_configure(config):
    """Most tests compile for far longer than they compute, so XLA is told to optimise neither code nor loops."""
    import jax

    from jaxchatter.sweep._compile import _LOOP_PASSES

    # A command that a test calls would turn it on for all later tests, which then spend more on writing than it saves.
    jax.config.update("jax_enable_compilation_cache", False)
    if config.getoption("--thorough") or config.getoption("--references"):
        return
    flags = ["--xla_backend_optimization_level=0", f"--xla_disable_hlo_passes={_LOOP_PASSES}"]
    if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know
        flags += ["--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"]
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


@pytest.fixture
def optimised(monkeypatch):
    """For a test whose sweeps compute for longer than they compile."""
    from jaxchatter.sweep import _compile

    own = _compile.compiler_options
    monkeypatch.setattr(_compile, "compiler_options", lambda use: {"xla_backend_optimization_level": 1} | own(use))


@pytest.fixture
def compilations():
    """A list that grows with each one, in any thread. `jax.log_compiles` sees only the thread that enters it."""
    import jax

    seen = []

    def listen(event, _seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def pytest_sessionfinish():
    gc.freeze()  # pytest collects five times more, over gigabytes that JAX keeps


def pytest_ignore_collect(collection_path, config):
    if config.getoption("--references") and collection_path.is_dir() and collection_path.parent.name == "tests":
        return collection_path.name != "study" or None


def pytest_collection_modifyitems(config, items):
    """A reference study is checked by a module or a test named `test_references`."""
    if not config.getoption("--thorough"):
        for item in items:
            if item.get_closest_marker("thorough"):
                item.add_marker(pytest.mark.skip(reason="slow: run with --thorough"))
    if config.getoption("--references"):
        items[:] = [item for item in items if "test_references" in item.nodeid and "own_settings" not in item.name]
