"""``models.source`` on one block."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.elementary import add_product, set_row
from fluxlearn.compiled.features import combine, pack_features
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.law import load
from fluxlearn.compiled.memory import BLOCK, Record
from fluxlearn.compiled.term import PackedTerm, matrix, packed_term
from fluxlearn.models.domain import Domain
from fluxlearn.models.source import Source


def pack_source(term: Source, domain: Domain) -> PackedTerm:
    """With the inflow and the local loss at each cell, if it depends on place."""
    size = 1 + len(term.network.bands)
    table = term.coefficients[:0]
    if term.blueprint.source:
        table = term.local.table(term.coefficients[:, size:], domain.centres()).flatten(0, 1)
    matrices, n_spare = pack_features(term.network, term.box, term.coefficients[:, :size])
    return packed_term([table, *matrices], n_spare)


@kernel
def set_source(data: NDArray, u: NDArray, change: NDArray, block: Record, spare: NDArray) -> None:
    """Set ``change`` to the source at the states ``u`` of a whole grid."""
    table = matrix(data, 0)
    n, size = u.shape
    rate = block.out[: len(u)]
    for start in range(0, size, BLOCK):
        m = min(BLOCK, size - start)
        load(u, start, m, block)
        for i in range(n):
            set_row(rate[i], 0.0, m)
        combine(data, 1, block, rate, spare, m)
        for k in range(len(table)):
            add_product(rate[k // (n + 1)], 1.0, table[k, start:], spare[k % (n + 1)], m)
        for i in range(n):
            for j in range(m):
                change[i, np.uint64(start + j)] = rate[i, j]
