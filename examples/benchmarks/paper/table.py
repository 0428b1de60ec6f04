"""The measures of each prediction, as Markdown."""

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring.tables import median, show, values
from fluxlearn.metrics import relative_l1_error, shock_position

from .cache import read
from .cases import TITLES, Case
from .models import LABELS
from .study import Study

COLUMNS = (
    "Case",
    "Model",
    "Error",
    "× floor",
    "Worst",
    "Shock",
    "Overshoot",
    "C",
    "Blew up",
    "Fit (s)",
)
# A state has blown up once its error is this many times the field's largest value.
RUNAWAY = 10


def survivors(predicted: NDArray, reference: NDArray) -> NDArray:
    """Which of the states ``(n, n_cells, n_fields)`` have not blown up."""
    limit = RUNAWAY * abs(reference).max(1, keepdims=True)
    return (abs(predicted - reference) <= limit).all((1, 2))


def shock_error(predicted: NDArray, reference: NDArray, periodic: bool) -> float:
    """The mean distance between the steepest places of the first field, in cells."""
    n_cells = reference.shape[1]
    positions = shock_position(np.array([predicted, reference]), periodic=periodic, field_axis=True)
    distance = abs(positions[0] - positions[1])
    return float(np.mean(np.minimum(distance, n_cells - distance) if periodic else distance))


def overshoot(predicted: NDArray, reference: NDArray) -> float:
    """How far the worst field leaves the reference's range, as a share of it; mean over states."""
    low, high = reference.min(1), reference.max(1)
    beyond = np.maximum(predicted.max(1) - high, low - predicted.min(1)).clip(min=0)
    return float((beyond / (high - low)).max(1).mean())


def floor(test: Bunch) -> float:
    """The error of a solver that knows the true flux."""
    return relative_l1_error(test.reference, test.same_grid, field_axis=True)


def measures(result: Bunch, trial: str, test: Bunch) -> Bunch:
    """One fit's figures, over the states that did not blow up. With none they are infinite."""
    kept = survivors(result[trial], test.reference)
    found = Bunch(blown=int((~kept).sum()), seconds=float(result.fit_seconds))
    if not kept.any():
        return Bunch(
            **found, **dict.fromkeys(("error", "ratio", "shock", "overshoot", "C"), np.inf)
        )
    predicted, reference = result[trial][kept], test.reference[kept]
    error = relative_l1_error(reference, predicted, field_axis=True)
    return Bunch(
        **found,
        error=error,
        ratio=error / floor(test),
        shock=shock_error(predicted, reference, bool(test.boundary == "periodic")),
        overshoot=overshoot(predicted, reference),
        C=float(result[f"{trial}_remainder"][kept, -1].mean()),
    )


def measured(study: Study, case: Case, trial: str = "unseen") -> dict[str, list[Bunch]]:
    """The figures of each seed, by model."""
    results = study.results(case)
    test = study.trials(case).get(trial) if results else None
    if test is None:
        return {}
    return {model: [measures(one, trial, test) for one in own] for model, own in results.items()}


def _row(seeds: list[Bunch]) -> list[str]:
    blown = int(values(seeds, "blown").sum())
    return [
        show(median(seeds, "error")),
        show(median(seeds, "ratio")),
        show(values(seeds, "ratio").max()),
        f"{median(seeds, 'shock'):.2f}",
        f"{median(seeds, 'overshoot'):.1%}",
        f"{median(seeds, 'C'):.1e}",
        str(blown or ""),
        f"{median(seeds, 'seconds'):.0f}",
    ]


def table(study: Study, cases: list[Case], trial: str = "unseen") -> str:
    """One row for each model and case: medians over the seeds, and the states that blew up."""
    rows = [list(COLUMNS), ["---"] * 2 + ["---:"] * (len(COLUMNS) - 2)]
    for case in cases:
        heading = f"**{TITLES[case.problem]}, {case.setting}**"
        for model, seeds in measured(study, case, trial).items():
            rows.append([heading, LABELS[model], *_row(seeds)])
            heading = ""
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def report(study: Study, cases: list[Case]) -> str:
    """The table, the extrapolation apart from it, and each problem's floor and lambdas."""
    notes = []
    for case in cases:
        if case == case.dense and study.results(case):
            least = floor(study.trials(case)["unseen"])
            notes.append(f"- {TITLES[case.problem]}: floor {least:.4f} at {case.setting}")
            paths = [study.lambda_path(case, seed) for seed in study.seeds]
            if all(path.exists() for path in paths):
                notes[-1] += "; lam = " + ", ".join(f"{read(path).best:g}" for path in paths)
    parts = [table(study, cases), "\n".join(notes)]
    if any(case.problem == "dam_break" for case in cases):
        parts += ["The paper's plotted dam break:", table(study, cases, "extrapolation")]
    return "\n\n".join(parts) + "\n"
