"""What a fitted model is judged against: reference solutions and true fluxes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils import Bunch

from fluxlearn.datasets.problems import PROBLEMS, random_streams
from fluxlearn.trajectories import as_array
from fluxlearn.trajectories.arrays import check_states
from fluxlearn.validation import check_choice, check_count, check_number

# By the number of axes. The cost of a reference grows as its cells to the power of one more.
N_STATES, N_CELLS, REFERENCE_CELLS = {1: 8, 2: 4}, {1: 512, 2: 64}, {1: 4096, 2: 256}


def make_test_set(
    problem: str,
    *,
    n_trajectories: int | None = None,
    n_cells: int | None = None,
    time: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    reference_cells: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Unseen initial states, and where they really lead.

    Parameters
    ----------
    problem : {"burgers", "dam_break", "shu_osher", "burgers_2d", "radial_dam_break"}
    n_trajectories : int, optional
        By default 8, or 4 in two dimensions, or as many as ``parameters`` holds values for.
    n_cells : int, optional
        By default as in the training data: 512, or 64 per axis in two dimensions.
    time : float, optional
        By default 3 for Burgers, 1 for the dam break and 1.6 for Shu-Osher, as in the paper, and
        in two dimensions twice the training time: 3 for Burgers and 1.6 for the dam break.
    parameters : dict, optional
        A number, or one per state, for any parameters of the initial state, such as
        ``{"h_l": 3.57}``. The others are drawn.
    reference_cells : int, optional
        Cells per axis of the fine run, rounded up to a multiple of ``n_cells`` and at least twice
        it. By default 4,096, or 256 in two dimensions.
    random_state : int, RandomState or None, default=None
        The states differ from the training data's even under the same seed.

    Returns
    -------
    Bunch
        ``initial``, ``reference`` and ``same_grid``, each ``(n_trajectories, *state)``. The
        reference is the fine run at ``time``, averaged onto the grid. ``same_grid`` is the solver
        of the training data on the grid itself, so its error is the floor. Also ``time``,
        ``parameters``, ``dx``, ``dt``, ``boundary`` and ``field_names``.
    """
    setup = PROBLEMS[check_choice("problem", problem, PROBLEMS)]
    n_axes = len(setup.laws)
    n_cells = N_CELLS[n_axes] if n_cells is None else n_cells
    solver = setup.solver(n_cells)
    time = setup.test_time if time is None else check_number("time", time)
    fine = REFERENCE_CELLS[n_axes] if reference_cells is None else reference_cells
    factor = max(-(-check_count("reference_cells", fine) // n_cells), 2)

    given = _check_parameters(parameters, list(setup.ranges))
    if n_trajectories is None:
        n_trajectories = max(map(len, given.values()), default=N_STATES[n_axes])
    n = check_count("n_trajectories", n_trajectories)
    if any(len(values) not in (1, n) for values in given.values()):
        raise ValueError(f"Each of parameters needs one value, or one for each of {n} states.")
    drawn = setup.draw(n, random_streams(random_state)["test"])
    drawn |= {name: np.resize(values, n) for name, values in given.items()}

    initial = setup.initial(drawn, n_cells)
    times = np.array([time])
    same_grid = solver.run(initial, times, longest_step=setup.dt)[:, 0]
    final = setup.solver(factor * n_cells).run(setup.initial(drawn, factor * n_cells), times)
    reference = final.reshape(n, *(n_cells, factor) * n_axes, -1).mean((2, 4)[:n_axes])
    return Bunch(
        initial=setup.for_user(initial),
        reference=setup.for_user(reference),
        same_grid=setup.for_user(same_grid),
        time=time,
        parameters=drawn,
        **setup.describe(n_cells),
    )


def _check_parameters(parameters: Any, known: list[str]) -> dict[str, NDArray]:
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping) or not set(parameters) <= set(known):
        raise ValueError(f"parameters must be a dict with keys from {known}; got {parameters!r}.")
    given = {name: as_array(values, name).ravel() for name, values in parameters.items()}
    if any(np.isnan(values).any() for values in given.values()):
        raise ValueError("parameters contains NaN. Leave a parameter out to have it drawn.")
    return given


def true_flux(problem: str) -> Callable[[Any], NDArray]:
    """The flux that a problem's data was made with.

    Parameters
    ----------
    problem : {"burgers", "dam_break", "shu_osher", "burgers_2d", "radial_dam_break"}

    Returns
    -------
    callable
        Like an estimator's ``predict_flux``, it maps states ``(n, n_fields)`` to fluxes
        ``(n, n_fields)``, or to ``(2, n, n_fields)`` in two dimensions. It can be pickled.
    """
    return partial(_flux, check_choice("problem", problem, PROBLEMS))


def _flux(problem: str, states: Any) -> NDArray:
    setup = PROBLEMS[problem]
    u = torch.from_numpy(check_states(states, len(setup.field_names))).T
    fluxes = np.array([law.flux(u).T.numpy() for law in setup.laws])
    return fluxes[0] if len(fluxes) == 1 else fluxes
