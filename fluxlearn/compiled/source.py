"""``models.source`` on one block."""

from numpy.typing import NDArray

from fluxlearn.compiled.features import combine, pack_features
from fluxlearn.compiled.jit import linked
from fluxlearn.compiled.law import Block
from fluxlearn.compiled.term import PackedTerm, add_product, matrix
from fluxlearn.models.domain import Domain
from fluxlearn.models.source import Source


def pack_source(term: Source, domain: Domain) -> PackedTerm:
    """With the inflow and the local loss at each cell, if it depends on place."""
    size, table = 1 + len(term.network.bands), term.coefficients[:0]
    if term.blueprint.source:
        table = term.local.table(term.coefficients[:, size:], domain.centres()).flatten(0, 1)
    matrices, n_spare = pack_features(term.network, term.box, term.coefficients[:, :size])
    return PackedTerm(source, [table, *matrices], n_spare)


@linked
def source(data: NDArray, start: int, m: int, block: Block, rate: NDArray, spare: NDArray) -> float:
    """Add the source to ``rate``."""
    table, n = matrix(data, 0), len(block.u)
    combine(data, 1, block.u, rate, spare, m)
    for k in range(len(table)):
        add_product(rate[k // (n + 1)], 1.0, table[k, start:], spare[k % (n + 1)], m)
    return 0.0
