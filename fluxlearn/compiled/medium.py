"""``models.medium`` on one block."""

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import add_product, least, most, set_row
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import Record
from fluxlearn.compiled.term import PackedTerm, matrix, packed_term
from fluxlearn.models.domain import Domain
from fluxlearn.models.medium import Medium


def pack_medium(term: Medium, domain: Domain, axis: int) -> PackedTerm:
    """With the polynomial's coefficients at each place of the row."""
    places = domain.padded_centres(axis).movedim(2 + axis, -1).flatten(1)
    table = term.table(axis, places).flatten(0, 1)
    n_spare = 1 + (domain.blueprint.n_fields + 1) * len(term.polynomial)
    return packed_term([term.box[..., 0], term.polynomial.factors, table], n_spare)


@kernel
def add_medium(data: NDArray, block: Record, spare: NDArray, m: int) -> None:
    """Add the medium's flux and Jacobian."""
    box = matrix(data, 0)
    factors = matrix(data, 1)
    table = matrix(data, 2)
    n = block.n
    size = len(factors) + 1
    out = block.out
    weights = spare[0]
    values = spare[1:]
    _monomials(box, factors, block.u, values, m)
    for i in range(n):
        for k in range(size):
            for j in range(m):
                weights[j] = table[i * size + k, block.cells[j]]
            add_product(out[i], 1.0, weights, values[k * (n + 1)], m)
            for by in range(n):
                add_product(out[n + i * n + by], 1.0, weights, values[k * (n + 1) + 1 + by], m)


@kernel
def _monomials(box: NDArray, factors: NDArray, u: NDArray, values: NDArray, m: int) -> None:
    """``Polynomial.with_jacobian``: for each monomial, a row of values and one for each slope."""
    n = box.shape[1]
    for by in range(n + 1):
        set_row(values[by], 0.0 if by else 1.0, m)
    for k in range(len(factors)):
        field = int(factors[k, 0])
        lower = int(factors[k, 1]) * (n + 1)
        row = (k + 1) * (n + 1)
        low, high = box[0, field], box[1, field]
        for by in range(n + 1):
            for j in range(m):
                values[row + by, j] = least(high, most(low, u[field, j])) * values[lower + by, j]
        add_product(values[row + 1 + field], 1.0, values[lower], values[0], m)
    for row in range(n + 1, (len(factors) + 1) * (n + 1), n + 1):
        for by in range(n):
            low, high = box[0, by], box[1, by]
            for j in range(m):
                values[row, j] += values[row + 1 + by, j] * (
                    u[by, j] - least(high, most(low, u[by, j]))
                )
