"""The time of our prediction over that of PyClaw, which knows the true flux."""

from functools import partial

import numpy as np

from examples.measuring import problems
from examples.measuring.fitting import predict
from examples.measuring.run import Job, Run
from examples.measuring.tables import FIGURE_COLUMNS, figure, section, skipped
from fluxlearn.datasets import make_shu_osher
from fluxlearn.metrics import relative_l1_error

from . import baseline
from .machine import absent, installed, timed

TITLE, PACKAGE, PROBLEM = "PyClaw with the true flux", "clawpack", "shu_osher"
N_STATES, TIME, TARGET, AIM = 48, 1.6, 3, 1
PRECISIONS = ("float32", "float64")


def measure(run: Run, seed: int) -> dict[str, float]:
    """Both solve from the same states, and keep only the last frame."""
    from .claw import solve

    model, n_cells = baseline.model(run, PROBLEM, seed), problems.dense(run, PROBLEM).n_cells
    made = make_shu_osher(
        n_trajectories=2 if run.tiny else N_STATES,
        n_cells=n_cells,
        n_steps=1,
        random_start=False,
        random_state=1,
    )
    initial = made.data[:, 0]
    theirs, wanted = timed(lambda: np.array([solve(state, made.dx, TIME) for state in initial]))
    found = {"theirs": theirs}
    for precision in PRECISIONS:
        ours, frames = timed(partial(predict, model, initial.astype(precision), times=[TIME]))
        found |= {f"{precision}_seconds": ours, f"{precision}_ratio": ours / theirs}
        found[f"{precision}_gap"] = relative_l1_error(wanted, frames[:, 0])
    return found


def jobs(run: Run) -> dict[str, Job]:
    """The default fit, then the race."""
    if not installed(PACKAGE):
        return {}
    race = run.seeded(measure, {baseline.name(run, "claw", PROBLEM): ()})
    return baseline.jobs(run, [PROBLEM]) | race


def report(run: Run) -> str:
    """The times, their ratio, and how far apart the answers are."""
    if not installed(PACKAGE):
        return skipped(TITLE, absent(PACKAGE))
    results = run.over_seeds(baseline.name(run, "claw", PROBLEM))
    figures = {
        "ours, s": ("seconds", None),
        "ours / PyClaw's": ("ratio", TARGET),
        "the same, against the aim": ("ratio", AIM),
        "relative L1 gap between the answers": ("gap", None),
    }
    rows = [["float64", "PyClaw, s", *figure(results, "theirs", None)]] + [
        [precision, name, *figure(results, f"{precision}_{key}", target)]
        for precision in PRECISIONS
        for name, (key, target) in figures.items()
    ]
    return section(
        TITLE,
        f"{N_STATES} Shu–Osher trajectories to t = {TIME}. PyClaw runs its classic solver with "
        "Fortran kernels, HLLE and the MC limiter, at its own CFL number, and writes nothing.",
        ["Precision", "Figure", *FIGURE_COLUMNS],
        rows,
    )
