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
from fluxlearn.numerics.stencils import neighbours, trim
from fluxlearn.training.clips import Clips

TILE = {1: 48, 2: 10}
# Cells read on each side of a tile, for fourth-order face values.
REACH = 2
# Polynomials in time; more add little, as frames of a clip are strongly alike.
TIME_MODES = 3
# Bounds on the cells that enter, and on cells times features, which sets the memory.
MOST_CELLS, MOST_ENTRIES = 16_000, 4_000_000
TILES_AT_ONCE = 8
# The step of the central difference that differentiates the features along the noise.
NUDGE = 0.01
# Noise also enters through the flux, with about this squared speed.
BLUR = 2.0
# Under noise only the smoothest of every this many test functions is kept: the rest see noise.
KEEP = 3
# Columns for the data's own viscosity: a quadratic in each field.
N_VISCOUS = 3
# A smooth slope is rough by this share, as first-order data errs in proportion to it.
SLOPE_ROUGHNESS = 0.1


@dataclass
class Equations:
    """``coefficients[field] @ features = change[field]``, with independent errors.

    Attributes
    ----------
    columns : Tensor of shape (2 * n_fields + n_features, n_equations)
        The change of each field; the Laplacian of each; the flux features along each axis; and
        the features of the source.
    instruments : Tensor like ``columns``, or None without noise
        Estimates of ``columns`` whose noise is independent of theirs.
    roughness, signal : Tensor of shape (n_equations,)
        Proportional to the error variance from rough faces, and from an imperfect flux.
    n_fields : int
    """

    columns: Tensor
    instruments: Tensor | None
    roughness: Tensor
    signal: Tensor
    n_fields: int

    def subset(self, index: Tensor) -> "Equations":
        """Some of the equations."""
        parts = (self.columns, self.instruments, self.roughness, self.signal)
        return Equations(*(p if p is None else p[..., index] for p in parts), self.n_fields)

    def of_field(self, field: int) -> Tensor:
        """Indices of one field's columns: the features, its Laplacian, and last its change."""
        n = self.n_fields
        return torch.tensor(
            [
                *range((1 + N_VISCOUS) * n, len(self.columns)),
                *range(n + field, (1 + N_VISCOUS) * n, n),
                field,
            ]
        )


