"""``numerics.system`` on one block."""

import math

from numpy.typing import NDArray

from fluxlearn.compiled.axis import Scratch
from fluxlearn.compiled.elementary import largest, least, most
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.law import PackedLaw, evaluate
from fluxlearn.compiled.medium import add_medium
from fluxlearn.compiled.memory import Record, in_vectors
from fluxlearn.compiled.products import add_products
from fluxlearn.compiled.reconstruction import add_correction
from fluxlearn.compiled.waves import (
    bound_speeds,
    characteristic_speeds,
    join_coincident,
    split_into_waves,
)
from fluxlearn.numerics.waves import AT_REST


@kernel
def system_flux(
    law: PackedLaw, medium: NDArray, products: NDArray, ratio: float, work: Scratch, m: int
) -> None:
    """Set the flux and the fastest wave at the faces of a block.

    ``ratio`` is the time step over the cells' width, or zero for the flux at one instant.
    """
    block, between, waves, _, faces, spare, _ = work
    amended = len(medium) + len(products) > 0
    evaluate(law, block, spare, m, amended)
    for i in range(block.n):
        for j in range(in_vectors(m)):
            between.u[i, j] = 0.5 * (block.u[i, j] + block.u[i, j + 1])
    evaluate(law, between, spare, m, True)
    if amended:
        # What these add to the cells' Jacobians is averaged.
        _add_means(between, -1.0, block, m)
        if len(medium):
            add_medium(medium, block, spare, m)
        if len(products):
            add_products(products, block, spare, m)
        _add_means(between, 1.0, block, m)

    bound_speeds(between, waves, m - 1)
    characteristic_speeds(between, waves, m - 1)
    _take_jumps(block, waves, faces, m)
    split_into_waves(waves, m - 1)
    join_coincident(waves, m - 1)
    _upwind(waves, faces, ratio, m)
    if _lacks_viscosity(block, waves, faces, m):
        if not amended:
            evaluate(law, block, spare, m, True)
        bound_speeds(block, waves, m)
        _mix_in_rusanov(block, waves, faces, m)


@kernel
def _add_means(faces: Record, weight: float, cells: Record, m: int) -> None:
    for row in range(cells.n, cells.n * (1 + cells.n)):
        for j in range(in_vectors(m)):
            faces.out[row, j] += 0.5 * weight * (cells.out[row, j] + cells.out[row, j + 1])


@kernel
def _take_jumps(block: Record, waves: Record, faces: Record, m: int) -> None:
    """Put the flux's jumps on the stack, and begin each face with the flux of its left cell."""
    for i in range(waves.n):
        field = waves.moving[i]
        for j in range(in_vectors(m)):
            waves.stack[i, j] = block.out[field, j + 1] - block.out[field, j]
            faces.flux[field, j] = block.out[field, j]
    sharpness = faces.sharpness
    for j in range(in_vectors(m)):
        faces.fastest[j] = waves.fastest[j]
        faces.bold[j] = 1.0
        faces.strength[j] = sharpness


@kernel
def _upwind(waves: Record, faces: Record, ratio: float, m: int) -> None:
    """Add to the flux the waves that go left, and the correction of each wave."""
    n = waves.n
    share = waves.low
    remaining = waves.high
    whole = in_vectors(m)
    for k in range(n):
        for way in range(-1, 2, 2):
            for j in range(whole):
                share[j] = waves.rightward[k, j] if way > 0 else 1 - waves.rightward[k, j]
                remaining[j] = share[j] * (1 - ratio * abs(waves.together[k, j]))
            # Most waves go the same way throughout a block.
            for i in range(n if largest(share, m - 1, 0.0) else 0):
                field = waves.moving[i]
                row = k * n + i
                for j in range(whole if way < 0 else 0):
                    faces.flux[field, j] += share[j] * waves.stack[row, j]
                if faces.sharpness:
                    for j in range(whole):
                        faces.part[j] = remaining[j] * waves.stack[row, j]
                    add_correction(faces, field, way, m)


@kernel
def _lacks_viscosity(block: Record, waves: Record, faces: Record, m: int) -> bool:
    """Leave in ``lacking`` the viscosity that the waves do not give, and say if there is any."""
    lacking = waves.lacking
    whole = in_vectors(m)
    for j in range(whole):
        lacking[j] += waves.imaginary[j]
    for k in range(waves.n):
        for j in range(whole):
            opening = least(-waves.speeds[k, j], waves.speeds[k, j + 2])
            lacking[j + 1] = most(lacking[j + 1], opening)
    for j in range(whole):
        needed = most(0.0, lacking[j] - AT_REST * waves.fastest[j])
        unsound = block.outside[j] + block.outside[j + 1]
        unsound += abs(faces.troubled[j]) + abs(faces.troubled[j + 1])
        lacking[j] = math.inf if unsound > 0 else needed
    return largest(lacking, m - 2, 0.0) != 0


@kernel
def _mix_in_rusanov(block: Record, waves: Record, faces: Record, m: int) -> None:
    share = waves.lacking
    widest = waves.fastest
    whole = in_vectors(m)
    for j in range(whole):
        widest[j] = most(faces.fastest[j], most(waves.bound[j], waves.bound[j + 1]))
        share[j] = least(1.0, share[j] / widest[j])
        faces.fastest[j] = (1 - share[j]) * faces.fastest[j] + share[j] * widest[j]
    for k in range(waves.n):
        i = waves.moving[k]
        for j in range(whole):
            damped = widest[j] * (block.u[i, j + 1] - block.u[i, j])
            rusanov = 0.5 * (block.out[i, j] + block.out[i, j + 1] - damped)
            faces.flux[i, j] = (1 - share[j]) * faces.flux[i, j] + share[j] * rusanov
