"""Batches of rollouts to train on: small patches, and whole domains."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.edges import Edges, observed_widths, rim
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.windows.stack import Windows

# Predicted cells per side of a patch, in one and in two dimensions.
PATCH, WIDE_PATCH = {1: 32, 2: 12}, {1: 128, 2: 20}
# This share of the patches is drawn without regard to change, so that rest is learned too.
UNIFORM_SHARE = 0.1


class Sampler:
    """Draws rollouts from some of the windows, mostly from where the solution changes.

    A ``wide`` sampler draws larger patches, and draws them evenly. Its loss is then the error of
    a forecast, where the usual one is what teaches the most about the flux.
    """

    def __init__(
        self, windows: Windows, chosen: Tensor, rng: np.random.Generator, wide: bool = False
    ) -> None:
        self.windows = windows
        self.chosen = chosen
        self.rng = rng
        low, high = windows.free_cells()
        self.size = (
            (high - low)
            .amin(0)
            .clamp(max=(WIDE_PATCH if wide else PATCH)[len(windows.sides)])
            .tolist()
        )
        change = windows.starts[:, chosen].diff(dim=2).abs_().sum(0)
        valid = torch.arange(1, change.shape[1] + 1) < windows.n_frames[chosen, None]
        for axis, n in enumerate(change.shape[2:]):
            cell = torch.arange(n) - windows.halo
            free = (cell >= low[chosen, axis, None]) & (cell < high[chosen, axis, None])
            valid = valid[..., None] & free.view(len(chosen), *[1] * (1 + axis), n)
        change = change * valid * (not wide)
        odds = change + valid * (UNIFORM_SHARE * change.sum() / valid.sum() + 1e-12)
        self.shape = odds.shape
        self.cumulative = odds.flatten().double().cumsum(0)

    def patches(self, n: int, n_steps: int, ghosts: int) -> tuple[InitialValueProblem, Tensor]:
        """``n`` patches over ``n_steps`` frames, with a rim of ``ghosts`` cells from the data."""
        windows = self.windows
        window, first, centre = self._draw(n, n_steps)
        low, high = windows.free_cells()
        size = torch.tensor(self.size)
        jitter = torch.from_numpy(self.rng.uniform(0.25, 0.75, centre.shape) * self.size).long()
        corner = (centre - jitter).clamp(low[window], high[window] - size) - ghosts
        wide = (size + 2 * ghosts).tolist()
        given = [(ghosts, ghosts)] * len(size)
        problem, frames = self._cut(window, first, n_steps, corner, wide, given)
        problem.origin = corner + windows.origin[window]
        return problem, frames

    def domains(
        self, window: Tensor, first: Tensor, n_steps: int
    ) -> tuple[InitialValueProblem, Tensor]:
        """Whole windows of one extent over ``n_steps`` frames, with the model's own boundaries."""
        extent = self.windows.extent[window]
        widths = observed_widths(self.windows.sides)
        problem, frames = self._cut(window, first, n_steps, 0 * extent, extent[0].tolist(), widths)
        if self.windows.origin[window].any():
            problem.origin = self.windows.origin[window]
        return problem, frames

    def draw_alike(self, n: int, n_steps: int) -> tuple[Tensor, Tensor]:
        """Up to ``n`` windows of one extent, and a first frame in each."""
        window, first, _ = self._draw(n, n_steps)
        alike = (self.windows.extent[window] == self.windows.extent[window[0]]).all(1)
        return window[alike], first[alike]

    def pass_over(self, batch_size: int) -> Iterator[Tensor]:
        """Every chosen window once, in shuffled batches of one extent."""
        order = self.chosen[self.rng.permutation(len(self.chosen))]
        for extent in self.windows.extent[order].unique(dim=0):
            yield from order[(self.windows.extent[order] == extent).all(1)].split(batch_size)

    def _draw(self, n: int, n_steps: int) -> tuple[Tensor, Tensor, Tensor]:
        levels = torch.from_numpy(self.rng.random(n)) * self.cumulative[-1]
        drawn = torch.searchsorted(self.cumulative, levels).numpy()
        member, frame, *cell = map(torch.from_numpy, np.unravel_index(drawn, self.shape))
        window = self.chosen[member]
        # The drawn frame may fall anywhere in the rollout, so first and last frames get their turn.
        first = frame - torch.from_numpy(self.rng.integers(n_steps, size=n))
        first = first.minimum(self.windows.n_frames[window] - 1 - n_steps).clamp(min=0)
        return window, first, torch.stack(cell, dim=1) - self.windows.halo

    def _cut(
        self,
        window: Tensor,
        first: Tensor,
        n_steps: int,
        corner: Tensor,
        size: list[int],
        given: list[tuple[int, int]],
    ) -> tuple[InitialValueProblem, Tensor]:
        windows = self.windows
        wanted = first[:, None] + torch.arange(
            min(n_steps, int(windows.n_frames[window].max()) - 1) + 1
        )
        frames = wanted.minimum(windows.n_frames[window, None] - 1)
        times = windows.times[window[:, None], frames]
        times = times - times[:, :1]
        starts = windows.cut(windows.starts, window, frames, corner, size)
        mask = rim(tuple(size), given)
        edges = Edges.of(starts, times, mask, windows.given)
        unscored = mask | (wanted > frames).view(*frames.shape, *[1] * len(size))
        if windows.uncertainty is not None:
            unscored = unscored | (
                windows.cut(windows.uncertainty, window, frames, corner, size) > 0
            )
        targets = windows.cut(windows.targets, window, frames, corner, size).masked_fill(
            unscored, torch.nan
        )
        targets[list(windows.given)] = torch.nan
        return InitialValueProblem(starts[:, :, 0].contiguous(), times[:, 1:], edges), targets[
            :, :, 1:
        ]


def whole_stretch(windows: Windows, stretch: list[int]) -> tuple[InitialValueProblem, Tensor]:
    """The forecast through a stretch from its first frame, and its readings, NaN in gaps."""
    extent = windows.extent[stretch[0]].tolist()
    starts, times = windows.whole(stretch, windows.starts)
    readings = windows.whole(stretch, windows.measured)[0]
    mask = rim(tuple(extent), observed_widths(windows.sides))
    edges = Edges.of(starts, times, mask, windows.given)
    if windows.uncertainty is not None:
        mask = mask | (windows.whole(stretch, windows.uncertainty)[0] > 0)
    origin = windows.origin[stretch[:1]]
    problem = InitialValueProblem(starts[:, :, 0].contiguous(), times[:, 1:], edges)
    problem.origin = origin if origin.any() else None
    readings = readings.masked_fill(mask, torch.nan)
    readings[list(windows.given)] = torch.nan
    return problem, readings
