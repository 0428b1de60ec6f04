"""``numerics.scalar`` on one block."""

import math

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.axis import Scratch
from fluxlearn.compiled.elementary import copy_row, least, most
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.law import PackedLaw, evaluate
from fluxlearn.compiled.medium import add_medium
from fluxlearn.compiled.memory import BLOCK, Record, in_vectors, rows
from fluxlearn.compiled.reconstruction import add_correction
from fluxlearn.numerics.riemann import NARROWEST_FAN
from fluxlearn.numerics.scalar import PIECES
from fluxlearn.numerics.speeds import CURVATURE_TOLERANCE, TINY_VARIANCE, UNRESOLVED

# For each face, with the parameters of one of its cells: the ``total`` of the fluxes on its two
# sides, the integral of |f'| between them, and the ``fastest`` wave there. With both: by how much
# the speed will ``turn`` across it. For each end of a piece of a long jump: its ``face``.
PIECE_FIELDS = rows("total variation fastest turn face")


@kernel
def scalar_flux(law: PackedLaw, medium: NDArray, span: float, work: Scratch, m: int) -> None:
    """Set the flux and the fastest wave at the faces of a block."""
    block, between, _, pieces, faces, spare, _ = work
    field = law.lone
    uniform = block.n == 1 and len(medium) == 0
    evaluate(law, block, spare, m, True)
    if len(medium):
        add_medium(medium, block, spare, m)

    for side in range(1 if uniform else 2):
        if uniform:
            j = _across_faces(block, block, 1, pieces, field, side, span, m)
        else:
            _swap_values(block, between, field, side, m)
            evaluate(law, between, spare, m - 1, True)
            if len(medium):
                add_medium(medium, between, spare, m - 1)
            j = _across_faces(block, between, 0, pieces, field, side, span, m)
        while j < m - 1:
            j, count = _cut_long_jumps(block, between, pieces, field, side, span, j, m)
            evaluate(law, between, spare, count, True)
            if len(medium):
                add_medium(medium, between, spare, count)
            _sum_pieces(block, between, pieces, field, span, count)
        _take_side(block, pieces, faces, field, side, m)

    if faces.sharpness:
        _correct(block, pieces, faces, field, m)


@kernel
def _speed(block: Record, field: int) -> int:
    """The row of ``block.out`` with the wave speed."""
    return block.n + field * (block.n + 1)


@kernel
def _swap_values(block: Record, between: Record, field: int, side: int, m: int) -> None:
    """For each face, the cell on one ``side`` with the value of ``field`` from the other."""
    for j in range(m - 1):
        between.cells[j] = block.cells[np.uint64(j + side)]
    for i in range(block.n):
        shift = 1 - side if i == field else side
        for j in range(m - 1):
            between.u[i, j] = block.u[i, np.uint64(j + shift)]


@kernel
def _across_faces(
    block: Record,
    other: Record,
    shift: int,
    pieces: Record,
    field: int,
    side: int,
    span: float,
    m: int,
) -> int:
    """Take each jump as one piece, from the cell on ``side`` to ``other``, ``shift`` places on.

    Returns the first face whose jump is too long for that, or ``m``.
    """
    speed = _speed(block, field)
    way = 1 - 2 * side
    width = span / PIECES
    first = m
    for j in range(in_vectors(m)):
        here, there = np.uint64(j + side), np.uint64(j + shift)
        jump = block.u[field, j + 1] - block.u[field, j]
        f, other_f = block.out[field, here], other.out[field, there]
        start, end = block.out[speed, here], other.out[speed, there]
        variation, fastest = _along_piece(jump, way * (other_f - f), start, end, 1 / width)
        pieces.total[j] = f + other_f
        pieces.variation[j] = variation
        pieces.fastest[j] = fastest
        pieces.turn[j] = 0.5 * (pieces.turn[j] + start - end) if side else end - start
        first = min(first, j if abs(jump) > width else m)
    return first


@kernel
def _along_piece(
    jump: float, rise: float, start: float, end: float, per_width: float
) -> tuple[float, float]:
    slow, fast = least(0.0, least(start, end)), most(0.0, most(start, end))
    variation = ((fast + slow) * rise - 2 * fast * slow * jump) / most(NARROWEST_FAN, fast - slow)
    sign = 1.0 if jump > 0 else -1.0
    fastest = most(most(-slow, fast), abs(rise) * per_width)
    return sign * most(abs(rise), sign * variation), fastest


