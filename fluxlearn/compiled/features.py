"""A combination of a constant and ``StateFeatures`` on one block, where no Jacobian is needed."""

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.compiled.elementary import least, log, most, set_row
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import Record
from fluxlearn.compiled.network import ACTIVATIONS, activate
from fluxlearn.compiled.term import matrix
from fluxlearn.models.features import StateFeatures


def pack_features(network: StateFeatures, box: Tensor, weights: Tensor) -> tuple[list[Any], int]:
    """The matrices of ``combine``, without the units that are not used; and its spare rows."""
    layers = [torch.cat(pair, 1) for pair in zip(network.biases, network.weights, strict=True)]
    polynomial, neural = weights.tensor_split([-len(layers[-1])], 1)
    layers[-1] = layers[-1][neural.any(0)]
    neural = neural[:, neural.any(0)]
    layers = layers if neural.any() else []
    height = 1 + max([len(network.bend), *map(len, layers)])
    sizes = [len(layers), height, ACTIVATIONS.index(network.activation)]
    matrices = [sizes, box[..., 0], network.bend.T, polynomial, neural, *layers]
    return matrices, polynomial.shape[1] + 3 * height


@kernel
def combine(data: NDArray, first: int, block: Record, out: NDArray, spare: NDArray, m: int) -> None:
    """Add to ``out`` what the matrices from number ``first`` on make of the block's states.

    It leaves in ``spare`` a row of ones, and then the nearest states within the box.
    """
    sizes = matrix(data, first)[0]
    box = matrix(data, first + 1)
    bend = matrix(data, first + 2)[0]
    n = len(bend)
    n_layers = int(sizes[0])
    height = int(sizes[1])
    set_row(spare[0], 1.0, m)
    row = 1 + n
    for i in range(n):
        low, high = box[0, i], box[1, i]
        for j in range(m):
            spare[1 + i, j] = least(high, most(low, block.u[i, j]))
    for i in range(n):
        for k in range(i, n):
            for j in range(m):
                spare[row, j] = spare[1 + i, j] * spare[1 + k, j]
            row += 1
    _add_rows(out, matrix(data, first + 3), spare, m)
    hidden = spare[row:]
    other = spare[row + height :]
    slopes = spare[row + 2 * height :]
    for i in range(n if n_layers else 0):
        for j in range(m):
            value = spare[1 + i, j]
            hidden[1 + i, j] = log(1 + bend[i] * value) / bend[i] if bend[i] else value
    for depth in range(n_layers):
        layer = matrix(data, first + 5 + depth)
        set_row(hidden[0], 1.0, m)
        for k in range(len(layer)):
            set_row(other[1 + k], 0.0, m)
        _add_rows(other[1:], layer, hidden, m)
        activate(int(sizes[2]), other[1:], slopes, len(layer), m)
        hidden, other = other, hidden
    _add_rows(out, matrix(data, first + 4), hidden[1:], m)


@kernel
def _add_rows(out: NDArray, weights: NDArray, rows: NDArray, m: int) -> None:
    """Add ``weights @ rows`` to ``out``. Many weights are zero."""
    for r in range(len(weights)):
        for k in range(weights.shape[1]):
            weight = weights[r, k]
            for j in range(m if weight else 0):
                out[r, j] += weight * rows[k, j]
