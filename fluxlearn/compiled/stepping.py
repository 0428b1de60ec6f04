"""``numerics.stepping.march`` for one trajectory, a bounded number of steps at a call."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from fluxlearn.compiled.axis import Axis, Scratch
from fluxlearn.compiled.elementary import copy_row, least, most, set_row
from fluxlearn.compiled.fallback import Fallback, inspect
from fluxlearn.compiled.jit import entry, kernel
from fluxlearn.compiled.source import set_source
from fluxlearn.compiled.sweep import sweep
from fluxlearn.numerics.speeds import GROWTH
from fluxlearn.numerics.stepping import MAX_STEPS, RUNAWAY, SPEED_UP, TIME_TOLERANCE

# The entries of a march's clock: where it is; the shortest step that is no blow-up; what the last
# step allows of the next; and two for ``Fallback.record``.
NOW, NEXT_FRAME, N_STEPS, SHORTEST, LONGEST, BEGAN_REAL, IMAGINARY, CLOCK_SIZE = range(8)


class Method(NamedTuple):
    """The Butcher matrix with the weights as its last row, and what limits a step.

    ``fixed`` is the length of every step, or zero to follow the waves. With ``single_steps``, Lax
    and Wendroff's method is used instead.
    """

    butcher: NDArray
    courant: float
    longest: float
    ordinary: float
    spreading: float
    fixed: float
    single_steps: bool


class Packed(NamedTuple):
    """A law on a grid. A second axis of no cells is none."""

    axes: tuple[Axis, Axis]
    source: NDArray
    fallback: Fallback
    method: Method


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
    states : the state and a stage; for Runge-Kutta steps also three slopes and a trial
    findings : three rows for ``inspect``
    """

    edges: Edges
    inflows: Edges
    times: NDArray
    frames: NDArray
    clock: NDArray
    states: NDArray
    findings: NDArray


@kernel
def _impose(edges: Edges, u: NDArray, now: float, add: bool) -> None:
    """Write the values that are given at the time ``now`` into ``u``, or ``add`` them to it."""
    if len(edges.cells) == 0:
        return
    before = 0
    after = len(edges.times) - 1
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
def _combine(out: NDArray, u: NDArray, a: float, b: float, c: float, states: NDArray) -> int:
    """``u`` plus multiples of the three slopes. Returns how many values are not finite."""
    broken = 0
    for i in range(len(u)):
        for j in range(u.shape[1]):
            value = u[i, j] + (a * states[2, i, j] + b * states[3, i, j] + c * states[4, i, j])
            out[i, j] = value
            broken += not abs(value) < math.inf
    return broken


@kernel
def _has_collapsed(step: float, ordinary: float, times: NDArray, clock: NDArray) -> bool:
    if clock[N_STEPS] == 0:
        clock[SHORTEST] = least(step, ordinary) / RUNAWAY
    return not step > most(clock[SHORTEST], times[int(clock[NEXT_FRAME])] / (10 * MAX_STEPS))


@kernel
def _record(fastest: float, imaginary: float, clock: NDArray) -> None:
    if clock[N_STEPS] == 0:
        clock[BEGAN_REAL] = imaginary == 0
    clock[IMAGINARY] = most(clock[BEGAN_REAL] * imaginary / fastest, clock[IMAGINARY])


