"""``numerics.riemann`` on one block. Face ``j`` lies between the cells ``j`` and ``j + 1``."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import largest, least, most
from fluxlearn.compiled.jit import kernel, linked
from fluxlearn.compiled.law import Block
from fluxlearn.numerics.riemann import NARROWEST_FAN
from fluxlearn.numerics.speeds import CURVATURE_TOLERANCE, TINY_VARIANCE, UNRESOLVED

# Rows of ``fields``, with one for each field: the jumps of the state and of its flux; the parts of
# the latter that go right and left; and the flux, at first of first order.
JUMP, RISE, RIGHT, LEFT, FLUX, N_FIELD_ROWS = range(6)
# Rows of ``shared``. The limiter reads the first two.
STRENGTH, BOLD, MEAN, VARIANCE, REACH, FASTEST = range(6)
SLOW, FAST, SHARE, BEND, SQUARE_BEND, PUSHED, OUTER_RIGHT, OUTER_LEFT, N_SHARED_ROWS = range(6, 15)


class Scan(NamedTuple):
    """``models.scheme.Scan`` as arrays; empty for a system."""

    states: NDArray
    fastest: NDArray
    sonic: NDArray
    signs: NDArray
    offsets: NDArray


@linked
def engquist_osher(
    scan: Scan, block: Block, fields: NDArray, shared: NDArray, m: int, released: bool
) -> float:
    """Split the jumps of a scalar law, and leave the range of its states in SLOW and FAST."""
    u, out, low, high = block.u, block.out, math.inf, -math.inf
    for j in range(m):
        out[0, j] += out[1, j] * (u[0, j] - block.states[1, j])
        low, high = least(low, u[0, j]), most(high, u[0, j])
    for piece in range(len(scan.signs)):
        above = scan.sonic[piece - 1] if piece else -math.inf
        sign, offset = scan.signs[piece], scan.offsets[piece]
        reached = above < high and (piece == len(scan.sonic) or scan.sonic[piece] >= low)
        for j in range(m * reached):
            shared[SHARE, j] = offset + sign * out[0, j] if u[0, j] > above else shared[SHARE, j]
    for j in range(m - 1):
        rise, size = out[0, j + 1] - out[0, j], shared[SHARE, j + 1] - shared[SHARE, j]
        left = 0.5 * (rise - size)
        fields[RIGHT, 0, j], fields[LEFT, 0, j] = rise - left, left
        fields[FLUX, 0, j] = out[0, j] + left
    for j in range(m - 1):
        jump, turn = u[0, j + 1] - u[0, j], out[1, j + 1] - out[1, j]
        bends = (abs(turn) > CURVATURE_TOLERANCE * abs(out[1, j])) & (jump != 0)
        shared[BEND, j] = (turn if jump > 0 else -turn) if bends else 0.0
    for j in range(m - 3):
        a, b, c = shared[BEND, j], shared[BEND, j + 1], shared[BEND, j + 2]
        both = most(0.0, least(most(a, most(b, c)), -least(a, least(b, c))))
        size = abs(out[1, j]) + abs(out[1, j + 1]) + abs(out[1, j + 2]) + abs(out[1, j + 3])
        hidden = 0.0 if released else both / (UNRESOLVED * (size / 4 + TINY_VARIANCE))
        shared[BOLD, j + 1] = 0.0 if both > 0 else 1.0
        shared[STRENGTH, j + 1] = most(0.0, 1 - hidden * hidden)
    shared[SLOW, 0], shared[FAST, 0] = low, high
    return 0.0


@kernel
def fastest_between(scan: Scan, low: float, high: float) -> float:
    """The fastest wave of a scalar law, for states in this range."""
    first, last = 0, len(scan.fastest) - 1
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if scan.states[middle + 1] < low else (first, middle)
    fastest = scan.fastest[first]
    while first + 1 < len(scan.fastest) and scan.states[first + 1] <= high:
        first += 1
        fastest = most(fastest, scan.fastest[first])
    return fastest


@linked
def speeds(out: NDArray, n: int, shared: NDArray, m: int) -> float:
    """Bound each cell's waves, from the Jacobian in ``out``. Returns the fastest of all."""
    for i in range(n):
        for j in range(m):
            diagonal = out[n + i * n + i, j]
            shared[MEAN, j] = (shared[MEAN, j] if i else 0.0) + diagonal
            shared[VARIANCE, j] = (shared[VARIANCE, j] if i else 0.0) + diagonal * diagonal
        for k in range(i):
            for j in range(m):
                shared[VARIANCE, j] += 2 * out[n + i * n + k, j] * out[n + k * n + i, j]
    for j in range(m):
        mean = shared[MEAN, j] * (1 / n)
        variance = shared[VARIANCE, j] * (1 / n) - mean * mean
        reach = math.sqrt((n - 1) * abs(variance) + TINY_VARIANCE)
        shared[MEAN, j], shared[VARIANCE, j] = mean, variance
        shared[REACH, j], shared[FASTEST, j] = reach, abs(mean) + reach
    return largest(shared[FASTEST], m, 0.0)


