import os
import tempfile

# The commands keep compiled code in the user's cache folder. Tests, and the processes they start, get their own.
_cache = tempfile.TemporaryDirectory(prefix="jaxchatter-tests-")
os.environ["XDG_CACHE_HOME"] = _cache.name


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the property tests on thousands of cases")
