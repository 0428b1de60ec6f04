"""The memory that the kernels work in.

numba counts the references to every array that a kernel is passed, which takes longer than the work
on a small grid. A record is passed as one pointer. So the rows for a block of cells are the fields
of records, with room for the largest law, and few arrays are left.
"""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel
from fluxlearn.trajectories.intake import MAX_FIELDS

# Cells of a block: few enough for its rows to stay in the fast caches. Rows are a little longer,
# since rows a power of two apart would compete for the same places in them.
BLOCK, ROW = 288, 296
# Bytes in a cache line. A vector that straddles two takes twice as long to load.
LINE = 64
# Fields of the largest law, with a hidden one.
N = MAX_FIELDS + 1

# A NumPy record, whose fields are read as attributes.
Record = Any


def rows(singles: str, **stacks: int) -> list[tuple]:
    """The fields of a record: one row for each name in ``singles``, and ``stacks`` of rows."""
    shapes: dict[str, tuple] = {name: (ROW,) for name in singles.split()}
    shapes |= {name: (height, ROW) for name, height in stacks.items()}
    return [(name, np.float64, shape) for name, shape in shapes.items()]


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray:
    """Zeros that begin on a cache line."""
    size = prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + LINE, dtype=np.uint8)
    skipped = -memory.ctypes.data % LINE
    return memory[skipped : skipped + size].view(dtype).reshape(shape)


def record(fields: list[tuple]) -> Record:
    """A record of zeros."""
    return aligned((1,), (np.record, fields))[0]


def in_fours(size: int) -> int:
    """The next multiple of four."""
    return -(-size // 4) * 4


@kernel
def in_vectors(m: int) -> int:
    """``m`` cells and some more, to fill the processor's vectors: a rest would go one by one."""
    return (m + 31) // 32 * 32