class Fan(NamedTuple):
    """How a system's waves are split.

    Attributes
    ----------
    three_waves : whether the solver is HLLEM, or HLL
    sharpness : the share of the middle wave that is restored
    widest : the least speed that is given to waves beside a cell that is ``outside``
    ratio : the time step over the cells' width, or zero for the flux at one instant
    """

    three_waves: bool
    sharpness: float
    widest: float
    ratio: float


@linked
def hllem(fan: Fan, block: Block, fields: NDArray, shared: NDArray, m: int) -> float:
    """Split the jumps of a system, after ``speeds``. Those of the state are in ``fields``."""
    n, out, restored = len(block.u), block.out, fan.sharpness * fan.three_waves
    for j in range(m - 1):
        left, right = shared[MEAN, j], shared[MEAN, j + 1]
        a, b, middle = shared[REACH, j], shared[REACH, j + 1], 0.5 * (left + right)
        reach = math.sqrt(0.5 * (a * a + b * b) + 0.125 * (right - left) * (right - left))
        reach = reach if fan.three_waves else 0.5 * (a + b)
        stray = block.outside[j] + block.outside[j + 1] > 0
        widest = most(fan.widest, most(abs(left) + a, abs(right) + b))
        slow = least(-widest if stray else least(left - a, middle - reach), -NARROWEST_FAN)
        fast = most(widest if stray else most(right + b, middle + reach), NARROWEST_FAN)
        shared[SLOW, j], shared[FAST, j] = slow, fast
        shared[PUSHED, j], shared[STRENGTH, j] = 0.0 if stray else middle, 0.0 if stray else 1.0
    for j in range(m - 1):
        slow, middle, fast = shared[SLOW, j], shared[PUSHED, j], shared[FAST, j]
        edge, strength = slow if middle >= 0 else fast, restored * shared[STRENGTH, j]
        inverse = 1 / ((middle - edge) * (fast - slow))
        shared[SHARE, j], bend = slow * (edge - middle) * inverse, strength * edge * inverse
        shared[BEND, j], shared[BOLD, j] = bend, 1.0
        shared[SQUARE_BEND, j] = edge * bend + (0.0 if middle >= 0 else strength)
    for i in range(n):
        for j in range(m - 1):
            fields[RISE, i, j] = out[i, j + 1] - out[i, j]
    for i in range(n):
        for k in range(n if restored else 0):
            row = n + i * n + k
            for j in range(m - 1):
                term = 0.5 * (out[row, j] + out[row, j + 1]) * fields[RISE, k, j]
                shared[PUSHED, j] = (shared[PUSHED, j] if k else 0.0) + term
        for j in range(m - 1):
            slow, fast = shared[SLOW, j], shared[FAST, j]
            rise, pushed = fields[RISE, i, j], shared[PUSHED, j]
            first = rise - fast * fields[JUMP, i, j]
            second, part = pushed - fast * rise - slow * first, shared[SHARE, j] * first
            left = part + shared[BEND, j] * second
            drift = slow * part + shared[SQUARE_BEND, j] * second
            fields[FLUX, i, j], fields[LEFT, i, j] = out[i, j] + left, left + fan.ratio * drift
            fields[RIGHT, i, j] = rise - left - fan.ratio * (pushed - drift)
    return 0.0
