"""``numerics.reconstruction`` and the learned viscosity, for one field of one block."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.jit import kernel, linked
from fluxlearn.compiled.riemann import BOLD, FLUX, LEFT, OUTER_LEFT, OUTER_RIGHT, RIGHT, STRENGTH


@linked
def limited_flux(
    weights: NDArray, sharpness: float, fields: NDArray, shared: NDArray, i: int, m: int
) -> float:
    """Raise the order of field ``i``'s flux, at the faces of ``m`` cells with a whole stencil."""
    reach, right, left, flux = len(weights) // 2, fields[RIGHT, i], fields[LEFT, i], fields[FLUX, i]
    count = m - 1 - 2 * reach
    # The limiter reads the two innermost jumps anyway. Any others are summed first, in pairs;
    # if there are none, their rows still hold the zeros that they were made with.
    for k in range(reach - 1):
        a, b, far = weights[k], weights[2 * reach - 1 - k], 2 * reach - 1 - k
        for j in range(count):
            outer = a * right[_at(j + k)] + b * right[_at(j + far)]
            shared[OUTER_RIGHT, j] = (shared[OUTER_RIGHT, j] if k else 0.0) + outer
            outer = a * left[_at(j + far + 1)] + b * left[_at(j + k + 1)]
            shared[OUTER_LEFT, j] = (shared[OUTER_LEFT, j] if k else 0.0) + outer
    a, b = weights[reach - 1], weights[reach]
    for j in range(count):
        face = _at(j + reach)
        upwind, local, bold = right[_at(j + reach - 1)], right[face], shared[BOLD, face]
        more = _sweby_limit(bold * (shared[OUTER_RIGHT, j] + a * upwind + b * local), upwind, local)
        upwind, local = left[_at(j + reach + 1)], left[face]
        more -= _sweby_limit(bold * (shared[OUTER_LEFT, j] + a * upwind + b * local), upwind, local)
        flux[face] += sharpness * shared[STRENGTH, face] * more
    return 0.0


@kernel
def _at(index: int) -> np.uint64:
    """An index that might be negative is checked, which stops a loop's vectorization."""
    return np.uint64(index)


@kernel
def _sweby_limit(correction: float, upwind: float, local: float) -> float:
    rising, falling = most(least(upwind, local), 0.0), least(most(upwind, local), 0.0)
    return least(most(correction, falling + 0.5 * rising), rising + 0.5 * falling)


@linked
def add_viscosity(viscosity: NDArray, u: NDArray, flux: NDArray, m: int) -> float:
    """``viscosity`` holds the ends of the field's range, its value at each, and the diffusion's."""
    low, per_span = viscosity[0], 0.5 / most(viscosity[1] - viscosity[0], 1e-6)
    at_low, rise = viscosity[2] + viscosity[4], viscosity[3] - viscosity[2]
    for j in range(m - 1):
        place = least(1.0, most(0.0, (u[j] + u[j + 1] - 2 * low) * per_span))
        flux[j] -= (at_low + place * rise) * (u[j + 1] - u[j])
    return 0.0
