"""The default model on the two problems in two dimensions."""

from typing import Any

from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import accuracy, fit
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section
from fluxlearn.datasets import make_burgers_2d, make_radial_dam_break, make_test_set

MAKERS = {"burgers_2d": make_burgers_2d, "radial_dam_break": make_radial_dam_break}
TITLES = {"burgers_2d": "Burgers", "radial_dam_break": "Radial dam break"}
RATIO_TARGET, SECONDS_TARGET = 1.25, 120
TINY_TRAINING = {"n_trajectories": 4, "n_cells": 12, "n_steps": 4}
TINY_TEST = {"n_trajectories": 1, "n_cells": 12, "reference_cells": 24, "time": 0.2}


def _unseen(run: Run, problem: str) -> Bunch:
    def solve() -> dict[str, Any]:
        test = make_test_set(problem, random_state=0, **(TINY_TEST if run.tiny else {}))
        return {name: test[name] for name in ("initial", "reference", "same_grid", "time")}

    return run.reference(problem, solve)


def measure(run: Run, problem: str, seed: int) -> dict[str, Any]:
    """The accuracy and the time of one fit."""
    train = MAKERS[problem](random_state=0, **(TINY_TRAINING if run.tiny else {}))
    return accuracy(fit(run, train, seed), _unseen(run, problem))


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each problem and seed."""
    return run.seeded(measure, {f"plane-{problem}": (problem,) for problem in MAKERS})


def report(run: Run) -> str:
    """Error over floor, and the time of a fit."""
    figures = {
        "floor": ("floor", None),
        "error": ("error", None),
        "error / floor": ("ratio", RATIO_TARGET),
        "fit, s": ("seconds", SECONDS_TARGET),
    }
    rows = [
        [title, name, *figure(run.over_seeds(f"plane-{problem}"), *what)]
        for problem, title in TITLES.items()
        for name, what in figures.items()
    ]
    return section(
        "Two dimensions",
        "64 × 64 cells, and unseen states at twice the training time. Every seed has to meet a "
        "target. The time is wall time on one thread.",
        ["Problem", "Figure", *FIGURE_COLUMNS],
        rows,
    )
