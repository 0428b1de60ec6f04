"""The cost of a default fit, in epochs of the paper's recipe and in memory."""

import time
import warnings
from typing import Any

from sklearn.exceptions import ConvergenceWarning
from skorch import NeuralNet
from skorch.callbacks import Callback

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section
from examples.benchmarks.paper.cases import TITLES
from fluxlearn import ConservativeFluxRegressor

from . import baseline

TIMED_EPOCHS = 2
EPOCHS_TARGET, EPOCHS_AIM, GIGABYTES_TARGET = 4, 1, 1


class Stopwatch(Callback):
    """Writes each epoch's wall time into the history."""

    def on_epoch_begin(self, net: NeuralNet, **kwargs: Any) -> None:
        self.began_ = time.perf_counter()

    def on_epoch_end(self, net: NeuralNet, **kwargs: Any) -> None:
        net.history.record("seconds", time.perf_counter() - self.began_)


def measure(run: Run, problem: str, seed: int) -> dict[str, float]:
    """Time the paper's recipe on the data of the default fit."""
    ours = baseline.result(run, problem, seed)
    train = problems.training(run, problems.dense(run, problem), seed)
    paper = ConservativeFluxRegressor.from_paper(
        dx=train.dx, dt=train.dt, callbacks=[Stopwatch()], random_state=seed, verbose=False
    )
    all_epochs = paper.max_epochs
    with warnings.catch_warnings():
        # So few epochs learn nothing, and the fit says so.
        warnings.simplefilter("ignore", ConvergenceWarning)
        paper.set_params(max_epochs=TIMED_EPOCHS).fit(train.data)
    epoch = min(paper.net_.history[:, "seconds"])
    return {
        "epoch": epoch,
        "hours": all_epochs * epoch / 3600,
        "seconds": ours.seconds,
        "epochs": ours.seconds / epoch,
        "gigabytes": ours.bytes / 1e9,
    }


def jobs(run: Run) -> dict[str, Job]:
    """The default fits, then the paper's epochs."""
    cases = {baseline.name(run, "paper", problem): (problem,) for problem in TITLES}
    return baseline.jobs(run, TITLES) | run.seeded(measure, cases)


def report(run: Run) -> str:
    """The projected recipe, and the default fit beside it."""
    figures = {
        "an epoch of the paper, s": ("epoch", None),
        "all its epochs, projected, h": ("hours", None),
        "default fit, s": ("seconds", None),
        "default fit, epochs": ("epochs", EPOCHS_TARGET),
        "the same, against the aim": ("epochs", EPOCHS_AIM),
        "memory beyond the data, GB": ("gigabytes", GIGABYTES_TARGET),
    }
    rows = []
    for problem, title in TITLES.items():
        results = run.over_seeds(baseline.name(run, "paper", problem))
        origin = problems.origin(run, problems.dense(run, problem))
        rows += [[title, origin, name, *figure(results, *what)] for name, what in figures.items()]
    return section(
        "The paper's recipe",
        f"`from_paper()` runs {TIMED_EPOCHS} epochs, and the faster one counts. Memory is the peak "
        "of a fresh process during the default fit, less what it held with the data loaded.",
        ["Problem", "Data", "Figure", *FIGURE_COLUMNS],
        rows,
    )
