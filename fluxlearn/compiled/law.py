"""A flux and its Jacobian on one block of cells, whatever it is made of."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.formula import add_formula
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import ROW, N, Record, in_fours, in_vectors, rows
from fluxlearn.compiled.network import network
from fluxlearn.compiled.spline import spline

# A block holds the states ``u`` of ``n`` fields, and the place in the whole row of the ``cells``
# that they belong to. ``states`` has a row of ones, and then the nearest states within the box;
# ``outside`` is their distance. ``out`` has the law's values, and then its Jacobian row by row.
BLOCK_FIELDS = [
    *rows("outside", u=N, states=in_fours(N + 1), out=N + N * N),
    ("cells", np.uint64, (ROW,)),
    ("n", np.int64),
]


class PackedLaw(NamedTuple):
    """The sum of a network and a formula, or a spline. A part that it lacks is empty.

    Attributes
    ----------
    network, formula : as their kernels take them
    pieces : (n_pieces, 4) of the spline
    box : (2, n)
    lone : the field that moves, if only one does; else -1
    """

    network: NDArray
    formula: NDArray
    pieces: NDArray
    box: NDArray
    lone: int


@kernel
def load(u: NDArray, start: int, m: int, block: Record) -> None:
    """Put into ``block`` the ``m`` cells of ``u`` that begin at ``start``."""
    for j in range(m):
        block.cells[j] = start + j
    for i in range(block.n):
        for j in range(m):
            block.u[i, j] = u[i, np.uint64(start + j)]


@kernel
def evaluate(law: PackedLaw, block: Record, spare: NDArray, m: int, jacobian: bool) -> None:
    """Fill ``block`` from its first ``m`` states. Time is saved if no ``jacobian`` is needed."""
    n = block.n
    lone = law.lone
    whole = in_vectors(m)
    for i in range(n):
        low, high = law.box[0, i], law.box[1, i]
        for j in range(whole):
            inside = least(high, most(low, block.u[i, j]))
            block.states[1 + i, j] = inside
            block.outside[j] = (block.outside[j] if i else 0.0) + abs(block.u[i, j] - inside)

    if len(law.pieces):
        spline(law.pieces, lone, block, m)
    if len(law.network):
        network(law.network, block, spare, whole)
    add_formula(law.formula, block, spare, whole, n + n * n if jacobian else n)

    # Beyond its box a scalar flux goes on straight.
    for j in range(whole if lone >= 0 else 0):
        beyond = block.u[lone, j] - block.states[1 + lone, j]
        block.out[lone, j] += block.out[n + lone * (n + 1), j] * beyond
