"""Programs that are traced once, and kept on disk under a hash of everything that tracing can read.

That is the function with the fields that it is compared by, its arguments' shapes, every file of this package, the
versions of the libraries, JAX's settings, this package's environment variables and the device. A function that holds
anything else, such as a caller's own code, a closure or an array, has no key, and is traced in every run.
"""

import dataclasses
import hashlib
import json
import os
import sys
import time
from collections import OrderedDict
from collections.abc import Callable
from enum import Enum
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import flatbuffers
import jax
import jaxlib.version
import numpy as np
import scipy

from jaxchatter._devices import local_device
from jaxchatter._runtime import LOADED_AT
from jaxchatter.sweep._cache import read_traced, write_traced
from jaxchatter.sweep._compile import TRACEBACK_FRAMES

_PACKAGE = Path(__file__).parents[1]
_CLOCK_SECONDS = 2  # by which a file system may round a file's time down
_IDLE_SETTINGS = ("jax_log_compiles", "jax_explain_cache_misses", TRACEBACK_FRAMES)
_CONTAINERS = {kind.__name__: kind for kind in (tuple, list, dict, OrderedDict)}


class _UnknownError(Exception):
    """Something has no description that would hold in another process."""


def traced_once(function: Callable[..., Any], arguments: tuple[Any, ...], folder: Path) -> Callable[..., Any]:
    """The function for `arguments` of these shapes, as an earlier run traced it, or else as it is now traced."""
    if (key := program_key(function, arguments)) is None:
        return function
    if (entry := read_traced(folder / key)) is None:
        entry = _exported(function, arguments)
        if program_key(function, arguments) == key:  # the source may have changed meanwhile
            write_traced(folder / key, entry)
    # A first run reads its entry back too, so that the machine code is kept under the hash that the next looks for.
    outline, _, program = entry.partition(b"\n")
    exported, places = jax.export.deserialize(bytearray(program)), _rebuilt(json.loads(outline))

    def call(*given: Any) -> Any:
        return jax.tree.map(exported.call(*jax.tree.leaves(given)).__getitem__, places)

    return call


def _exported(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """A line that says how the results are nested, and then the program, from a list of arrays to a list of arrays."""
    shapes, tree = jax.tree.flatten(arguments)
    outlines = []

    def on_lists(*leaves: Any) -> list[Any]:
        results, nesting = jax.tree.flatten(function(*jax.tree.unflatten(tree, leaves)))
        outlines.append(_outline(jax.tree.unflatten(nesting, range(len(results)))))
        return results

    program = jax.export.export(jax.jit(on_lists))(*shapes).serialize()
    return b"\n".join([json.dumps(outlines[0]).encode(), program])


def _outline(node: Any) -> Any:
    """Nested containers in a form that JSON can hold."""
    if not isinstance(node, tuple | list | dict):
        return node
    return [_container_name(type(node)), *map(_outline, node.items() if isinstance(node, dict) else node)]


def _rebuilt(outline: Any) -> Any:
    if not isinstance(outline, list):
        return outline
    name, parts = outline[0], list(map(_rebuilt, outline[1:]))
    if name in _CONTAINERS:
        return _CONTAINERS[name](parts)
    module, _, named_tuple = name.partition(":")
    return getattr(import_module(module), named_tuple)._make(parts)


def _container_name(kind: type) -> str:
    return kind.__name__ if kind in _CONTAINERS.values() else _name(kind)


def program_key(function: Any, arguments: Any) -> str | None:
    """For `arguments` that are pytrees of shapes."""
    try:
        program = _described((function, arguments))
    except _UnknownError:
        return None
    if (source := _source_hash()) is None:
        return None
    versions = [sys.version, *(module.__version__ for module in (jax, jaxlib.version, np, scipy, flatbuffers))]
    settings = sorted((name, repr(value)) for name, value in jax.config.values.items() if name not in _IDLE_SETTINGS)
    variables = sorted(item for item in os.environ.items() if item[0].startswith("JAXCHATTER_"))
    device = jax.default_backend(), local_device()
    return hashlib.sha256(repr((program, source, versions, settings, variables, device)).encode()).hexdigest()


def _described(value: Any) -> Any:
    """Nested lists of text, which are equal only for values that are."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str) or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, np.generic):
        return [repr(value.dtype), value.tobytes().hex()]
    if kind is jax.ShapeDtypeStruct:
        return ["array", repr(value.shape), repr(value.dtype)]
    if kind is frozenset:
        return ["set", *sorted(map(_described, value), key=repr)]
    if kind is dict:
        return ["dict", *sorted(map(_described, value.items()), key=repr)]
    if isinstance(value, Enum):
        return [_name(kind), value.name]
    if isinstance(value, tuple | list):
        return [_container_name(kind), *map(_described, value)]
    if dataclasses.is_dataclass(kind):
        fields = (field.name for field in dataclasses.fields(kind) if field.compare)
        return [_name(kind), *(_described(getattr(value, name)) for name in fields)]
    return ["named", _name(value)]


def _name(value: Any) -> str:
    """Of a function or a class that stands at the top of one of this package's modules, or of an operator."""
    module, name = str(getattr(value, "__module__", "")), getattr(value, "__qualname__", "")
    known = module.startswith("jaxchatter.") or module == "_operator"
    if not known or getattr(sys.modules.get(module), name, None) is not value:
        raise _UnknownError
    return f"{module}:{name}"


def _source_hash() -> str | None:
    """None if a file has changed since the package was imported, as this process may then run either version."""
    try:
        files = _source_files()
        times = (moment for status in map(os.stat, files) for moment in (status.st_mtime, status.st_ctime))
        first, last = LOADED_AT - _CLOCK_SECONDS, time.time() + _CLOCK_SECONDS
        return _hash_of(files) if files and not any(first < moment < last for moment in times) else None
    except OSError:
        return None


@cache
def _source_files() -> tuple[Path, ...]:
    folders = ((Path(folder), names) for folder, _, names in os.walk(_PACKAGE))
    return tuple(sorted(folder / name for folder, names in folders if folder.name != "__pycache__" for name in names))


@cache
def _hash_of(files: tuple[Path, ...]) -> str:
    hashes = [(str(file.relative_to(_PACKAGE)), hashlib.sha256(file.read_bytes()).hexdigest()) for file in files]
    return hashlib.sha256(repr(hashes).encode()).hexdigest()
