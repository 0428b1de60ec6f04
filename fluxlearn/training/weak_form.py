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
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.training.clips import Clips
from fluxlearn.training.tile_calculus import (
    REACH,
    derivative,
    face_covariance,
    inner,
    over_time,
    second_derivative,
    time_weights,
)
from fluxlearn.training.tiles import choose_tiles, tile_size

TILES_AT_ONCE = 8
# Cells that enter with all their test functions: plenty for clean data. Noisy data needs more,
# and takes calmer tiles too, with only the smoother half of theirs.
LIVELY_CELLS, CALM_SHARE = 14_000, 0.5
# Bounds cells times features, which sets the time and the memory.
MOST_ENTRIES = 4_000_000
# Columns for the data's own viscosity: a quadratic in each field.
N_VISCOUS = 3
# The step of the central difference that differentiates the features along the noise.
NUDGE = 0.01
# Noise also enters through the flux, with about this squared speed.
BLUR = 2.0


@dataclass
class Equations:
    """``coefficients[field] @ features = change[field]``, with independent errors.

    Attributes
    ----------
    columns : Tensor of shape (n_columns, n_equations)
        The change of each field; the viscous terms of each; the flux features along each axis;
        and the features of the source.
    instruments : Tensor like ``columns``, or None without noise
        Estimates of ``columns`` whose noise is independent of theirs. Each equation then comes
        twice in a row, once for each copy of the data.
    roughness, signal : Tensor of shape (n_equations,)
        Proportional to the error variance from rough faces, and from an imperfect flux.
    n_fields : int
    """

    columns: Tensor
    instruments: Tensor | None
    roughness: Tensor
    signal: Tensor
    n_fields: int

    def subset(self, index: Tensor | slice) -> "Equations":
        """Some of the equations, in float64."""
        instruments = None if self.instruments is None else self.instruments[:, index].double()
        columns = self.columns[:, index].double()
        return Equations(
            columns, instruments, self.roughness[index], self.signal[index], self.n_fields
        )

    def of_field(self, field: int) -> Tensor:
        """Indices of one field's columns: the features, its viscous terms, and last its change."""
        n, first = self.n_fields, (1 + N_VISCOUS) * self.n_fields
        return torch.tensor([*range(first, len(self.columns)), *range(n + field, first, n), field])


