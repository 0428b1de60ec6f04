"""The conservation law as linear equations for the coefficients, with no rollout.

On a tile of cells, the change of each cell against a polynomial in time equals the difference of
the time-weighted fluxes at its two faces. Two things spoil that. Noise enters each cell on its
own. And where the data is rough, the flux through a face is not ``f`` of the cells beside it:
there a plain fit reads the data's numerical viscosity as flux. A wrong face moves its two cells in
opposite ways, so the errors have the covariance ``noise * I + D diag(roughness²) Dᵀ``.

The eigenvectors of that matrix are the test functions used here. They make the errors
independent, and the most trusted of them are flat across a shock: the Rankine-Hugoniot condition.
"""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.numerics.stencils import neighbours, trim
from fluxlearn.training.clips import Clips

TILE = {1: 48, 2: 10}
# Cells read on each side of a tile, for fourth-order face values.
REACH = 2
# Polynomials in time; more add little, as frames of a clip are strongly alike.
TIME_MODES = 3
# Bounds on the cells that enter, and on cells times features, which sets the memory.
MOST_CELLS, MOST_ENTRIES = 24_000, 4_000_000
TILES_AT_ONCE = 16
# A smooth slope is rough by this share, as first-order data errs in proportion to it.
SLOPE_ROUGHNESS = 0.1


@dataclass
class Equations:
    """``design @ coefficients[field] = change[field]``, with independent errors.

    Attributes
    ----------
    design : Tensor of shape (n_equations, n_features)
        The flux features of each axis, then those of the source.
    spreading : Tensor of shape (n_fields, n_equations)
        One more column for each field: its own Laplacian.
    change : Tensor of shape (n_fields, n_equations)
    roughness, signal : Tensor of shape (n_equations,)
        Proportional to the error variance from rough faces, and from an imperfect flux.
    """

    design: Tensor
    spreading: Tensor
    change: Tensor
    roughness: Tensor
    signal: Tensor


