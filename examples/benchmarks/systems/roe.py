"""PyClaw's classic solver with Roe's Riemann solvers and the MC limiter."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from examples.benchmarks.speed.claw import pyclaw, riemann

from .problems import GAMMA, NORMAL_FIELD, PLASMA_GAMMA

KERNELS = {
    "gas": riemann.euler_with_efix_1D,
    "plasma": riemann.mhd_roe_1D,
    "plane": riemann.euler_4wave_2D,
}
# Where PyClaw keeps the constant magnetic field along the line.
NORMAL = 5


def solve(law: str, start: NDArray, times: Sequence[float], periodic: bool = False) -> NDArray:
    """Frames ``(n_times, *cells, n_fields)`` on the unit line or square; NaN after a failure."""
    plasma = law == "plasma"
    start = np.insert(start, NORMAL, NORMAL_FIELD, -1) if plasma else start
    *cells, n_fields = start.shape
    solver = (pyclaw.ClawSolver1D, pyclaw.ClawSolver2D)[len(cells) - 1](KERNELS[law])
    solver.limiters = pyclaw.limiters.tvd.MC
    solver.all_bcs = pyclaw.BC.periodic if periodic else pyclaw.BC.extrap
    domain = pyclaw.Domain([0.0] * len(cells), [1.0] * len(cells), cells)
    state, gamma = pyclaw.State(domain, n_fields), PLASMA_GAMMA if plasma else GAMMA
    state.problem_data.update(gamma=gamma, gamma1=gamma - 1)
    state.q[:] = np.moveaxis(start, -1, 0)
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial
    frames = np.full((len(times), *start.shape), np.nan)
    for frame, time in zip(frames, times, strict=True):
        while solution.t < time - 1e-12 and np.isfinite(solution.q).all():
            solver.dt = min(solver.dt, time - solution.t)
            solver.evolve_to_time(solution)
        frame[:] = np.moveaxis(solution.q, 0, -1)
    return np.delete(frames, NORMAL, -1) if plasma else frames
