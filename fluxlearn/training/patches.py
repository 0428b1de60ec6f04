"""Batches of rollouts to train on: small patches, and whole domains."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.edges import Edges, observed_widths, rim
from fluxlearn.models.rollout import Problem
from fluxlearn.training.clips import Clips

# Predicted cells per side of a patch, in one and in two dimensions.
PATCH, WIDE_PATCH = {1: 32, 2: 12}, {1: 128, 2: 20}
# This share of the patches is drawn without regard to change, so that rest is learned too.
UNIFORM_SHARE = 0.1


@dataclass
class Target:
    """What a batch should give.

    Attributes
    ----------
    frames : Tensor of shape (n_fields, batch, n_frames, *cells)
        For the first problem of the batch; NaN where it is not scored.
    totals : Tensor of shape (n_fields, batch, n_frames), optional
        The sums over the domain that the last problem should keep; NaN after a clip's end.
    """

    frames: Tensor
    totals: Tensor | None = None


class Sampler:
    """Draws rollouts from some of the clips, mostly from where the solution changes.

    A ``wide`` sampler draws larger patches, and draws them evenly. Its loss is then the error of
    a forecast, where the usual one is what teaches the most about the flux.
    """

    def __init__(
        self, clips: Clips, chosen: Tensor, rng: np.random.Generator, wide: bool = False
    ) -> None:
        self.clips, self.chosen, self.rng = clips, chosen, rng
        low, high = clips.free_cells()
        self.size = (
            (high - low)
            .amin(0)
            .clamp(max=(WIDE_PATCH if wide else PATCH)[len(clips.sides)])
            .tolist()
        )
        change = clips.starts[:, chosen].diff(dim=2).abs_().sum(0)
        valid = torch.arange(1, change.shape[1] + 1) < clips.n_frames[chosen, None]
        for axis, n in enumerate(change.shape[2:]):
            cell = torch.arange(n) - clips.halo
            free = (cell >= low[chosen, axis, None]) & (cell < high[chosen, axis, None])
            valid = valid[..., None] & free.view(len(chosen), *[1] * (1 + axis), n)
        change = change * valid * (not wide)
        odds = change + valid * (UNIFORM_SHARE * change.sum() / valid.sum() + 1e-12)
        self.shape, self.cumulative = odds.shape, odds.flatten().double().cumsum(0)

    def patches(self, n: int, n_steps: int, ghosts: int) -> tuple[Problem, Tensor]:
        """``n`` patches over ``n_steps`` frames, with a rim of ``ghosts`` cells from the data."""
        clips = self.clips
        clip, first, centre = self._draw(n, n_steps)
        low, high = clips.free_cells()
        size = torch.tensor(self.size)
        jitter = torch.from_numpy(self.rng.uniform(0.25, 0.75, centre.shape) * self.size).long()
        corner = (centre - jitter).clamp(low[clip], high[clip] - size) - ghosts
        wide, given = (size + 2 * ghosts).tolist(), [(ghosts, ghosts)] * len(size)
        problem, frames = self._cut(clip, first, n_steps, corner, wide, given)
        problem.origin = corner + clips.origin[clip]
        return problem, frames

    def domains(self, clip: Tensor, first: Tensor, n_steps: int) -> tuple[Problem, Tensor]:
        """Whole clips of one extent over ``n_steps`` frames, with the model's own boundaries."""
        extent, widths = self.clips.extent[clip], observed_widths(self.clips.sides)
        problem, frames = self._cut(clip, first, n_steps, 0 * extent, extent[0].tolist(), widths)
        if self.clips.origin[clip].any():
            problem.origin = self.clips.origin[clip]
        return problem, frames

    def draw_alike(self, n: int, n_steps: int) -> tuple[Tensor, Tensor]:
        """Up to ``n`` clips of one extent, and a first frame in each."""
        clip, first, _ = self._draw(n, n_steps)
        alike = (self.clips.extent[clip] == self.clips.extent[clip[0]]).all(1)
        return clip[alike], first[alike]

    def pass_over(self, batch_size: int) -> Iterator[Tensor]:
        """Every chosen clip once, in shuffled batches of one extent."""
        order = self.chosen[self.rng.permutation(len(self.chosen))]
        for extent in self.clips.extent[order].unique(dim=0):
            yield from order[(self.clips.extent[order] == extent).all(1)].split(batch_size)

    def _draw(self, n: int, n_steps: int) -> tuple[Tensor, Tensor, Tensor]:
        levels = torch.from_numpy(self.rng.random(n)) * self.cumulative[-1]
        drawn = torch.searchsorted(self.cumulative, levels).numpy()
        member, frame, *cell = map(torch.from_numpy, np.unravel_index(drawn, self.shape))
        clip = self.chosen[member]
        # The drawn frame may fall anywhere in the rollout, so first and last frames get their turn.
        first = frame - torch.from_numpy(self.rng.integers(n_steps, size=n))
        first = first.minimum(self.clips.n_frames[clip] - 1 - n_steps).clamp(min=0)
        return clip, first, torch.stack(cell, dim=1) - self.clips.halo

    def _cut(
        self,
        clip: Tensor,
        first: Tensor,
        n_steps: int,
        corner: Tensor,
        size: list[int],
        given: list[tuple[int, int]],
    ) -> tuple[Problem, Tensor]:
        clips = self.clips
        wanted = first[:, None] + torch.arange(
            min(n_steps, int(clips.n_frames[clip].max()) - 1) + 1
        )
        frames = wanted.minimum(clips.n_frames[clip, None] - 1)
        times = clips.times[clip[:, None], frames]
        times = times - times[:, :1]
        starts = clips.cut(clips.starts, clip, frames, corner, size)
        mask = rim(tuple(size), given)
        index = mask.flatten().nonzero()[:, 0]
        edges = Edges(index, starts.flatten(3)[..., index], times) if len(index) else None
        unscored = mask | (wanted > frames).view(*frames.shape, *[1] * len(size))
        if clips.doubt is not None:
            unscored = unscored | (clips.cut(clips.doubt, clip, frames, corner, size) > 0)
        targets = clips.cut(clips.targets, clip, frames, corner, size).masked_fill(
            unscored, torch.nan
        )
        return Problem(starts[:, :, 0].contiguous(), times[:, 1:], edges), targets[:, :, 1:]
