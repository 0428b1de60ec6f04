"""A batch of trajectories through the kernels, on the threads that the caller allows."""

from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fluxlearn.compiled.linking import NO_EDGES, scratch
from fluxlearn.compiled.packing import Packed
from fluxlearn.compiled.rate import Scratch
from fluxlearn.compiled.stepping import (
    CLOCK_SIZE,
    IMAGINARY,
    Edges,
    March,
    advance,
    lax_wendroff,
)
from fluxlearn.models.problem import InitialValueProblem

# Cells times steps between two looks for Ctrl-C: a few hundredths of a second.
WORK_PER_CALL = 200_000


def run(packed: Packed, problem: InitialValueProblem) -> Tensor:
    """What ``Rollout.forward`` gives, computed in float64, for increasing times."""
    start, times = problem.start.flatten(2).numpy(), problem.times.numpy()
    n, batch, size = start.shape
    frames, stop = np.full((batch, times.shape[1], n, size), np.nan), Event()

    imaginary = np.zeros(batch)

    def solve(members: range) -> None:
        work, n_steps = scratch(*packed[:3]), WORK_PER_CALL // size + 1
        for member in members:
            states = np.zeros((2 if packed.single_steps else 6, n, size))
            states[0], clock = start[:, member], np.zeros(CLOCK_SIZE)
            edges, inflows = (_edges(part, member) for part in (problem.edges, problem.inflows))
            wanted, findings = times[member].copy(), np.zeros((2, size + 2))
            march = March(edges, inflows, wanted, frames[member], clock, states, findings)
            while not (stop.is_set() or go_on(packed, march, work, n_steps)):
                pass
            imaginary[member] = clock[IMAGINARY]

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


def go_on(packed: Packed, march: March, work: Scratch, n_steps: int) -> bool:
    """Take up to ``n_steps``, and return whether the march is over."""
    axes, source, fallback, method, single_steps = packed
    if single_steps:
        return lax_wendroff(axes, fallback, method, march, work, n_steps)
    return advance(axes, source, fallback, method, march, work, n_steps)


def _edges(edges: Any, member: int) -> Edges:
    if not edges:
        return NO_EDGES
    values = np.array(edges.values[:, member].numpy(), dtype=np.float64, order="C")
    return Edges(edges.index.numpy().copy(), values, edges.times[member].numpy().copy())