def weak_equations(rollout: Rollout, clips: Clips, rng: np.random.Generator) -> Equations:
    """Build the equations for the coefficients of ``rollout``."""
    low, high = clips.free_cells()
    size = (high - low).amin(0).clamp(max=TILE[len(clips.sides)]).tolist()
    parts = [part for part in (rollout.model, rollout.source) if part is not None]
    n_features = sum(part.coefficients.numel() for part in parts) // len(clips.starts)
    budget = int(
        max(min(np.inf if clips.twin else MOST_CELLS, MOST_ENTRIES // n_features) // prod(size), 1)
    )
    clip, corner = _choose_tiles(clips, torch.arange(len(clips)), size, budget, rng)
    batches = zip(clip.split(TILES_AT_ONCE), corner.split(TILES_AT_ONCE), strict=True)
    pieces = zip(*(_tile_equations(rollout, clips, *tiles, size) for tiles in batches), strict=True)
    copies, roughness, signal = (torch.cat(piece, dim=-1) for piece in pieces)
    instruments = copies[1] if len(copies) > 1 else None
    return Equations(copies[0], instruments, roughness, signal, len(clips.starts))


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


def _weigh(weights: Tensor, values: Tensor) -> Tensor:
    return (weights.to(values) @ values.flatten(3)).unflatten(3, values.shape[3:])


def _tile_equations(
    rollout: Rollout, clips: Clips, clip: Tensor, corner: Tensor, size: list[int]
) -> tuple[Tensor, Tensor, Tensor]:
    """The columns of some tiles for each copy of the data, their roughness and their signal."""
    n_axes = len(size)
    frames = torch.arange(clips.times.shape[1]).minimum(clips.n_frames[clip, None] - 1)
    of_states, of_fluxes = _time_weights(clips.times[clip], clips.n_frames[clip])

    def cut(values: Tensor) -> Tensor:
        wide = [n + 2 * REACH for n in size]
        return clips.cut(values, clip, frames, corner - REACH, wide).to(
            torch.float32 if clips.twin else torch.float64
        )

    def columns(measured: Tensor, u: Tensor) -> Tensor:
        # Hermite polynomials, so that the last column holds the average viscosity.
        viscous = _weigh(of_fluxes, torch.cat([u * (u * u - 3) / 3, u * u / 2, u]))
        features = _weigh(
            of_fluxes,
            rollout.model.features(torch.clamp(u.flatten(1), *rollout.model.box.to(u))).unflatten(
                1, u.shape[1:]
            ),
        )
        parts = [
            _weigh(of_states, _inner(measured, n_axes)),
            -sum(
                rollout.aspect(axis) * _laplacian(viscous, n_axes, axis) for axis in range(n_axes)
            ),
            *(_derivative(features, n_axes, axis) for axis in range(n_axes)),
        ]
        if rollout.source is not None:
            u = _inner(u, n_axes)
            cells = torch.tensor(list(product(*map(range, size)))).expand(u.shape[2], -1, -1) + 0.5
            places = ((corner + clips.origin[clip])[:, None, None] + cells).flatten(0, 2).T.to(u)
            of_source = rollout.source.features(
                torch.clamp(u.flatten(1), *rollout.source.box.to(u)), places
            ).unflatten(1, u.shape[1:])
            parts.append(-_weigh(of_fluxes, of_source))
        return torch.cat(parts).flatten(3).double()

    measured, u = cut(clips.measured), cut(clips.starts)
    blur = 0.0
    if clips.twin is None:
        copies = columns(measured, u)[None, None]
    else:
        draw, error = map(cut, clips.twin)
        pairs = []
        for sign in (1, -1):
            smooth, other = u + sign * error, measured - sign * draw
            ahead, behind = (
                columns(v, v) for v in (torch.lerp(smooth, other, s * NUDGE) for s in (1, -1))
            )
            instrument = (ahead + behind) / 2
            pairs.append(torch.stack([instrument + (ahead - behind) / (2 * NUDGE), instrument]))
        copies = torch.stack(pairs, dim=1)
        blur = BLUR * draw.square().mean() * of_fluxes[:, :1].square().sum(-1, keepdim=True)

    u = u.double()
    covariance = sum(
        _face_covariance(u, of_fluxes[:, :1].abs(), blur, size, a) for a in range(n_axes)
    )
    if clips.doubt is not None:
        doubt = _weigh(of_states[:, :1] ** 2, _inner(cut(clips.doubt), n_axes) ** 2)
        covariance = covariance + doubt.sum(0).flatten(1).diag_embed()
    roughness, tests = torch.linalg.eigh(covariance)
    if clips.twin is not None:
        roughness, tests = (
            roughness[:, : -(-len(tests[0]) // KEEP)],
            tests[..., : -(-len(tests[0]) // KEEP)],
        )
    reach = of_fluxes.abs().sum(-1)
    roughness = roughness.clamp(min=0)[:, None] * (reach / reach[:, :1])[..., None] ** 2
    slopes = torch.cat([_derivative(_weigh(of_fluxes, u), n_axes, axis) for axis in range(n_axes)])
    signal = ((slopes.flatten(3) @ tests) ** 2).sum(0)
    used = (reach > 0)[..., None].expand_as(signal)
    rows = torch.einsum("icptmj,tjk->iptmkc", copies, tests)[:, :, used].flatten(2)
    n_copies = copies.shape[1]
    return (
        rows,
        roughness[used].repeat_interleave(n_copies),
        signal[used].repeat_interleave(n_copies),
    )


def _face_covariance(u: Tensor, weights: Tensor, blur, size: list[int], axis: int) -> Tensor:
    """``D diag(roughness²) Dᵀ`` for the faces across ``axis``: ``(n_tiles, n_cells, n_cells)``."""
    dim = 3 + axis
    u = _inner(u, len(size), axis)
    # A front that sweeps past between two frames is rough in time, however smooth both look.
    swept = (u.diff(dim=2, prepend=u[:, :, :1]) ** 2 + u.diff(dim=2, append=u[:, :, -1:]) ** 2) / 2
    at_cells = u.diff(n=2, dim=dim).abs() + trim(swept, dim, 1)
    rough = (
        sum(neighbours(at_cells, dim)) / 2 + SLOPE_ROUGHNESS * trim(u, dim, 1).diff(dim=dim).abs()
    )
    variance = (weights @ rough.norm(dim=0).flatten(2)) ** 2 + blur
    faces = [n + (other == axis) for other, n in enumerate(size)]
    difference = (
        torch.eye(prod(faces), dtype=u.dtype).view(*faces, -1).diff(dim=axis).flatten(0, -2)
    )
    return (difference * variance) @ difference.T
