"""How good error bars are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.arrays import as_items
from fluxlearn.validation import check_level


def coverage(y_true: Any, low: Any, high: Any) -> float:
    """The share of the observed values that lie within their bounds.

    Parameters
    ----------
    y_true : array-like of shape (n, n_frames, *state), or a list of (n_frames, *state)
        NaN or masked entries were not observed, and are skipped.
    low, high : like ``y_true``
        As from ``predict_interval``.

    Returns
    -------
    float
        Near the confidence level for honest bounds.
    """
    true, below, above = _observed(y_true, low, high)
    return float(np.mean((below <= true) & (true <= above)))


def interval_score(y_true: Any, low: Any, high: Any, confidence_level: float = 0.9) -> float:
    """The mean width, plus ``2 / (1 - confidence_level)`` times the distance of values outside.

    This is Winkler's score. No bounds do better, on average, than the true quantiles.

    Parameters
    ----------
    y_true, low, high
        As in ``coverage``. The score has their units, so pass one field at a time.
    confidence_level : float between 0 and 1, default=0.9

    Returns
    -------
    float
        Lower is better, and ``inf`` means that a bound is not finite.
    """
    true, below, above = _observed(y_true, low, high)
    if not (np.isfinite(below) & np.isfinite(above)).all():
        return np.inf
    outside = (below - true).clip(0) + (true - above).clip(0)
    return float(np.mean(above - below + 2 / (1 - check_level(confidence_level)) * outside))


def _observed(y_true: Any, low: Any, high: Any) -> NDArray:
    """The values and their bounds, ``(3, n_observed)``."""
    parts = [as_items(y_true, "y_true"), as_items(low, "low"), as_items(high, "high")]
    shapes = [[item.shape for item in items] for items in parts]
    if shapes[1:] != [shapes[0]] * 2:
        raise ValueError(
            f"y_true, low and high must have the same shapes; got {[s[:3] for s in shapes]}. "
            "Bounds hold the frames after the first: compare them with U[:, 1:]."
        )
    table = np.array([np.concatenate([item.ravel() for item in items]) for items in parts])
    if np.isnan(table[0]).all():
        raise ValueError("There is nothing to compare with: every observed value is NaN.")
    if (table[1] > table[2]).any():
        raise ValueError("low is above high in places. The order is (y_true, low, high).")
    return table[:, ~np.isnan(table[0])]
