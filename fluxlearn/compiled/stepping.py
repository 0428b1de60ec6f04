"""``numerics.stepping.march`` for one trajectory, a bounded number of steps at a call."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.jit import entry, kernel
from fluxlearn.compiled.rate import Axis, Scratch, Source, set_source, subtract_divergence
from fluxlearn.numerics.stepping import MAX_STEPS, RUNAWAY, TIME_TOLERANCE

# The entries of a march's clock. Its shortest step is negative until it has begun.
NOW, NEXT_FRAME, SHORTEST = range(3)


class Method(NamedTuple):
    """The Butcher matrix with the weights as its last row, and what limits a step.

    ``fixed`` is the length of every step, or zero to follow the waves.
    """

    butcher: NDArray
    courant: float
    longest: float
    ordinary: float
    spreading: float
    fixed: float


class Edges(NamedTuple):
    """``models.edges.Edges`` of one trajectory."""

    cells: NDArray
    values: NDArray
    times: NDArray


@kernel
def _impose(edges: Edges, u: NDArray, now: float, add: bool) -> None:
    if len(edges.cells):
        before, after = 0, len(edges.times) - 1
        while after - before > 1:
            middle = (before + after) // 2
            before, after = (middle, after) if edges.times[middle] < now else (before, middle)
        span = edges.times[after] - edges.times[before]
        share = least(1.0, most(0.0, (now - edges.times[before]) / span)) if span else 0.0
        for i in range(len(u)):
            for k in range(len(edges.cells)):
                start, end = edges.values[i, before, k], edges.values[i, after, k]
                if start == start:
                    value = start + share * (end - start)
                    u[i, edges.cells[k]] = u[i, edges.cells[k]] + value if add else value


@kernel
def _combine(out: NDArray, u: NDArray, weights: NDArray, step: float, slopes: NDArray) -> int:
    """``u`` plus a step along at most three slopes. Returns how many values are not finite."""
    a, b, c, broken = step * weights[0], step * weights[1], step * weights[2], 0
    for i in range(len(u)):
        for j in range(u.shape[1]):
            value = u[i, j] + (a * slopes[0, i, j] + b * slopes[1, i, j] + c * slopes[2, i, j])
            out[i, j] = value
            broken += not abs(value) < math.inf
    return broken


@entry
def advance(
    axes: tuple[Axis, Axis],
    source: Source,
    method: Method,
    edges: Edges,
    inflows: Edges,
    times: NDArray,
    frames: NDArray,
    states: NDArray,
    clock: NDArray,
    work: Scratch,
    n_steps: int,
) -> bool:
    """Take up to ``n_steps``, filling ``frames``. Returns whether the march is over.

    ``states`` holds the state, a stage, and three slopes. A second axis of no cells is none.
    """
    u, stage, slopes = states[0], states[1], states[2:]
    for _ in range(n_steps):
        now, reached, step = clock[NOW], clock[NOW], 0.0
        for k in range(len(method.butcher)):
            state, frequency = stage if k else u, method.spreading
            set_source(source, state, slopes[k], work)
            _impose(inflows, slopes[k], reached, True)
            for axis in axes:
                if axis.row.size:
                    frequency += subtract_divergence(axis, state, slopes[k], work) / method.courant
            if k == 0:
                step = method.fixed or least(method.longest, 1 / frequency)
                if clock[SHORTEST] < 0:
                    runaway = least(step, method.ordinary) / RUNAWAY
                    clock[SHORTEST] = most(runaway, times[-1] / (10 * MAX_STEPS))
            row = method.butcher[k]
            if _combine(stage, u, row, step, slopes) or not step > clock[SHORTEST]:
                return True
            if k + 1 < len(method.butcher):
                reached = now + (row[0] + row[1] + row[2]) * step
                _impose(edges, stage, reached, False)
        while times[int(clock[NEXT_FRAME])] <= now + step * (1 + TIME_TOLERANCE):
            frame = int(clock[NEXT_FRAME])
            share = (times[frame] - now) / step
            for i in range(len(u)):
                for j in range(u.shape[1]):
                    first = step * slopes[0, i, j]
                    blend = first + share * (stage[i, j] - u[i, j] - first)
                    frames[frame, i, j] = u[i, j] + share * blend
            if frame + 1 == len(times):
                return True
            clock[NEXT_FRAME] += 1
        for i in range(len(u)):
            for j in range(u.shape[1]):
                u[i, j] = stage[i, j]
        clock[NOW] = now + step
        _impose(edges, u, now + step, False)
    return False
