"""Values for the entries that were not observed."""

import numpy as np
from numpy.typing import NDArray


def fill_gaps(
    values: NDArray, axes: tuple[int, ...], times: NDArray | None = None
) -> tuple[NDArray, NDArray]:
    """Interpolate NaN entries along whichever of ``axes`` brackets each most tightly.

    Next to a shock, that is the direction in which the neighbours lie on the same side of it.

    Parameters
    ----------
    values : ndarray
    axes : tuple of int
    times : ndarray, optional
        Coordinates along axis 0; the other axes are even.

    Returns
    -------
    filled : ndarray
        Still NaN where nothing was observed over ``axes``.
    uncertainty : ndarray
        How far apart the bracketing values were: 0 where observed, inf without a bracket.
    """
    filled = values.copy()
    uncertainty = np.where(np.isnan(values), np.inf, 0.0)
    # A second pass reaches entries that share no line with an observed one.
    for attempt in range(len(axes)):
        known = filled.copy()
        gaps = np.nonzero(np.isnan(known))
        if not len(gaps[0]):
            break
        best, least = known[gaps], uncertainty[gaps]
        for axis in axes:
            coordinate = times if axis == 0 and times is not None else np.arange(known.shape[axis])
            guess, spread = _interpolate(known, gaps, axis, coordinate)
            better = (spread < least) | np.isnan(best)
            best, least = np.where(better, guess, best), np.where(better, spread, least)
        filled[gaps] = best
        uncertainty[gaps] = np.inf if attempt else least
    return filled, uncertainty


def _interpolate(
    values: NDArray, gaps: tuple[NDArray, ...], axis: int, coordinate: NDArray
) -> tuple[NDArray, NDArray]:
    n = values.shape[axis]
    seen = ~np.isnan(values)
    position = np.arange(n, dtype=np.int32).reshape(-1, *[1] * (values.ndim - axis - 1))
    before = np.maximum.accumulate(np.where(seen, position, 0), axis)[gaps]
    after = np.flip(
        np.minimum.accumulate(np.flip(np.where(seen, position, n - 1), axis), axis), axis
    )[gaps]
    low, high = (values[(*gaps[:axis], end, *gaps[axis + 1 :])] for end in (before, after))
    one_sided = np.isnan(low + high)
    span = np.where(one_sided, 1, coordinate[after] - coordinate[before])
    between = low + (high - low) * (coordinate[gaps[axis]] - coordinate[before]) / span
    return np.where(one_sided, np.fmax(low, high), between), np.where(
        one_sided, np.inf, abs(high - low)
    )
