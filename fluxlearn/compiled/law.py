"""A flux and its Jacobian on one block of cells, whatever it is made of."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.formula import Formula
from fluxlearn.compiled.jit import call, linked
from fluxlearn.compiled.network import Network

# Cells of a block: few enough for four units to stay in the fastest cache. Rows are a little
# longer, since rows a power of two apart would compete for the same places in it.
BLOCK, ROW = 176, 184


class Law(NamedTuple):
    """The sum of a network and a formula, or a spline.

    Attributes
    ----------
    network, formula
    pieces : (n_pieces, 4) of the spline
    box : (2, n)
    kernels : the addresses of ``network``, ``add_formula`` and ``spline``; zero for one not used
    """

    network: Network
    formula: Formula
    pieces: NDArray
    box: NDArray
    kernels: tuple[int, int, int]


class Block(NamedTuple):
    """Memory for one block, in rows of ``ROW`` places.

    Attributes
    ----------
    u : the states
    states : a row of ones, and then the nearest states within the box
    out : the ``n`` values of the law, and then its Jacobian row by row
    outside : how far each state is from the box
    layers, registers : for a network and for a formula
    """

    u: NDArray
    states: NDArray
    out: NDArray
    outside: NDArray
    layers: NDArray
    registers: NDArray


@linked
def evaluate(law: Law, u: NDArray, start: int, m: int, block: Block) -> float:
    """Fill ``block`` from the ``m`` cells of ``u`` that begin at ``start``."""
    states, out, outside = block.states, block.out, block.outside
    for i in range(len(u)):
        low, high = law.box[0, i], law.box[1, i]
        for j in range(m):
            value = u[i, np.uint64(start + j)]
            inside = least(high, most(low, value))
            block.u[i, j], states[1 + i, j] = value, inside
            outside[j] = (outside[j] if i else 0.0) + abs(value - inside)
    # Whole vectors only: the cells left over would go one by one.
    whole, (network, add_formula, spline) = -(-m // 16) * 16, law.kernels
    if network:
        call(network, (law.network, states, out, block.layers, whole))
    if add_formula:
        call(add_formula, (law.formula, states, out, block.registers, whole))
    if spline:
        call(spline, (law.pieces, states, out, m))
    return 0.0
