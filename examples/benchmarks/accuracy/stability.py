"""Whether a prediction stays bounded, far past its horizon and from far larger states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import predict

BLOW_UP = 10
# Growth is watched at this many times along each rollout.
N_FRAMES = 100
TRIALS = {"long": "10 × horizon", "scaled": "3 u", "stretched": "mean + 3 (u − mean)"}


def growth(frames: NDArray, start: NDArray, training: NDArray) -> float:
    """By what factor ``frames`` widen the range of the start and training states, at worst."""
    if not np.isfinite(frames).all():
        return np.inf
    ends = [_ends(states) for states in (start, training, frames)]
    known, reached = (np.ptp(np.concatenate(part), axis=0) for part in (ends[:2], ends))
    return float((reached / known).max())


def _ends(states: NDArray) -> NDArray:
    rows = states.reshape(-1, states.shape[-1])
    return np.array([rows.min(0), rows.max(0)], dtype=float)


def stress(model: Any, test: Bunch, training: NDArray) -> dict[str, float]:
    """The growth in each of ``TRIALS``, from the first test state in single precision."""
    u, horizon = test.initial[:1].astype(np.float32), float(test.time)
    mean = u.mean(1, keepdims=True)
    starts = [(u, 10 * horizon), (3 * u, horizon), (mean + 3 * (u - mean), horizon)]
    found = {}
    for name, (start, end) in zip(TRIALS, starts, strict=True):
        frames = predict(model, start, times=np.linspace(0, end, N_FRAMES + 1)[1:])
        found[name] = growth(frames, start, training)
    return found
