"""``models.products`` on one block. Its running sum may begin anywhere, so it begins there."""

import math

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import add_product, set_row
from fluxlearn.compiled.features import combine, pack_features
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import Record
from fluxlearn.compiled.term import PackedTerm, matrix, packed_term
from fluxlearn.models.domain import Domain
from fluxlearn.models.products import Products


def pack_products(term: Products, domain: Domain, axis: int) -> PackedTerm:
    """The weights of the path, and then those of the entries of ``B``."""
    n = domain.blueprint.n_fields
    entries, path = term.coefficients[axis].split_with_sizes(term.sizes, 1)
    matrices, n_spare = pack_features(term.network, term.box, entries.reshape(n * n, -1))
    return packed_term([path, *matrices], n * n + n + n_spare)


@kernel
def add_products(data: NDArray, block: Record, spare: NDArray, m: int) -> None:
    """Add ``B`` to the Jacobian, and the running sum of ``B du`` to the flux."""
    path = matrix(data, 0)
    n = block.n
    u = block.u
    out = block.out
    entries = spare
    steps = spare[n * n :]
    inside = spare[n * n + n :]
    for row in range(n * n + n):
        set_row(spare[row], 0.0, m)
    combine(data, 1, block, entries, inside, m)

    size = inside[n + 1]
    pair = 0
    n_pairs = n * (n + 1) // 2
    set_row(size, 1e-20, m)
    for i in range(1, n + 1):
        for j in range(m - 1):
            size[j] += (inside[i, j + 1] - inside[i, j]) ** 2
    for j in range(m - 1):
        size[j] = math.sqrt(size[j])
    for a in range(1, n + 1):
        for b in range(a, n + 1):
            for k in range(n * (n + 1)):
                weight = path[k % n, k // n * n_pairs + pair]
                factor = inside[k // n]
                for j in range(m - 1 if weight else 0):
                    square = (inside[a, j + 1] - inside[a, j]) * (inside[b, j + 1] - inside[b, j])
                    steps[k % n, j] += weight * square * size[j] * 0.5 * (factor[j] + factor[j + 1])
            pair += 1

    for i in range(n):
        for k in range(n):
            entry = entries[i * n + k]
            add_product(out[n + i * n + k], 1.0, entry, inside[0], m)
            for j in range(m - 1):
                steps[i, j] += 0.5 * (entry[j] + entry[j + 1]) * (u[k, j + 1] - u[k, j])
        total = 0.0
        for j in range(m - 1):
            total += steps[i, j]
            out[i, j + 1] += total
