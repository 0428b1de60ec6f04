"""Our error over that of a Fourier neural operator that had more time."""

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section, skipped
from examples.benchmarks.paper.cases import TITLES
from fluxlearn.metrics import relative_l1_error

from . import baseline
from .machine import absent, installed

TITLE, PACKAGE = "neuraloperator's FNO", "neuraloperator"
TIME_FACTOR, TARGET = 4, 0.2


def measure(run: Run, problem: str, seed: int) -> dict[str, float]:
    """Train the operator on the data of the default fit, and test it on the same states."""
    from .fno import Stepper

    ours, case = baseline.result(run, problem, seed), problems.dense(run, problem)
    train, test = problems.training(run, case, seed), problems.unseen(run, case)
    stepper = Stepper(train.data, periodic=problem == "burgers", seed=seed)
    seconds = TIME_FACTOR * float(ours.seconds)
    n_batches = stepper.fit(seconds)
    final = stepper.predict(test.initial, round(float(test.time) / train.dt))
    theirs = relative_l1_error(test.reference, final)
    errors = {"theirs": theirs, "ours": ours.error, "ratio": ours.error / theirs}
    return errors | {"seconds": seconds, "batches": n_batches}


def jobs(run: Run) -> dict[str, Job]:
    """The default fits, then the operators."""
    cases = {baseline.name(run, "fno", problem): (problem,) for problem in TITLES}
    return baseline.jobs(run, TITLES) | run.seeded(measure, cases) if installed(PACKAGE) else {}


def report(run: Run) -> str:
    """Both errors, and their ratio."""
    if not installed(PACKAGE):
        return skipped(TITLE, absent(PACKAGE))
    rows = []
    for problem, title in TITLES.items():
        results = run.over_seeds(baseline.name(run, "fno", problem))
        context = [median(results, key) for key in ("seconds", "batches", "theirs", "ours")]
        rows.append([title, *context, *figure(results, "ratio", TARGET)])
    return section(
        TITLE,
        f"Our error over that of an FNO given {TIME_FACTOR} times our fit time. It learns the "
        "normalized change over a window, with AdamW, a cosine decay and the relative L2 "
        "loss, and open domains are padded.",
        ["Problem", "Its time, s", "Its batches", "Its error", "Our error", *FIGURE_COLUMNS],
        rows,
    )
