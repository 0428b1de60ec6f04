"""``Rollout.rate`` for one trajectory, whose state is ``(n_fields, n_cells)``."""

from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled import scheme
from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.formula import Formula, add_formula
from fluxlearn.compiled.jit import inline, kernel
from fluxlearn.compiled.network import Network, network
from fluxlearn.compiled.row import Row, fill, lengthen, shorten, subtract_differences
from fluxlearn.compiled.scheme import FAST, OUTSIDE, SLOW, Scan
from fluxlearn.compiled.spline import spline

# Cells of a block: few enough for four units to stay in the fastest cache. Rows are a little
# longer, since rows a power of two apart would compete for the same places in it.
BLOCK, ROW = 176, 184
# Faces that go through the scheme together, beside those that their stencils need.
STRETCH = 1024


class Axis(NamedTuple):
    """The flux along one axis.

    Attributes
    ----------
    network, formula, scan, row
    box : (2, n)
    weights, sharpness : of the reconstruction
    viscosity : (n, 5), as ``add_viscosity`` takes it
    added_speed : what the learned viscosity adds to the fastest wave
    parity, rest : (n,), how a wall mirrors each field, and about which value
    at_wall : (n,), the flux through a wall, or NaN where the scheme's own holds
    spacing : float
    pieces : (n_pieces, 4) of a spline, which then is the whole flux
    """

    network: Network
    formula: Formula
    scan: Scan
    row: Row
    box: NDArray
    weights: NDArray
    sharpness: float
    viscosity: NDArray
    added_speed: float
    parity: NDArray
    rest: NDArray
    at_wall: NDArray
    spacing: float
    pieces: NDArray


class Source(NamedTuple):
    """``reaction`` within ``box``, and ``Source.parts`` at the cells."""

    reaction: Network
    box: NDArray
    inflow: NDArray
    loss: NDArray


class Scratch(NamedTuple):
    """Memory for one thread: rows for a whole axis, then for a stretch, then for a block."""

    cuts: NDArray
    row: NDArray
    f: NDArray
    cells: NDArray
    flux: NDArray
    stretch: NDArray
    states: NDArray
    out: NDArray
    layers: NDArray
    registers: NDArray


@inline
def set_source(source: Source, u: NDArray, change: NDArray, work: Scratch) -> None:
    """Begin ``change`` with the source, or with zero if there is none."""
    n, size = u.shape
    if source.inflow.shape[1] == 0:
        for i in range(n):
            for j in range(size):
                change[i, j] = 0.0
        return
    for start in range(0, size, BLOCK):
        m = min(BLOCK, size - start)
        _clamp(u, start, m, source.box, work.states)
        network(source.reaction, work.states, work.out, work.layers, m)
        for i in range(n):
            for j in range(m):
                total = work.out[i, j] + source.inflow[i, start + j]
                for k in range(n):
                    total += source.loss[i, k, start + j] * work.states[1 + k, j]
                change[i, start + j] = total


@inline
def subtract_divergence(axis: Axis, u: NDArray, change: NDArray, work: Scratch) -> float:
    """Take the flux's divergence from ``change``; return the fastest wave's speed in cells."""
    row, n, margin, cells = axis.row, len(u), len(axis.weights) // 2 + 1, work.cells
    for i in range(n):
        fill(row, u[i], axis.parity[i], axis.rest[i], work.row[i])
    size = shorten(row, 2 * margin + 1, work.row, cells[0], work.cuts)
    for start in range(0, size, BLOCK):
        _evaluate_law(axis, start, min(BLOCK, size - start), work)
    fastest = scheme.fastest_wave(axis.scan, work.row[0][:size], cells)

    for start in range(0, size - 2 * margin + 1, STRETCH):
        stop = min(start + STRETCH + 2 * margin - 1, size)
        slow = cells[SLOW][start:stop]
        if n > 1:
            fast, outside = cells[FAST][start:stop], cells[OUTSIDE][start:stop]
            scheme.hll_fan(slow, fast, outside, fastest, work.stretch)
        for i in range(n):
            state, f = work.row[i][start:stop], work.f[i][start:stop]
            if n > 1:
                scheme.hll_split(state, f, work.stretch)
            else:
                scheme.engquist_osher_split(axis.scan, state, f, slow, work.stretch)
            flux = work.flux[i][start + margin - 1 : stop - margin]
            scheme.limited_flux(f, flux, axis.weights, axis.sharpness, work.stretch)
            scheme.add_viscosity(state[margin - 1 :], flux, axis.viscosity[i])

    per_cell, flux = 1 / axis.spacing, work.f[0]
    for i in range(n):
        lengthen(row, 2 * margin + 1, work.cuts, work.flux[i], flux)
        if axis.at_wall[i] == axis.at_wall[i]:
            for face in row.walls:
                flux[face] = axis.at_wall[i]
        subtract_differences(row, flux, per_cell, change[i])
    return (fastest + axis.added_speed) * per_cell


@kernel
def _clamp(u: NDArray, start: int, m: int, box: NDArray, states: NDArray) -> None:
    for i in range(len(u)):
        low, high, values = box[0, i], box[1, i], u[i][start:]
        for j in range(m):
            states[1 + i, j] = least(high, most(low, values[j]))


@inline
def _evaluate_law(axis: Axis, start: int, m: int, work: Scratch) -> None:
    """The flux and the wave speeds of one block of the row."""
    n, states, out = len(work.row), work.states, work.out
    _clamp(work.row, start, m, axis.box, states)
    # Whole vectors only: the cells left over would go one by one.
    whole = -(-m // 16) * 16
    if len(axis.pieces):
        spline(axis.pieces, states[1], out, m)
    elif not axis.formula.alone:
        network(axis.network, states, out, work.layers, whole)
    if len(axis.formula.weights):
        add_formula(axis.formula, states, out, work.registers, whole)
    slow, outside = work.cells[SLOW][start : start + m], work.cells[OUTSIDE][start:]
    if n == 1:
        u, f = work.row[0][start:], work.f[0][start:]
        for j in range(m):
            f[j], slow[j] = out[0, j] + out[1, j] * (u[j] - states[1, j]), out[1, j]
        return
    scheme.system_speeds(out, n, slow, work.cells[FAST][start:])
    for i in range(n):
        u, f, found, inside = work.row[i][start:], work.f[i][start:], out[i], states[1 + i]
        for j in range(m):
            f[j] = found[j]
            outside[j] = (outside[j] if i else 0.0) + abs(u[j] - inside[j])
