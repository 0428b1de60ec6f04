"""What the field does without a learned law."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve
from sklearn.linear_model import RidgeCV

# Treiber and Helbing's speeds of free-flow and of jam waves in m/s, and their kernel's seconds.
FREE, JAM, TAU = 70 / 3.6, -18 / 3.6, 10.0
# The density, as a share of the cap, at which the road counts as jammed, and that step's width.
JAMMED, STEP = 0.3, 0.05


def adaptive_smoothing(readings: NDArray, positions: NDArray, grid: NDArray, dt: float) -> NDArray:
    """Treiber and Helbing's estimate ``(n_times, len(grid))`` from ``(n_times, n_sensors)``."""
    sigma, estimates = np.diff(positions).mean() / 2, []
    lags = dt * np.arange(1 - len(readings), len(readings))[:, None]
    for speed in (FREE, JAM):
        total = weight = 0.0
        for series, apart in zip(readings.T, grid - positions[:, None], strict=True):
            kernel = np.exp(-abs(apart) / sigma - abs(lags - apart / speed) / TAU)
            total = total + fftconvolve(kernel, series[:, None], "valid", axes=0)
            weight = weight + fftconvolve(kernel, np.ones((len(series), 1)), "valid", axes=0)
        estimates.append(total / weight)
    jammed = (1 + np.tanh((np.maximum(*estimates) - JAMMED) / STEP)) / 2
    return jammed * estimates[1] + (1 - jammed) * estimates[0]


def ridge_forecast(train: NDArray, test: NDArray) -> NDArray:
    """One regression for each lead, from a window's first frame and its end cells so far."""

    def inputs(windows: NDArray, lead: int) -> NDArray:
        return np.hstack([windows[:, 0], windows[:, 1 : lead + 1, 0], windows[:, 1 : lead + 1, -1]])

    return np.stack(
        [
            RidgeCV(np.logspace(-3, 4, 15))
            .fit(inputs(train, k), train[:, k])
            .predict(inputs(test, k))
            for k in range(1, train.shape[1])
        ],
        axis=1,
    )


def persistence_interval(train: NDArray, test: NDArray, level: float) -> tuple[NDArray, NDArray]:
    """A window's first frame, plus and minus the training data's quantile of each lead's change."""
    reach = np.quantile(abs(train[:, 1:] - train[:, :1]), level, axis=(0, 2))[:, None]
    return test[:, :1] - reach, test[:, :1] + reach
