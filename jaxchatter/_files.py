"""Writing outputs so that nothing is lost and no half-written file is ever seen."""

import functools
import itertools
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from jaxchatter._errors import InputError, listed

FIGURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
# On Windows, a virus scanner or an indexer holds a new file for a moment.
_RETRY_SECONDS = (0.05, 0.2, 0.75)

_inputs: ContextVar[tuple[Callable[[], list[Path]], ...]] = ContextVar("inputs", default=())


class KeptElsewhere(OSError):
    """An output is complete, but could not take its name. The message says where it is."""


def named_files(value: Any, folder: Path) -> Iterator[Path]:
    """Every file that a study's tables name, whatever the key."""
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from named_files(item, folder)
    elif isinstance(value, str) and os.path.isfile(folder / value):
        yield folder / value


@contextmanager
def protecting(inputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, no output replaces one of these. They are gone through only if an output exists."""
    token = _inputs.set((*_inputs.get(), functools.cache(lambda: list(inputs))))
    try:
        yield
    finally:
        _inputs.reset(token)


def refuse_input(path: Path) -> None:
    """Refuse an output that is one of the inputs under any name, or a folder that holds one."""
    if not path.exists():
        return
    for read in (file.resolve() for files in _inputs.get() for file in files() if file.exists()):
        if any(path.samefile(place) for place in (read, *read.parents)):
            what = (
                f"holds the input {read.name}" if path.is_dir() and not path.samefile(read) else "is one of the inputs"
            )
            raise InputError(f"{path}: this {what}, and is never replaced. Choose another name for the output.")


def check_output(path: Path | None, force: bool, *suffixes: str) -> None:
    """Refuse an output that cannot or may not be written, or has none of the `suffixes`. Call it before computing."""
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {listed(suffixes, 'or')}, which gives the file's format.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file.")
    refuse_input(path)
    if path.exists() and not force:
        raise InputError(f"{path}: the file exists. Use --force (force=True in Python) to replace it.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Make it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable. Choose another.")


def move(source: Path, target: Path) -> None:
    """Rename in one step. Windows refuses that while another program has either of the two open."""
    for seconds in _RETRY_SECONDS:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    source.replace(target)


def _keep_beside(scratch: Path, path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-new{number if number > 1 else ''}") for number in itertools.count(1))
    try:
        move(scratch, kept := next(name for name in names if not os.path.lexists(name)))
    except OSError:
        return scratch
    return kept


@contextmanager
def atomic_output(path: Path, force: bool) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` once the block has finished.

    If by then it cannot, the work is kept under another name, which the error gives.
    """
    check_output(path, force)
    scratch = path.with_name(f".jaxchatter-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
    except BaseException:
        scratch.unlink(missing_ok=True)
        raise
    if path.exists() and not force:
        kept = _keep_beside(scratch, path)
        raise KeptElsewhere(f"{path}: a file of this name has appeared meanwhile. The new one is kept as {kept}.")
    try:
        move(scratch, path)
    except OSError as error:
        raise KeptElsewhere(
            f"{path}: the old file cannot be replaced ({error.strerror}), and may be open in another program. "
            f"The new one is kept as {_keep_beside(scratch, path)}. Close the old one, and rename the new."
        ) from error
