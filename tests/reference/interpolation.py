"""What one can say between sensors without a law."""

import numpy as np
from numpy.typing import NDArray


def rmse(errors: NDArray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(errors))))


def straight_lines(
    readings: NDArray, positions: NDArray, grid: NDArray, period: float | None = None
) -> NDArray:
    """Readings ``(..., n_sensors)``, interpolated onto ``grid``."""
    rows = [np.interp(grid, positions, row, period=period) for row in np.eye(len(positions))]
    return readings @ np.array(rows)
