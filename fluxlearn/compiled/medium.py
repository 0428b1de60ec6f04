"""``models.medium`` on one block."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.balance import balance, spare_rows
from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.jit import kernel, linked
from fluxlearn.compiled.law import Block
from fluxlearn.compiled.term import PackedTerm, add_product, matrix, set_row
from fluxlearn.models.domain import Domain
from fluxlearn.models.medium import Medium


def pack_medium(term: Medium, domain: Domain, axis: int) -> PackedTerm:
    """With the polynomial's coefficients at each place of the row."""
    places = domain.padded_centres(axis).movedim(2 + axis, -1).flatten(1)
    table, blueprint = term.table(axis, places).flatten(0, 1), domain.blueprint
    n, moving = blueprint.n_fields, blueprint.moving
    n_spare = n + max((n + 1) * len(term.polynomial) + n, spare_rows(len(moving)))
    return PackedTerm(medium, [term.box[..., 0], term.polynomial.factors, table, moving], n_spare)


@linked
def medium(
    data: NDArray, start: int, m: int, block: Block, jumps: NDArray, spare: NDArray
) -> float:
    """Add the medium's flux and Jacobian, and balance the jumps where it changes."""
    box, factors, table, moving = (
        matrix(data, 0),
        matrix(data, 1),
        matrix(data, 2),
        matrix(data, 3)[0],
    )
    n, size, u, out = len(block.u), len(factors) + 1, block.u, block.out
    between, values = spare[n:], spare[2 * n :]
    # A scalar flux goes on straight beyond its box, which is otherwise left to its own solver.
    for j in range(m if n == 1 else 0):
        out[0, j] += out[1, j] * (u[0, j] - block.states[1, j])
    _monomials(box, factors, u, values, m)
    for i in range(n):
        for k in range(size):
            weights = table[i * size + k, start:]
            add_product(out[i], 1.0, weights, values[k * (n + 1)], m)
            for by in range(n):
                add_product(out[n + i * n + by], 1.0, weights, values[k * (n + 1) + 1 + by], m)
        for j in range(m - 1):
            between[i, j] = 0.5 * (u[i, j] + u[i, j + 1])
    if len(moving) > 1:
        _monomials(box, factors, between, values, m - 1)
        for i in range(len(moving)):
            set_row(spare[i], 0.0, m)
            for k in range(size):
                weights = table[int(moving[i]) * size + k]
                for j in range(m - 1):
                    change = weights[np.uint64(start + j + 1)] - weights[np.uint64(start + j)]
                    spare[i, j] += change * values[k * (n + 1), j]
        balance(moving, n, out, jumps, spare, 1, m)
    return 0.0


@kernel
def _monomials(box: NDArray, factors: NDArray, u: NDArray, values: NDArray, m: int) -> None:
    """``Polynomial.with_jacobian``: for each monomial, a row of values and one for each slope."""
    n = box.shape[1]
    for by in range(n + 1):
        set_row(values[by], 0.0 if by else 1.0, m)
    for k in range(len(factors)):
        field, lower, row = int(factors[k, 0]), int(factors[k, 1]) * (n + 1), (k + 1) * (n + 1)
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
