"""How much memory there is, for the limits on what is read and what is predicted."""

import os
from contextlib import suppress
from pathlib import Path

# Stands in where the system does not tell its memory.
ASSUMED_MEMORY = 64 * 2**30

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_size() -> int:
    """The bytes of memory of the machine, or of the container if that has less."""
    size = ASSUMED_MEMORY
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            size = min(size, int(Path(limit).read_text()))
    return size