@entry
def advance(packed: Packed, march: March, work: Scratch, n_steps: int) -> bool:
    """Take up to ``n_steps`` Runge-Kutta steps, filling the frames. Returns whether that is all."""
    axes, source, fallback, method = packed
    edges, inflows, times, frames, clock, states, findings = march
    u = states[0]
    stage = states[1]
    trial = states[-1]
    before = findings[0]
    found = findings[1]
    butcher = method.butcher
    for _step in range(n_steps):
        now = clock[NOW]
        reached = clock[NOW]
        step = 0.0
        stable = math.inf
        if len(fallback.floors):
            inspect(axes, fallback, u, found, before, 0.0, work)
            _record(before[-2], before[-1], clock)
        for k in range(len(butcher)):
            state = stage if k else u
            slope = states[2 + k]
            troubled = False
            while True:
                if len(source):
                    set_source(source, state, slope, work.block, work.spare)
                for i in range(0 if len(source) else len(u)):
                    set_row(slope[i], 0.0, u.shape[1])
                _impose(inflows, slope, reached, True)
                frequency = method.spreading
                for a in range(2 if axes[1].row.size else 1):
                    crossings = sweep(axes[a], state, slope, slope, -1.0, troubled, work)
                    frequency += crossings / method.courant
                if not troubled:
                    stable = least(stable, method.fixed or least(method.longest, 1 / frequency))
                    step = step if k else least(clock[LONGEST], stable)
                if len(fallback.floors) == 0:
                    break
                _combine(trial, state, step * (k == 0), step * (k == 1), step * (k == 2), states)
                if not inspect(axes, fallback, trial, before, found, step, work):
                    break
                troubled = True
            if troubled:
                set_row(work.row[-1], 0.0, u.shape[1])
            first = step * butcher[k, 0]
            second = step * butcher[k, 1]
            third = step * butcher[k, 2]
            broken = _combine(stage, u, first, second, third, states)
            if broken or _has_collapsed(step, method.ordinary, times, clock):
                return True
            reached = now + (first + second + third)
            _impose(edges, stage, reached if k + 1 < len(butcher) else now + step, False)

        clock[N_STEPS] += 1
        clock[LONGEST] = math.inf
        if step > SPEED_UP * stable:
            clock[LONGEST] = most(stable, step / 2)
            continue
        last = len(butcher) - 1
        while times[int(clock[NEXT_FRAME])] <= now + step * (1 + TIME_TOLERANCE):
            frame = int(clock[NEXT_FRAME])
            part = times[frame] - now
            late = part * part / step
            first = part + late * (butcher[last, 0] - 1)
            second, third = late * butcher[last, 1], late * butcher[last, 2]
            _combine(frames[frame], u, first, second, third, states)
            if frame + 1 == len(times):
                return True
            clock[NEXT_FRAME] += 1
        for i in range(len(u)):
            copy_row(u[i], stage[i], u.shape[1])
        clock[NOW] = now + step
    return False


@entry
def lax_wendroff(packed: Packed, march: March, work: Scratch, n_steps: int) -> bool:
    """As ``advance``, for ``models.fallback.LaxWendroff``."""
    axes, _, fallback, method = packed
    edges, _, times, frames, clock, states, findings = march
    u = states[0]
    later = states[1]
    before = findings[0]
    after = findings[1]
    n_axes = 2 if axes[1].row.size else 1
    for _step in range(n_steps):
        now = clock[NOW]
        turn = int(clock[N_STEPS]) % 2
        if clock[N_STEPS] == 0:
            inspect(axes, fallback, u, after, before, 0.0, work)
            clock[LONGEST] = method.courant / before[-2]
        _record(before[-2], before[-1], clock)
        step = least(method.longest, clock[LONGEST])
        if _has_collapsed(step, method.ordinary, times, clock):
            return True
        clock[N_STEPS] += 1

        # First the whole step, and if it is kept, a shorter one to each frame within it.
        out = later
        found = after
        length = step
        whole = True
        while True:
            troubled = False
            while True:
                crossings = 0.0
                for k in range(n_axes):
                    axis = axes[(k + turn) % n_axes]
                    state = out if k else u
                    crossed = sweep(axis, state, state, out, length, troubled, work)
                    crossings = crossings if crossed <= crossings else crossed
                _impose(edges, out, now + length, False)
                if not inspect(axes, fallback, out, before, found, step, work):
                    break
                troubled = True
            if troubled:
                set_row(work.row[-1], 0.0, u.shape[1])
            if whole:
                clock[LONGEST] = method.courant / least(crossings, GROWTH / step)
                if not crossings * step <= 1:
                    break
            else:
                clock[NEXT_FRAME] += 1

            frame = int(clock[NEXT_FRAME])
            if frame == len(times):
                return True
            if times[frame] > now + step * (1 + TIME_TOLERANCE):
                for i in range(len(u)):
                    copy_row(u[i], later[i], u.shape[1])
                copy_row(before, after, len(after))
                clock[NOW] = now + step
                break
            out = frames[frame]
            found = findings[2]
            length = times[frame] - now
            whole = False
    return False
