"""From a grid to one row of its lines, without the stretches where nothing happens, and back."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel
from fluxlearn.models.blueprint import Sides
from fluxlearn.models.lines import lay_out
from fluxlearn.models.obstacles import Obstacles

# Lines that run across the grid's memory are copied this many cells at a time, side by side, so
# that what one brings into the cache serves its neighbours.
BAND = 16


class Row(NamedTuple):
    """``Lines``, with the cells as runs, which are copied far faster than one by one.

    Attributes
    ----------
    size : places in the row; none for an axis that the grid lacks
    stride : from one cell of a run to the next, in the flattened grid
    runs : (n_runs, 3) of the first place, the first cell and the length
    ghosts : (n_ghosts, 5) of the place, the cell that it copies, whether it is mirrored, and the
        inner cell and the distance of a slope
    walls : the faces that are walls
    """

    size: int
    stride: int
    runs: NDArray
    ghosts: NDArray
    walls: NDArray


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
    size, places, stride = len(lines.cell), np.sort(lines.place), prod(cells[axis + 1 :])
    table = np.zeros((size, 5), dtype=np.int64)
    table[:, 0], table[:, 1], table[lines.mirrored, 2] = np.arange(size), lines.cell, 1
    table[lines.sloped, 3], table[lines.sloped, 4] = lines.inner, lines.distance
    inside = table[places, :2]
    band = inside[:, 1] // (stride * BAND) * (stride > 1)
    follows = (np.diff(inside, axis=0) == (1, stride)).all(1) & (np.diff(band) == 0)
    first = np.flatnonzero(np.r_[True, ~follows])
    runs = np.column_stack([inside[first], np.diff(first, append=len(inside))])
    runs = runs[band[first].argsort(kind="stable")]
    return Row(size, stride, runs, np.delete(table, places, 0), lines.walls.astype(np.int64))


@kernel
def fill(row: Row, u: NDArray, parity: float, rest: float, values: NDArray) -> None:
    """Lay one field of the grid out in ``values``, with ghost cells mirrored about ``rest``."""
    stride = np.uint64(row.stride)
    for k in range(len(row.runs)):
        target, cells = values[row.runs[k, 0] :], u[row.runs[k, 1] :]
        for j in range(row.runs[k, 2]):
            target[j] = cells[np.uint64(j) * stride]
    for k in range(len(row.ghosts)):
        value, distance = u[row.ghosts[k, 1]], row.ghosts[k, 4]
        value = 2 * rest - value if row.ghosts[k, 2] and parity < 0 else value
        values[row.ghosts[k, 0]] = value + (value - u[row.ghosts[k, 3]]) * distance


@kernel
def subtract_differences(row: Row, flux: NDArray, factor: float, rate: NDArray) -> None:
    """Take from each cell's ``rate`` the difference of ``flux`` across it, times ``factor``."""
    stride = np.uint64(row.stride)
    for k in range(len(row.runs)):
        faces, cells = flux[row.runs[k, 0] - 1 :], rate[row.runs[k, 1] :]
        for j in range(row.runs[k, 2]):
            cells[np.uint64(j) * stride] -= (faces[j + 1] - faces[j]) * factor


@kernel
def shorten(row: Row, reach: int, values: NDArray, differs: NDArray, cuts: NDArray) -> int:
    """Cut each run of equal states down to ``reach`` faces, and return the row's new size.

    Nothing changes inside such a run, and ahead of a front that is often most of the grid.
    ``cuts`` gets, for each piece, the places that it keeps and those that it loses.
    """
    size = row.size
    for i in range(len(values)):
        field = values[i]
        for j in range(size - 1):
            differs[j] = (differs[j] if i else 0.0) + abs(field[j + 1] - field[j])
    for face in row.walls:
        differs[face] = 1.0
    kept = start = piece = 0
    while start < size:
        # Keep everything up to the next long run, and then leap to its end.
        stop, equal = start + 1, 0
        while stop < size and equal <= reach:
            if stop + reach < size and differs[stop + reach - 1] != 0 and equal == 0:
                stop += reach
            equal, stop = equal + 1 if differs[stop - 1] == 0 else 0, stop + 1
        ahead, lost = differs[stop - 1 : size - 1], 0
        for j in range(len(ahead)):
            if ahead[j] != 0:
                break
            lost += 1
        for i in range(len(values) if kept < start else 0):
            field, target = values[i][start:], values[i][kept:]
            for j in range(stop - start):
                target[j] = field[j]
        cuts[piece, 0], cuts[piece, 1] = stop - start, lost
        kept, start, piece = kept + stop - start, stop + lost, piece + 1
    return kept


@kernel
def lengthen(row: Row, reach: int, cuts: NDArray, short: NDArray, flux: NDArray) -> None:
    """The ``flux`` of the whole row from that of the ``short`` one, undoing ``shorten``."""
    kept = start = piece = 0
    while start < row.size:
        length, lost = cuts[piece, 0], cuts[piece, 1]
        # The face in the middle of what is left of a run reads nothing else.
        middle = length - reach // 2 - 1 if lost else length
        found, target = short[kept:], flux[start:]
        for j in range(middle):
            target[j] = found[j]
        found, target = found[middle:], target[middle:]
        for j in range(lost):
            target[j] = found[0]
        target = target[lost:]
        for j in range(length - middle):
            target[j] = found[j]
        kept, start, piece = kept + length, start + length + lost, piece + 1
