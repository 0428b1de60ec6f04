"""``numerics.reconstruction`` and the learned viscosity, for one field of one block."""

import numpy as np

from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import N, Record, in_vectors, rows

# For each face of a block: whether the cell before it is ``troubled``, the ``flux`` of each field,
# and the ``fastest`` wave. The correction reads the ``part`` of the jump that goes one way, whether
# to be ``bold`` or cautious, and its ``strength``. Its stencil has ``2 * reach`` ``weights``.
FACE_FIELDS = [
    *rows("troubled fastest part bold strength outer weights", flux=N),
    ("sharpness", np.float64),
    ("reach", np.int64),
]


@kernel
def add_correction(faces: Record, field: int, way: int, m: int) -> None:
    """Correct a field's flux for a part that goes right (``way`` is 1) or left (-1).

    That is right at the faces of ``m`` cells that have a whole stencil.
    """
    reach = faces.reach
    weights = faces.weights
    part = faces.part
    count = in_vectors(m - 1 - 2 * reach)
    # The last loop reads the four innermost jumps. Any others are summed first, in pairs.
    for k in range(reach - 2):
        a = weights[k]
        b = weights[2 * reach - 1 - k]
        behind = reach - way * (reach - k)
        ahead = reach + way * (reach - 1 - k)
        for j in range(count):
            outer = a * part[_at(j + behind)] + b * part[_at(j + ahead)]
            faces.outer[j] = (faces.outer[j] if k else 0.0) + outer

    a = 0.0
    b = weights[reach - 1]
    c = weights[reach]
    d = 0.0
    behind = reach
    ahead = reach
    if reach > 1:
        a = weights[reach - 2]
        d = weights[reach + 1]
        behind = reach - 2 * way
        ahead = reach + way
    for j in range(count):
        face = _at(j + reach)
        upwind = part[_at(j + reach - way)]
        local = part[face]
        smooth = a * part[_at(j + behind)] + b * upwind + c * local + d * part[_at(j + ahead)]
        smooth = faces.bold[face] * (smooth + (faces.outer[j] if reach > 2 else 0.0))
        faces.flux[field, face] += way * faces.strength[face] * _sweby_limit(smooth, upwind, local)


@kernel
def _at(index: int) -> np.uint64:
    """An index that might be negative is checked, which stops a loop's vectorization."""
    return np.uint64(index)


@kernel
def _sweby_limit(correction: float, upwind: float, local: float) -> float:
    rising, falling = most(least(upwind, local), 0.0), least(most(upwind, local), 0.0)
    return least(most(correction, falling + 0.5 * rising), rising + 0.5 * falling)


@kernel
def add_viscosity(field: Record, i: int, block: Record, faces: Record, m: int) -> None:
    """Add the viscosity and the diffusion of ``field``, which is number ``i``."""
    low = field.low
    per_span = 0.5 / most(field.high - field.low, 1e-6)
    at_low, rise = field.at_low + field.diffusion, field.at_high - field.at_low
    for j in range(in_vectors(m) if at_low or rise else 0):
        left = block.u[i, j]
        right = block.u[i, j + 1]
        place = least(1.0, most(0.0, (left + right - 2 * low) * per_span))
        faces.flux[i, j] -= (at_low + place * rise) * (right - left)
