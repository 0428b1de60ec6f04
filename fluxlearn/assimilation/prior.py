"""What states are likely before any reading: as rough as the readings show them to be."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# A field that the readings show to be flat is still allowed this much, in model units.
LEAST_ROUGHNESS = 1e-4


def kron(*factors: sparse.sparray) -> sparse.csr_array:
    """The map that applies one factor along each axis of a flattened array."""
    return reduce(lambda a, b: sparse.kron(a, b, "csr"), factors)


def differences(cells: tuple[int, ...], periodic: list[bool], order: int) -> sparse.csr_array:
    """First or second differences of a flattened grid, along each axis in turn."""
    maps = []
    for axis, (n, wraps) in enumerate(zip(cells, periodic, strict=True)):
        line = sparse.csr_array(sparse.identity(n))
        for _ in range(order):
            size = line.shape[0]
            rows = np.arange(size - (not wraps))
            line = line[(rows + 1) % size] - line[rows]
        maps.append(kron(*(line if k == axis else sparse.identity(m) for k, m in enumerate(cells))))
    return sparse.vstack(maps, "csr")


def roughness(guess: NDArray, apart: float, order: int) -> NDArray:
    """For each field, the size of differences of this order, if those are white noise.

    It comes from ``guess``, ``(n_frames, *cells, n_fields)``, over the cells that readings are
    ``apart``.
    """
    variance = []
    for axis, n in enumerate(guess.shape[1:-1]):
        lag = max(min(round(apart), (n - 1) // 2), 1)
        steps = np.diff(np.moveaxis(guess, 1 + axis, 0)[::lag], order, axis=0)
        growth = lag if order == 1 else 2 / 3 * lag**3
        variance.append((steps**2).reshape(-1, guess.shape[-1]).mean(0) / growth)
    return np.sqrt(np.mean(variance, 0)).clip(LEAST_ROUGHNESS)
