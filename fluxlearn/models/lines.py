"""A grid's lines along one axis, each with its ghost cells, laid end to end in one row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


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


def lay_out(cells: tuple[int, ...], axis: int, ghosts: int, sides: tuple[str, str]) -> Lines:
    """The lines of a grid of ``cells`` along ``axis``, with ``ghosts`` cells beyond each end."""
    grid = np.moveaxis(np.arange(np.prod(cells)).reshape(cells), axis, -1).reshape(-1, cells[axis])
    n, at = cells[axis], np.arange(-ghosts, cells[axis] + ghosts)
    kind = np.where(at < 0, sides[0], np.where(at >= n, sides[1], ""))
    edge, image = at.clip(0, n - 1), np.where(at < 0, -1 - at, 2 * n - 1 - at).clip(0, n - 1)
    copied = np.where(kind == "periodic", at % n, np.where(kind == "reflect", image, edge))
    places = np.arange(len(grid) * len(at)).reshape(len(grid), -1)
    sloped = kind == "linear"
    faces = [ghosts - 1] * (sides[0] == "reflect") + [ghosts + n - 1] * (sides[1] == "reflect")
    parts = (
        grid[:, copied],
        places[:, kind == ""].ravel()[np.argsort(grid.ravel())],
        places[:, kind == "reflect"],
        places[:, sloped],
        grid[:, np.where(at < 0, 1, n - 2)[sloped]],
        np.tile(abs(at - edge)[sloped], len(grid)),
        places[:, faces],
    )
    return Lines(*(part.ravel().astype(np.uint32) for part in parts))
