"""``models.fallback.Fallback`` for one trajectory."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import largest, most
from fluxlearn.compiled.jit import call, linked
from fluxlearn.compiled.law import BLOCK
from fluxlearn.compiled.rate import Axis, Scratch
from fluxlearn.compiled.riemann import BEND, FAST, FASTEST, SLOW, VARIANCE
from fluxlearn.numerics.speeds import GROWTH, NEGLIGIBLE


class Fallback(NamedTuple):
    """The ``floors`` of the fields, and whether complex wave speeds count as a flaw."""

    floors: NDArray
    sees_complex: bool


@linked
def inspect(
    axes: tuple[Axis, Axis],
    fallback: Fallback,
    u: NDArray,
    before: NDArray,
    found: NDArray,
    stable: float,
    work: Scratch,
) -> float:
    """Add the cells that a step has harmed to the troubled ones, and return how many are new.

    ``found`` gets each cell's flaws, then the most crossings, and last the most imaginary ones.
    """
    (n, size), block, shared, kernels = u.shape, work.block, work.shared, work.kernels
    crossings, squared, flaws = shared[FAST], shared[SLOW], shared[BEND]
    fastest, imaginary, fresh = 0.0, 0.0, 0
    for start in range(0, size, BLOCK):
        m = min(BLOCK, size - start)
        for a in range(2 if axes[1].row.size else 1):
            call(kernels.evaluate, (axes[a].law, u, start, m, block))
            call(kernels.speeds, (block.out, n, shared, m))
            per_cell = 1 / axes[a].spacing
            weight = per_cell * per_cell * fallback.sees_complex
            for j in range(m):
                excess = (-shared[VARIANCE, j] - NEGLIGIBLE) * weight * (block.outside[j] == 0)
                squared[j] = most(excess, squared[j] if a else 0.0)
                crossings[j] = most(crossings[j] if a else 0.0, shared[FASTEST, j] * per_cell)
        fastest, imaginary = largest(crossings, m, fastest), largest(squared, m, imaginary)
        for i in range(n):
            floor = fallback.floors[i]
            for j in range(m):
                so_far = flaws[j] if i else 1.0 if squared[j] > 0 else 0.0
                flaws[j] = so_far if block.u[i, j] >= floor else so_far + 1
        old, new, troubled = before[start:], found[start:], work.troubled[start:]
        for j in range(m):
            harmed = (flaws[j] > old[j]) | (not crossings[j] * stable <= GROWTH)
            mark = most(troubled[j], 1.0 * (harmed & (stable > 0)))
            fresh += mark != troubled[j]
            new[j], troubled[j] = flaws[j], mark
    found[size], found[size + 1] = fastest, math.sqrt(imaginary)
    return float(fresh)
