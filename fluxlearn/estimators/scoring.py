"""R² of a rollout, accumulated one trajectory at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def check_weights(sample_weight: Any, n: int) -> NDArray:
    """One finite, non-negative weight for each of ``n`` trajectories."""
    weights = np.ones(n) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != (n,) or not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError(f"sample_weight needs one weight >= 0 for each of {n} trajectories.")
    return weights


class RSquared:
    """The coefficient of determination of each field over all observed entries, then their mean."""

    def __init__(self, centre: NDArray) -> None:
        # Sums about a point near the mean do not cancel, whatever the offset of the data.
        self.centre = np.array(centre)
        self.sums = np.zeros((4, len(centre)))

    def add(self, observed: NDArray, predicted: NDArray, weight: float) -> None:
        """Count one trajectory, fields last. NaN in ``observed`` is skipped."""
        seen = ~np.isnan(observed)
        offset = np.where(seen, observed - self.centre, 0)
        error = np.where(seen, predicted - observed, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.array([seen, offset, offset**2, error**2])
            self.sums += weight * parts.reshape(4, -1, len(self.centre)).sum(1)

    def value(self) -> float:
        """The score; as in scikit-learn, a constant field counts 1 if it is met and else 0."""
        count, total, squares, errors = self.sums[:, self.sums[0] > 0]
        if not len(count):
            raise ValueError("There is nothing to score: every target is NaN or has zero weight.")
        spread = squares - total**2 / count
        constant = spread <= 1e-12 * squares
        # What training leaves of a constant field is round-off in float32.
        met = errors <= 1e-10 * count * np.maximum(self.centre[self.sums[0] > 0] ** 2, 1)
        score = np.where(constant, met, 1 - errors / np.where(constant, 1, spread)).mean()
        return float(score) if np.isfinite(errors).all() else -np.inf
