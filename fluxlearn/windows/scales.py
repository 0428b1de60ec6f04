"""The scales of the data, from which the model's units are taken."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.windows.stack import Windows


def field_scales(windows: list[NDArray]) -> tuple[NDArray, NDArray]:
    """The mean and the spread of each field. A constant field is scaled by its size."""
    stride = max(sum(window.size for window in windows) // 1_000_000, 1) | 1
    values = np.concatenate([w.reshape(-1, w.shape[-1])[::stride] for w in windows])
    if np.isnan(values).all(0).any():
        values = np.concatenate([w.reshape(-1, w.shape[-1]) for w in windows])
    mean, spread = np.nanmean(values, 0), np.nanstd(values, 0)
    constant = spread <= 1e-12 * abs(mean)
    return mean, np.where(constant, np.where(mean == 0, 1.0, abs(mean)), spread)


def state_range(windows: Windows) -> Tensor:
    """The least and the greatest value of each field, ``(n_fields, 2)``, in model units."""
    ends = [
        end
        for values in (windows.starts, windows.targets)
        for end in values.flatten(1).aminmax(dim=1)
    ]
    return torch.stack(torch.stack(ends).aminmax(dim=0), dim=1).double()


def crossing_rates(windows: Windows) -> Tensor:
    """For each window in which something moves, the cells per unit time that its waves cross.

    A profile that slides by one cell changes by as much as its total variation. If nothing
    moves at all, the one rate is 1.
    """
    rates = []
    for window, (n_frames, extent) in enumerate(
        zip(windows.n_frames.tolist(), windows.extent.tolist(), strict=True)
    ):
        u = windows.targets[:, window][(slice(None), slice(n_frames), *map(slice, extent))]
        u = u[[field for field in range(len(u)) if field not in windows.given]]
        variation = sum(u.diff(dim=dim).abs().sum() for dim in range(2, u.ndim)) / n_frames
        moved = u.diff(dim=1).abs().sum() / windows.times[window, -1]
        if moved > 0 and variation > 0:
            rates.append(float(moved / variation))
    return torch.tensor(rates or [1.0], dtype=torch.float64)
