"""A combination of ``StateFeatures`` and its Jacobian, on one block of cells."""

import math

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.elementary import (
    add_product,
    log,
    most,
    multiply,
    multiply_four,
    set_row,
    tanh,
)
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import Record, in_fours
from fluxlearn.compiled.term import PackedTerm, matrix, packed_term
from fluxlearn.models.features import StateFeatures

ACTIVATIONS = ("rational", "tanh", "logistic", "silu", "gelu", "relu", "identity")
RATIONAL, TANH, LOGISTIC, SILU, GELU, RELU, _ = range(len(ACTIVATIONS))


# The matrices of a network. Each has a multiple of four columns, and those that read the state a
# bias first. SLOPES is the Jacobian of the polynomial, and CHAINED is OUTER times the weights of a
# lone layer. Deeper layers follow, each as its weights and its biases.
SIZES, SLOPES, BEND, FIRST, OUTER, CHAINED, DEEPER = range(7)


def pack_network(features: StateFeatures, coefficients: NDArray) -> PackedTerm:
    """Without the units that have no weight."""
    n = len(coefficients)
    pairs = features.pairs.numpy()
    linear, quadratic, outer = np.split(coefficients, [n, n + pairs.shape[1]], axis=1)
    upper = np.zeros((n, n, n))
    upper[:, pairs[0], pairs[1]] = quadratic
    slopes = np.dstack([linear, upper + upper.transpose(0, 2, 1)]).reshape(n * n, n + 1)
    layers = [
        np.hstack([bias.detach().numpy(), weight.detach().numpy()])
        for weight, bias in zip(features.weights, features.biases, strict=True)
    ]
    used = outer.any(0)
    layers[-1] = layers[-1][used]
    if not used.any():
        layers = [layers[0][:0]]
    width = in_fours(max(map(len, layers)))
    inputs = in_fours(n + 1)
    first = _padded(layers[0], width, inputs)
    outer = _padded(outer[:, used], n, width)
    chained = (outer[:, None] * first[:, 1 : n + 1].T).reshape(n * n, width)
    height = max(inputs, n * n, width)
    sizes = [height, len(layers), ACTIVATIONS.index(features.activation), float(slopes.any())]
    matrices = [sizes, _padded(slopes, n * n, inputs), features.bend.T, first, outer, chained]
    for layer in layers[1:]:
        matrices += [_padded(layer[:, 1:], width, width), _padded(layer[:, :1], width, 1)]
    return packed_term(matrices, (5 + n * (len(layers) > 1)) * height)


def _padded(values: NDArray, height: int, width: int) -> NDArray:
    padded = np.zeros((height, width))
    padded[: len(values), : values.shape[1]] = values
    return padded


