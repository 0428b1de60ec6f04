"""The measures of each prediction, as Markdown."""

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from fluxlearn.metrics import relative_l1_error, shock_position

from .cache import read
from .cases import TITLES, Case, trials
from .models import LABELS
from .study import Study

COLUMNS = ("Case", "Model", "Error", "× floor", "Shock", "Overshoot", "C", "Blew up", "Fit (s)")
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


def _floor(test: Bunch) -> float:
    return relative_l1_error(test.reference, test.same_grid, field_axis=True)


def _measures(result: Bunch, trial: str, test: Bunch) -> list[str]:
    kept = survivors(result[trial], test.reference)
    rest = ["" if kept.all() else f"{(~kept).sum()} of {len(kept)}", f"{result.fit_seconds:.0f}"]
    if not kept.any():
        return ["–"] * 5 + rest
    predicted, reference = result[trial][kept], test.reference[kept]
    error = relative_l1_error(reference, predicted, field_axis=True)
    return [
        f"{error:.4f}",
        f"{error / _floor(test):.1f}",
        f"{shock_error(predicted, reference, bool(test.boundary == 'periodic')):.2f}",
        f"{overshoot(predicted, reference):.1%}",
        f"{result[f'{trial}_remainder'][kept, -1].mean():.1e}",
        *rest,
    ]


def table(study: Study, cases: list[Case], trial: str = "unseen") -> str:
    """One row for each result that has been computed."""
    rows = [list(COLUMNS), ["---"] * 2 + ["---:"] * (len(COLUMNS) - 2)]
    for case in cases:
        results = study.results(case)
        test = trials(case, study.folder).get(trial) if results else None
        if test is not None:
            heading = f"**{TITLES[case.problem]}, {case.setting}**"
            for model, result in results.items():
                rows.append([heading, LABELS[model], *_measures(result, trial, test)])
                heading = ""
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def report(study: Study, cases: list[Case]) -> str:
    """The table, the extrapolation apart from it, and each problem's floor and lambda."""
    notes = []
    for case in cases:
        if case == case.dense and study.results(case):
            floor = _floor(trials(case, study.folder)["unseen"])
            notes.append(f"- {TITLES[case.problem]}: floor {floor:.4f} at {case.setting}")
            if study.lambda_path(case).exists():
                search = read(study.lambda_path(case))
                tried = zip(search.candidates, search.residuals, strict=True)
                residuals = ", ".join(f"{residual:.1e} at {lam:g}" for lam, residual in tried)
                notes[-1] += f"; lam = {search.best:g} (one-step residuals {residuals})"
    parts = [table(study, cases), "\n".join(notes)]
    if any(case.problem == "dam_break" for case in cases):
        parts += ["The paper's plotted dam break:", table(study, cases, "extrapolation")]
    return "\n\n".join(parts) + "\n"
