"""How much white noise the data carries."""

from math import comb

import numpy as np
from numpy.typing import NDArray

# Differences of this order in space and in time leave noise, and little of any smooth solution.
SPACE_ORDER, TIME_ORDER = 3, 2
# The median absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.6745
# Enough differences for an estimate within one per cent.
ENOUGH = 200_000
# Noise below this share of a field's spread is not worth removing.
NEGLIGIBLE_NOISE = 0.005


def estimate_noise(windows: list[NDArray]) -> NDArray[np.float64]:
    """The standard deviation, per field, of noise that is independent between cells and frames.

    Parameters
    ----------
    windows : list of ndarray of shape (n_frames, *cells, n_fields), NaN in gaps

    Returns
    -------
    ndarray of shape (n_fields,)
    """
    stride = max(sum(window[..., 0].size for window in windows) // ENOUGH, 1)
    samples = []
    for window in windows[::stride]:
        for axis, order in ((0, TIME_ORDER), (1, SPACE_ORDER)):
            order = min(order, window.shape[axis] - 1)
            window = np.diff(window, order, axis) / np.sqrt(comb(2 * order, order))
        samples.append(abs(window).reshape(-1, window.shape[-1]))
    # The median ignores the few cells at shocks.
    fields = [field[~np.isnan(field)] for field in np.concatenate(samples).T]
    return np.array([np.median(field) / NORMAL_MEDIAN if len(field) else 0.0 for field in fields])
