"""What this machine computes with, and how much it holds."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

# An accelerator wants about a hundred thousand points in a batch, where a core wants what fits its cache.
_ACCELERATOR_SCALE = 64
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def batch_scale() -> int:
    """How many times a core's batch the local devices take at once."""
    import jax

    return 1 if jax.default_backend() == "cpu" else _ACCELERATOR_SCALE


def device_memory(device: Any) -> int | None:
    """The bytes that JAX may use on an accelerator. A CPU reports none."""
    return (device.memory_stats() or {}).get("bytes_limit")


def free_memory() -> int:
    """The bytes that this process can still take, within its container's limit too."""
    import psutil

    free = psutil.virtual_memory().available
    for limit in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # no such group, or "max"
            free = min(free, int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return max(0, free)
