"""``models.scheme`` on one row of cells. Face ``j`` lies between the cells ``j`` and ``j + 1``."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.jit import kernel
from fluxlearn.numerics.riemann import NARROWEST_FAN
from fluxlearn.numerics.speeds import CURVATURE_TOLERANCE, TINY_VARIANCE

# What is known of each cell beside its flux. A scalar law has one speed, in SLOW, and the integral
# of its size in FAST.
SLOW, FAST, OUTSIDE = range(3)
# Scratch rows, for each face. A first-order flux splits f's jump into what goes RIGHT and LEFT.
SHARE, DAMPING, STRENGTH, BOLD, RIGHT, LEFT, OUTER_RIGHT, OUTER_LEFT, N_SCRATCH = range(9)


class Scan(NamedTuple):
    """``models.scheme.Scan`` as arrays; empty for a system."""

    states: NDArray
    fastest: NDArray
    sonic: NDArray
    signs: NDArray
    offsets: NDArray


@kernel
def system_speeds(out: NDArray, n: int, slow: NDArray, fast: NDArray) -> None:
    """Bound the waves, from the Jacobian that follows the ``n`` fluxes in ``out``."""
    for i in range(n):
        for j in range(len(slow)):
            diagonal = out[n + i * n + i, j]
            slow[j] = (slow[j] if i else 0.0) + diagonal * (1 / n)
            fast[j] = (fast[j] if i else 0.0) + diagonal * diagonal * (1 / n)
        for k in range(i):
            for j in range(len(slow)):
                fast[j] += out[n + i * n + k, j] * out[n + k * n + i, j] * (2 / n)
    for j in range(len(slow)):
        mean = slow[j]
        reach = math.sqrt((n - 1) * abs(fast[j] - mean * mean) + TINY_VARIANCE)
        slow[j], fast[j] = mean - reach, mean + reach


@kernel
def fastest_wave(scan: Scan, u: NDArray, cells: NDArray) -> float:
    """Of a system's cells; for a scalar law, of any state between them too."""
    low, high, fastest = math.inf, -math.inf, 0.0
    if len(scan.states) == 0:
        for j in range(len(u)):
            low, high = least(low, cells[SLOW, j]), most(high, cells[FAST, j])
        return most(-low, high)
    for j in range(len(u)):
        low, high = least(low, u[j]), most(high, u[j])
    first, last, n = scan.states[0], scan.states[-1], len(scan.fastest)
    low, high = (low - first) / (last - first) * n, (high - first) / (last - first) * n
    for k in range(int(most(0.0, least(low, n - 1.0))), int(most(0.0, least(high, n - 1.0))) + 1):
        fastest = most(fastest, scan.fastest[k])
    return fastest


@kernel
def engquist_osher_split(
    scan: Scan, u: NDArray, f: NDArray, speed: NDArray, scratch: NDArray
) -> None:
    """Split the jumps of a scalar law, and find where the limiter may be ``BOLD``."""
    variation, bend = scratch[SHARE], scratch[DAMPING]
    for piece in range(len(scan.signs)):
        above = scan.sonic[piece - 1] if piece else -math.inf
        sign, offset = scan.signs[piece], scan.offsets[piece]
        for j in range(len(u)):
            variation[j] = offset + sign * f[j] if u[j] > above else variation[j]
    for j in range(len(u) - 1):
        jump, size = f[j + 1] - f[j], variation[j + 1] - variation[j]
        scratch[RIGHT, j], scratch[LEFT, j] = 0.5 * (jump + size), 0.5 * (jump - size)
    for j in range(len(u) - 1):
        turn = (speed[j + 1] - speed[j]) * (1.0 * (u[j + 1] > u[j]) - 1.0 * (u[j + 1] < u[j]))
        bend[j] = turn if abs(turn) > CURVATURE_TOLERANCE * abs(speed[j]) else 0.0
    for j in range(len(u) - 3):
        convex = most(bend[j], most(bend[j + 1], bend[j + 2])) > 0
        concave = least(bend[j], least(bend[j + 1], bend[j + 2])) < 0
        scratch[BOLD, j + 1] = 0.0 if convex & concave else 1.0
        scratch[STRENGTH, j + 1] = 1.0


