"""A grid's lines along one axis, each with its ghost cells, laid end to end in one row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# What a place of the row is: a cell, or a ghost cell of one of these kinds.
INSIDE, COPIED, PERIODIC, REFLECT, LINEAR = range(5)
KINDS = {"periodic": PERIODIC, "reflect": REFLECT, "linear": LINEAR}


class Lines(NamedTuple):
    """Indices into the row, and into the flattened grid.

    Attributes
    ----------
    cell : for each place of the row, the cell that it copies
    place : for each cell, its place; the faces ``place - 1`` and ``place`` are its own
    mirrored : the places beyond a wall, where odd fields change sign
    sloped, inner, distance : the places beyond a ``"linear"`` side, the cell inside the outermost
        one, and how far out each place is
    walls : the faces that are walls
    """

    cell: NDArray[np.uint32]
    place: NDArray[np.uint32]
    mirrored: NDArray[np.uint32]
    sloped: NDArray[np.uint32]
    inner: NDArray[np.uint32]
    distance: NDArray[np.uint32]
    walls: NDArray[np.uint32]


def lay_out(
    cells: tuple[int, ...],
    axis: int,
    ghosts: int,
    sides: tuple[str, str],
    solid: NDArray[np.bool_] | None = None,
) -> Lines:
    """The lines of a grid of ``cells`` along ``axis``, with ``ghosts`` cells beyond each end.

    ``solid`` cells cut a line into pieces that end in walls. They are a piece of their own, which
    reads no other.
    """
    order, first, low, high = _pieces(cells, axis, sides, solid)
    length = np.diff(first, append=len(order))
    piece = np.repeat(np.arange(len(first)), length + 2 * ghosts)
    begins = first + 2 * ghosts * np.arange(len(first)) + ghosts
    n = length[piece]
    at = np.arange(len(piece)) - begins[piece]
    start = first[piece]
    kind = np.where(at < 0, low[piece], np.where(at >= n, high[piece], INSIDE))
    edge = at.clip(0, n - 1)
    image = np.where(at < 0, -1 - at, 2 * n - 1 - at).clip(0, n - 1)
    copied = np.where(kind == PERIODIC, at % n, np.where(kind == REFLECT, image, edge))
    sloped = kind == LINEAR
    place = np.empty_like(order)
    place[order] = np.flatnonzero(kind == INSIDE)
    parts = (
        order[start + copied],
        place,
        np.flatnonzero(kind == REFLECT),
        np.flatnonzero(sloped),
        order[(start + np.where(at < 0, 1, n - 2).clip(0, n - 1))[sloped]],
        abs(at - edge)[sloped],
        np.append(begins[low == REFLECT], (begins + length)[high == REFLECT]) - 1,
    )
    return Lines(*(part.astype(np.uint32) for part in parts))


def _pieces(
    cells: tuple[int, ...], axis: int, sides: tuple[str, str], solid: NDArray | None
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """All cells line by line, where each piece begins among them, and the kinds of its two ends."""
    n = cells[axis]
    kinds = [KINDS.get(side, COPIED) for side in sides]
    grid = np.moveaxis(np.arange(np.prod(cells)).reshape(cells), axis, -1).reshape(-1, n)
    flat = np.zeros(grid.size, dtype=bool) if solid is None else solid.ravel()
    ends = np.tile(kinds, (len(grid), 1))
    if "periodic" in sides:
        # A ring that is cut is turned until it begins in an obstacle, and then has no seam.
        turns = (flat[grid].argmax(1)[:, None] + np.arange(n)) % n
        grid = np.take_along_axis(grid, turns, 1)
        ends[flat[grid[:, 0]]] = REFLECT
    order = grid.ravel()
    first = np.flatnonzero(np.diff(flat[grid], axis=1, prepend=~flat[grid[:, :1]]))
    after = np.append(first[1:], len(order))
    low, high = (
        np.where(flat[order[first]], COPIED, np.where(at % n, REFLECT, ends[first // n, side]))
        for side, at in enumerate((first, after))
    )
    return order, first, low, high
