"""Distances between predicted and observed values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.arrays import as_items, as_values, ends_in_fields, is_ragged


def relative_l1_error(y_true: Any, y_pred: Any, *, field_axis: bool | None = None) -> float:
    """``sum |y_pred - y_true| / sum |y_true|`` for each field, averaged over fields.

    Parameters
    ----------
    y_true : array-like of shape (..., *state), or a list of such
        States or trajectories. NaN or masked entries were not observed, and are skipped. A field
        that is zero throughout has no scale, and is left out.
    y_pred : like ``y_true``
    field_axis : bool, optional
        Whether the last axis holds fields. By default it does if it has fewer than 8 entries.

    Returns
    -------
    float
        0 is perfect, and ``inf`` means that the prediction is not finite at an observed entry.
    """
    true, predicted = _columns(as_items(y_true, "y_true"), as_items(y_pred, "y_pred"), field_axis)
    return _mean_ratio(predicted - true, true, power=1, if_both_zero=0.0)


def skill(y_true: Any, y_pred: Any, first: Any, *, field_axis: bool | None = None) -> float:
    """One minus the RMSE over that of persistence, averaged over fields.

    Parameters
    ----------
    y_true : array-like of shape (n, n_frames, *state), or a list of (n_frames, *state)
        The frames after the first. Entries that are NaN here or in ``first`` are skipped, and so
        is a field that never changes.
    y_pred : like ``y_true``
    first : array-like of shape (n, *state), or a list of states
    field_axis : bool, optional
        Whether the last axis holds fields. By default it does if it has fewer than 8 entries.

    Returns
    -------
    float
        1 is perfect, 0 is no better than persistence, which holds the first frame, and ``-inf``
        is a blow-up.
    """
    observed = [as_values(frames, "y_true") for frames in y_true]
    starts = [as_values(state, "first") for state in first]
    if [frames.shape[1:] for frames in observed] != [state.shape for state in starts]:
        raise ValueError(
            "first must hold one state for each trajectory of y_true, as U[:, 0] does for "
            "U[:, 1:]. For a single trajectory add an axis to all three, with [None]."
        )
    held = [np.broadcast_to(a, b.shape) for a, b in zip(starts, observed, strict=True)]
    frames = as_items(y_pred, "y_pred")
    true, predicted = _columns(observed, frames if is_ragged(y_pred) else [*frames[0]], field_axis)
    change = _columns(observed, held, field_axis)[1] - true
    return 1 - _mean_ratio(predicted - true, change, power=2, if_both_zero=1.0)


def _columns(
    true: list[NDArray], predicted: list[NDArray], field_axis: bool | None
) -> tuple[NDArray, NDArray]:
    """Both as ``(n_entries, n_fields)``."""
    shapes = [[item.shape for item in items] for items in (true, predicted)]
    if shapes[0] != shapes[1]:
        raise ValueError(
            f"y_true and y_pred must have the same shapes; got {shapes[0][:3]} and "
            f"{shapes[1][:3]}. A prediction holds the frames after the first: compare it with "
            "U[:, 1:], or its last frame [:, -1] with final states."
        )
    if not true or any(np.isinf(item).any() for item in true):
        raise ValueError("y_true is empty or infinite. Mark what was not observed with NaN.")
    n_fields = true[0].shape[-1] if ends_in_fields(true[0].shape, 1, field_axis) else 1
    first, second = (
        np.concatenate([item.reshape(-1, n_fields) for item in items])
        for items in (true, predicted)
    )
    return first, second


def _mean_ratio(error: NDArray, baseline: NDArray, power: int, if_both_zero: float) -> float:
    """The norm of ``error`` over that of ``baseline`` where it is known, averaged over columns."""
    seen = ~np.isnan(baseline)
    if not seen.any():
        raise ValueError("There is nothing to compare with: every observed value is NaN.")
    with np.errstate(over="ignore"):
        top, bottom = ((abs(np.where(seen, part, 0)) ** power).sum(0) for part in (error, baseline))
    if not np.isfinite(top).all():
        return np.inf
    if not bottom.any():
        return np.inf if top.any() else if_both_zero
    return float(np.mean((top[bottom > 0] / bottom[bottom > 0]) ** (1 / power)))
