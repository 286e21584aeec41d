"""Which jaxchatter this is. A release that changes any answer gets a new number."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.4.0"

# No value of a result comes from these folders.
_NOT_COMPUTING = ("analysis", "identify", "plots", "live", "cli")


@functools.cache
def source_digest(package: Path = Path(__file__).parent) -> str:
    """A hash of the code that computes a result, which tells apart two checkouts with one version number."""
    files = (path.relative_to(package) for path in package.rglob("[!.]*.py"))
    digest = hashlib.sha256()
    for name in sorted(path.as_posix() for path in files if path.parts[0] not in _NOT_COMPUTING):
        code = (package / name).read_bytes().replace(b"\r\n", b"\n")  # git may check out either line ending
        digest.update(hashlib.sha256(name.encode() + code).digest())
    return digest.hexdigest()[:12]
