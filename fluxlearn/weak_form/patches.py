"""Which blocks of cells enter the weak form."""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from fluxlearn.sampling.windows import Windows
from fluxlearn.weak_form.calculus import variation

# The most cells in a patch, and along one side of it.
PATCH_CELLS, LONGEST_SIDE = 100, 48


def patch_size(windows: Windows) -> list[int]:
    """Cells per side. A patch is long across the fronts, so that it holds both their sides."""
    low, high = windows.free_cells()
    first = windows.starts[:, :, :1]
    steepness = torch.stack([variation(first, dim).mean() for dim in range(3, first.ndim)]).double()
    steepness = steepness.clamp(min=steepness.max() * PATCH_CELLS / LONGEST_SIDE**2 + 1e-30)
    sides = steepness * (PATCH_CELLS / steepness.prod()) ** (1 / len(steepness))
    return sides.round().long().clamp(max=LONGEST_SIDE).minimum((high - low).amin(0)).tolist()


def choose_patches(
    windows: Windows, size: list[int], budget: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Draw up to ``budget`` patches by how much varies in them, and return them liveliest first.

    Each window is cut so that its greatest change is in the middle of a patch: a shock tells the
    most when a patch holds both its sides.

    Returns
    -------
    window : Tensor of shape (n,)
    corner : Tensor of shape (n, n_axes)
    """
    low, high = windows.free_cells()
    owners, corners, scores = [], [], []
    for window in range(len(windows)):
        ends = windows.starts[:, window, [0, int(windows.n_frames[window]) - 1]].numpy()
        region = map(
            slice, (low[window] + windows.halo).tolist(), (high[window] + windows.halo).tolist()
        )
        ends = ends[(slice(None), slice(None), *region)]
        variation = abs(ends[:, 1] - ends[:, 0]).sum(0)
        peak = np.unravel_index(variation.argmax(), variation.shape)
        for axis in range(2, ends.ndim):
            variation += abs(np.diff(ends, axis=axis, append=ends.take([-1], axis))).sum((0, 1))
        starts = [
            np.unique(np.arange((at - width // 2) % width - width, n, width).clip(0, n - width))
            for at, width, n in zip(peak, size, variation.shape, strict=True)
        ]
        for corner in product(*starts):
            patch = tuple(slice(at, at + width) for at, width in zip(corner, size, strict=True))
            owners.append(window)
            corners.append(corner)
            scores.append(variation[patch].sum())
    liveliness = np.array(scores)
    drawn = np.argsort(-liveliness / rng.exponential(size=len(scores)), kind="stable")[:budget]
    drawn = drawn[np.argsort(-liveliness[drawn], kind="stable")]
    owner = torch.tensor(owners)[drawn]
    return owner, torch.from_numpy(np.array(corners)[drawn]) + low[owner]
