"""What the paper's three models cost, alone and in a search, counted in default fits."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

from joblib.externals.loky import get_reusable_executor
from sklearn.model_selection import GridSearchCV

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import error
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section
from examples.benchmarks.paper.cases import COARSE, TITLES, Case
from examples.benchmarks.paper.models import ESTIMATORS, LABELS, NETWORKS
from fluxlearn.metrics import relative_l1_error

from . import baseline
from .machine import timed

GRID = {"lam": [0.01, 0.1, 1.0], "stencil": [(1, 1), (3, 3)]}
CELLS, FOLDS, PROCESSES = 128, 3, 2
SEARCH_TARGET, CHOICE_TARGET, FIT_TARGET = 25, 1.5, 4
# The worst seed may take this many times the target.
SLACK = 2


def _estimator(model: str, train: Any, seed: int) -> Any:
    return ESTIMATORS[model](dx=train.dx, dt=train.dt, random_state=seed, verbose=False)


def _seconds(estimator: Any, train: Any) -> float:
    with warnings.catch_warnings(action="ignore"):
        return timed(partial(estimator.fit, train.data))[0]


def search(run: Run, seed: int) -> dict[str, float]:
    """The search over lambda and the stencil, with the start of its processes and its refit."""
    case = problems.dense(run, "burgers") if run.tiny else Case("burgers", CELLS)
    train, test = problems.training(run, case, seed), problems.unseen(run, case)
    baseline.warm_up(run)
    default = _seconds(_estimator("default", train, seed), train)
    searcher = GridSearchCV(
        _estimator("ncfn-reg", train, seed), GRID, cv=FOLDS, n_jobs=1 if run.tiny else PROCESSES
    )
    seconds = _seconds(searcher, train)
    # Processes that were left waiting would give the next seed a head start.
    get_reusable_executor().shutdown()
    scores = searcher.cv_results_["mean_test_score"]
    floor = relative_l1_error(test.reference, test.same_grid)
    return {
        "seconds": seconds,
        "ratio": seconds / default,
        "choice": error(searcher.best_estimator_, test) / floor,
        "tied": len(scores) - len(set(scores)),
    }


def fits(run: Run, case: Case, seed: int) -> dict[str, float]:
    """The time of each network's fit, over that of the default's."""
    train = problems.training(run, case, seed)
    baseline.warm_up(run)
    default = _seconds(_estimator("default", train, seed), train)
    return {model: _seconds(_estimator(model, train, seed), train) / default for model in NETWORKS}


def _cases(run: Run) -> dict[str, Case]:
    """Each problem on its finest and its coarsest grid, by the name of its jobs."""
    found = [problems.dense(run, problem) for problem in TITLES]
    if not run.tiny:
        found += [replace(case, n_cells=min(COARSE[case.problem])) for case in found]
    return {f"networks-{problems.label(run, case)}": case for case in found}


def jobs(run: Run) -> dict[str, Job]:
    """The search, then the single fits."""
    cases = {name: (case,) for name, case in _cases(run).items()}
    return run.seeded(search, {"search": ()}) | run.seeded(fits, cases)


def report(run: Run) -> str:
    """The search's cost and choice, and the cost of each fit."""
    results = run.over_seeds("search")
    rows = [
        ["The search, s", *figure(results, "seconds", None)],
        ["The search, in default fits", *figure(results, "ratio", SEARCH_TARGET, SLACK)],
        ["Its choice, error / floor", *figure(results, "choice", CHOICE_TARGET, SLACK)],
        ["Tied candidates", *figure(results, "tied", 0)],
    ]
    rows += [
        [
            f"{LABELS[model]} on {TITLES[case.problem]}, {case.setting}, in default fits",
            *figure(run.over_seeds(name), model, FIT_TARGET, SLACK),
        ]
        for name, case in _cases(run).items()
        for model in NETWORKS
    ]
    return section(
        "The paper's networks",
        f"The search is over {GRID}, on Burgers' equation at {CELLS} cells, with {FOLDS} "
        f"folds on {PROCESSES} processes. A default fit is of the same data.",
        ["Figure", *FIGURE_COLUMNS],
        rows,
    )