def weak_equations(rollout: Rollout, clips: Clips, rng: np.random.Generator) -> Equations:
    """Build the equations for the coefficients of ``rollout``."""
    size = tile_size(clips)
    parts = [part for part in (rollout.model, rollout.source) if part is not None]
    n_features = sum(part.get_parameter("coefficients").numel() for part in parts) // len(
        clips.starts
    )
    n_lively = LIVELY_CELLS // prod(size)
    budget = max(MOST_ENTRIES // n_features // prod(size), 1)
    clip, corner = choose_tiles(clips, size, budget if clips.twin else min(budget, n_lively), rng)
    pieces = []
    for first in range(0, len(clip), TILES_AT_ONCE):
        some = slice(first, first + TILES_AT_ONCE)
        tiles = Tiles(rollout, clips, clip[some], corner[some], size)
        pieces.append(tiles.equations(1.0 if first < n_lively else CALM_SHARE))
    copies, roughness, signal = (torch.cat(piece, dim=-1) for piece in zip(*pieces, strict=True))
    instruments = copies[1] if clips.twin else None
    return Equations(copies[0], instruments, roughness, signal, len(clips.starts))


class Tiles:
    """A few tiles of one ``size``, each through all frames of its clip."""

    def __init__(
        self, rollout: Rollout, clips: Clips, clip: Tensor, corner: Tensor, size: list[int]
    ) -> None:
        self.rollout, self.clips, self.clip, self.corner, self.size = (
            rollout,
            clips,
            clip,
            corner,
            size,
        )
        self.frames = torch.arange(clips.times.shape[1]).minimum(clips.n_frames[clip, None] - 1)
        self.of_states, self.of_fluxes = time_weights(clips.times[clip], clips.n_frames[clip])
        self.axes = range(len(size))

    def equations(self, share: float) -> tuple[Tensor, Tensor, Tensor]:
        """Columns (and instruments), roughness and signal, for a share of the test functions."""
        clips, u = self.clips, self._cut(self.clips.starts).double()
        blur: Tensor | float = 0.0
        if clips.twin is None:
            copies = self._columns(self._cut(clips.measured).double(), u)[None, None]
        else:
            draw, error = map(self._cut, clips.twin)
            measured, smooth = self._cut(clips.measured), u.float()
            pairs = [self._linearised(measured - s * draw, smooth + s * error) for s in (1, -1)]
            copies = torch.stack(pairs, dim=1)
            blur = (
                BLUR * draw.square().mean() * self.of_fluxes[:, :1].square().sum(-1, keepdim=True)
            )

        weights = self.of_fluxes[:, :1].abs()
        covariance = torch.stack([face_covariance(u, weights, blur, a) for a in self.axes]).sum(0)
        if clips.doubt is not None:
            doubt = over_time(self.of_states[:, :1] ** 2, inner(self._cut(clips.doubt)) ** 2)
            covariance += doubt.sum(0).flatten(1).diag_embed()
        n_tests = max(round(share * prod(self.size)), 1)
        roughness, tests = (part[..., :n_tests] for part in torch.linalg.eigh(covariance))
        reach = self.of_fluxes.abs().sum(-1)
        roughness = roughness.clamp(min=0)[:, None] * (reach / reach[:, :1])[..., None] ** 2
        slopes = torch.cat([derivative(over_time(self.of_fluxes, u), axis) for axis in self.axes])
        signal = (slopes.flatten(3) @ tests).square().sum(0)

        used, n_copies = reach > 0, copies.shape[1]
        rows = torch.einsum("icptmj,tjk->iptmkc", copies, tests.to(copies))[:, :, used].flatten(2)
        roughness, signal = (part[used].repeat_interleave(n_copies) for part in (roughness, signal))
        return rows, roughness, signal

    def _cut(self, values: Tensor) -> Tensor:
        wide = [n + 2 * REACH for n in self.size]
        return self.clips.cut(values, self.clip, self.frames, self.corner - REACH, wide)

    def _linearised(self, noisy: Tensor, smooth: Tensor) -> Tensor:
        """The columns at ``noisy`` to first order about ``smooth``, and those at ``smooth``.

        Being linear in the noise, the former are unbiased. The latter come from the other copy
        of the data, so they can serve as instruments.
        """
        nudged = (torch.lerp(smooth, noisy, step) for step in (NUDGE, -NUDGE))
        ahead, behind = (self._columns(u, u) for u in nudged)
        centre = (ahead + behind) / 2
        return torch.stack([centre + (ahead - behind) / (2 * NUDGE), centre])

    def _columns(self, measured: Tensor, u: Tensor) -> Tensor:
        """The columns cell by cell, ``(n_columns, n_tiles, modes, n_cells)``."""
        flux, source = self.rollout.model, self.rollout.source
        assert isinstance(flux, StructuredFlux)
        features = flux.features(torch.clamp(u.flatten(1), *flux.box.to(u)))
        features = over_time(self.of_fluxes, features.unflatten(1, u.shape[1:]))
        # The last of these gives the viscosity at the mean state.
        viscous = over_time(self.of_fluxes, torch.cat([u * (u * u - 3) / 3, u * u / 2, u]))
        spreading = [self.rollout.aspect(a) * second_derivative(viscous, a) for a in self.axes]
        parts = [
            over_time(self.of_states, inner(measured)),
            -torch.stack(spreading).sum(0),
            *(derivative(features, axis) for axis in self.axes),
        ]
        if source is not None:
            u = inner(u)
            cells = torch.tensor(list(product(*map(range, self.size)))).expand(u.shape[2], -1, -1)
            places = (self.corner + self.clips.origin[self.clip])[:, None, None] + cells + 0.5
            states = torch.clamp(u.flatten(1), *source.box.to(u))
            features = source.features(states, places.flatten(0, 2).T.to(u))
            parts.append(-over_time(self.of_fluxes, features.unflatten(1, u.shape[1:])))
        return torch.cat(parts).flatten(3).to(u)
