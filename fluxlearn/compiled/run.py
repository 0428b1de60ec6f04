"""A batch of trajectories through the kernels, on the threads that the caller allows."""

from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fluxlearn.compiled.packing import Packed
from fluxlearn.compiled.stepping import Edges, advance
from fluxlearn.models.problem import InitialValueProblem

# Cells times steps between two looks for Ctrl-C: a few hundredths of a second.
WORK_PER_CALL = 200_000


def run(packed: Packed, problem: InitialValueProblem) -> Tensor:
    """What ``Rollout.forward`` gives, computed in float64, for increasing times."""
    start, times = problem.start.flatten(2).numpy(), problem.times.numpy()
    n, batch, size = start.shape
    frames, stop = np.full((batch, times.shape[1], n, size), np.nan), Event()

    def solve(members: range) -> None:
        work, n_steps = packed.scratch(), WORK_PER_CALL // size + 1
        for member in members:
            states, clock = np.zeros((5, n, size)), np.array([0.0, 0.0, -1.0])
            states[0] = start[:, member]
            edges = (_edges(part, member) for part in (problem.edges, problem.inflows))
            given = (*edges, times[member].copy(), frames[member], states, clock)
            while not (stop.is_set() or advance(*packed, *given, work, n_steps)):
                pass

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
    result = torch.from_numpy(frames).movedim(2, 0)
    if problem.edges:
        problem.edges.write(result, problem.times)
    return result.unflatten(3, problem.start.shape[2:])


def _edges(edges: Any, member: int) -> Edges:
    if not edges:
        return Edges(np.zeros(0, dtype=np.int64), np.zeros((0, 0, 0)), np.zeros(0))
    values = np.array(edges.values[:, member].numpy(), dtype=np.float64, order="C")
    return Edges(edges.index.numpy().copy(), values, edges.times[member].numpy().copy())
