"""The kinds of error that an instrument has left in its readings."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn.functional import normalize

from fluxlearn.observation.noise import NEGLIGIBLE_NOISE, NORMAL_MEDIAN
from fluxlearn.sampling.trials import Trial
from fluxlearn.sampling.windows import Windows

# Smooth errors are named from this share of a field's spread, and of the white noise's size.
LEAST_SMOOTH, OVER_WHITE = 0.02, 1.5
# Offsets are named if the roughness of the mean profile repeats this well in both halves of the
# data, and turns this sharply from cell to cell; independent offsets give 1 and -0.75.
REPEATS, TURNS = 0.5, -0.5
# Standard deviations that noise does not reach.
BEYOND_CHANCE = 6.0


def offsets(windows: Windows) -> NDArray:
    """For each field, the standard deviation of a fixed error in each cell, or zero."""
    extent, found = windows.extent[0].tolist(), np.zeros(len(windows.measured))
    if (windows.extent != windows.extent[0]).any() or windows.origin.any() or len(windows) < 2:
        return found
    cells = (slice(windows.halo, windows.halo + n) for n in extent)
    u = windows.measured[(slice(None), slice(None), slice(int(windows.n_frames.min())), *cells)]
    u = u[..., list(windows.sensors)] if windows.sensors else u
    if u.shape[3] < 8:
        return found
    rough = np.diff(u.mean(2).numpy(), 3, axis=2) / 20**0.5
    # Medians over the windows ignore the shocks that pass.
    one, other = (np.median(half, axis=1) for half in np.array_split(rough, 2, axis=1))
    for field, (a, b) in enumerate(zip(one, other, strict=True)):
        size = np.median(abs(a + b)) / 2 / NORMAL_MEDIAN
        a, b = (part.clip(-3 * size, 3 * size) for part in (a, b))
        power = np.mean(a * a + b * b) / 2
        if np.mean(a * b) > REPEATS * power and np.mean(a[1:] * b[:-1]) < TURNS * np.mean(a * b):
            found[field] = size if size > NEGLIGIBLE_NOISE else 0
    return found


def has_smooth_noise(trials: list[Trial], known: NDArray) -> bool:
    """Whether most cells miss a forecast by more than errors of the ``known`` size explain."""
    late = [abs(t.readings - t.predicted)[:, t.readings.shape[1] // 2 :] for t in trials]
    missed = np.concatenate([part.reshape(len(part), -1) for part in late], axis=1)
    # The start and the later reading each have their error.
    size = np.ma.median(np.ma.masked_invalid(missed), axis=1).filled(0) / NORMAL_MEDIAN / 2**0.5
    return bool((size > np.maximum(LEAST_SMOOTH, OVER_WHITE * known)).any())


def moves_under_noise(windows: Windows) -> bool:
    """Whether the readings' trend in time follows the slopes of their mean, as any wave's does."""
    if windows.recorrupted is None:
        return False
    n = int(windows.n_frames.min())
    ramp = torch.linspace(-1, 1, n)
    trends = torch.tensordot(windows.measured[:, :, :n], ramp / ramp.norm(), ([2], [0]))  # type: ignore[arg-type]
    trends = trends.flatten(1) / windows.recorrupted[0].flatten(1).std(1, keepdim=True).clamp(
        min=1e-6
    )
    mean = windows.starts[:, :, :n].mean(2)
    slopes = torch.cat(torch.gradient(torch.cat([mean, mean**2]), dim=list(range(2, mean.ndim))))
    deviations = trends @ normalize(slopes.flatten(1)).T
    return bool(deviations.abs().max() > BEYOND_CHANCE)
