"""Which blocks of cells enter the weak form."""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from fluxlearn.training.clips import Clips
from fluxlearn.training.tile_calculus import variation

# The most cells in a tile, and along one side of it.
TILE_CELLS, LONGEST_SIDE = 100, 48


def tile_size(clips: Clips) -> list[int]:
    """Cells per side. A tile is long across the fronts, so that it holds both their sides."""
    low, high = clips.free_cells()
    first = clips.starts[:, :, :1]
    steepness = torch.stack([variation(first, dim).mean() for dim in range(3, first.ndim)]).double()
    steepness = steepness.clamp(min=steepness.max() * TILE_CELLS / LONGEST_SIDE**2 + 1e-30)
    sides = steepness * (TILE_CELLS / steepness.prod()) ** (1 / len(steepness))
    return sides.round().long().clamp(max=LONGEST_SIDE).minimum((high - low).amin(0)).tolist()


def choose_tiles(
    clips: Clips, size: list[int], budget: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Draw up to ``budget`` tiles by how much varies in them, and return them liveliest first.

    Each clip is tiled so that its greatest change is in the middle of a tile: a shock tells the
    most when a tile holds both its sides.

    Returns
    -------
    clip : Tensor of shape (n,)
    corner : Tensor of shape (n, n_axes)
    """
    low, high = clips.free_cells()
    owners, corners, scores = [], [], []
    for clip in range(len(clips)):
        ends = clips.starts[:, clip, [0, int(clips.n_frames[clip]) - 1]].numpy()
        region = map(slice, (low[clip] + clips.halo).tolist(), (high[clip] + clips.halo).tolist())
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
            tile = tuple(slice(at, at + width) for at, width in zip(corner, size, strict=True))
            owners.append(clip)
            corners.append(corner)
            scores.append(variation[tile].sum())
    liveliness = np.array(scores)
    drawn = np.argsort(-liveliness / rng.exponential(size=len(scores)), kind="stable")[:budget]
    drawn = drawn[np.argsort(-liveliness[drawn], kind="stable")]
    owner = torch.tensor(owners)[drawn]
    return owner, torch.from_numpy(np.array(corners)[drawn]) + low[owner]
