"""A batch of trajectories through the kernels, on the threads that the caller allows."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event, Lock
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.compiled.jit import ready
from fluxlearn.compiled.packing import Program
from fluxlearn.compiled.scratch import borrowed_scratch
from fluxlearn.compiled.stepping import (
    CLOCK_SIZE,
    IMAGINARY,
    LONGEST,
    Edges,
    March,
    advance,
    lax_wendroff,
)
from fluxlearn.models.problem import InitialValueProblem

# Cells times steps between two looks for Ctrl-C: a few hundredths of a second.
WORK_PER_CALL = 200_000
NO_EDGES = Edges(np.zeros(0, dtype=np.int64), np.zeros((0, 0, 0)), np.zeros(0))

# The methods in time that are ready to run, and a lock for making them so.
_methods: list[Callable] = []
_compiling = Lock()


def run(program: Program, problem: InitialValueProblem) -> Tensor:
    """What ``Rollout.forward`` gives, computed in float64, for increasing times."""
    n, batch, size = problem.start.flatten(2).shape
    frames = np.full((batch, problem.times.shape[1], n, size), np.nan)
    imaginary = np.zeros(batch)
    go_on = _method(program, problem, frames)
    n_steps = WORK_PER_CALL // size + 1
    stop = Event()

    def solve(members: range) -> None:
        with borrowed_scratch(program) as work:
            for member in members:
                march = _march(program, problem, member, frames)
                while not (stop.is_set() or go_on(program.packed, march, work, n_steps)):
                    pass
                imaginary[member] = march.clock[IMAGINARY]

    # This is OpenMP's limit, which threadpoolctl, joblib and Dask set. Plain threads are safe in
    # their workers, where numba's own pool would not survive a fork.
    n_threads = min(torch.get_num_threads(), batch)
    if n_threads == 1:
        solve(range(batch))
    else:
        with ThreadPoolExecutor(n_threads) as pool:
            try:
                jobs = [pool.submit(solve, range(k, batch, n_threads)) for k in range(n_threads)]
                # An endless wait would not see Ctrl-C on every system.
                while wait(jobs, timeout=0.05).not_done:
                    pass
                for job in jobs:
                    job.result()
            finally:
                stop.set()
    if problem.imaginary is not None:
        problem.imaginary.copy_(torch.from_numpy(imaginary))
    result = torch.from_numpy(frames).movedim(2, 0)
    if problem.edges:
        problem.edges.write(result, problem.times)
    return result.unflatten(3, problem.start.shape[2:])


def _method(program: Program, problem: InitialValueProblem, frames: NDArray) -> Callable:
    """The kernel that takes the steps. Both share most code, so they are compiled together."""
    with _compiling:
        if not _methods:
            with borrowed_scratch(program) as work:
                idle = program.packed, _march(program, problem, 0, frames), work, 0
                _methods.extend(ready([advance, lax_wendroff], *idle))
    runge_kutta, single_steps = _methods
    return single_steps if program.packed.method.single_steps else runge_kutta


def _march(program: Program, problem: InitialValueProblem, member: int, frames: NDArray) -> March:
    start = problem.start[:, member].flatten(1).numpy()
    states = np.zeros((2 if program.packed.method.single_steps else 6, *start.shape))
    states[0] = start
    clock = np.zeros(CLOCK_SIZE)
    clock[LONGEST] = np.inf
    return March(
        edges=_edges(problem.edges, member),
        inflows=_edges(problem.inflows, member),
        times=problem.times[member].numpy().copy(),
        frames=frames[member],
        clock=clock,
        states=states,
        findings=np.zeros((3, start.shape[1] + 2)),
    )


def _edges(edges: Any, member: int) -> Edges:
    if not edges:
        return NO_EDGES
    values = np.array(edges.values[:, member].numpy(), dtype=np.float64, order="C")
    return Edges(edges.index.numpy().copy(), values, edges.times[member].numpy().copy())
