"""Frames that do not follow from the one before: a frozen feed, or runs joined end to end."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# Under a conservation law the change from frame to frame varies slowly. A jump is this many times
# the changes on both sides of it, and at least this share of a typical profile's own variation.
JUMP, LEAST_JUMP = 2.5, 0.25
# The frames on each side that set the standard.
NEARBY = 4
# Sampled at points, a slow front changes only this many cells, and in some frames none.
FEW_CELLS = 4
# With fewer columns, one front passing a sensor is a jump of the mean. Then most have to jump.
FEW_SENSORS = 24


def frozen_frames(values: NDArray) -> NDArray:
    """Which frames of ``(n_frames, *cells, n_fields)`` repeat a field that was in full motion."""
    frozen = np.zeros(len(values), dtype=bool)
    for field in range(values.shape[-1]):
        rows = np.ascontiguousarray(values[..., field]).reshape(len(values), -1)
        change = abs(np.diff(rows, axis=0))
        n_moved = (change > 0).sum(1)
        if n_moved.all() or not n_moved.any():
            continue
        shaped = np.fmax.reduce(rows[1:], 1) > np.fmin.reduce(rows[1:], 1)
        still, moved = (n_moved == 0) & ((change == 0).sum(1) > 2) & shaped, np.nansum(change, 1)
        # A flow that settles, or that a wave has yet to reach, stops and starts gently.
        lively = (moved > np.median(moved[moved > 0]) / JUMP) & (n_moved > FEW_CELLS)
        for (stretch,) in ndimage.find_objects(ndimage.label(still)[0]):
            around = [k for k in (stretch.start - 1, stretch.stop) if 0 <= k < len(moved)]
            frozen[1:][stretch] |= lively[around].all()
    return frozen


def jumps(values: NDArray, times: NDArray, spread: NDArray) -> NDArray:
    """Which frames differ from the one before far more than the frames around them do."""
    found, intervals = np.zeros(len(values), dtype=bool), np.diff(times)
    if len(values) < 4 or values[0, ..., 0].size < FEW_SENSORS / 3:
        return found
    fields = np.ascontiguousarray(np.moveaxis(values / spread, -1, 0))
    steps = np.diff(fields, axis=1)
    seen = ~np.isnan(steps)
    # Averaging over a few cells keeps noise from hiding a jump.
    size = (1, 1, *[5] * (steps.ndim - 2))
    smooth = abs(ndimage.uniform_filter(np.where(seen, steps, 0), size, mode="wrap"))
    others = (0, *range(2, steps.ndim))
    change = smooth.sum(others) / seen.sum(others).clip(1)
    for k in np.flatnonzero(change > JUMP * change.min()):
        before, after = slice(max(k - NEARBY, 0), k), slice(k + 1, k + 1 + NEARBY)
        expected = max(
            np.median(change[side] * np.maximum(intervals[k] / intervals[side], 1))
            for side in (before, after)
            if len(change[side])
        )
        if k in (0, len(change) - 1):
            # With one side alone, a change that dies away fast would pass for a jump.
            expected = max(expected, change[k - 1 if k else 1])
        if steps[0, k].size < FEW_SENSORS:
            expected *= (
                2 * change[k] / (np.quantile(np.nan_to_num(abs(steps[:, k])).max(0), 0.25) + 1e-300)
            )
        if change[k] > JUMP * expected and seen[:, k].mean() > 0.5 * seen.mean():
            profiles = np.ma.masked_invalid(fields[:, k : k + 2].reshape(len(fields), 2, -1))
            found[k + 1] = change[k] > LEAST_JUMP * abs(profiles.anom(2)).mean()
    return found
