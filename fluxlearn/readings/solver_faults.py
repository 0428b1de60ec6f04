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
    for count in range(2, min(2 * MOST_GHOSTS, min(map(len, lines)) // 4) + 1):
        copied = all(np.array_equal(u[:count], u[-count:], equal_nan=True) for u in lines)
        if copied and any((abs(np.diff(u[:count], axis=0)) > 0).any() for u in lines):
            return count
    return 0


def halo(frames: list[NDArray], axis: int, end: int) -> int:
    """How many cells at an ``end``, 0 or -1, hold only zeros, beside a step in the data."""
    lines = [np.moveaxis(u, 1 + axis, 0)[:: end or 1][: MOST_GHOSTS + 2] for u in frames]
    width = min(map(len, lines))
    written = np.count_nonzero(np.hstack([u[:width].reshape(width, -1) for u in lines]), axis=1) > 0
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
    last = _zigzag(run[-1:])[0]
    # A field that starts flat has no size to compare with.
    wild = (spread > 0) & (last > FAR_BEYOND * spread) & (FAR_BEYOND * last > spread_of(run[-1]))
    if wild.any():
        sizes = _zigzag(run)[:, wild.argmax()]
        sound = np.flatnonzero(sizes <= FAR_BEYOND * spread[wild.argmax()])
        first = sound[-1] + 1 if len(sound) else 0
        # It grew out of nothing, and spoils the frames on the way too.
        while first > 1 and sizes[first - 1] > sizes[first - 2]:
            first -= 1
        blown[first:] = True
    return blown


def spread_of(frame: NDArray) -> NDArray:
    """For each field, its highest value less its lowest."""
    values = frame.reshape(-1, frame.shape[-1])
    return np.fmax.reduce(values) - np.fmin.reduce(values)


def _zigzag(frames: NDArray) -> NDArray:
    """``(n_frames, n_fields)``: the largest of three steps in a row that go up, down and up."""
    largest = np.zeros((len(frames), frames.shape[-1]))
    for axis in range(1, frames.ndim - 1):
        steps = np.moveaxis(np.diff(frames, axis=axis), axis, 0)
        three = np.array([steps[:-2], -steps[1:-1], steps[2:]])
        sizes = np.fmax(three.min(0), -three.max(0))
        others = (0, *range(2, sizes.ndim - 1))
        largest = np.fmax(largest, np.fmax.reduce(sizes, others, initial=0))
    return largest
