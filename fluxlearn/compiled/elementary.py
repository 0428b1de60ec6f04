"""Functions in plain arithmetic, since a call to the maths library stops a loop's vectorization."""

import math

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel

LOG_2 = math.log(2)
# The bits of sqrt(1/2), and the bits of a double below its exponent.
ROOT_HALF, MANTISSA_BITS = 0x3FE6A09E667F3BCD, 52


@kernel
def least(a: float, b: float) -> float:
    """The smaller of two numbers."""
    return a if a < b else b


@kernel
def most(a: float, b: float) -> float:
    """The larger of two numbers."""
    return a if a > b else b


@kernel
def largest(values: NDArray, m: int, so_far: float) -> float:
    """Of ``m`` sizes and one more; NaN if any is. Their bits are compared, which vectorizes."""
    bits = np.float64(so_far).view(np.int64)
    for j in range(m):
        bits = max(bits, np.float64(abs(values[j])).view(np.int64))
    return np.int64(bits).view(np.float64)


@kernel
def tanh(x: float) -> float:
    """To 1e-12: a Padé form at a quarter of ``x``, and the doubling formula twice."""
    y = least(4.0, most(-4.0, 0.25 * x))
    z = y * y
    top = y * (135135.0 + z * (17325.0 + z * (378.0 + z)))
    bottom = 135135.0 + z * (62370.0 + z * (3150.0 + z * 28.0))
    top, bottom = 2 * top * bottom, top * top + bottom * bottom
    return 2 * top * bottom / (top * top + bottom * bottom)


@kernel
def log(x: float) -> float:
    """Of a positive number, to 1e-14: its exponent, and the series of atanh for the rest."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - ROOT_HALF) >> MANTISSA_BITS
    rest = np.int64(bits - (exponent << MANTISSA_BITS)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    z = s * s
    tail = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15)))
    return np.int32(exponent) * LOG_2 + 2 * s * (
        1 + z * (1 / 3 + z * (0.2 + z * (1 / 7 + z * tail)))
    )


@kernel
def multiply(out: NDArray, weights: NDArray, rows: NDArray, m: int) -> None:
    """``weights @ rows`` into ``out``, for ``m`` cells.

    It takes four rows at a time, so ``weights`` has a multiple of four columns.
    """
    for k in range(0, weights.shape[1], 4):
        multiply_four(out, weights, k, rows[k:], m)


@kernel
def multiply_four(out: NDArray, weights: NDArray, k: int, rows: NDArray, m: int) -> None:
    """Add four columns from ``k`` on, times four ``rows``, to ``out``; the first four set it."""
    for r in range(len(weights)):
        a = weights[r, k]
        b = weights[r, k + 1]
        c = weights[r, k + 2]
        d = weights[r, k + 3]
        if not (a or b or c or d):
            for j in range(0 if k else m):
                out[r, j] = 0.0
        elif k:
            for j in range(m):
                total = out[r, j] + a * rows[0, j] + b * rows[1, j]
                out[r, j] = total + c * rows[2, j] + d * rows[3, j]
        else:
            for j in range(m):
                out[r, j] = a * rows[0, j] + b * rows[1, j] + c * rows[2, j] + d * rows[3, j]


@kernel
def set_row(row: NDArray, value: float, m: int) -> None:
    """The first ``m`` places of ``row``."""
    for j in range(m):
        row[j] = value


@kernel
def copy_row(out: NDArray, row: NDArray, m: int) -> None:
    """The first ``m`` places of ``row``."""
    for j in range(m):
        out[j] = row[j]


@kernel
def add_product(out: NDArray, weight: float, a: NDArray, b: NDArray, m: int) -> None:
    """Add ``weight * a * b`` to ``out``."""
    for j in range(m):
        out[j] += weight * a[j] * b[j]
