"""The default model on other laws, with no tuning."""

from typing import Any

from examples.benchmarks.measuring.fitting import accuracy, fit
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section

from .laws import LAWS, SIZE, law_data
from .paper_cases import DENSE_TARGET, SLACK


def measure(run: Run, law: str, seed: int) -> dict[str, Any]:
    """The accuracy of one fit."""
    data = law_data(run, law)
    return accuracy(fit(run, data, seed), data)


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each law and seed."""
    return run.seeded(measure, {f"laws-{law}": (law,) for law in LAWS})


def report(run: Run) -> str:
    """Each law's error over its floor."""
    rows = []
    for name, law in LAWS.items():
        results = run.over_seeds(f"laws-{name}")
        context = [median(results, key) for key in ("seconds", "floor", "error")]
        rows.append([law.title, *context, *figure(results, "ratio", DENSE_TARGET, SLACK)])
    return section(
        "Other laws",
        f"Error over floor, held to the target of the paper's dense cases. {SIZE.windows} windows "
        f"of {SIZE.steps} steps at {SIZE.cells} cells, from smooth and discontinuous states; "
        f"{SIZE.states} unseen states at three times the training time.",
        ["Law", "Fit, s", "Floor", "Error", *FIGURE_COLUMNS],
        rows,
    )
