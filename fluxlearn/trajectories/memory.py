"""How much memory there is, for the limits on what is read and what is predicted."""

import os
from contextlib import suppress
from pathlib import Path

# Stands in where the system does not tell its memory.
ASSUMED_MEMORY = 64 * 2**30

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_size() -> int:
    """The bytes of memory of the machine, or what the container or the process is limited to."""
    size = ASSUMED_MEMORY
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            size = min(size, int(Path(limit).read_text()))
    return min([size, *_left_to_process()])


def _left_to_process() -> list[int]:
    """The bytes that ``ulimit -v`` and ``ulimit -d`` leave, where they are set."""
    try:
        import resource
    except ImportError:
        return []
    left = []
    # The libraries alone take gigabytes of address space, so what is in use counts.
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit, pages = resource.getrlimit(kind)[0], 0
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[column])
            left.append(max(limit - pages * resource.getpagesize(), 0))
    return left
