"""The default model on the paper's problems: dense, coarse and noisy."""

from typing import Any

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import accuracy, fit
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import (
    FIGURE_COLUMNS,
    NOT_RUN,
    figure,
    median,
    section,
    values,
    verdict,
)
from examples.benchmarks.paper.cases import NOISE_LEVELS, TITLES, Case, cases

from .stability import BLOW_UP, TRIALS, stress

DENSE_TARGET, COARSE_TARGET = 1.25, 1.5
NOISE_TARGETS = {
    "burgers": (0.01, 0.02, 0.04, 0.05),
    "dam_break": (0.012, 0.03, 0.12, 0.25),
    "shu_osher": (0.025, 0.04, 0.10, 0.20),
}
# The worst seed may reach this many times a target.
SLACK = 2


def measure(run: Run, case: Case, seed: int) -> dict[str, Any]:
    """The accuracy and the stability of one fit."""
    train, test = problems.training(run, case, seed), problems.unseen(run, case)
    fitted = fit(run, train, seed)
    return accuracy(fitted, test) | stress(fitted.model, test, train.clean)


def _cases(run: Run) -> dict[str, Case]:
    every = [case for problem in TITLES for case in cases(problem, run.tiny)]
    return {f"table-{problems.label(run, case)}": case for case in every}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each case and seed."""
    return run.seeded(measure, {name: (case,) for name, case in _cases(run).items()})


def _target(case: Case) -> tuple[str, float]:
    if case.noise:
        return "error", NOISE_TARGETS[case.problem][NOISE_LEVELS.index(case.noise)]
    return "ratio", DENSE_TARGET if case == case.dense else COARSE_TARGET


def report(run: Run) -> str:
    """The table of accuracy, and that of stability."""
    accurate, stable = [], []
    for name, case in _cases(run).items():
        results, (key, target) = run.over_seeds(name), _target(case)
        title = [TITLES[case.problem], case.setting]
        accurate.append(
            [*title, problems.origin(run, case)]
            + [median(results, column) for column in ("seconds", "floor")]
            + ["error" if case.noise else "error / floor", *figure(results, key, target, SLACK)]
        )
        worst = [values(results, trial).max() if results else "" for trial in TRIALS]
        outcome = verdict(max(worst) <= BLOW_UP) if results else NOT_RUN
        stable.append([*title, *worst, f"≤ {BLOW_UP}", outcome])
    accuracy_table = section(
        "The paper's problems",
        "Default settings, and each seed also draws the noise. A target is met if the "
        f"median is within it and the worst within {SLACK} times it. Where `--data` has no file "
        "from PyClaw, the data is simulated.",
        ["Problem", "Case", "Data", "Fit, s", "Floor", "Figure", *FIGURE_COLUMNS],
        accurate,
    )
    stability_table = section(
        "Stability of the same fits",
        "Growth is the factor by which a rollout widens the range of its start and the noise-free "
        "training states, for the worst field and seed: 1 means that it stays inside. Each trial "
        "starts from one state in float32, and the larger states run to the test time.",
        ["Problem", "Case", *TRIALS.values(), "Target", "Result"],
        stable,
    )
    return f"{accuracy_table}\n\n{stability_table}"
