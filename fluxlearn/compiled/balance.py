"""``models.balance`` on one block: steady flows stay steady, and given fields stay in place."""

import math

from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel, linked
from fluxlearn.compiled.law import Block
from fluxlearn.compiled.term import PackedTerm, add_product, matrix, set_row
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.numerics.riemann import NARROWEST_FAN, RESONANT, SWEEPS
from fluxlearn.numerics.speeds import TINY_VARIANCE


def spare_rows(n_moving: int) -> int:
    """What ``balance`` needs."""
    return 4 + n_moving + 3 * n_moving**2


def pack_given(blueprint: Blueprint) -> PackedTerm:
    """``models.balance.hold_given``."""
    n_moving = len(blueprint.moving)
    fields = [blueprint.moving, blueprint.given]
    return PackedTerm(hold_given, fields, n_moving + spare_rows(n_moving))


@linked
def hold_given(
    data: NDArray, start: int, m: int, block: Block, jumps: NDArray, spare: NDArray
) -> float:
    """Take the given fields out of the Riemann problem, and keep what they do to the others."""
    moving, given, n, out = matrix(data, 0)[0], matrix(data, 1)[0], len(block.u), block.out
    for i in range(len(moving)):
        set_row(spare[i], 0.0, m)
        for g in given:
            slope, jump = out[n + int(moving[i] * n + g)], jumps[int(g)]
            for j in range(m - 1):
                spare[i, j] += 0.5 * (slope[j] + slope[j + 1]) * jump[j]
    balance(moving, n, out, jumps, spare, SWEEPS, m)
    for field in given:
        g = int(field)
        set_row(out[g], 0.0, m)
        set_row(jumps[g], 0.0, m)
        for k in range(n):
            set_row(out[n + g * n + k], 0.0, m)
            set_row(out[n + k * n + g], 0.0, m)
        for other in moving:
            diagonal = out[n + int(other) * (n + 1)]
            add_product(out[n + g * (n + 1)], 1 / len(moving), diagonal, block.states[0], m)
    return 0.0


@kernel
def balance(
    moving: NDArray, n: int, out: NDArray, jumps: NDArray, spare: NDArray, sweeps: int, m: int
) -> None:
    """Take from ``jumps`` what makes up for the flux's standing jumps, which begin ``spare``."""
    p = len(moving)
    if p == 1:
        return
    standing, steady = spare, spare[p:]
    centre, square, share, closed = (
        spare[2 * p],
        spare[2 * p + 1],
        spare[2 * p + 2],
        spare[2 * p + 3],
    )
    mean = spare[2 * p + 4 :]
    # Each row of the normal equations has its right sides behind it.
    system = mean[p * p :]
    for row in range(2 * p, 2 * p + 4 + 3 * p * p):
        set_row(spare[row], 0.0, m)
    for i in range(p):
        for k in range(p):
            entry = out[n + int(moving[i] * n + moving[k])]
            add_product(square, 1 / p, entry, out[n + int(moving[k] * n + moving[i])], m)
            for j in range(m - 1):
                value = 0.5 * (entry[j] + entry[j + 1])
                mean[i * p + k, j] = system[2 * p * k + p + i, j] = value
            for j in range(m if i == k else 0):
                centre[j] += entry[j] / p
    for j in range(m):
        share[j] = math.sqrt((p - 1) * abs(square[j] - centre[j] * centre[j]) + TINY_VARIANCE)
    for j in range(m - 1):
        slow = (centre[j] < share[j]) & (centre[j + 1] > share[j + 1])
        fast = (centre[j] < -share[j]) & (centre[j + 1] > -share[j + 1])
        closed[j] = 0.0 if slow | fast else 1.0
    for i in range(p):
        for j in range(m - 1):
            floor = 0.5 * (abs(square[j]) + abs(square[j + 1]))
            system[2 * p * i + i, j] = RESONANT**2 * floor + NARROWEST_FAN
        for k in range(p * p):
            add_product(system[2 * p * i + k % p], 1.0, mean[k - k % p + i], mean[k], m - 1)
    for k in range(p):
        for j in range(m - 1):
            share[j] = 1 / system[2 * p * k + k, j]
        for column in range(2 * p * k, 2 * p * (k + 1)):
            for j in range(m - 1):
                system[column, j] *= share[j]
        for i in range(p):
            for column in range(k + 1, 2 * p if i != k else 0):
                pivot_row = system[2 * p * k + column]
                add_product(
                    system[2 * p * i + column], -1.0, system[2 * p * i + k], pivot_row, m - 1
                )
    for _ in range(sweeps):
        for i in range(p):
            set_row(steady[i], 0.0, m)
            for k in range(p):
                add_product(steady[i], -1.0, system[2 * p * i + p + k], standing[k], m - 1)
            add_product(jumps[int(moving[i])], -1.0, steady[i], closed, m - 1)
        for k in range(p * p):
            add_product(standing[k // p], 1.0, mean[k], steady[k % p], m - 1)
