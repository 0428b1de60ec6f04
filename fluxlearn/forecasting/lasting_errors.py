"""The errors of a routed forecast last, so the latest ones tell the next (Box and Jenkins 1970)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

# The latest errors of a sensor that its next one is regressed on.
ORDER = 3
# That regression needs this many complete rows.
FEWEST_ROWS = 4 * ORDER


def fit_memory(errors: list[NDArray]) -> NDArray:
    """The weights ``(ORDER, n_columns, n_fields)`` of each sensor's last errors, latest first.

    ``errors`` has an array ``(n_frames, n_columns, n_fields)`` for each run.
    """
    memory = np.zeros((ORDER, *errors[0].shape[1:]))
    runs = [sliding_window_view(run, ORDER + 1, axis=0) for run in errors if len(run) > ORDER]
    if not runs:
        return memory
    for column, field in np.ndindex(memory.shape[1:]):
        rows = np.concatenate([run[:, column, field, ::-1] for run in runs])
        rows = rows[np.isfinite(rows).all(1)]
        if len(rows) >= FEWEST_ROWS:
            weights = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0]
            # An error may last, but it must not grow.
            roots = np.roots(np.r_[1, -weights])
            memory[:, column, field] = -np.poly(roots / abs(roots).clip(1)).real[1:]
    return memory


def carried_on(memory: NDArray, errors: NDArray, n_frames: int) -> NDArray:
    """``errors`` of the first frames, with their gaps filled and continued to ``n_frames``."""
    series = np.full((ORDER + n_frames, *errors.shape[1:]), np.nan)
    series[ORDER : ORDER + len(errors)] = errors
    series[:ORDER] = np.nan_to_num(errors[0])
    for frame in range(ORDER, len(series)):
        expected = (memory * series[frame - ORDER : frame][::-1]).sum(0)
        series[frame] = np.where(np.isnan(series[frame]), expected, series[frame])
    return series[ORDER:]
