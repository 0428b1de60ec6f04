"""PyClaw's classic solver with the true flux, open ends and no output."""

from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

# On import PyClaw would open pyclaw.log in the working folder, and take over the root logger.
with patch("logging.config.fileConfig"):
    from clawpack import pyclaw, riemann

# The Riemann solver of each problem, and its constants.
LAWS = {
    "dam_break": (riemann.shallow_hlle_1D, {"grav": 1.0, "dry_tolerance": 1e-3, "sea_level": 0.0}),
    "shu_osher": (riemann.euler_hlle_1D, {"gamma": 1.4}),
    "plane": (riemann.shallow_hlle_2D, {"grav": 1.0}),
}


def solve(problem: str, initial: NDArray, dx: float, time: float) -> NDArray:
    """The state ``(*cells, n_fields)`` at ``time``: Fortran kernels, HLLE, the MC limiter."""
    (kernel, constants), (*cells, n_fields) = LAWS[problem], initial.shape
    solver = (pyclaw.ClawSolver1D, pyclaw.ClawSolver2D)[len(cells) - 1](kernel)
    solver.limiters = pyclaw.limiters.tvd.MC
    solver.all_bcs = pyclaw.BC.extrap
    domain = pyclaw.Domain([0.0] * len(cells), [dx * n for n in cells], cells)
    state = pyclaw.State(domain, n_fields)
    state.problem_data.update(constants)
    state.q[:] = np.moveaxis(initial, -1, 0)
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial
    solver.evolve_to_time(solution, time)
    return np.moveaxis(solution.q, 0, -1).copy()