def weak_equations(
    rollout: Rollout, clips: Clips, chosen: Tensor, rng: np.random.Generator
) -> Equations:
    """Build the equations of ``rollout``'s coefficients from the ``chosen`` clips."""
    low, high = clips.free_cells()
    size = (high - low).amin(0).clamp(max=TILE[len(clips.sides)]).tolist()
    n_features = sum(
        p.shape[-1] * (p.ndim - 2) * len(size) or p.shape[-1] for p in coefficient_blocks(rollout)
    )
    budget = max(min(MOST_CELLS, MOST_ENTRIES // n_features) // prod(size), 1)
    clip, corner = _choose_tiles(clips, chosen, size, budget, rng)
    parts = [
        _tile_equations(rollout, clips, *tiles, size)
        for tiles in zip(clip.split(TILES_AT_ONCE), corner.split(TILES_AT_ONCE), strict=True)
    ]
    columns, roughness, signal = (torch.cat(part, dim=-1) for part in zip(*parts, strict=True))
    n = len(clips.starts)
    return Equations(columns[2 * n :].T, columns[n : 2 * n], columns[:n], roughness, signal)


def coefficient_blocks(rollout: Rollout) -> list[Tensor]:
    """The parameters that the columns of the design stand for, in order."""
    return [part.coefficients for part in (rollout.model, rollout.source) if part is not None]


def _choose_tiles(
    clips: Clips, chosen: Tensor, size: list[int], budget: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Tiles that do not overlap, drawn by how much varies in them, with the peak of each clip central."""
    low, high = clips.free_cells()
    owners, corners, scores = [], [], []
    for clip in chosen.tolist():
        ends = clips.starts[:, clip, [0, int(clips.n_frames[clip]) - 1]].numpy()
        region = map(slice, (low[clip] + clips.halo).tolist(), (high[clip] + clips.halo).tolist())
        ends = ends[(..., *region)]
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
    order = np.argsort(-np.array(scores) / rng.exponential(size=len(scores)), kind="stable")[
        :budget
    ]
    clip = torch.tensor(owners)[order]
    return clip, torch.from_numpy(np.array(corners)[order]) + low[clip]


def _time_weights(times: Tensor, n_frames: Tensor) -> tuple[Tensor, Tensor]:
    """Orthonormal weights ``(n, modes, k)`` of the frames, and the matching ones of the fluxes."""
    valid = torch.arange(times.shape[1]) < n_frames[:, None]
    powers = torch.arange(min(TIME_MODES + 1, times.shape[1]))
    basis = torch.linalg.qr((times / times[:, -1:] - 0.5)[..., None] ** powers * valid[..., None]).Q
    of_states = (basis * (powers < n_frames[:, None])[:, None]).mT[:, 1:]
    halves = of_states.cumsum(-1)[..., :-1] * times.diff()[:, None] / 2
    pad = torch.nn.functional.pad
    return of_states, pad(halves, (1, 0)) + pad(halves, (0, 1))


def _inner(values: Tensor, n_axes: int, skip: int | None = None) -> Tensor:
    """Drop the cells around the tile, on every axis but ``skip``."""
    for axis in range(n_axes):
        values = values if axis == skip else trim(values, 3 + axis, REACH)
    return values


def _derivative(values: Tensor, n_axes: int, axis: int) -> Tensor:
    far_left, left, _, right, far_right = neighbours(_inner(values, n_axes, axis), 3 + axis, 5)
    return (8 * (right - left) - (far_right - far_left)) / 12


def _laplacian(values: Tensor, n_axes: int, axis: int) -> Tensor:
    return trim(_inner(values, n_axes, axis), 3 + axis, 1).diff(n=2, dim=3 + axis)


def _tile_equations(
    rollout: Rollout, clips: Clips, clip: Tensor, corner: Tensor, size: list[int]
) -> tuple[Tensor, Tensor, Tensor]:
    """The columns (change, spreading, features), roughness and signal of some tiles."""
    flux, n_axes = rollout.model, len(size)
    assert isinstance(flux, UpwindScheme)
    frames = torch.arange(clips.times.shape[1]).minimum(clips.n_frames[clip, None] - 1)
    u = clips.cut(
        clips.starts, clip, frames, corner - REACH, [n + 2 * REACH for n in size]
    ).double()
    of_states, of_fluxes = _time_weights(clips.times[clip], clips.n_frames[clip])

    def weigh(values: Tensor, weights: Tensor = of_fluxes) -> Tensor:
        return (weights @ values.flatten(3)).unflatten(3, values.shape[3:])

    states, features = weigh(u), weigh(flux.features(u.flatten(1)).unflatten(1, u.shape[1:]))
    columns = [
        weigh(clips.cut(clips.measured, clip, frames, corner, size).double(), of_states),
        -sum(rollout.aspect(axis) * _laplacian(states, n_axes, axis) for axis in range(n_axes)),
        *(_derivative(features, n_axes, axis) for axis in range(n_axes)),
    ]
    if rollout.source is not None:
        inner = _inner(u, n_axes)
        cells = torch.tensor(list(product(*map(range, size)))) + 0.5
        positions = (corner + clips.origin[clip])[:, None, None] + cells.expand(u.shape[2], -1, -1)
        of_source = rollout.source.features(inner.flatten(1), positions.flatten(0, 2).T.double())
        columns.append(-weigh(of_source.unflatten(1, inner.shape[1:])))

    covariance = sum(
        _face_covariance(u, of_fluxes[:, :1].abs(), size, axis) for axis in range(n_axes)
    )
    if clips.doubt is not None:
        doubt = clips.cut(clips.doubt, clip, frames, corner, size).double()
        covariance = (
            covariance + weigh(doubt**2, of_states[:, :1] ** 2).sum(0).flatten(1).diag_embed()
        )
    roughness, tests = torch.linalg.eigh(covariance)
    reach = of_fluxes.abs().sum(-1)
    roughness = roughness.clamp(min=0)[:, None] * (reach / reach[:, :1])[..., None] ** 2
    slopes = torch.cat([_derivative(states, n_axes, axis) for axis in range(n_axes)])
    signal = ((slopes.flatten(3) @ tests) ** 2).sum(0)
    used = (reach > 0)[..., None].expand_as(signal)
    return (torch.cat(columns).flatten(3) @ tests)[:, used], roughness[used], signal[used]


def _face_covariance(u: Tensor, weights: Tensor, size: list[int], axis: int) -> Tensor:
    """``D diag(roughness²) Dᵀ`` for the faces across ``axis``: ``(n_tiles, n_cells, n_cells)``."""
    dim = 3 + axis
    u = _inner(u, len(size), axis)
    # A front that sweeps past between two frames is rough in time, however smooth both look.
    swept = (u.diff(dim=2, prepend=u[:, :, :1]) ** 2 + u.diff(dim=2, append=u[:, :, -1:]) ** 2) / 2
    at_cells = u.diff(n=2, dim=dim).abs() + trim(swept, dim, 1)
    rough = (
        sum(neighbours(at_cells, dim)) / 2 + SLOPE_ROUGHNESS * trim(u, dim, 1).diff(dim=dim).abs()
    )
    variance = (weights @ rough.norm(dim=0).flatten(2)) ** 2
    faces = [n + (other == axis) for other, n in enumerate(size)]
    difference = (
        torch.eye(prod(faces), dtype=u.dtype).view(*faces, -1).diff(dim=axis).flatten(0, -2)
    )
    return (difference * variance) @ difference.T
