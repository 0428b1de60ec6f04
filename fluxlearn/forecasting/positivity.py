"""Keeps a field from going below zero in the frames, and its total as it is.

This is the last resort. The scheme's own fallback keeps positive what the law keeps positive, but
a learned flux that is slightly wrong can drain an empty cell at any order.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.edges import observed_widths, rim
from fluxlearn.models.units import ROUND_OFF

# A deficit above this share of what the other cells hold is no undershoot: there the law itself
# takes the field below zero, as it does a momentum that only happened never to turn round.
LARGEST_DEFICIT = 0.25


def keep_physical(blueprint: Blueprint, start: NDArray, frames: NDArray) -> None:
    """Hold at zero or above, in place, each field that was so in training and is at the start."""
    for field in blueprint.non_negative:
        least = -blueprint.units.round_off(field)
        values = frames[..., field]
        if start[..., field].min() >= least and values.min() < 0:
            # What float64 leaves of a zero is not worth the search.
            if values.min() < ROUND_OFF * least:
                free = ~rim(start.shape[:-1], observed_widths(blueprint.sides)).numpy()
                free &= ~blueprint.obstacles.mask if blueprint.obstacles else True
                keep_non_negative(values, free, ["periodic" in pair for pair in blueprint.sides])
            values[(values < 0) & (values >= least)] = 0


def keep_non_negative(frames: NDArray, free: NDArray, periodic: list[bool]) -> None:
    """Fill each undershoot, in place, from the nearest cells that have enough to give.

    Parameters
    ----------
    frames : ndarray of shape (n_frames, *cells), of one field
    free : bool ndarray of shape cells
        The cells that may change; the others are observed.
    periodic : for each axis, whether it wraps around
    """
    modes = ["wrap" if wraps else "constant" for wraps in periodic]
    for k in np.flatnonzero(frames.reshape(len(frames), -1).min(1) < 0):
        held, owed = (np.where(free, sign * frames[k], 0).clip(0) for sign in (1, -1))
        if not owed.sum() <= LARGEST_DEFICIT * held.sum():
            continue
        width = 3
        while owed.any() and width < 2 * min(held.shape):
            # Each hole asks the cells round it for equal shares of what they hold.
            nearby = _box_sum(held, width, modes)
            asked = np.divide(owed, nearby, out=np.zeros_like(owed), where=nearby > 2 * owed)
            share = _box_sum(asked, width, modes)
            paid = held * np.minimum(share, 1)
            portion = np.divide(paid, share, out=np.zeros_like(paid), where=share > 0)
            owed = (owed - asked * _box_sum(portion, width, modes)).clip(0)
            held = held - paid
            width = 3 * width
        # The whole domain makes up what is left, and the round-off.
        held *= max(frames[k][free].sum(), 0) / (held.sum() or 1)
        frames[k][free] = held[free]


def _box_sum(values: NDArray, width: int, modes: list[str]) -> NDArray:
    for axis, mode in enumerate(modes):
        values = ndimage.correlate1d(values, np.ones(width), axis, mode=mode)
    return values
