"""Errors of instruments, added to readings ``(n, n_times, n_cells, n_fields)``."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter


def _spread(u: NDArray) -> NDArray:
    return u.std((0, 1, 2))


def white(u: NDArray, rng: np.random.Generator, share: float = 0.1) -> NDArray:
    """Independent noise, as a share of each field's standard deviation."""
    return u + share * _spread(u) * rng.standard_normal(u.shape)


def correlated(u: NDArray, rng: np.random.Generator, share: float = 0.1) -> NDArray:
    """Noise smoothed by a Gaussian of three cells and three frames."""
    noise = gaussian_filter(rng.standard_normal(u.shape), (0, 3, 3, 0), mode="wrap")
    return u + share * _spread(u) * noise / noise.std()


def offsets(u: NDArray, rng: np.random.Generator, share: float = 0.05) -> NDArray:
    """A fixed error for each cell."""
    return u + share * _spread(u) * rng.standard_normal(u.shape[2:])


def every(u: NDArray, step: int) -> NDArray:
    """Gaps in all cells but every ``step``-th."""
    return np.where((np.arange(u.shape[2]) % step == 0)[:, None], u, np.nan)
