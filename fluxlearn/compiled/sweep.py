"""The flux's divergence along one axis, for one state of shape ``(n_fields, n_cells)``."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.axis import Axis, Scratch
from fluxlearn.compiled.elementary import largest, most, set_row
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.law import load
from fluxlearn.compiled.memory import BLOCK, Record
from fluxlearn.compiled.reconstruction import add_viscosity
from fluxlearn.compiled.row import WALL, fill, subtract
from fluxlearn.compiled.scalar import scalar_flux
from fluxlearn.compiled.system import system_flux


@kernel
def sweep(
    axis: Axis, u: NDArray, base: NDArray, out: NDArray, step: float, troubled: bool, work: Scratch
) -> float:
    """Set ``out`` to ``base`` less the flux's divergence; return the fastest wave's speed in cells.

    With a ``step`` that is not negative, it is less the divergence's integral over that step.
    """
    law, row, medium, products, fields, span, added_speed, spacing = axis
    block, _, waves, _, faces, _, line = work
    n = block.n
    margin = faces.reach + 1
    kinds = row.faces
    ratio = most(step, 0.0) / spacing
    factor = (1.0 if step < 0 else step) / spacing
    for i in range(n):
        fill(row, u[i], fields[i].parity, fields[i].rest, line[i])
    if troubled:
        fill(row, line[n + 1], 1.0, 0.0, line[n])

    fastest = 0.0
    # Blocks overlap by their margins, and each leaves its differences where it began.
    for start in range(0, row.size - 2 * margin, BLOCK - 2 * margin):
        m = min(BLOCK, row.size - start)
        load(line, start, m, block)
        for j in range(m):
            faces.troubled[j] = line[n, np.uint64(start + j)] if troubled else 0.0
        for i in range(n if waves.n < n else 0):
            set_row(faces.flux[i], 0.0, m)
        # Where all cells are alike so are the faces, and one is enough.
        still = not (troubled or len(medium)) and _is_uniform(block, m)
        solved = 2 * margin if still else m
        if span:
            scalar_flux(law, medium, span, work, solved)
        else:
            system_flux(law, medium, products, ratio, work, solved)
        if still:
            set_row(faces.fastest, faces.fastest[margin - 1], m)
            for i in range(n):
                set_row(faces.flux[i], faces.flux[i, margin - 1], m)

        for j in range(m):
            faces.fastest[j] = faces.fastest[j] if kinds[np.uint64(start + j)] else 0.0
        fastest = largest(faces.fastest[margin - 1 :], m - 2 * margin + 1, fastest)
        for i in range(n):
            add_viscosity(fields[i], i, block, faces, m)
            flux = faces.flux[i]
            through = fields[i].through
            for j in range(m if through == through else 0):
                flux[j] = through if kinds[np.uint64(start + j)] == WALL else flux[j]
            for j in range(m - 2 * margin):
                difference = flux[np.uint64(j + margin)] - flux[np.uint64(j + margin - 1)]
                line[i, np.uint64(start + j)] = difference * factor

    for i in range(n):
        subtract(row, line[i], margin, base[i], out[i])
    return (fastest + added_speed) / spacing


@kernel
def _is_uniform(block: Record, m: int) -> bool:
    for i in range(block.n):
        jumps = 0
        for j in range(m):
            jumps += block.u[i, j] != block.u[i, 0]
        if jumps:
            return False
    return True