@kernel
def network(data: NDArray, block: Record, spare: NDArray, m: int) -> None:
    """Set the block's values and Jacobian."""
    sizes = matrix(data, SIZES)[0]
    slopes = matrix(data, SLOPES)
    bend = matrix(data, BEND)[0]
    first = matrix(data, FIRST)
    outer = matrix(data, OUTER)
    chained = matrix(data, CHAINED)
    height = int(sizes[0])
    depth = sizes[1]
    activation = int(sizes[2])
    has_polynomial = sizes[3]
    n = block.n
    width = len(first)
    states = block.states[:]
    out = block.out
    warped = spare
    hidden = spare[height:]
    slope = spare[2 * height :]
    chain, total = spare[3 * height :], spare[4 * height :]
    multiply(out[n:], slopes, states, m)
    for i in range(n):
        set_row(out[i], 0.0, m)
        # A quadratic without a constant is the mean of its slopes at 0 and at u, times u.
        for k in range(n if has_polynomial else 0):
            at_zero = slopes[i * n + k, 0]
            for j in range(m):
                out[i, j] += 0.5 * (at_zero + out[n + i * n + k, j]) * states[1 + k, j]
    if width == 0:
        return

    for k in range(first.shape[1]):
        rate = bend[k - 1] if 0 < k <= n else 0.0
        if rate:
            for j in range(m):
                warped[k, j] = log(1 + rate * states[k, j]) * (1 / rate)
        else:
            for j in range(m):
                warped[k, j] = states[k, j]
    if activation == RATIONAL and n < 4 and depth == 1:
        # The usual network, four units at a time, so that they stay in the fastest cache.
        for k in range(0, width, 4):
            # A count that is known in advance would be unrolled, and take longer to compile.
            for r in range(k, min(k + 4, width)):
                bias = first[r, 0]
                a = first[r, 1]
                b = first[r, 2]
                c = first[r, 3]
                for j in range(m):
                    drive = bias + a * warped[1, j] + b * warped[2, j] + c * warped[3, j]
                    hidden[r - k, j], slope[r - k, j] = _rational(drive)
            multiply_four(chain, chained, k, slope, m)
            multiply_four(total, outer, k, hidden, m)
    else:
        multiply(hidden, first, warped, m)
        activate(activation, hidden, slope, width, m)
        if depth > 1:
            _deeper_layers(data, spare, m)
        else:
            multiply(chain, chained, slope, m)
        multiply(total, outer, hidden, m)
    for k in range(n):
        rate = bend[k]
        for j in range(m):
            out[k, j] += total[k, j]
            slope[0, j] = 1 / (1 + rate * states[1 + k, j]) if rate else 1.0
        for i in range(n):
            add_product(out[n + i * n + k], 1.0, chain[i * n + k], slope[0], m)


@kernel
def _deeper_layers(data: NDArray, spare: NDArray, m: int) -> None:
    """Carry the units, and their derivative by each input, through the layers after the first."""
    sizes = matrix(data, SIZES)[0]
    first = matrix(data, FIRST)
    outer = matrix(data, OUTER)
    height = int(sizes[0])
    n, width = outer.shape
    hidden = spare[height:]
    slope = spare[2 * height :]
    chain = spare[3 * height :]
    drive = spare[4 * height :]
    by_input = spare[5 * height :]
    for k in range(n):
        for r in range(width):
            for j in range(m):
                by_input[k * height + r, j] = slope[r, j] * first[r, 1 + k]
    for layer in range(int(sizes[1]) - 1):
        weights = matrix(data, DEEPER + 2 * layer)
        biases = matrix(data, DEEPER + 2 * layer + 1)
        multiply(drive, weights, hidden, m)
        for r in range(width):
            for j in range(m):
                hidden[r, j] = drive[r, j] + biases[r, 0]
        activate(int(sizes[2]), hidden, slope, width, m)
        for k in range(n):
            multiply(drive, weights, by_input[k * height :], m)
            for r in range(width):
                for j in range(m):
                    by_input[k * height + r, j] = slope[r, j] * drive[r, j]
    for row in range(n * n):
        multiply(chain[row:], outer[row // n : row // n + 1], by_input[row % n * height :], m)


@kernel
def activate(kind: int, values: NDArray, slopes: NDArray, width: int, m: int) -> None:
    """Apply an activation to ``width`` rows in place, and write its ``slopes``."""
    for r in range(width):
        if kind == RATIONAL:
            for j in range(m):
                values[r, j], slopes[r, j] = _rational(values[r, j])
            continue
        if kind == TANH:
            for j in range(m):
                y = tanh(values[r, j])
                values[r, j] = y
                slopes[r, j] = 1 - y * y
            continue
        for j in range(m):
            x = values[r, j]
            gate = 1.0 if x > 0 or kind != RELU else 0.0
            rise = 0.0
            if kind == GELU:
                gate = 0.5 * math.erfc(-x / math.sqrt(2))
                rise = math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
            elif kind in (LOGISTIC, SILU):
                gate = most(0.0, 0.5 + 0.5 * tanh(0.5 * x))
                rise = gate * (1 - gate)
            values[r, j] = gate if kind == LOGISTIC else x * gate
            slopes[r, j] = rise if kind == LOGISTIC else gate + x * rise


@kernel
def _rational(x: float) -> tuple[float, float]:
    inverse = 4 / (4 + x * x)
    return x * inverse, inverse * (2 * inverse - 1)
