"""Picks from all over the data, without a random draw."""

import numpy as np
from numpy.typing import NDArray


def golden_sequence(count: int) -> NDArray:
    """Numbers in ``[0, 1)``, a golden ratio apart: a stride in step with no period of the data."""
    return np.arange(count) * 0.6180339887 % 1


def thinned(size: int, most: int) -> NDArray:
    """The indices of ``size`` items, or of ``most`` from all over them if they are more."""
    return np.arange(size) if size <= most else (golden_sequence(most) * size).astype(int)