@kernel
def _cut_long_jumps(
    block: Record, ends: Record, pieces: Record, field: int, side: int, span: float, j: int, m: int
) -> tuple[int, int]:
    """Fill ``ends`` with those of the pieces of long jumps, from face ``j`` on while there is room.

    Returns the next face, and the number of ends.
    """
    count = 0
    shortest = span / PIECES
    while j < m - 1 and count + PIECES + 1 < BLOCK:
        left = block.u[field, np.uint64(j)]
        right = block.u[field, np.uint64(j + 1)]
        size = abs(right - left)
        if shortest < size < math.inf:
            width = most(size, span) / PIECES
            for step in range(math.ceil(size / width) + 1):
                for i in range(block.n):
                    ends.u[i, count] = block.u[i, j + side]
                ends.u[field, count] = least(left, right) + least(step * width, size)
                ends.cells[count] = block.cells[j + side]
                pieces.face[count] = j
                count += 1
        j += 1
    return j, count


@kernel
def _sum_pieces(
    block: Record, ends: Record, pieces: Record, field: int, span: float, count: int
) -> None:
    speed = _speed(block, field)
    per_width = 0.0
    sign = 0.0
    for k in range(count):
        j = int(pieces.face[k])
        if k == 0 or pieces.face[k - 1] != j:
            whole = block.u[field, j + 1] - block.u[field, j]
            per_width = PIECES / most(abs(whole), span)
            sign = 1.0 if whole > 0 else -1.0
            pieces.variation[j] = pieces.fastest[j] = 0.0
        else:
            jump = ends.u[field, k] - ends.u[field, k - 1]
            rise = ends.out[field, k] - ends.out[field, k - 1]
            start = ends.out[speed, k - 1]
            end = ends.out[speed, k]
            variation, fastest = _along_piece(jump, rise, start, end, per_width)
            pieces.variation[j] += sign * variation
            pieces.fastest[j] = most(pieces.fastest[j], fastest)


@kernel
def _take_side(block: Record, pieces: Record, faces: Record, field: int, side: int, m: int) -> None:
    """Take the flux with the left cell's parameters, or mix in that with the right one's."""
    speed = _speed(block, field)
    for j in range(0 if side else in_vectors(m)):
        faces.flux[field, j] = 0.5 * (pieces.total[j] - pieces.variation[j])
        faces.fastest[j] = pieces.fastest[j]
    for j in range(in_vectors(m) if side else 0):
        left = block.out[speed, j]
        right = block.out[speed, j + 1]
        leftward = most(0.0, -left) + most(0.0, -right) + NARROWEST_FAN
        leftward /= abs(left) + abs(right) + 2 * NARROWEST_FAN
        flux = 0.5 * (pieces.total[j] - pieces.variation[j])
        faces.flux[field, j] += leftward * (flux - faces.flux[field, j])
        faces.fastest[j] = most(faces.fastest[j], pieces.fastest[j])


@kernel
def _correct(block: Record, pieces: Record, faces: Record, field: int, m: int) -> None:
    """Raise the order of the flux, with caution at inflections."""
    u = block.u[field]
    f = block.out[field]
    speed = block.out[_speed(block, field)]
    bend = pieces.turn
    leftward = pieces.total
    sharpness = faces.sharpness
    whole = in_vectors(m)
    for j in range(whole):
        jump = u[j + 1] - u[j]
        turn = bend[j]
        bends = (abs(turn) > CURVATURE_TOLERANCE * abs(speed[j])) & (jump != 0)
        bend[j] = (turn if jump > 0 else -turn) if bends else 0.0
        faces.part[j], leftward[j] = f[j + 1] - faces.flux[field, j], faces.flux[field, j] - f[j]
    for j in range(whole):
        a = bend[j]
        b = bend[j + 1]
        c = bend[j + 2]
        both = most(0.0, least(most(a, most(b, c)), -least(a, least(b, c))))
        size = abs(speed[j]) + abs(speed[j + 1]) + abs(speed[j + 2]) + abs(speed[j + 3])
        hidden = both / (UNRESOLVED * (size / 4 + TINY_VARIANCE))
        faces.bold[j + 1] = 0.0 if both > 0 else 1.0
        faces.strength[j + 1] = sharpness * most(0.0, 1 - hidden * hidden)
    add_correction(faces, field, 1, m)
    copy_row(faces.part, leftward, whole)
    add_correction(faces, field, -1, m)
