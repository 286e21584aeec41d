"""Which jaxchatter this is. A release that changes any answer gets a new number."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.4.0"

_COMPUTING = ("physics", "solvers", "readers", "modal", "sweep", "study")


@functools.cache
def source_digest(package: Path = Path(__file__).parent) -> str:
    """A hash of the code that computes a result, which tells apart two checkouts with one version number."""
    files = (path for folder in _COMPUTING for path in (package / folder).rglob("[!.]*.py"))
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in files):
        code = (package / name).read_bytes().replace(b"\r\n", b"\n")  # git may check out either line ending
        digest.update(hashlib.sha256(name.encode() + code).digest())
    return digest.hexdigest()[:12]
