"""The time of our prediction over that of PyClaw, which knows the true flux."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section, skipped
from examples.benchmarks.paper.cases import MAKERS, TITLES
from examples.benchmarks.systems import problems as systems
from fluxlearn.datasets import make_radial_dam_break
from fluxlearn.metrics import relative_l1_error

from . import baseline
from .machine import absent, installed, timed

TITLE, PACKAGE = "PyClaw with the true flux", "clawpack"
TIMES = {"dam_break": 1.0, "shu_osher": 1.6}
STATES, FLUX_MODELS, REPEATS = (1, 8, 48), ("structured", "symbolic"), 5
PLANE_CELLS, PLANE_TIME = 128, 1.6
# The target for laws of up to three fields.
TARGET = 0.8
# Classical tests with more fields: the title, the training set, the cells of an axis, the target.
LARGER = {
    "four_shocks": ("Four shocks in a gas, 4 fields", "quadrants", PLANE_CELLS, None),
    "brio_wu": ("Brio and Wu, 7 fields", "plasma", 512, 2),
}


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


def _claw(problem: str, dx: Any, time: float) -> Callable[[NDArray], NDArray]:
    from .claw import solve

    return lambda u: solve(problem, u, np.max(dx), time)


def _race(model: Any, rival: Callable, initial: NDArray, dx: Any, time: float) -> dict[str, float]:
    """Both solve from the same states, keep only the last frame, and take turns."""
    ours, theirs = [], []
    for _ in range(REPEATS if len(initial) < max(STATES) else 2):
        ours.append(timed(partial(predict, model, initial, times=[time], dx=dx)))
        theirs.append(timed(lambda: np.array([rival(u) for u in initial])))
    seconds, others = (min(seconds for seconds, _ in runs) for runs in (ours, theirs))
    # A field that stays near zero has no relative gap.
    used = abs(theirs[0][1]).reshape(-1, initial.shape[-1]).max(0) > 0.01
    gap = relative_l1_error(theirs[0][1][..., used], ours[0][1][:, 0][..., used])
    return {"ours": seconds, "theirs": others, "ratio": seconds / others, "gap": gap}


def line(run: Run, problem: str, flux_model: str, seed: int) -> dict[str, float]:
    """The race for each number of states."""
    if flux_model == "structured":
        model = baseline.model(run, problem, seed)
    else:
        train = problems.training(run, problems.dense(run, problem), seed)
        model = fit(run, train, seed, flux_model=flux_model).model
    races, time = {}, TIMES[problem]
    for n in STATES:
        initial, dx = initial_states(run, problem, n)
        races[n] = _race(model, _claw(problem, dx, time), initial, dx, time)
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
    rival = _claw("plane", made.dx, PLANE_TIME)
    return _race(model, rival, made.data[:, 0], made.dx, PLANE_TIME)


def larger(run: Run, name: str, seed: int) -> dict[str, float]:
    """The race on a classical test, against Roe's solver."""
    from examples.benchmarks.systems.roe import solve

    _, family, n_cells, _ = LARGER[name]
    n_cells = 16 if run.tiny else n_cells
    train = Bunch(**systems.training(family, seed, run.tiny))
    model = fit(run, train, seed, boundary="extrapolate").model
    law, states, place, time = systems.TESTS[name]
    start = systems.pieces(systems.conserved(law, np.array(states, dtype=float)), place, n_cells)
    dx = (1 / n_cells,) * (start.ndim - 1)
    return _race(model, lambda u: solve(law, u, [time])[0], start[None], dx, time)


def _cases(run: Run) -> dict[str, tuple[str, str]]:
    return {baseline.name(run, f"claw-{m}", p): (p, m) for m, p in product(FLUX_MODELS, TIMES)}


def jobs(run: Run) -> dict[str, Job]:
    """The default fits, then the races."""
    if not installed(PACKAGE):
        return {}
    return (
        baseline.jobs(run, TIMES)
        | run.seeded(line, _cases(run))
        | run.seeded(plane, {"claw-plane": ()})
        | run.seeded(larger, {f"claw-{name}": (name,) for name in LARGER})
    )


def report(run: Run) -> str:
    """The times, how far apart the answers are, and the ratio of the times."""
    if not installed(PACKAGE):
        return skipped(TITLE, absent(PACKAGE))
    cases = _cases(run).items()
    races = [(name, TITLES[p], m, n, TARGET) for name, (p, m) in cases for n in STATES]
    races.append(("claw-plane", "Radial dam break", "structured", "", TARGET))
    for name, (title, _, _, target) in LARGER.items():
        races.append((f"claw-{name}", title, "structured", "", target))
    rows = []
    for name, title, model, n, target in races:
        results = run.over_seeds(name)
        figures = [median(results, f"{key}{n}") for key in ("theirs", "ours", "gap")]
        rows.append([title, model, n or 1, *figures, *figure(results, f"ratio{n}", target)])
    return section(
        TITLE,
        "Our time over PyClaw's, in float64, the fastest of a few runs each. PyClaw runs its "
        "classic solver with Fortran kernels and the MC limiter, at its own CFL number, and writes "
        "nothing. Its Riemann solver is HLLE, or Roe's for more than three fields. Lines have 512 "
        f"cells, and planes {PLANE_CELLS} × {PLANE_CELLS}.",
        ["Problem", "Flux", "States", "PyClaw, s", "Ours, s", "Relative L1 gap", *FIGURE_COLUMNS],
        rows,
    )
