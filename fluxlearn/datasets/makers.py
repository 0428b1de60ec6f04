"""Training data for each problem."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from fluxlearn.datasets.problems import PROBLEMS, random_streams
from fluxlearn.validation import check_count, check_flag, check_number


def make_burgers(
    *,
    n_trajectories: int = 200,
    n_cells: int = 512,
    n_steps: int = 20,
    noise: float = 0.0,
    random_start: bool = True,
    random_state: Any = None,
) -> Bunch:
    """Burgers' equation ``u_t + (u^2 / 2)_x = 0``, periodic on (0, 2 pi), with ``dt = 0.005``.

    Initial states are ``alpha + beta sin x``, with ``alpha`` within 0.25 of 0 and ``beta`` within
    0.25 of 1. As in the paper, the solver is the first-order Engquist-Osher scheme.

    Parameters
    ----------
    n_trajectories : int, default=200
    n_cells : int, default=512
        It changes the grid alone: one seed is the same physical problem on any grid.
    n_steps : int, default=20
        Frames after the first.
    noise : float, default=0.0
        The standard deviation of Gaussian noise on every frame, as a share of each field's mean
        absolute value: 0.1 is the paper's 10%.
    random_start : bool, default=True
        Start each window at a random frame, so that it ends by time 1.5. With False, or a window
        longer than that, all start at time zero.
    random_state : int, RandomState or None, default=None

    Returns
    -------
    Bunch
        ``data`` of shape ``(n_trajectories, n_steps + 1, n_cells)``,
        ``dx``, ``dt``, ``boundary`` and ``field_names``; also each window's ``start_times``, and
        the ``parameters`` drawn, by name.
    """
    return _make("burgers", **locals())


def make_dam_break(
    *,
    n_trajectories: int = 200,
    n_cells: int = 512,
    n_steps: int = 20,
    noise: float = 0.0,
    random_start: bool = False,
    random_state: Any = None,
) -> Bunch:
    """Shallow water ``(h, hv)`` with ``g = 1`` on (-5, 5), with open ends and ``dt = 0.005``.

    Depths ``h_l`` and ``h_r``, within 10% of 2 and 1, meet at ``x_0``. That and the velocities
    ``v_l`` and ``v_r`` are within 0.1 of zero.

    Parameters
    ----------
    n_trajectories, n_cells, n_steps, noise, random_start, random_state
        As in ``make_burgers``. The paper's windows start at time zero; random ones end by 0.5.

    Returns
    -------
    Bunch
        ``data`` of shape ``(n_trajectories, n_steps + 1, n_cells, 2)``,
        and the other entries of ``make_burgers``.
    """
    return _make("dam_break", **locals())


def make_shu_osher(
    *,
    n_trajectories: int = 300,
    n_cells: int = 512,
    n_steps: int = 20,
    noise: float = 0.0,
    random_start: bool = True,
    random_state: Any = None,
) -> Bunch:
    """Gas ``(rho, rho_u, E)`` with ``gamma = 1.4`` on (-5, 5), with open ends and ``dt = 0.002``.

    A Mach 3 shock at ``x_0`` runs into the density wave ``1 + epsilon sin 5x``. Those two,
    ``rho_l``, ``u_l``, ``p_l`` and ``p_r`` are within 10% of Shu and Osher's values.

    Parameters
    ----------
    n_trajectories, n_cells, n_steps, noise, random_start, random_state
        As in ``make_burgers``. Windows with a random start end by time 0.6.

    Returns
    -------
    Bunch
        ``data`` of shape ``(n_trajectories, n_steps + 1, n_cells, 3)``,
        and the other entries of ``make_burgers``.
    """
    return _make("shu_osher", **locals())


def make_burgers_2d(
    *,
    n_trajectories: int = 32,
    n_cells: int = 64,
    n_steps: int = 20,
    noise: float = 0.0,
    random_start: bool = True,
    random_state: Any = None,
) -> Bunch:
    """``u_t + (u^2 / 2)_x + (u^2 / 2)_y = 0``, periodic on (0, 2 pi) squared, with ``dt = 0.02``.

    Initial states are a constant and four plane waves of random heights and phases. They steepen
    into curved shocks before time 1.

    Parameters
    ----------
    n_trajectories, n_cells, n_steps, noise, random_start, random_state
        As in ``make_burgers``. ``n_cells`` is per axis. Windows with a random start end by 1.5.

    Returns
    -------
    Bunch
        ``data`` of shape ``(n_trajectories, n_steps + 1, n_cells, n_cells)``,
        and the other entries of ``make_burgers``.
    """
    return _make("burgers_2d", **locals())


def make_radial_dam_break(
    *,
    n_trajectories: int = 32,
    n_cells: int = 64,
    n_steps: int = 20,
    noise: float = 0.0,
    random_start: bool = True,
    random_state: Any = None,
) -> Bunch:
    """Shallow water ``(h, hu, hv)`` with ``g = 1`` on (-3, 3) squared, open, with ``dt = 0.02``.

    A column about twice as deep as the water around it collapses. Its outline is an ellipse of
    random centre, radii and tilt, and all the water has a small random drift.

    Parameters
    ----------
    n_trajectories, n_cells, n_steps, noise, random_start, random_state
        As in ``make_burgers``. ``n_cells`` is per axis. Windows with a random start end by 0.8.

    Returns
    -------
    Bunch
        ``data`` of shape ``(n_trajectories, n_steps + 1, n_cells, n_cells, 3)``,
        and the other entries of ``make_burgers``.
    """
    return _make("radial_dam_break", **locals())


def _make(
    name: str,
    n_trajectories: int,
    n_cells: int,
    n_steps: int,
    noise: float,
    random_start: bool,
    random_state: Any,
) -> Bunch:
    problem = PROBLEMS[name]
    streams = random_streams(random_state)
    n, n_steps = check_count("n_trajectories", n_trajectories), check_count("n_steps", n_steps)
    noise = check_number("noise", noise, zero_allowed=True)
    solver = problem.solver(n_cells)
    latest = max(problem.horizon - n_steps, 0) if check_flag("random_start", random_start) else 0
    start_times = problem.dt * np.floor(streams["starts"].random(n) * (latest + 1))
    parameters = problem.draw(n, streams["parameters"])

    first = problem.initial(parameters, n_cells)
    if latest:
        first = solver.run(first, start_times[:, None])[:, 0]
    data = solver.run(first, problem.dt * np.arange(n_steps + 1), longest_step=problem.dt)
    if noise:
        # One window at a time, so that memory stays at the size of the data.
        sizes = [abs(window).reshape(-1, data.shape[-1]).mean(0) for window in data]
        sigma = noise * np.mean(sizes, axis=0)
        for window in data:
            window += sigma * streams["noise"].standard_normal(window.shape)
    return Bunch(
        data=problem.for_user(data),
        **problem.describe(n_cells),
        start_times=start_times,
        parameters=parameters,
    )
