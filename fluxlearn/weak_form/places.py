"""Which blocks of cells and frames enter the weak form."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.weak_form.calculus import variation
from fluxlearn.windows.stack import Windows

# The most cells in a patch, and along one side of it.
PATCH_CELLS, LONGEST_SIDE = 100, 48
# The share of all squared variation that the patches hold. Those beyond it are nearly at rest.
TOLD = 0.98


class Places(NamedTuple):
    """Where patches lie.

    Attributes
    ----------
    window, frames, times : Tensors of shape (n, k), as ``Windows.chain`` gives them
        A patch that ends early repeats its last frame.
    corner : Tensor of shape (n, n_axes)
    """

    window: Tensor
    frames: Tensor
    times: Tensor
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
    windows: Windows,
    stretches: list[list[int]],
    size: list[int],
    n_steps: int,
    counts: tuple[int, int],
    rng: np.random.Generator,
) -> Places:
    """Draw patches by how much varies in them, and return them liveliest first.

    A patch lasts ``n_steps`` intervals of a stretch. ``counts`` are the fewest patches and most.
    """
    fewest, most = counts
    spans = []
    for chain in map(windows.chain, stretches):
        last = len(chain[0]) - 1
        for first in range(0, last, n_steps):
            spans.append((chain, torch.arange(first, first + n_steps + 1).clamp(max=last)))
    spans = [spans[k] for k in rng.permutation(len(spans))[:most]]
    window, frames, times = (torch.stack([chain[k][at] for chain, at in spans]) for k in range(3))

    ends = zip(window[:, [0, -1]].numpy(), frames[:, [0, -1]].numpy(), strict=True)
    bounds = [bound.numpy() for bound in windows.free_cells()]
    corners, scores = zip(*(_tiles(windows, *pair, size, bounds) for pair in ends), strict=True)
    span = np.repeat(np.arange(len(spans)), list(map(len, scores)))
    liveliness = np.concatenate(scores)
    drawn = np.argsort(-liveliness / rng.exponential(size=len(liveliness)), kind="stable")[:most]
    drawn = drawn[np.argsort(-liveliness[drawn], kind="stable")]
    told = np.cumsum(liveliness[drawn] ** 2)
    drawn = drawn[: max(fewest, np.searchsorted(told, TOLD * told[-1]) + 1)]
    corner = torch.from_numpy(np.concatenate(corners)[drawn])
    span = span[drawn]
    return Places(window[span], frames[span], times[span], corner)


def _tiles(
    windows: Windows, window: NDArray, frames: NDArray, size: list[int], bounds: list[NDArray]
) -> tuple[NDArray, NDArray]:
    """The corners of patches that cover a first and a last frame, and how much varies in each.

    The greatest change is in the middle of one: a shock tells most if a patch holds both its sides.
    """
    low, high = (bound[window[0]] for bound in bounds)
    region = map(slice, low + windows.halo, high + windows.halo)
    index: tuple[Any, ...] = (slice(None), window, frames, *region)
    ends = windows.starts.numpy()[index]
    varied = abs(ends[:, 1] - ends[:, 0]).sum(0, dtype=float)
    peak = np.unravel_index(varied.argmax(), varied.shape)
    corners = []
    for axis in range(2, ends.ndim):
        varied += abs(np.diff(ends, axis=axis, append=ends.take([-1], axis))).sum((0, 1))
    for axis, (at, width, n) in enumerate(zip(peak, size, varied.shape, strict=True)):
        tiles = np.arange((at - width // 2) % width - width, n, width)
        corners.append(np.unique(tiles.clip(0, n - width)))
        varied = varied.take(corners[-1][:, None] + np.arange(width), axis).sum(axis + 1)
    grid = np.stack(np.meshgrid(*corners, indexing="ij"), -1)
    return grid.reshape(varied.size, -1) + low, varied.ravel()
