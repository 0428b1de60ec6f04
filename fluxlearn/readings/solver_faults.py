"""What a solver leaves in its output: ghost cells, and the frames after it blew up."""

import numpy as np
from numpy.typing import NDArray

# The most ghost cells at one end.
MOST_GHOSTS = 8
# An unstable zigzag, or the step to a halo, is this many times what the solution itself shows.
FAR_BEYOND = 3.0


def repeated_cells(frames: list[NDArray], axis: int) -> int:
    """How many cells at the end of a space ``axis`` are exact copies of those at its start."""
    lines = [np.moveaxis(u, 1 + axis, 0) for u in frames]
    for count in range(2, min(2 * MOST_GHOSTS, min(map(len, lines)) // 3) + 1):
        # A gap on either side is no difference, and no evidence either.
        if any((abs(u[:count] - u[-count:]) > 0).any() for u in lines):
            continue
        ends = (u[:count] + u[-count:] for u in lines)
        if any((abs(np.diff(both, axis=0)) > 0).any() for both in ends):
            return count
    return 0


def halo(frames: list[NDArray], axis: int, end: int) -> int:
    """How many cells at an ``end``, 0 or -1, hold only zeros, beside a step in the data."""
    lines = [np.moveaxis(u, 1 + axis, 0)[:: end or 1][: MOST_GHOSTS + 2] for u in frames]
    width = min(map(len, lines))
    cells = np.hstack([u[:width].reshape(width, -1) for u in lines])
    written = np.nansum(abs(cells), axis=1) > 0
    count = int(written.argmax())
    if not 0 < count < len(written) - 1:
        return 0
    edge, inside = (np.concatenate([u[k].ravel() for u in lines]) for k in (count, count + 1))
    # Beside a dry bed, or a value that the boundary holds, the solution itself comes down to zero.
    steep = abs(edge) > FAR_BEYOND * abs(inside - edge)
    return count if steep.mean() > 0.5 else 0


def blown_up(run: NDArray, spread: NDArray) -> NDArray:
    """Which frames ``(n_frames, *cells, n_fields)`` hold a zigzag that grew beyond all bounds.

    ``spread`` is how far apart the values of each field lie in a sound frame.
    """
    blown = np.zeros(len(run), bool)
    # A field that starts flat has no size to compare with.
    for field in np.flatnonzero(spread > 0):
        blown[_first_blown(run[..., [field]], FAR_BEYOND * spread[field]) :] = True
    return blown


def _first_blown(u: NDArray, bound: float) -> int:
    """The frame from which one field grows past ``bound`` for good; else the number of frames."""
    if not spread_of(u)[0] > bound:
        return len(u)
    rows = u.reshape(len(u), -1)
    spreads = spread_of(rows.T)
    sizes = _zigzag(u, 2)
    before = np.r_[0, sizes[:-1]]
    # One wild reading has a single tooth, and does not grow.
    grew = (before > bound) & (sizes > FAR_BEYOND * before)
    unstable = (grew | (_zigzag(u, 3) > bound)) & (FAR_BEYOND * sizes > spreads)
    # After a blow-up no frame is sound: each is wild, unwritten, or turning to NaN.
    gaps = np.isnan(rows).sum(1)
    sound = (spreads > 0) & (spreads <= bound) & (gaps <= gaps[0])
    last_sound = np.flatnonzero(sound).max(initial=-1)
    unstable[: last_sound + 1] = False
    if not unstable.any():
        return len(u)
    first = int(unstable.argmax())
    # It grew out of nothing, and spoils the frames on the way too.
    while first > 1 and sizes[first - 1] > min(sizes[first - 2], bound):
        first -= 1
    return first


def spread_of(frame: NDArray) -> NDArray:
    """For each field, its highest value less its lowest."""
    values = frame.reshape(-1, frame.shape[-1])
    return np.fmax.reduce(values) - np.fmin.reduce(values)


def _zigzag(frames: NDArray, n_steps: int) -> NDArray:
    """For each frame, the largest size that so many steps in a row have, going up and down."""
    largest = np.zeros(len(frames))
    for axis in range(1, frames.ndim - 1):
        steps = np.moveaxis(np.diff(frames, axis=axis), axis, 1)
        n = steps.shape[1] - n_steps + 1
        turns = np.array([(-1) ** k * steps[:, k : k + max(n, 0)] for k in range(n_steps)])
        sizes = np.fmax(turns.min(0), -turns.max(0)).reshape(len(frames), -1)
        largest = np.fmax(largest, np.fmax.reduce(sizes, 1, initial=0))
    return largest
