"""PyClaw's classic solver on the Euler equations, with open ends."""

from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

# On import PyClaw would open pyclaw.log in the working folder, and take over the root logger.
with patch("logging.config.fileConfig"):
    from clawpack import pyclaw, riemann

GAMMA = 1.4


def solve(initial: NDArray, dx: float, time: float) -> NDArray:
    """The state ``(n_cells, 3)`` at ``time``: Fortran kernels, HLLE, the MC limiter, no output."""
    solver = pyclaw.ClawSolver1D(riemann.euler_hlle_1D)
    solver.limiters = pyclaw.limiters.tvd.MC
    solver.all_bcs = pyclaw.BC.extrap
    domain = pyclaw.Domain([0.0], [dx * len(initial)], [len(initial)])
    state = pyclaw.State(domain, 3)
    state.problem_data["gamma"] = GAMMA
    state.q[:] = initial.T
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial
    solver.evolve_to_time(solution, time)
    return np.array(solution.q.T)
