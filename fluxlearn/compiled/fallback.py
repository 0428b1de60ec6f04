"""``models.fallback.Fallback`` for one trajectory."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.axis import Axis, Scratch
from fluxlearn.compiled.elementary import largest, least, most
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.law import evaluate, load
from fluxlearn.compiled.memory import BLOCK, in_vectors
from fluxlearn.compiled.waves import bound_speeds, characteristic_speeds
from fluxlearn.numerics.speeds import GROWTH, NEGLIGIBLE
from fluxlearn.numerics.waves import CLEARLY_COMPLEX, FEW_FIELDS


class Fallback(NamedTuple):
    """The ``floors`` of the fields, and whether complex wave speeds count as a flaw.

    A law that does not fall back has no floors.
    """

    floors: NDArray
    sees_complex: bool


@kernel
def inspect(
    axes: tuple[Axis, Axis],
    fallback: Fallback,
    u: NDArray,
    before: NDArray,
    found: NDArray,
    stable: float,
    work: Scratch,
) -> int:
    """Add the cells that a step has harmed to the troubled ones, and return how many are new.

    ``found`` gets each cell's flaws, then the most crossings, and last the most imaginary ones.
    """
    n, size = u.shape
    block = work.block
    waves = work.waves
    troubled = work.row[-1]
    crossings = waves.together[0]
    squared = waves.together[1]
    flaws = waves.together[2]
    fastest = 0.0
    imaginary = 0.0
    fresh = 0
    calm = GROWTH * most(before[size], 1 / stable) if stable else math.inf
    for start in range(0, size, BLOCK):
        m = min(BLOCK, size - start)
        load(u, start, m, block)
        for a in range(2 if axes[1].row.size else 1):
            evaluate(axes[a].law, block, work.spare, m, True)
            bound_speeds(block, waves, m)
            if waves.n > FEW_FIELDS and fallback.sees_complex:
                characteristic_speeds(block, waves, m)
                for j in range(in_vectors(m)):
                    excess = most(0.0, waves.imaginary[j] - CLEARLY_COMPLEX * waves.bound[j])
                    waves.variance[j] = least(-excess * excess, waves.variance[j])
            per_cell = 1 / axes[a].spacing
            weight = per_cell * per_cell * fallback.sees_complex
            for j in range(in_vectors(m)):
                excess = (-waves.variance[j] - NEGLIGIBLE) * weight * (block.outside[j] == 0)
                squared[j] = most(excess, squared[j] if a else 0.0)
                crossings[j] = most(crossings[j] if a else 0.0, waves.bound[j] * per_cell)
        fastest, imaginary = largest(crossings, m, fastest), largest(squared, m, imaginary)
        for i in range(n):
            floor = fallback.floors[i]
            for j in range(in_vectors(m)):
                so_far = flaws[j] if i else 1.0 * (squared[j] + block.outside[j] > 0)
                flaws[j] = so_far if block.u[i, j] >= floor else so_far + 1
        for j in range(m):
            cell = np.uint64(start + j)
            harmed = (flaws[j] > before[cell]) | (not crossings[j] <= calm)
            mark = most(troubled[cell], 1.0 * (harmed & (stable > 0)))
            fresh += mark != troubled[cell]
            found[cell] = flaws[j]
            troubled[cell] = mark
    found[size] = fastest
    found[size + 1] = math.sqrt(imaginary)
    return fresh
