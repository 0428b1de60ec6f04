"""Frames that do not follow from the one before: a frozen feed, or runs joined end to end."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fluxlearn.readings.bad_readings import SPREAD_SHARE, resolution

# Under a conservation law the change from frame to frame varies slowly. A jump is this many times
# the changes on both sides of it.
JUMP = 2.5
# The frames on each side that set the standard.
NEARBY = 4
# Sampled at points, a slow front changes fewer than this many cells, and in some frames none.
FEW_CELLS = 5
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
        still = (n_moved == 0) & ((change == 0).sum(1) > 2) & shaped
        moved = np.nansum(change, 1)
        # A flow that settles, or that a wave has yet to reach, stops and starts gently.
        # Rounded readings move by one step or none, which is no motion to speak of.
        lively = (change > 1.5 * resolution(rows)).sum(1) >= FEW_CELLS
        lively &= moved > np.median(moved[moved > 0]) / JUMP
        for (stretch,) in ndimage.find_objects(ndimage.label(still)[0]):
            around = [k for k in (stretch.start - 1, stretch.stop) if 0 <= k < len(moved)]
            frozen[1:][stretch] |= lively[around].all()
    return frozen


def jumps(values: NDArray, times: NDArray, spread: NDArray) -> NDArray:
    """Which frames differ from the one before far more than the frames around them do."""
    found = np.zeros(len(values), dtype=bool)
    intervals = np.diff(times)
    if len(values) < 4 or values[0, ..., 0].size < FEW_SENSORS / 3:
        return found
    fields = np.ascontiguousarray(np.moveaxis(values / spread, -1, 0))
    steps = np.diff(fields, axis=1)
    seen = ~np.isnan(steps)
    few = steps[0, 0].size < FEW_SENSORS
    # Averaging over a few cells keeps noise from hiding a jump.
    size = (1, 1, *[1 if few else 5] * (steps.ndim - 2))
    smooth = abs(ndimage.uniform_filter(np.where(seen, steps, 0), size, mode="wrap"))
    others = (0, *range(2, steps.ndim))
    change = smooth.sum(others) / seen.sum(others).clip(1)
    least = SPREAD_SHARE + resolution(values / spread)
    for k in np.flatnonzero(change > max(JUMP * change.min(), least)):
        near = np.setdiff1d(np.arange(len(change))[max(k - NEARBY, 0) : k + 1 + NEARBY], k)
        expected = (change[near] * np.maximum(intervals[k] / intervals[near], 1)).max()
        read = seen[:, k].any(0)
        jump = np.quantile(smooth[:, k].mean(0)[read], 0.25) if few else change[k]
        found[k + 1] = jump > JUMP * expected and seen[:, k].mean() > 0.5 * seen.mean()
    return found
