"""How much memory this process can still take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class _Layout(NamedTuple):
    """Where one version of Linux's control groups keeps its account of memory."""

    mount: str
    limit: str
    usage: str
    cache: tuple[str, ...]  # the rows of memory.stat that count cached files, which the kernel drops on demand


_VERSION_1 = _Layout(
    "sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
_VERSION_2 = _Layout("sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file"))


def free_memory() -> int:
    """In bytes: what the machine has free, or less where a container or a scheduler such as SLURM sets a limit."""
    import psutil

    return max(0, min([psutil.virtual_memory().available, *room_in_cgroups(Path("/"))]))


def room_in_cgroups(root: Path) -> Iterator[int]:
    """The bytes left under each limit on this process: its own control group's, and those of the groups above it."""
    with suppress(OSError):  # not Linux
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            layout = _VERSION_1 if controllers else _VERSION_2
            own = PurePosixPath(path.lstrip("/"))
            # A container may show the host's path and mount its own group as the top one, so some do not exist.
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such group, or a limit of "max"
                    yield _room(root / layout.mount / group, layout)


def _room(group: Path, layout: _Layout) -> int:
    limit, usage = (int((group / name).read_text()) for name in (layout.limit, layout.usage))
    statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    return limit - usage + sum(int(statistics.get(name, 0)) for name in layout.cache)
