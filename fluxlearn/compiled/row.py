"""From a grid to one row of its lines, and back."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel
from fluxlearn.models.lines import lay_out
from fluxlearn.models.obstacles import Obstacles
from fluxlearn.validation import Sides

# Lines that run across the grid's memory are copied this many cells at a time, side by side, so
# that what one brings into the cache serves its neighbours.
BAND = 16
# A face lies between ghost cells, or belongs to a cell, or is a wall.
GHOSTLY, OPEN, WALL = range(3)


class Row(NamedTuple):
    """``Lines``, with the cells as runs, which are copied far faster than one by one.

    Attributes
    ----------
    size : places in the row; none for an axis that the grid lacks
    stride : from one cell of a run to the next, in the flattened grid
    runs : (n_runs, 3) of the first place, the first cell and the length
    ghosts : (n_ghosts, 5) of the place, the cell that it copies, whether it is mirrored, and the
        inner cell and the distance of a slope
    faces : the kind of the face after each place
    """

    size: int
    stride: int
    runs: NDArray
    ghosts: NDArray
    faces: NDArray


@lru_cache(maxsize=8)
def row_of(
    cells: tuple[int, ...],
    axis: int,
    ghosts: int,
    sides: Sides,
    obstacles: Obstacles | None,
) -> Row:
    """The row of ``lay_out``. It is kept, since making it takes as long as a short prediction."""
    solid = obstacles.within(np.zeros((1, 2), dtype=int), cells, sides) if obstacles else None
    lines = lay_out(cells, axis, ghosts, sides[axis], solid)
    size = len(lines.cell)
    places = np.sort(lines.place)
    stride = prod(cells[axis + 1 :])
    table = np.zeros((size, 5), dtype=np.int64)
    table[:, 0] = np.arange(size)
    table[:, 1] = lines.cell
    table[lines.mirrored, 2] = 1
    table[lines.sloped, 3] = lines.inner
    table[lines.sloped, 4] = lines.distance
    inside = table[places, :2]
    band = inside[:, 1] // (stride * BAND) * (stride > 1)
    follows = (np.diff(inside, axis=0) == (1, stride)).all(1) & (np.diff(band) == 0)
    first = np.flatnonzero(np.r_[True, ~follows])
    runs = np.column_stack([inside[first], np.diff(first, append=len(inside))])
    runs = runs[band[first].argsort(kind="stable")]
    faces = np.full(size, GHOSTLY, dtype=np.int64)
    faces[places] = faces[places - 1] = OPEN
    faces[lines.walls] = WALL
    return Row(size, stride, runs, np.delete(table, places, 0), faces)


@kernel
def fill(row: Row, u: NDArray, parity: float, rest: float, values: NDArray) -> None:
    """Lay one field of the grid out in ``values``, with ghost cells mirrored about ``rest``."""
    stride = np.uint64(row.stride)
    for k in range(len(row.runs)):
        place, cell = np.uint64(row.runs[k, 0]), np.uint64(row.runs[k, 1])
        for j in range(np.uint64(row.runs[k, 2])):
            values[place + j] = u[cell + j * stride]
    for k in range(len(row.ghosts)):
        value = u[row.ghosts[k, 1]]
        distance = row.ghosts[k, 4]
        value = 2 * rest - value if row.ghosts[k, 2] and parity < 0 else value
        values[row.ghosts[k, 0]] = value + (value - u[row.ghosts[k, 3]]) * distance


@kernel
def subtract(row: Row, values: NDArray, margin: int, u: NDArray, out: NDArray) -> None:
    """Set one field of the grid to ``u`` less ``values``, whose row lacks its first ``margin``."""
    stride = np.uint64(row.stride)
    for k in range(len(row.runs)):
        place = np.uint64(row.runs[k, 0] - margin)
        cell = np.uint64(row.runs[k, 1])
        for j in range(np.uint64(row.runs[k, 2])):
            out[cell + j * stride] = u[cell + j * stride] - values[place + j]
