"""A model trained on a coarse grid, predicting on that grid and on one four times as fine."""

from dataclasses import replace

from sklearn.utils import Bunch

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import error, fit
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section
from examples.benchmarks.paper.cases import TITLES, Case
from tests.reference.solver import coarsen


def _coarse(run: Run, problem: str) -> Case:
    dense = problems.dense(run, problem)
    return replace(dense, n_cells=dense.n_cells // (2 if run.tiny else 4))


def _name(run: Run, case: Case) -> str:
    return f"refinement-{problems.label(run, case)}-to-{problems.label(run, case.dense)}"


def measure(run: Run, case: Case, seed: int) -> dict[str, float]:
    """The error on both grids, from the same unseen states."""
    train, fine = problems.training(run, case, seed), problems.unseen(run, case.dense)
    states = {name: coarsen(fine[name], case.n_cells) for name in ("initial", "reference")}
    model = fit(run, train, seed).model
    on_coarse = error(model, Bunch(**states, time=fine.time))
    on_fine = error(model, fine, dx=train.dx * case.n_cells / case.dense.n_cells)
    return {"coarse": on_coarse, "fine": on_fine, "ratio": on_fine / on_coarse}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each problem and seed."""
    cases = [_coarse(run, problem) for problem in TITLES]
    return run.seeded(measure, {_name(run, case): (case,) for case in cases})


def report(run: Run) -> str:
    """Whether the finer grid is the better one."""
    rows = []
    for case in (_coarse(run, problem) for problem in TITLES):
        results = run.over_seeds(_name(run, case))
        errors = [median(results, key) for key in ("coarse", "fine")]
        title = [TITLES[case.problem], problems.origin(run, case)]
        rows.append([*title, *errors, *figure(results, "ratio", 1)])
    coarse, fine = case.n_cells, case.dense.n_cells
    return section(
        f"Trained at {coarse} cells, predicting at {fine}",
        f"The error at {fine} cells over that at {coarse}, from the same states, for every seed.",
        ["Problem", "Data", f"Error at {coarse}", f"Error at {fine}", *FIGURE_COLUMNS],
        rows,
    )
