"""Refuse a file that would not fit in memory, from the sizes that it declares."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# Putting the axes in order takes a second copy of the data.
SHARE_OF_MEMORY = 0.5
# Stands in where the system does not tell its memory.
ASSUMED_MEMORY = 64 * 2**30

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

READ_IN_PLACE = (
    "If the size is right, do not load it: fit takes an h5py data set or a memory map "
    "(numpy.load(path, mmap_mode='r')) directly."
)


def memory_size() -> int:
    """The bytes of memory of the machine, or of the container if that has less."""
    size = ASSUMED_MEMORY
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            size = min(size, int(Path(limit).read_text()))
    return size


def check_size(shape: Sequence[int], itemsize: int, what: str, advice: str = READ_IN_PLACE) -> None:
    """Raise if an array of this shape is too large to load."""
    # Python's integers, since the product of a damaged header overflows numpy's.
    needed = math.prod(int(n) for n in shape) * itemsize
    allowed = SHARE_OF_MEMORY * memory_size()
    if needed > allowed:
        raise ValueError(
            f"{what} is too large: it would take {min(needed, 10**300) / 1e9:.3g} GB, and the "
            f"limit is {allowed / 1e9:.3g} GB, half of the memory. {advice}"
        )
