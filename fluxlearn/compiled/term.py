"""The compiled form of a term: a ``linked`` kernel, and the matrices that it reads.

Every kernel takes ``(data, start, m, block, rows, spare)``: its matrices, where the block begins,
its length, the block, one row for each field, and rows to work in. A cell's rate is added to those
``rows``. An amendment changes ``block.out``, and finds in them the jumps that will be damped.
With one signature, the solver is compiled once whatever the terms are.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.compiled.jit import address, inline, kernel
from fluxlearn.compiled.law import Block


class PackedTerm(NamedTuple):
    """A kernel, the matrices that it reads, and the spare rows that it needs."""

    kernel: Any
    matrices: list[Any]
    n_spare: int


class PackedTerms(NamedTuple):
    """Several, as two arrays.

    Attributes
    ----------
    table : (n_terms, 3) of a kernel's address, where its data begins, and its spare rows
    data : for each kernel, the place and the shape of each matrix, and then their entries
    """

    table: NDArray
    data: NDArray


def joined(terms: list[PackedTerm]) -> PackedTerms:
    """In the order in which they are applied."""
    vector, rows, table = np.zeros(0), np.zeros((0, 0)), []
    data: list[Any] = []
    like = (vector, 0, 0, Block(rows, rows, rows, vector, np.zeros((0, 0, 0)), rows), rows, rows)
    for function, matrices, n_spare in terms:
        table.append([address(function, *like), sum(map(len, data)), n_spare])
        matrices = [
            np.atleast_2d(torch.as_tensor(part, dtype=torch.float64).detach().numpy())
            for part in matrices
        ]
        places = np.cumsum([3 * len(matrices), *(part.size for part in matrices)])
        data += [(place, *part.shape) for place, part in zip(places, matrices, strict=False)]
        data += [part.ravel() for part in matrices]
    return PackedTerms(np.array(table, np.int64).reshape(-1, 3), np.concatenate([vector, *data]))


@inline
def matrix(data: NDArray, k: int) -> NDArray:
    """A view of the matrix number ``k``. A kernel that is called could not return one."""
    place, height, width = int(data[3 * k]), int(data[3 * k + 1]), int(data[3 * k + 2])
    return data[place : place + height * width].reshape(height, width)


@kernel
def set_row(row: NDArray, value: float, m: int) -> None:
    """The first ``m`` places of ``row``."""
    for j in range(m):
        row[j] = value


@kernel
def add_product(out: NDArray, weight: float, a: NDArray, b: NDArray, m: int) -> None:
    """Add ``weight * a * b`` to ``out``."""
    for j in range(m):
        out[j] += weight * a[j] * b[j]
