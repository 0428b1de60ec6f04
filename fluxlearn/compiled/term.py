"""The compiled form of a term: the matrices that its kernel reads, as one array.

Kernels are passed their arguments by value, so each further array makes every call slower. A law
that lacks the term has an empty one.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel


class PackedTerm(NamedTuple):
    """The place and the shape of each matrix, and then their entries; and the rows to work in."""

    data: NDArray
    n_spare: int


NO_TERM = PackedTerm(np.zeros(0), 0)


def packed_term(matrices: list[Any], n_spare: int) -> PackedTerm:
    """Of tensors, arrays or lists with up to two axes."""
    tensors = (torch.as_tensor(part, dtype=torch.float64) for part in matrices)
    arrays = [np.atleast_2d(part.detach().numpy()) for part in tensors]
    places = np.cumsum([3 * len(arrays), *(part.size for part in arrays)])
    header = [(place, *part.shape) for place, part in zip(places, arrays, strict=False)]
    return PackedTerm(np.concatenate([*header, *(part.ravel() for part in arrays)]), n_spare)


@kernel
def matrix(data: NDArray, k: int) -> NDArray:
    """A view of the matrix number ``k``."""
    place = int(data[3 * k])
    height = int(data[3 * k + 1])
    width = int(data[3 * k + 2])
    return data[place : place + height * width].reshape(height, width)