@kernel
def hll_fan(
    slow: NDArray, fast: NDArray, outside: NDArray, widest: float, scratch: NDArray
) -> None:
    """The weights of the HLL flux. Beside a state outside the box it is first order, and widest."""
    for j in range(len(slow) - 1):
        stray = outside[j] + outside[j + 1] > 0
        low = -widest if stray else least(slow[j], 0.5 * (slow[j] + slow[j + 1]))
        high = widest if stray else most(fast[j + 1], 0.5 * (fast[j] + fast[j + 1]))
        low, high = least(low, -NARROWEST_FAN), most(high, NARROWEST_FAN)
        share = low / (low - high)
        scratch[SHARE, j], scratch[DAMPING, j] = share, share * high
    for j in range(len(slow) - 1):
        scratch[STRENGTH, j] = 0.0 if outside[j] + outside[j + 1] > 0 else 1.0
        scratch[BOLD, j] = 1.0


@kernel
def hll_split(u: NDArray, f: NDArray, scratch: NDArray) -> None:
    """Split the jumps of one field of a system."""
    share, damping, right, left = scratch[SHARE], scratch[DAMPING], scratch[RIGHT], scratch[LEFT]
    for j in range(len(u) - 1):
        jump = f[j + 1] - f[j]
        leftward = share[j] * jump - damping[j] * (u[j + 1] - u[j])
        right[j], left[j] = jump - leftward, leftward


@kernel
def limited_flux(
    f: NDArray, flux: NDArray, weights: NDArray, sharpness: float, scratch: NDArray
) -> None:
    """Write the ``flux`` at the faces that have a whole stencil, from the split jumps."""
    reach, m = len(weights) // 2, len(flux)
    f, right, left = f[reach:], scratch[RIGHT], scratch[LEFT]
    if not (sharpness and reach):
        left = left[reach:]
        for j in range(m):
            flux[j] = f[j] + left[j]
        return
    # The limiter reads the two innermost jumps anyway. Any others are summed first, in pairs;
    # if there are none, their rows still hold the zeros that they were made with.
    outer_right, outer_left = scratch[OUTER_RIGHT], scratch[OUTER_LEFT]
    for k in range(reach - 1):
        a, b = weights[k], weights[2 * reach - 1 - k]
        from_left, from_right = right[k:], right[2 * reach - 1 - k :]
        for j in range(m):
            outer_right[j] = (outer_right[j] if k else 0.0) + a * from_left[j] + b * from_right[j]
        from_left, from_right = left[k + 1 :], left[2 * reach - k :]
        for j in range(m):
            outer_left[j] = (outer_left[j] if k else 0.0) + a * from_right[j] + b * from_left[j]
    a, b, right, left = weights[reach - 1], weights[reach], right[reach - 1 :], left[reach:]
    strength, bold = scratch[STRENGTH][reach:], scratch[BOLD][reach:]
    for j in range(m):
        smooth = outer_right[j] + a * right[j] + b * right[j + 1]
        rightward = _sweby_limit(bold[j] * smooth, right[j], right[j + 1])
        smooth = outer_left[j] + a * left[j + 1] + b * left[j]
        leftward = _sweby_limit(bold[j] * smooth, left[j + 1], left[j])
        flux[j] = f[j] + left[j] + sharpness * strength[j] * (rightward - leftward)


@kernel
def _sweby_limit(correction: float, upwind: float, local: float) -> float:
    rising, falling = most(least(upwind, local), 0.0), least(most(upwind, local), 0.0)
    return least(most(correction, falling + 0.5 * rising), rising + 0.5 * falling)


@kernel
def add_viscosity(u: NDArray, flux: NDArray, viscosity: NDArray) -> None:
    """``viscosity`` holds the ends of the field's range, its value at each, and the diffusion's."""
    low, high, at_low, at_high, conductance = (
        viscosity[0],
        viscosity[1],
        viscosity[2],
        viscosity[3],
        viscosity[4],
    )
    if at_low or at_high or conductance:
        per_span = 0.5 / most(high - low, 1e-6)
        for j in range(len(flux)):
            place = least(1.0, most(0.0, (u[j] + u[j + 1] - 2 * low) * per_span))
            flux[j] -= (at_low + place * (at_high - at_low) + conductance) * (u[j + 1] - u[j])
