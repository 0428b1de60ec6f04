"""The memory that the kernels work in, and the addresses of those that a law needs."""

from math import prod

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled import fallback, law, rate, reconstruction, riemann, row, stepping
from fluxlearn.compiled.formula import Formula, add_formula
from fluxlearn.compiled.jit import address
from fluxlearn.compiled.law import ROW, Block, Law
from fluxlearn.compiled.network import Network, network
from fluxlearn.compiled.rate import Axis, Kernels, Scratch
from fluxlearn.compiled.spline import spline
from fluxlearn.compiled.term import PackedTerms

# Doubles in a cache line. A vector that straddles two takes twice as long to load.
LINE = 8
# Stand-ins that tell ``address`` the types of the arguments.
VECTOR, MATRIX, CUBE = (np.zeros((0,) * n_axes) for n_axes in (1, 2, 3))
NO_EDGES = stepping.Edges(np.zeros(0, dtype=np.int64), CUBE, VECTOR)


def in_fours(size: int) -> int:
    """The next multiple of four."""
    return -(-size // 4) * 4


def linked_law(net: Network, formula: Formula, pieces: NDArray, box: NDArray) -> Law:
    """A ``Law`` with the kernels of those parts that are not empty."""
    kernels = (
        0 if formula.alone or len(pieces) else address(network, net, MATRIX, MATRIX, CUBE, 0),
        len(formula.weights) and address(add_formula, formula, MATRIX, MATRIX, MATRIX, 0),
        len(pieces) and address(spline, pieces, MATRIX, MATRIX, 0),
    )
    return Law(net, formula, pieces, box, kernels)


def scratch(axes: tuple[Axis, Axis], source: PackedTerms, checks: fallback.Fallback) -> Scratch:
    """Memory for one thread."""
    n, size = len(axes[0].walls), max(axis.row.size for axis in axes)
    laws = [axis.law for axis in axes]
    terms = np.vstack([source.table, *(axis.amendments.table for axis in axes)])
    height = max(in_fours(n + 1), n * n, *(len(part.network.first) for part in laws))
    block = Block(
        u=_aligned(n, ROW),
        states=_aligned(in_fours(n + 1), ROW),
        out=_aligned(n + n * n, ROW),
        outside=_aligned(ROW),
        layers=_aligned(5 + n, height, ROW),
        registers=_aligned(1 + n + max(len(part.formula.program) for part in laws), ROW),
    )
    block.states[0] = 1
    fields, shared = _aligned(riemann.N_FIELD_ROWS, n, ROW), _aligned(riemann.N_SHARED_ROWS, ROW)
    spare = _aligned(terms[:, 2].max(initial=0), ROW)
    work = Scratch(Kernels(), block, fields, shared, spare, _aligned(n, size), *_aligned(2, size))
    return work._replace(kernels=_kernels(axes, source, checks, work))


def _kernels(
    axes: tuple[Axis, Axis], source: PackedTerms, checks: fallback.Fallback, work: Scratch
) -> Kernels:
    axis, block, fan = axes[0], work.block, riemann.Fan(False, 0.0, 0.0, 0.0)
    scalar = len(axis.scan.states) > 0
    viscous = any(along.viscosity[:, 2:].any() for along in axes)
    needed: list[tuple] = [
        (True, row.fill, axis.row, VECTOR, 0.0, 0.0, VECTOR),
        (True, row.subtract, axis.row, VECTOR, 0, VECTOR, VECTOR),
        (True, law.evaluate, axis.law, MATRIX, 0, 0, block),
        (scalar, riemann.engquist_osher, axis.scan, block, CUBE, MATRIX, 0, False),
        (not scalar, riemann.speeds, MATRIX, 0, MATRIX, 0),
        (not scalar, riemann.hllem, fan, block, CUBE, MATRIX, 0),
        (axis.sharpness, reconstruction.limited_flux, VECTOR, 0.0, CUBE, MATRIX, 0, 0),
        (viscous, reconstruction.add_viscosity, VECTOR, VECTOR, VECTOR, 0),
        (True, rate.sweep, axis, MATRIX, MATRIX, MATRIX, 0.0, False, work),
        (len(source.table), rate.set_source, source, MATRIX, MATRIX, work),
        (checks.floors.size, fallback.inspect, axes, checks, MATRIX, VECTOR, VECTOR, 0.0, work),
        (True, stepping.impose, NO_EDGES, MATRIX, 0.0, False),
        (True, stepping.combine, MATRIX, MATRIX, 0.0, 0.0, 0.0, CUBE),
    ]
    found = {kernel.__name__: address(kernel, *like) for wanted, kernel, *like in needed if wanted}
    return Kernels(**found)


def _aligned(*shape: int) -> NDArray:
    """Zeros whose rows begin on a cache line, and so may be a little longer than asked."""
    shape = (*shape[:-1], -(-shape[-1] // LINE) * LINE)
    memory = np.zeros(prod(shape) + LINE)
    skipped = -(memory.ctypes.data // memory.itemsize) % LINE
    return memory[skipped : skipped + prod(shape)].reshape(shape)
