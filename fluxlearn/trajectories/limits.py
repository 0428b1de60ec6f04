"""Refuse a file that would not fit in memory, from the sizes that it declares."""

import math
from collections.abc import Sequence

import psutil

# Putting the axes in order takes a second copy of the data.
SHARE_OF_MEMORY = 0.5

READ_IN_PLACE = (
    "If the size is right, do not load it: fit takes an h5py data set or a memory map "
    "(numpy.load(path, mmap_mode='r')) directly."
)


def memory_size() -> int:
    """The bytes of memory that the machine has."""
    return psutil.virtual_memory().total


def check_size(shape: Sequence[int], itemsize: int, what: str, advice: str = READ_IN_PLACE) -> None:
    """Raise if an array of this shape is too large to load."""
    # Python's integers, since the product of a damaged header overflows numpy's.
    needed = math.prod(int(n) for n in shape) * itemsize
    allowed = SHARE_OF_MEMORY * memory_size()
    if needed > allowed:
        raise ValueError(
            f"{what} is too large: it would take {min(needed, 10**300) / 1e9:.3g} GB, and the "
            f"limit is {allowed / 1e9:.3g} GB, half of this machine's memory. {advice}"
        )
