"""``numerics.waves`` for the Jacobians of the first ``m`` states of a block."""

import math

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.elementary import add_product, copy_row, largest, least, most, set_row
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import N, Record, in_vectors, rows
from fluxlearn.numerics.riemann import NARROWEST_FAN
from fluxlearn.numerics.speeds import TINY_VARIANCE
from fluxlearn.numerics.waves import AT_REST, COINCIDENT, LOPSIDED, NEAR, RESIDUAL, TINY

# After a step this short, the next would move a root by round-off alone.
SETTLED = 1e-7
# The waves of the ``n`` fields that are ``moving``, named as in ``numerics.waves``. The ``roots``
# are the ``speeds`` less their ``centre``, over their ``bound``. The rows of ``stack`` hold the
# waves one after the other, and then the powers of the Jacobian in the units of the roots.
WAVE_FIELDS = [
    *rows("centre variance bound fastest imaginary lacking", stack=N * N * (1 + (N + 1) // 2)),
    *rows("low high value slope bend factor count", traces=N + 1, polynomial=N + 1),
    *rows("", roots=N, speeds=N, together=N, rightward=N, joined=N),
    ("moving", np.int64, (N,)),
    ("n", np.int64),
]


@kernel
def _entry(block: Record, waves: Record, i: int, k: int) -> int:
    """The row of ``block.out`` with an entry of the Jacobian among the fields that move."""
    return block.n * (1 + waves.moving[i]) + waves.moving[k]


@kernel
def bound_speeds(block: Record, waves: Record, m: int) -> None:
    """Set the ``centre`` and the ``variance`` of the speeds, and a ``bound`` on their size."""
    n = waves.n
    whole = in_vectors(m)
    for i in range(n):
        diagonal = block.out[_entry(block, waves, i, i)]
        for j in range(whole):
            waves.centre[j] = (waves.centre[j] if i else 0.0) + diagonal[j]
            waves.variance[j] = (waves.variance[j] if i else 0.0) + diagonal[j] * diagonal[j]
        for k in range(i):
            lower, upper = _entry(block, waves, i, k), _entry(block, waves, k, i)
            for j in range(whole):
                waves.variance[j] += 2 * block.out[lower, j] * block.out[upper, j]
    for j in range(whole):
        mean = waves.centre[j] * (1 / n)
        variance = waves.variance[j] * (1 / n) - mean * mean
        waves.centre[j] = mean
        waves.variance[j] = variance
        waves.bound[j] = abs(mean) + math.sqrt((n - 1) * abs(variance) + TINY_VARIANCE)


@kernel
def characteristic_speeds(block: Record, waves: Record, m: int) -> None:
    """Set the ``speeds``, the ``fastest`` and the ``imaginary`` part, after ``bound_speeds``."""
    _characteristic_polynomial(block, waves, m)
    for degree in range(waves.n, 2, -1):
        _peel_root(waves, degree, m)
    _sort_speeds(waves, m)


@kernel
def _characteristic_polynomial(block: Record, waves: Record, m: int) -> None:
    """Set the powers of the Jacobian and the ``polynomial``."""
    n = waves.n
    whole = in_vectors(m)
    polynomial = waves.polynomial
    traces = waves.traces
    size = n * n
    for j in range(whole):
        factor = 1 / waves.bound[j]
        waves.factor[j] = factor
        waves.imaginary[j] = 0.0
        traces[2, j] = n * waves.variance[j] * factor * factor
        polynomial[0, j] = 1.0
        polynomial[1, j] = 0.0
        polynomial[2, j] = -0.5 * traces[2, j]
    for i in range(n):
        for k in range(n):
            entry = _entry(block, waves, i, k)
            row = size + i * n + k
            shift = 1.0 * (i == k)
            for j in range(whole):
                centred = block.out[entry, j] - shift * waves.centre[j]
                waves.stack[row, j] = centred * waves.factor[j]

    for power in range(2, (n + 1) // 2 + 1):
        for i in range(n):
            for k in range(n):
                row = power * size + i * n
                _dot(waves, row + k, False, row - size, size + k, n, whole)
    # The first row of the stack is free until the waves are split.
    for k in range(3, n + 1):
        for i in range(n):
            _dot(waves, 0, i > 0, k // 2 * size + i * n, (k + 1) // 2 * size + i, n, whole)
        copy_row(traces[k], waves.stack[0], whole)
        set_row(polynomial[k], 0.0, whole)
        for i in range(k - 1):
            add_product(polynomial[k], -1 / k, polynomial[i], traces[k - i], whole)


@kernel
def _dot(waves: Record, out: int, add: bool, a: int, b: int, step: int, m: int) -> None:
    """In the stack: ``n`` rows from ``a`` on, times every ``step``-th row from ``b`` on.

    It takes four at a time, and gives no weight to those beyond the last.
    """
    stack = waves.stack
    last = waves.n - 1
    for w in range(0, last + 1, 4):
        x = min(w + 1, last)
        y = min(w + 2, last)
        z = min(w + 3, last)
        second = 1.0 * (x > w)
        third = 1.0 * (y > x)
        fourth = 1.0 * (z > y)
        for j in range(m):
            total = (stack[out, j] if add or w else 0.0) + stack[a + w, j] * stack[b + w * step, j]
            total += second * stack[a + x, j] * stack[b + x * step, j]
            total += third * stack[a + y, j] * stack[b + y * step, j]
            stack[out, j] = total + fourth * stack[a + z, j] * stack[b + z * step, j]


@kernel
def _peel_root(waves: Record, degree: int, m: int) -> None:
    """Find the outermost root of the ``polynomial``, and divide it out."""
    polynomial = waves.polynomial
    root = waves.roots[degree - 1]
    whole = in_vectors(m)
    for j in range(whole):
        a = polynomial[1, j]
        b = polynomial[2, j]
        c = polynomial[3, j]
        mean = -a * (1 / degree)
        variance = (degree - 1) * mean * mean - b * (2 / degree)
        skew = (3 * (a * b - c) - a * a * a) * (1 / degree) - mean * (3 * variance + mean * mean)
        deviation = math.sqrt(abs(variance) + TINY)
        reach = math.sqrt(degree - 1) * deviation
        reach = -reach if skew < -LOPSIDED * deviation * abs(variance) else reach
        root[j] = mean + reach
        waves.low[j] = mean + 2 * least(reach, 0.0)
        waves.high[j] = mean + 2 * most(reach, 0.0)

    _horner(waves, degree, whole)
    for _ in range(4 * degree - 10):
        for j in range(whole):
            value = waves.value[j]
            slope = waves.slope[j]
            bend = 2 * waves.bend[j]
            discriminant = slope * slope - 2 * value * bend
            steep = slope + math.copysign(math.sqrt(most(TINY, discriminant)), slope)
            above = 2 * value if discriminant > 0 else slope * bend
            below = steep if discriminant > 0 else bend * bend + TINY
            step = waves.factor[j] = above / below
            root[j] = least(waves.high[j], most(waves.low[j], root[j] - step))
        _horner(waves, degree, whole)
        if largest(waves.factor, m, 0.0) < SETTLED:
            break

    for j in range(whole):
        waves.low[j] = most(0.0, abs(waves.value[j]) - NEAR * abs(waves.slope[j]) - RESIDUAL)
    for j in range(m if largest(waves.low, m, 0.0) else 0):
        remainder, slope = waves.low[j], waves.slope[j]
        if remainder > 0:
            discriminant = slope * slope - 4 * waves.value[j] * waves.bend[j]
            distance = 2 * remainder / math.sqrt(slope * slope + abs(discriminant) + TINY)
            distance = least(distance, remainder ** (1 / degree))
            waves.imaginary[j] = most(waves.imaginary[j], distance)
    for k in range(1, degree):
        add_product(polynomial[k], 1.0, root, polynomial[k - 1], whole)


@kernel
def _horner(waves: Record, degree: int, m: int) -> None:
    """At the outermost root: ``value``, ``slope``, and as ``bend`` half the second derivative."""
    polynomial = waves.polynomial
    root = waves.roots[degree - 1]
    for j in range(m):
        x = root[j]
        first = x + polynomial[1, j]
        second = first * x + polynomial[2, j]
        waves.bend[j] = first + 2 * x
        waves.slope[j] = (first + x) * x + second
        waves.value[j] = second * x + polynomial[3, j]
    for k in range(4, degree + 1):
        for j in range(m):
            waves.bend[j] = waves.bend[j] * root[j] + waves.slope[j]
            waves.slope[j] = waves.slope[j] * root[j] + waves.value[j]
            waves.value[j] = waves.value[j] * root[j] + polynomial[k, j]


@kernel
def _sort_speeds(waves: Record, m: int) -> None:
    """Solve the quadratic that is left, and set the ``speeds`` and the ``fastest`` of them."""
    n = waves.n
    roots = waves.roots
    whole = in_vectors(m)
    for j in range(whole):
        middle = -0.5 * waves.polynomial[1, j]
        variance = middle * middle - waves.polynomial[2, j]
        size = math.sqrt(abs(variance))
        reach = size if variance > 0 else 0.0
        roots[0, j] = middle - reach
        roots[1, j] = middle + reach
        waves.imaginary[j] = most(waves.imaginary[j], size - reach) * waves.bound[j]
    for k in range(2, n):
        for i in range(k, 0, -1):
            lower = roots[i - 1]
            upper = roots[i]
            copy_row(waves.low, lower, whole)
            for j in range(whole):
                lower[j] = least(waves.low[j], upper[j])
            for j in range(whole):
                upper[j] = most(waves.low[j], upper[j])
    for k in range(n):
        for j in range(whole):
            waves.speeds[k, j] = waves.centre[j] + waves.bound[j] * roots[k, j]
    for j in range(whole):
        outer = most(-waves.speeds[0, j], waves.speeds[n - 1, j])
        waves.fastest[j] = outer + waves.imaginary[j] + NARROWEST_FAN


@kernel
def _least_gap(waves: Record, j: int) -> float:
    """Between two speeds that can be told apart."""
    return COINCIDENT * waves.fastest[j] + waves.imaginary[j]


@kernel
def split_into_waves(waves: Record, m: int) -> None:
    """Split the jump that the first rows of the stack hold."""
    n = waves.n
    stack = waves.stack
    roots = waves.roots
    whole = in_vectors(m)
    for wave in range(1, n):
        for i in range(n):
            row = wave * n + i
            for j in range(whole):
                stack[row, j] = -roots[wave - 1, j] * stack[row - n, j]
            _dot(waves, row, True, n * n + i * n, (wave - 1) * n, 1, whole)
    for k in range(n - 2, -1, -1):
        for i in range(k + 1, n):
            for j in range(whole):
                gap = roots[i, j] - roots[i - k - 1, j]
                apart = gap * waves.bound[j] > _least_gap(waves, j)
                waves.factor[j] = 1 / gap if apart else 0.0
            for row in range(i * n, (i + 1) * n):
                for j in range(whole):
                    scaled = stack[row, j] * waves.factor[j]
                    stack[row, j] = scaled
                    stack[row - n, j] -= scaled


@kernel
def join_coincident(waves: Record, m: int) -> None:
    """Let waves of like speed travel as one, and set which way each goes."""
    n = waves.n
    speeds = waves.speeds
    together = waves.together
    joined = waves.joined
    stack = waves.stack
    count = waves.count
    sent = waves.high
    whole = in_vectors(m)
    for j in range(whole):
        waves.factor[j] = 1 / waves.fastest[j]
        waves.lacking[j] = 0.0
        together[0, j] = speeds[0, j]
        count[j] = 1.0
        waves.low[j] = 1 / _least_gap(waves, j)
    any_joined = False
    for k in range(n - 1):
        for j in range(whole):
            share = most(0.0, least(1.0, 2 - (speeds[k + 1, j] - speeds[k, j]) * waves.low[j]))
            joined[k, j] = share
            count[j] = 1 + share * count[j]
            together[k + 1, j] = speeds[k + 1, j]
        if largest(joined[k], m, 0.0):
            any_joined = True
            _move_towards(together[k + 1], together[k], count, whole)
            for row in range(k * n, (k + 1) * n):
                add_product(stack[row + n], 1.0, joined[k], stack[row], whole)
                add_product(stack[row], -1.0, joined[k], stack[row], whole)
    for k in range(n):
        for j in range(whole):
            share = 0.5 + together[k, j] * waves.factor[j] * (0.5 / AT_REST)
            waves.rightward[k, j] = sent[j] = most(0.0, least(1.0, share))

    # A wave on its own lacks too little to count.
    for k in range(n - 1 if any_joined else -1, -1, -1):
        for j in range(whole if k < n - 1 else 0):
            sent[j] = waves.rightward[k, j] + joined[k, j] * (sent[j] - waves.rightward[k, j])
        for j in range(whole):
            lacking = abs(speeds[k, j]) - (2 * sent[j] - 1) * speeds[k, j]
            waves.lacking[j] = most(lacking, waves.lacking[j])


@kernel
def _move_towards(last: NDArray, mean: NDArray, count: NDArray, m: int) -> None:
    """Replace the ``last`` of ``count`` values by their mean, given the ``mean`` of the others."""
    for j in range(m):
        last[j] = mean[j] + (last[j] - mean[j]) / count[j]
