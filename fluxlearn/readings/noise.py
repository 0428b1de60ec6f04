"""White noise in the readings: how large it is, and the states without it."""

from itertools import product
from math import comb, prod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

# Differences of this order in space and in time leave noise, and little of any smooth solution.
SPACE_ORDER, TIME_ORDER = 3, 2
# The median absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.6745
# Enough differences for an estimate within one per cent.
ENOUGH = 200_000
# Noise below this share of a field's spread is not worth removing.
NEGLIGIBLE_NOISE = 0.005

# Cells per side of a patch, and the step between patches, in one and in two dimensions.
WIDTH, STRIDE = {1: 16, 2: 5}, {1: 2, 2: 2}
# Smooth modes in time that are kept: a shock needs about one per cell that it crosses.
MOST_DIMENSIONS = 160
# Patches from which the common subspace and the groups are estimated.
SAMPLE = 12_000
MOST_GROUPS, PATCHES_PER_GROUP = 128, 150
CHUNK = 8192


def estimate_noise(windows: list[NDArray]) -> NDArray[np.float64]:
    """The standard deviation, per field, of noise that is independent between cells and frames.

    Parameters
    ----------
    windows : list of ndarray of shape (n_frames, *cells, n_fields), NaN in gaps

    Returns
    -------
    ndarray of shape (n_fields,)
    """
    stride = max(sum(window[..., 0].size for window in windows) // ENOUGH, 1)
    samples = []
    for window in windows[::stride]:
        for axis, order in ((0, TIME_ORDER), (1, SPACE_ORDER)):
            order = min(order, window.shape[axis] - 1)
            window = np.diff(window, order, axis) / np.sqrt(comb(2 * order, order))
        samples.append(abs(window).reshape(-1, window.shape[-1]))
    # The median ignores the few cells at shocks.
    fields = [field[~np.isnan(field)] for field in np.concatenate(samples).T]
    return np.array([np.median(field) / NORMAL_MEDIAN if len(field) else 0.0 for field in fields])


def denoise(values: Tensor, noise: Tensor, rng: np.random.Generator) -> Tensor:
    """Estimate the clean signal.

    Parameters
    ----------
    values : float32 Tensor of shape (n_fields, n_windows, n_frames, *cells), without NaN
    noise : Tensor of shape (n_fields,), positive

    Returns
    -------
    Tensor like ``values``.
    """
    column = (-1,) + (1,) * (values.ndim - 1)
    cells = values.shape[3:]
    mean = values.flatten(1).mean(1).view(column)
    # One row per cell, holding its history in all fields, in units of the noise.
    rows = ((values - mean) / noise.view(column)).movedim((0, 2), (-2, -1))
    shape = rows.shape
    rows = rows.reshape(-1, len(values) * values.shape[2])
    index = _patch_index(values.shape[1], cells)

    sample = torch.from_numpy(rng.permutation(len(index))[:SAMPLE])
    basis = _signal_basis(_patches(rows, index[sample]))
    codes = torch.cat([_patches(rows, part) @ basis for part in index.split(CHUNK)])
    estimate, trust = _filter_groups(codes, sample, rng)

    total = torch.zeros_like(rows)
    weight = rows.new_zeros(len(rows))
    taper = _taper(cells)
    for part in torch.arange(len(index)).split(CHUNK):
        share = trust[part, None] * taper
        patches = (estimate[part] @ basis.T).view(*share.shape, -1).mul_(share[..., None])
        total.index_add_(0, index[part].flatten(), patches.flatten(0, 1))
        weight.index_add_(0, index[part].flatten(), share.flatten())
    clean = (total / weight[:, None]).view(shape).movedim((-2, -1), (0, 2))
    return (clean * noise.view(column) + mean).contiguous()


def _patches(rows: Tensor, index: Tensor) -> Tensor:
    """``rows[index]`` with each patch flat. This way copies whole rows, and is quicker."""
    return rows.index_select(0, index.flatten()).view(len(index), -1)


def _widths(cells: tuple[int, ...]) -> list[int]:
    return [min(WIDTH[len(cells)], n) for n in cells]


def _patch_index(n_windows: int, cells: tuple[int, ...]) -> Tensor:
    """The cells of each patch, ``(n_patches, cells per patch)``, as rows of the flat windows."""
    grid = torch.arange(prod(cells)).view(cells)
    widths = _widths(cells)
    starts = [
        sorted({*range(0, n - width, STRIDE[len(cells)]), n - width})
        for n, width in zip(cells, widths, strict=True)
    ]
    corners = grid[tuple(torch.tensor(list(product(*starts))).T)]
    offsets = grid[tuple(map(slice, widths))].flatten()
    return (torch.arange(n_windows)[:, None] * grid.numel() + corners).view(-1, 1) + offsets


def _taper(cells: tuple[int, ...]) -> Tensor:
    """A patch knows its centre best."""
    taper = torch.ones(1)
    for width in _widths(cells):
        taper = torch.outer(taper, torch.hann_window(width + 2, periodic=False)[1:-1]).flatten()
    return taper


def _noise_edge(n_samples: int, n_dimensions: int) -> float:
    """The largest sample variance that unit noise alone would show (Marchenko and Pastur)."""
    return (1 + (n_dimensions / n_samples) ** 0.5) ** 2


def _signal_basis(patches: Tensor) -> Tensor:
    variances, directions = torch.linalg.eigh((patches.T @ patches).double() / len(patches))
    kept = int((variances > _noise_edge(*patches.shape)).sum())
    return directions[:, -min(max(kept, 1), MOST_DIMENSIONS) :].float()


def _filter_groups(
    codes: Tensor, sample: Tensor, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Each patch's estimate, and a weight that is larger where its group is more alike."""
    # Imported late, since it takes a tenth of a second and only noisy data needs it.
    from sklearn.cluster import KMeans

    n_groups = int(np.clip(len(codes) // PATCHES_PER_GROUP, 1, MOST_GROUPS))
    # Group on the signal alone: groups that split the noise would keep it.
    pilot = codes * (1 - 1 / codes.var(0).clamp(min=1))
    means = KMeans(n_groups, n_init=1, max_iter=15, random_state=int(rng.integers(2**31)))
    labels = torch.from_numpy(means.fit(pilot[sample].numpy()).predict(pilot.numpy()))
    estimate = torch.empty_like(codes)
    trust = codes.new_empty(len(codes))
    for label in labels.unique():
        members = (labels == label).nonzero()[:, 0]
        mean = codes[members].mean(0)
        centred = codes[members] - mean
        variances, directions = torch.linalg.eigh((centred.T @ centred).double() / len(members))
        edge = _noise_edge(*centred.shape)
        ratio = centred.shape[1] / len(members)
        # Gavish and Donoho's optimal shrinkage of singular values.
        gain = ((variances - ratio - 1) ** 2 - 4 * ratio).clamp(min=0).sqrt() / variances
        gain = torch.where(variances > edge, gain, 0.0)
        estimate[members] = mean + centred @ ((directions * gain) @ directions.T).float()
        trust[members] = 1 / (1 + float(gain.sum()) + ratio)
    return estimate, trust


def root_mean_squares(errors: NDArray) -> NDArray:
    """Over the second axis, without gaps; NaN if it has nothing else."""
    return np.sqrt(np.ma.masked_invalid(errors**2).mean(1).filled(np.nan))
