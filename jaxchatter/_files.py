"""Writing outputs so that nothing is lost and no half-written file is ever seen."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxchatter._errors import InputError


def check_output(path: Path, force: bool) -> None:
    """Refuse an output file that cannot or may not be written. Call it before the computing starts."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file.")
    if path.exists() and not force:
        raise InputError(f"{path}: the file exists. Use --force (force=True in Python) to replace it.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Make it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable. Choose another.")


@contextmanager
def atomic_output(path: Path, force: bool) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` once the block has finished."""
    check_output(path, force)
    scratch = path.with_name(f".jaxchatter-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        check_output(path, force)  # the file may have appeared meanwhile
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
