"""Which blocks of cells and frames enter the weak form."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fluxlearn.sampling.windows import Windows
from fluxlearn.weak_form.calculus import variation

# The most cells in a patch, and along one side of it.
PATCH_CELLS, LONGEST_SIDE = 100, 48


class Places(NamedTuple):
    """Where patches lie: ``(n,)`` windows and first frames in them, and ``(n, n_axes)`` corners."""

    window: Tensor
    first: Tensor
    corner: Tensor

    def subset(self, index: slice | Tensor) -> "Places":
        """Some of them."""
        return Places(*(part[index] for part in self))


def patch_size(windows: Windows) -> list[int]:
    """Cells per side. A patch is long across the fronts, so that it holds both their sides."""
    low, high = windows.free_cells()
    first = windows.starts[:, :, :1]
    steepness = torch.stack([variation(first, dim).mean() for dim in range(3, first.ndim)]).double()
    steepness = steepness.clamp(min=steepness.max() * PATCH_CELLS / LONGEST_SIDE**2 + 1e-30)
    sides = steepness * (PATCH_CELLS / steepness.prod()) ** (1 / len(steepness))
    return sides.round().long().clamp(max=LONGEST_SIDE).minimum((high - low).amin(0)).tolist()


def choose_patches(
    windows: Windows, size: list[int], n_steps: int, budget: int, rng: np.random.Generator
) -> Places:
    """Draw up to ``budget`` patches by how much varies in them, and return them liveliest first.

    A patch lasts ``n_steps`` intervals. Those frames are cut so that their greatest change is in
    the middle of a patch: a shock tells the most when a patch holds both its sides.
    """
    low, high = (bound.numpy() for bound in windows.free_cells())
    last, starts = (windows.n_frames - 1).tolist(), windows.starts.numpy()
    spans = [(w, first) for w in range(len(windows)) for first in range(0, last[w], n_steps)]
    places, scores = [], []
    for window, first in (spans[k] for k in rng.permutation(len(spans))[:budget]):
        region = map(slice, low[window] + windows.halo, high[window] + windows.halo)
        ends = starts[(slice(None), window, slice(None), *region)]
        ends = ends[:, [first, min(first + n_steps, last[window])]]
        varied = abs(ends[:, 1] - ends[:, 0]).sum(0, dtype=float)
        peak, corners = np.unravel_index(varied.argmax(), varied.shape), []
        for axis in range(2, ends.ndim):
            varied += abs(np.diff(ends, axis=axis, append=ends.take([-1], axis))).sum((0, 1))
        for axis, (at, width, n) in enumerate(zip(peak, size, varied.shape, strict=True)):
            tiles = np.arange((at - width // 2) % width - width, n, width)
            corners.append(np.unique(tiles.clip(0, n - width)))
            varied = varied.take(corners[-1][:, None] + np.arange(width), axis).sum(axis + 1)
        grid = np.stack(np.meshgrid([window], [first], *corners, indexing="ij"), -1)
        places.append(grid.reshape(varied.size, -1) + np.array([0, 0, *low[window]]))
        scores.append(varied.ravel())
    liveliness = np.concatenate(scores)
    drawn = np.argsort(-liveliness / rng.exponential(size=len(liveliness)), kind="stable")[:budget]
    drawn = drawn[np.argsort(-liveliness[drawn], kind="stable")]
    table = torch.from_numpy(np.concatenate(places)[drawn])
    return Places(table[:, 0], table[:, 1], table[:, 2:])
