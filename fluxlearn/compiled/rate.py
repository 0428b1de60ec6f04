"""The parts of ``Rollout.rate`` for one trajectory, whose state is ``(n_fields, n_cells)``."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.elementary import largest, least, most
from fluxlearn.compiled.jit import call, inline, linked
from fluxlearn.compiled.law import BLOCK, Block, Law
from fluxlearn.compiled.riemann import FAST, FLUX, JUMP, SLOW, Fan, Scan, fastest_between
from fluxlearn.compiled.row import Row
from fluxlearn.compiled.term import PackedTerms


class Kernels(NamedTuple):
    """The address of each linked kernel of this name, or zero if the law does not need it."""

    fill: int = 0
    subtract: int = 0
    evaluate: int = 0
    engquist_osher: int = 0
    speeds: int = 0
    hllem: int = 0
    limited_flux: int = 0
    add_viscosity: int = 0
    sweep: int = 0
    set_source: int = 0
    inspect: int = 0
    impose: int = 0
    combine: int = 0


class Axis(NamedTuple):
    """The flux along one axis.

    Attributes
    ----------
    law, scan, row
    amendments : the terms that change what the Riemann solver reads
    released : whether the Riemann solver is that of formats 1 and 2
    weights, sharpness : of the reconstruction
    viscosity : (n, 5), as ``add_viscosity`` takes it
    added_speed : what the learned viscosity adds to the fastest wave
    walls : (n, 3): the sign by which a wall mirrors each field, about which value, and the flux
        through it, or NaN where the scheme's own holds
    spacing : float
    """

    law: Law
    scan: Scan
    row: Row
    amendments: PackedTerms
    released: bool
    weights: NDArray
    sharpness: float
    viscosity: NDArray
    added_speed: float
    walls: NDArray
    spacing: float


class Scratch(NamedTuple):
    """Memory for one thread.

    Attributes
    ----------
    kernels, block
    fields, shared : for the Riemann solver, on one block
    spare : for the terms, on one block
    row : (n, size) of the longest row
    troubled, marks : one where a cell of the grid, or of the row, falls back to first order
    """

    kernels: Kernels
    block: Block
    fields: NDArray
    shared: NDArray
    spare: NDArray
    row: NDArray
    troubled: NDArray
    marks: NDArray


@linked
def set_source(source: PackedTerms, u: NDArray, change: NDArray, work: Scratch) -> float:
    """Begin ``change`` with the terms that are rates of single cells."""
    (n, size), block = u.shape, work.block
    for start in range(0, size, BLOCK):
        m = min(BLOCK, size - start)
        for i in range(n):
            for j in range(m):
                block.u[i, j], block.out[i, j] = u[i, np.uint64(start + j)], 0.0
        _apply(source, start, m, block, block.out, work.spare)
        for i in range(n):
            for j in range(m):
                change[i, np.uint64(start + j)] = block.out[i, j]
    return 0.0


@inline
def _apply(
    terms: PackedTerms, start: int, m: int, block: Block, rows: NDArray, spare: NDArray
) -> None:
    for k in range(len(terms.table)):
        call(terms.table[k, 0], (terms.data[terms.table[k, 1] :], start, m, block, rows, spare))


@linked
def sweep(
    axis: Axis, u: NDArray, base: NDArray, out: NDArray, step: float, troubled: bool, work: Scratch
) -> float:
    """Set ``out`` to ``base`` less the flux's divergence; return the fastest wave's speed in cells.

    With a ``step`` that is not negative, it is less the divergence's integral over that step.
    """
    kernels, block, fields, shared = work.kernels, work.block, work.fields, work.shared
    row, n, margin = axis.row, len(u), len(axis.weights) // 2 + 1
    ratio, factor = most(step, 0.0) / axis.spacing, (1.0 if step < 0 else step) / axis.spacing
    low, high, fastest, widest, again = math.inf, -math.inf, 0.0, 0.0, True
    if troubled:
        call(kernels.fill, (row, work.troubled, 1.0, 0.0, work.marks))
    while again:
        for i in range(n):
            call(kernels.fill, (row, u[i], axis.walls[i, 0], axis.walls[i, 1], work.row[i]))
        fan, strayed, wall = Fan(not axis.released, axis.sharpness, widest, ratio), 0.0, 0
        # Blocks overlap by their margins, and each leaves its differences where it began.
        for start in range(0, row.size - 2 * margin, BLOCK - 2 * margin):
            m = min(BLOCK, row.size - start)
            call(kernels.evaluate, (axis.law, work.row, start, m, block))
            if kernels.engquist_osher:
                call(kernels.engquist_osher, (axis.scan, block, fields, shared, m, axis.released))
                low, high = least(low, shared[SLOW, 0]), most(high, shared[FAST, 0])
            else:
                for j in range(m if troubled else 0):
                    block.outside[j] += abs(work.marks[np.uint64(start + j)])
                for i in range(n):
                    for j in range(m - 1):
                        fields[JUMP, i, j] = block.u[i, j + 1] - block.u[i, j]
                _apply(axis.amendments, start, m, block, fields[JUMP], work.spare)
                fastest = most(fastest, call(kernels.speeds, (block.out, n, shared, m)))
                call(kernels.hllem, (fan, block, fields, shared, m))
                strayed = largest(block.outside, m * axis.released, strayed)
            while wall < len(row.walls) and row.walls[wall] < start:
                wall += 1
            for i in range(n):
                flux, k = fields[FLUX, i], wall
                if axis.sharpness:
                    call(kernels.limited_flux, (axis.weights, axis.sharpness, fields, shared, i, m))
                if kernels.add_viscosity:
                    call(kernels.add_viscosity, (axis.viscosity[i], block.u[i], flux, m))
                through = axis.walls[i, 2]
                while through == through and k < len(row.walls) and row.walls[k] < start + m:
                    flux[row.walls[k] - start], k = through, k + 1
                for j in range(m - 2 * margin):
                    difference = flux[np.uint64(j + margin)] - flux[np.uint64(j + margin - 1)]
                    work.row[i, np.uint64(start + j)] = difference * factor
        # Beside a state outside the box, the released scheme needs the fastest wave of all.
        again, widest = strayed > 0 and widest == 0 and fastest > 0, fastest
    for i in range(n):
        call(kernels.subtract, (row, work.row[i], margin, base[i], out[i]))
    if kernels.engquist_osher:
        fastest = fastest_between(axis.scan, low, high)
    return (fastest + axis.added_speed) / axis.spacing
