"""``numerics.stepping.march`` for one trajectory, a bounded number of steps at a call."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import least, most
from fluxlearn.compiled.fallback import Fallback
from fluxlearn.compiled.jit import call, entry, kernel, linked
from fluxlearn.compiled.rate import Axis, Scratch
from fluxlearn.compiled.term import PackedTerms
from fluxlearn.numerics.stepping import MAX_STEPS, RUNAWAY, TIME_TOLERANCE

# The entries of a march's clock. The last two are as ``Fallback.record`` keeps them.
NOW, NEXT_FRAME, N_STEPS, SHORTEST, BEGAN_REAL, IMAGINARY, CLOCK_SIZE = range(7)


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


class March(NamedTuple):
    """One trajectory on its way.

    Attributes
    ----------
    edges, inflows, times, frames, clock
    states : the state, a stage, three slopes and a trial
    findings : two rows for ``inspect``
    """

    edges: Edges
    inflows: Edges
    times: NDArray
    frames: NDArray
    clock: NDArray
    states: NDArray
    findings: NDArray


@linked
def impose(edges: Edges, u: NDArray, now: float, add: bool) -> float:
    """Write the values that are given at the time ``now`` into ``u``, or ``add`` them to it."""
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
    return 0.0


@linked
def combine(out: NDArray, u: NDArray, a: float, b: float, c: float, states: NDArray) -> float:
    """``u`` plus multiples of the three slopes. Returns how many values are not finite."""
    broken = 0
    for i in range(len(u)):
        for j in range(u.shape[1]):
            value = u[i, j] + (a * states[2, i, j] + b * states[3, i, j] + c * states[4, i, j])
            out[i, j] = value
            broken += not abs(value) < math.inf
    return float(broken)


@kernel
def _clear(values: NDArray) -> None:
    for j in range(len(values)):
        values[j] = 0.0


@kernel
def _has_collapsed(step: float, ordinary: float, end: float, clock: NDArray) -> bool:
    if clock[N_STEPS] == 0:
        clock[SHORTEST] = most(least(step, ordinary) / RUNAWAY, end / (10 * MAX_STEPS))
    return not step > clock[SHORTEST]


@kernel
def _record(fastest: float, imaginary: float, clock: NDArray) -> None:
    if clock[N_STEPS] == 0:
        clock[BEGAN_REAL] = imaginary == 0
    clock[IMAGINARY] = most(clock[BEGAN_REAL] * imaginary / fastest, clock[IMAGINARY])


@entry
def advance(
    axes: tuple[Axis, Axis],
    source: PackedTerms,
    fallback: Fallback,
    method: Method,
    march: March,
    work: Scratch,
    n_steps: int,
) -> bool:
    """Take up to ``n_steps``, filling the frames. Returns whether the march is over.

    A second axis of no cells is none.
    """
    edges, inflows, times, frames, clock, states, findings = march
    u, stage, trial, kernels = states[0], states[1], states[5], work.kernels
    before, found, butcher = findings[0], findings[1], method.butcher
    for _ in range(n_steps):
        now, reached, step = clock[NOW], clock[NOW], 0.0
        if kernels.inspect:
            call(kernels.inspect, (axes, fallback, u, found, before, 0.0, work))
            _record(before[-2], before[-1], clock)
        for k in range(len(butcher)):
            state, slope, troubled = stage if k else u, states[2 + k], False
            while True:
                if kernels.set_source:
                    call(kernels.set_source, (source, state, slope, work))
                for i in range(0 if kernels.set_source else len(u)):
                    _clear(slope[i])
                if len(inflows.cells):
                    call(kernels.impose, (inflows, slope, reached, True))
                frequency = method.spreading
                for a in range(2 if axes[1].row.size else 1):
                    given = (axes[a], state, slope, slope, -1.0, troubled, work)
                    frequency += call(kernels.sweep, given) / method.courant
                if k == 0 and not troubled:
                    step = method.fixed or least(method.longest, 1 / frequency)
                if not kernels.inspect:
                    break
                euler = (step * (k == 0), step * (k == 1), step * (k == 2))
                call(kernels.combine, (trial, state, euler[0], euler[1], euler[2], states))
                if not call(kernels.inspect, (axes, fallback, trial, before, found, step, work)):
                    break
                troubled = True
            if troubled:
                _clear(work.troubled)
            first, second, third = step * butcher[k, 0], step * butcher[k, 1], step * butcher[k, 2]
            broken = call(kernels.combine, (stage, u, first, second, third, states))
            if broken or _has_collapsed(step, method.ordinary, times[-1], clock):
                return True
            reached = now + (first + second + third)
            if k + 1 < len(butcher) and len(edges.cells):
                call(kernels.impose, (edges, stage, reached, False))
        last = len(butcher) - 1
        while times[int(clock[NEXT_FRAME])] <= now + step * (1 + TIME_TOLERANCE):
            frame = int(clock[NEXT_FRAME])
            part = times[frame] - now
            late = part * part / step
            first = part + late * (butcher[last, 0] - 1)
            second, third = late * butcher[last, 1], late * butcher[last, 2]
            call(kernels.combine, (frames[frame], u, first, second, third, states))
            if frame + 1 == len(times):
                return True
            clock[NEXT_FRAME] += 1
        for i in range(len(u)):
            for j in range(u.shape[1]):
                u[i, j] = stage[i, j]
        clock[NOW], clock[N_STEPS] = now + step, clock[N_STEPS] + 1
        if len(edges.cells):
            call(kernels.impose, (edges, u, now + step, False))
    return False


@entry
def lax_wendroff(
    axes: tuple[Axis, Axis],
    fallback: Fallback,
    method: Method,
    march: March,
    work: Scratch,
    n_steps: int,
) -> bool:
    """As ``advance``, for ``models.fallback.LaxWendroff``. Two states take turns."""
    edges, _, times, frames, clock, states, findings = march
    kernels, n_axes = work.kernels, 2 if axes[1].row.size else 1
    added = axes[0].added_speed / least(axes[0].spacing, axes[1].spacing)
    if clock[N_STEPS] == 0:
        call(kernels.inspect, (axes, fallback, states[0], findings[1], findings[0], 0.0, work))
    for _step in range(n_steps):
        now, turn = clock[NOW], int(clock[N_STEPS]) % 2
        u, before, found = states[turn], findings[turn], findings[1 - turn]
        _record(before[-2], before[-1], clock)
        step = least(method.longest, method.courant / (before[-2] + added))
        if _has_collapsed(step, method.ordinary, times[-1], clock):
            return True
        due = True
        while due:
            frame = int(clock[NEXT_FRAME])
            due = times[frame] <= now + step * (1 + TIME_TOLERANCE)
            out, length = (frames[frame], times[frame] - now) if due else (states[1 - turn], step)
            troubled = False
            while True:
                for k in range(n_axes):
                    axis, state = axes[(k + turn) % n_axes], out if k else u
                    call(kernels.sweep, (axis, state, state, out, length, troubled, work))
                if len(edges.cells):
                    call(kernels.impose, (edges, out, now + length, False))
                if not call(kernels.inspect, (axes, fallback, out, before, found, step, work)):
                    break
                troubled = True
            if troubled:
                _clear(work.troubled)
            if due and frame + 1 == len(times):
                return True
            clock[NEXT_FRAME] += due
        clock[NOW], clock[N_STEPS] = now + step, clock[N_STEPS] + 1
    return False
