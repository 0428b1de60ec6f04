"""The time of our prediction over that of PyClaw, which knows the true flux."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section, skipped
from examples.benchmarks.paper.cases import MAKERS, TITLES
from fluxlearn.datasets import make_radial_dam_break
from fluxlearn.metrics import relative_l1_error

from . import baseline
from .machine import absent, installed, timed

TITLE, PACKAGE = "PyClaw with the true flux", "clawpack"
TIMES, STATES, TARGETS = (
    {"dam_break": 1.0, "shu_osher": 1.6},
    (1, 8, 48),
    {"structured": 1, "symbolic": 0.5},
)
PLANE_CELLS, PLANE_TIME, REPEATS = 128, 1.6, 5


def initial_states(run: Run, problem: str, n: int) -> tuple[NDArray, float]:
    """``n`` new states on the training grid, and its spacing."""
    made = MAKERS[problem](
        n_trajectories=min(n, 2) if run.tiny else n,
        n_cells=problems.dense(run, problem).n_cells,
        n_steps=1,
        random_start=False,
        random_state=1,
    )
    return made.data[:, 0], made.dx


def _race(model: Any, problem: str, initial: NDArray, dx: Any, time: float) -> dict[str, float]:
    """Both solve from the same states, keep only the last frame, and take turns."""
    from .claw import solve

    ours, theirs = [], []
    for _ in range(REPEATS if len(initial) < max(STATES) else 2):
        ours.append(timed(partial(predict, model, initial, times=[time], dx=dx)))
        theirs.append(
            timed(lambda: np.array([solve(problem, u, np.max(dx), time) for u in initial]))
        )
    seconds, others = (min(seconds for seconds, _ in runs) for runs in (ours, theirs))
    gap = relative_l1_error(theirs[0][1], ours[0][1][:, 0])
    return {"ours": seconds, "theirs": others, "ratio": seconds / others, "gap": gap}


def line(run: Run, problem: str, flux_model: str, seed: int) -> dict[str, float]:
    """The race for each number of states."""
    if flux_model == "structured":
        model = baseline.model(run, problem, seed)
    else:
        train = problems.training(run, problems.dense(run, problem), seed)
        model = fit(run, train, seed, flux_model=flux_model).model
    races = {
        n: _race(model, problem, *initial_states(run, problem, n), TIMES[problem]) for n in STATES
    }
    return {f"{key}{n}": value for n, race in races.items() for key, value in race.items()}


def plane(run: Run, seed: int) -> dict[str, float]:
    """The race on a radial dam break, after a fit on a coarser grid."""
    size = {"n_trajectories": 4, "n_cells": 12, "n_steps": 4} if run.tiny else {}
    model = fit(run, make_radial_dam_break(random_state=0, **size), seed).model
    made = make_radial_dam_break(
        n_trajectories=1,
        n_cells=16 if run.tiny else PLANE_CELLS,
        n_steps=1,
        random_start=False,
        random_state=1,
    )
    return _race(model, "plane", made.data[:, 0], made.dx, PLANE_TIME)


def _cases(run: Run) -> dict[str, tuple[str, str]]:
    return {baseline.name(run, f"claw-{m}", p): (p, m) for m, p in product(TARGETS, TIMES)}


def jobs(run: Run) -> dict[str, Job]:
    """The default fits, then the races."""
    if not installed(PACKAGE):
        return {}
    return (
        baseline.jobs(run, TIMES)
        | run.seeded(line, _cases(run))
        | run.seeded(plane, {"claw-plane": ()})
    )


def report(run: Run) -> str:
    """The times, how far apart the answers are, and the ratio of the times."""
    if not installed(PACKAGE):
        return skipped(TITLE, absent(PACKAGE))
    races = [(name, TITLES[p], m, n) for name, (p, m) in _cases(run).items() for n in STATES]
    rows = []
    for name, title, model, n in [*races, ("claw-plane", "Radial dam break", "structured", "")]:
        results = run.over_seeds(name)
        figures = [median(results, f"{key}{n}") for key in ("theirs", "ours", "gap")]
        rows.append([title, model, n or 1, *figures, *figure(results, f"ratio{n}", TARGETS[model])])
    return section(
        TITLE,
        "Our time over PyClaw's, in float64, the fastest of a few runs each. PyClaw runs its "
        "classic solver with Fortran kernels, HLLE and the MC limiter, at its own CFL number, and "
        f"writes nothing. Lines have 512 cells, and the plane {PLANE_CELLS} × {PLANE_CELLS}.",
        ["Problem", "Flux", "States", "PyClaw, s", "Ours, s", "Relative L1 gap", *FIGURE_COLUMNS],
        rows,
    )
