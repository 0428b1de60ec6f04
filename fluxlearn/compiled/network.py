"""A combination of ``StateFeatures`` and its Jacobian, on one block of cells."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import log, most, multiply, multiply_four, tanh
from fluxlearn.compiled.jit import inline, kernel, linked

ACTIVATIONS = ("rational", "tanh", "logistic", "silu", "gelu", "relu", "identity")
RATIONAL, TANH, LOGISTIC, SILU, GELU, RELU, _ = range(len(ACTIVATIONS))


class Network(NamedTuple):
    """Every matrix has a multiple of four columns, and those that read the state a bias first.

    Attributes
    ----------
    slopes : (n * n, ·), the Jacobian of the polynomial
    bend : (n,)
    first : (width, ·), the first layer
    deeper, biases : (depth - 1, width, width) and (depth - 1, width)
    outer : (n, width)
    chained : (n * n, width), ``outer`` times the weights of a lone layer
    activation : an index of ``ACTIVATIONS``
    has_polynomial : whether any of ``slopes`` is not zero
    """

    slopes: NDArray
    bend: NDArray
    first: NDArray
    deeper: NDArray
    biases: NDArray
    outer: NDArray
    chained: NDArray
    activation: int
    has_polynomial: bool


@linked
def network(net: Network, states: NDArray, out: NDArray, work: NDArray, m: int) -> float:
    """Write the ``n`` values, then the Jacobian row by row, to ``out``.

    ``states`` has a row of ones, and then one for each field.
    """
    n, width = len(net.bend), len(net.first)
    warped, hidden, slope, chain = work[0], work[1], work[2], work[3]
    multiply(out[n:], net.slopes, states, m)
    for i in range(n):
        for j in range(m):
            out[i, j] = 0.0
        # A quadratic without a constant is the mean of its slopes at 0 and at u, times u.
        for k in range(n):
            at_zero = net.slopes[i * n + k, 0]
            for j in range(m if net.has_polynomial else 0):
                out[i, j] += 0.5 * (at_zero + out[n + i * n + k, j]) * states[1 + k, j]
    if width == 0:
        return 0.0
    for k in range(n + 1):
        bend = net.bend[k - 1] if k else 0.0
        if bend == 0:
            for j in range(m):
                warped[k, j] = states[k, j]
        else:
            for j in range(m):
                warped[k, j] = log(1 + bend * states[k, j]) * (1 / bend)
    if net.activation == RATIONAL and n < 4 and len(net.deeper) == 0:
        # The usual network, four units at a time, so that they stay in the fastest cache.
        for k in range(0, width, 4):
            # A count that is known in advance would be unrolled, and take longer to compile.
            for r in range(min(4, width - k)):
                first = net.first[k + r]
                bias, a, b, c = first[0], first[1], first[2], first[3]
                for j in range(m):
                    drive = bias + a * warped[1, j] + b * warped[2, j] + c * warped[3, j]
                    hidden[r, j], slope[r, j] = _rational(drive)
            multiply_four(chain, net.chained, k, slope, m)
            multiply_four(work[4], net.outer, k, hidden, m)
    else:
        multiply(hidden, net.first, warped, m)
        activate(net.activation, hidden, slope, width, m)
        if len(net.deeper):
            _deeper_layers(net, work, m)
        else:
            multiply(chain, net.chained, slope, m)
        multiply(work[4], net.outer, hidden, m)
    for k in range(n):
        bend = net.bend[k]
        for j in range(m):
            out[k, j] += work[4, k, j]
            slope[0, j] = 1 / (1 + bend * states[1 + k, j]) if bend else 1.0
        for i in range(n):
            for j in range(m):
                out[n + i * n + k, j] += chain[i * n + k, j] * slope[0, j]
    return 0.0


@inline
def _deeper_layers(net: Network, work: NDArray, m: int) -> None:
    """Carry the units, and their derivative by each input, through the layers after the first."""
    n, width = len(net.bend), len(net.first)
    hidden, slope, chain, drive = work[1], work[2], work[3], work[4]
    for layer in range(len(net.deeper) + 1):
        if layer:
            multiply(drive, net.deeper[layer - 1], hidden, m)
            for r in range(width):
                for j in range(m):
                    hidden[r, j] = drive[r, j] + net.biases[layer - 1, r]
            activate(net.activation, hidden, slope, width, m)
        for k in range(n):
            if layer:
                multiply(drive, net.deeper[layer - 1], work[5 + k], m)
            for r in range(width):
                for j in range(m):
                    work[5 + k, r, j] = slope[r, j] * (
                        drive[r, j] if layer else net.first[r, 1 + k]
                    )
    for row in range(n * n):
        multiply(chain[row:], net.outer[row // n : row // n + 1], work[5 + row % n], m)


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
                values[r, j], slopes[r, j] = y, 1 - y * y
            continue
        for j in range(m):
            x = values[r, j]
            gate, rise = 1.0 if x > 0 or kind != RELU else 0.0, 0.0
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
