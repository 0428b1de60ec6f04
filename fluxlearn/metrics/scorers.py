"""Scorers for ``scoring=``: greater is better, and a blow-up scores ``-inf``, never NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.metrics.comparison import Comparison, compare, unwrap
from fluxlearn.metrics.errors import relative_l1_error, skill
from fluxlearn.metrics.profiles import shock_position, total_variation


def relative_l1_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the relative L1 error over all observed frames after the first, or after a ``history``.

    Parameters
    ----------
    estimator : fitted estimator, or a pipeline or search around one
    X, y
        As in ``fit``: ``y`` may be absent, flat or a list. Without it, the targets are the later
        frames of ``X`` as they reach the model, after any transformers.

    Returns
    -------
    float
    """
    return _score(_minus_error, estimator, X, y)


def skill_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """The skill against persistence: 1 is perfect, and 0 is no better.

    The arguments are those of ``relative_l1_scorer``.
    """
    return _score(_skill, estimator, X, y)


def one_step_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the mean squared residual after one frame: the paper's rule for choosing ``lam``.

    The arguments are those of ``relative_l1_scorer``.
    """
    return _score(_minus_squared_residual, estimator, X, y, n_steps=1)


def conservation_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the remainder C, averaged over frames and fields.

    The inflow through sides that are not periodic comes from the estimator's ``boundary_flux`` if
    it has one, else from the data's own totals. The arguments are those of ``relative_l1_scorer``.
    """
    return _score(_minus_remainder, estimator, X, y)


def total_variation_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the relative L1 error of the total variation, which oscillating and smearing raise.

    The arguments are those of ``relative_l1_scorer``.
    """
    return _score(_minus_variation_error, estimator, X, y)


def shock_position_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the mean distance between the predicted and the observed shock, in one dimension.

    It looks at the first field. The arguments are those of ``relative_l1_scorer``.
    """
    return _score(_minus_shock_distance, estimator, X, y)


def _score(measure: Callable, estimator: Any, X: Any, y: Any, n_steps: int | None = None) -> float:
    n_steps = n_steps and n_steps + unwrap(estimator)[0].history - 1
    runs = [
        run.after_history().without_given() for run in compare(estimator, X, y, n_steps=n_steps)
    ]
    if all(np.isnan(run.observed[1:]).all() for run in runs):
        raise ValueError(
            "There is nothing to score: X holds states alone, or the frames after the first are "
            "all NaN. For one trajectory pass X[None]; for states pass their futures as y."
        )
    if not all(np.isfinite(run.predicted[:, run.open]).all() for run in runs):
        return -np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        score = float(measure(runs))
    return score if np.isfinite(score) else -np.inf


def _mean_of_known(parts: list[NDArray]) -> float:
    values = np.concatenate([part.ravel() for part in parts])
    known = values[~np.isnan(values)]
    return known.mean() if len(known) else 0.0


def _futures(runs: list[Comparison]) -> tuple[list[NDArray], list[NDArray]]:
    return [run.observed[1:] for run in runs], [run.predicted[1:] for run in runs]


def _with_same_gaps(run: Comparison) -> NDArray:
    """The observed and the predicted future, so that bridging a gap hides the same from both."""
    return np.array([run.observed, np.where(np.isnan(run.observed), np.nan, run.predicted)])[:, 1:]


def _minus_error(runs: list[Comparison]) -> float:
    return -relative_l1_error(*_futures(runs), field_axis=True)


def _skill(runs: list[Comparison]) -> float:
    return skill(*_futures(runs), [run.predicted[0] for run in runs], field_axis=True)


def _minus_squared_residual(runs: list[Comparison]) -> float:
    return -_mean_of_known([(run.predicted[1] - run.observed[1]) ** 2 for run in runs])


def _minus_remainder(runs: list[Comparison]) -> float:
    flux = getattr(runs[0].model, "boundary_flux", None)
    return -_mean_of_known([run.remainder(flux)[1:] for run in runs])


def _minus_variation_error(runs: list[Comparison]) -> float:
    runs[0].need_cells("The total variation")
    pairs = [
        total_variation(_with_same_gaps(run), dx=run.dx, periodic=run.periodic, field_axis=True)
        for run in runs
    ]
    observed, predicted = np.concatenate(pairs, axis=1)
    return -relative_l1_error(observed, predicted, field_axis=True)


def _minus_shock_distance(runs: list[Comparison]) -> float:
    if len(runs[0].dx) > 1:
        raise ValueError(
            "In two dimensions a shock is a curve, with no single position. Score with "
            "relative_l1_scorer or total_variation_scorer."
        )
    runs[0].need_cells("The position of a shock")
    distances = []
    for run in runs:
        dx = run.dx[0]
        periodic = run.periodic[0]
        length = run.dx[0] * run.observed.shape[1]
        observed, predicted = shock_position(
            _with_same_gaps(run), dx=dx, periodic=periodic, field_axis=True
        )
        distance = abs(predicted - observed)
        distance = np.minimum(distance, length - distance) if periodic else distance
        # A flat prediction has lost the shock, which is as bad as the worst position.
        distances.append(np.where(np.isnan(predicted), length, distance)[~np.isnan(observed)])
    return -_mean_of_known(distances)
