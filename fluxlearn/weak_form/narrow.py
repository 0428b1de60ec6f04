"""Narrow test functions: the best ones for clean data and for white noise.

On a patch of cells, the change of each cell against a polynomial in time equals the difference of
the time-weighted fluxes at its two faces. Two things spoil that. Noise enters each cell on its
own. And where the data is rough, the flux through a face is not ``f`` of the cells beside it:
there a plain fit reads the data's numerical viscosity as flux. A wrong face moves its two cells in
opposite ways, so the errors have the covariance ``noise * I + D diag(roughness²) Dᵀ``.

The eigenvectors of that matrix are the test functions used here. They make the errors
independent, and the most trusted of them are flat across a shock: the Rankine-Hugoniot condition.
"""

from itertools import pairwise
from math import prod

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.weak_form.calculus import (
    beyond_given,
    derivative,
    face_covariance,
    inner,
    over_time,
    time_weights,
)
from fluxlearn.weak_form.equations import OWN_COLUMNS, Equations, column_layout, law_columns
from fluxlearn.weak_form.places import Places, choose_patches, patch_size
from fluxlearn.windows.stack import REACH, Windows

# Patches go through together in eights, up to this many values of features, which stay in cache.
PATCHES_AT_ONCE, ENTRIES_AT_ONCE = 8, 1_200_000
# Cells that enter with all their test functions: plenty for clean data. Noisy data needs more,
# and takes calmer patches too, with only the smoother half of theirs.
LIVELY_CELLS, CALM_SHARE = 14_000, 0.5
# Bounds cells times features, which sets the time and the memory.
MOST_ENTRIES = 6_000_000
# Cells that a typical wave crosses while a patch lasts, if the noise is as large as the signal.
CROSSED_PER_NOISE = 60
# The step of the central difference that differentiates the features along the noise.
NUDGE = 0.01
# Noise also enters through the flux, with about this squared speed.
BLUR = 2.0


def narrow_equations(
    rollout: Rollout,
    windows: Windows,
    training: Tensor,
    rng: np.random.Generator,
) -> tuple[Equations, Tensor, Tensor]:
    """The equations for the coefficients of ``rollout``, and the roughness and signal of each.

    Those are proportional to the error variance from rough faces, and from an imperfect flux.
    ``training`` lists the windows to train on.

    Over one interval the most faces stay clear of fronts, but noise needs time to average out. So
    patches last the longer the noisier the data is. With noise each equation comes twice in a
    row, once for each copy of the data.
    """
    size = patch_size(windows)
    layout = column_layout(rollout)
    stretches = windows.stretches(len(windows), training)
    longest = max(int((windows.n_frames[stretch] - 1).sum()) for stretch in stretches)
    noise = float(windows.recorrupted[0].std()) if windows.recorrupted else 0
    n_steps = 1 + int(CROSSED_PER_NOISE * noise / windows.typical_interval())
    n_steps = -(-longest // max(longest // n_steps, 1))
    n_features = sum(n for name, n in layout.sizes.items() if name not in OWN_COLUMNS)
    n_lively = LIVELY_CELLS // prod(size)
    n_windows = max(n_steps / (windows.times.shape[1] - 1), 1)
    budget = max(int(MOST_ENTRIES / n_features / prod(size) / n_windows), 1)
    if not windows.recorrupted:
        # In a plane few patches hold a front with nothing else, so it takes more of them.
        budget = n_lively = min(budget, n_lively) * (2 * len(size) - 1)
    places = choose_patches(windows, stretches, size, n_steps, (n_lively, budget), rng)
    entries = PATCHES_AT_ONCE * n_features * prod(size) * (n_steps + 1)
    step = PATCHES_AT_ONCE * max(ENTRIES_AT_ONCE // entries, 1)
    count = len(places.window)
    pieces = []
    for first, last in pairwise(sorted({*range(0, count, step), min(n_lively, count), count})):
        patches = Patches(rollout, windows, places.subset(slice(first, last)), size)
        pieces.append(patches.equations(1.0 if first < n_lively else CALM_SHARE))
    copies, roughness, signal = (torch.cat(p, dim=-1) for p in zip(*pieces, strict=True))
    instruments = copies[1] if windows.recorrupted else None
    return Equations(copies[0], instruments, layout), roughness, signal


class Patches:
    """A few patches of one ``size``."""

    def __init__(self, rollout: Rollout, windows: Windows, places: Places, size: list[int]) -> None:
        self.rollout = rollout
        self.windows = windows
        self.size = size
        self.window, self.frames, times, self.corner = places
        n_frames = 1 + (times.diff() > 0).sum(1)
        self.of_states, self.of_fluxes = time_weights(times - times[:, :1], n_frames)
        self.axes = range(len(size))

    def equations(self, share: float) -> tuple[Tensor, ...]:
        """Columns (and instruments), roughness and signal, for a share of the tests."""
        windows = self.windows
        u = self._cut(self.windows.starts).double()
        blur: Tensor | float = 0.0
        if windows.recorrupted is None:
            copies = self._columns(self._cut(windows.measured).double(), u)[None, None]
        else:
            draw, error = map(self._cut, windows.recorrupted)
            measured = self._cut(windows.measured)
            smooth = u.float()
            pairs = [self._linearised(measured - s * draw, smooth + s * error) for s in (1, -1)]
            copies = torch.stack(pairs, dim=1)
            blur = (
                BLUR * draw.square().mean() * self.of_fluxes[:, :1].square().sum(-1, keepdim=True)
            )

        u = beyond_given(u, windows.given)
        weights = self.of_fluxes[:, :1].abs()
        covariance = torch.stack([face_covariance(u, weights, blur, a) for a in self.axes]).sum(0)
        if windows.uncertainty is not None:
            variance = inner(self._cut(windows.uncertainty)) ** 2
            of_gaps = over_time(self.of_states[:, :1] ** 2, variance)
            covariance += of_gaps.sum(0).flatten(1).diag_embed()
        n_tests = max(round(share * prod(self.size)), 1)
        roughness, tests = (part[..., :n_tests] for part in torch.linalg.eigh(covariance))
        reach = self.of_fluxes.abs().sum(-1)
        roughness = roughness.clamp(min=0)[:, None] * (reach / reach[:, :1])[..., None] ** 2
        slopes = torch.cat([derivative(over_time(self.of_fluxes, u), axis) for axis in self.axes])
        signal = (slopes.flatten(3) @ tests).square().sum(0)

        used = reach > 0
        n_copies = copies.shape[1]
        rows = torch.einsum("icptmj,tjk->iptmkc", copies, tests.to(copies))[:, :, used].flatten(2)
        return rows, *(part[used].repeat_interleave(n_copies) for part in (roughness, signal))

    def _cut(self, values: Tensor) -> Tensor:
        wide = [n + 2 * REACH for n in self.size]
        return self.windows.cut(values, self.window, self.frames, self.corner - REACH, wide)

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
        corner = self.corner + self.windows.origin[self.window[:, 0]]
        return law_columns(
            self.rollout, measured, u, corner, self.of_states, self.of_fluxes
        ).flatten(3)
