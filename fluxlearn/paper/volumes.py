"""Control volumes: blocks of cells over a few frames, each of which gives one balance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fluxlearn.weak_form.calculus import time_weights
from fluxlearn.windows.patches import Sampler
from fluxlearn.windows.stack import Windows

# Cells looked at for each one that is drawn: enough to find shocks that fill a hundredth of a grid.
CANDIDATES = 32
# Odds that every cell has, as a share of the mean, so that rest is learned too.
EVEN_ODDS = 0.1
# This share of the volumes is wider than a cell, where that is allowed.
WIDE_SHARE = 0.6


@dataclass
class Volumes:
    """Blocks of cells in some ``windows``.

    Attributes
    ----------
    window : Tensor of shape (n,)
    first : Tensor of shape (n,)
        The first frame of each, which ``n_steps`` more follow, or as many as its window has.
    corner, size : Tensor of shape (n, n_axes)
    """

    windows: Windows
    window: Tensor
    first: Tensor
    n_steps: int
    corner: Tensor
    size: Tensor

    def __len__(self) -> int:
        return len(self.window)

    def __getitem__(self, index: Tensor) -> "Volumes":
        window, first = self.window[index], self.first[index]
        corner, size = self.corner[index], self.size[index]
        return Volumes(self.windows, window, first, self.n_steps, corner, size)

    @cached_property
    def frames(self) -> Tensor:
        """``(n, n_steps + 1)``; a short window repeats its last."""
        wanted = self.first[:, None] + torch.arange(self.n_steps + 1)
        return wanted.minimum(self.windows.n_frames[self.window, None] - 1)

    @cached_property
    def in_time(self) -> tuple[Tensor, Tensor]:
        """``(n, modes, n_steps + 1)``: weights of states for a loss, and of fluxes for a mean."""
        times = self.windows.times[self.window[:, None], self.frames]
        of_states, of_fluxes = time_weights(
            times - times[:, :1], self.frames[:, -1] - self.first + 1
        )
        duration = of_fluxes[:, :1].sum(2, keepdim=True)
        return (of_states / duration).float(), (of_fluxes / duration).float()

    @cached_property
    def cells(self) -> tuple[Tensor, Tensor]:
        """For every cell of every volume, the volume ``(m,)`` and the place ``(m, n_axes)``."""
        counts = self.size.prod(1)
        owner = torch.repeat_interleave(counts)
        rank = torch.arange(len(owner)) - (counts.cumsum(0) - counts)[owner]
        size = self.size[owner]
        return owner, self.corner[owner] + rank[:, None] * size // size.cumprod(1) % size

    def faces(self, axis: int) -> tuple[Tensor, Tensor, Tensor]:
        """The volume of each pair of opposite faces, and the cells above the low and the high."""
        owner, place = self.cells
        lowest = place[:, axis] == self.corner[owner, axis]
        owner, low = owner[lowest], place[lowest]
        high = low.clone()
        high[:, axis] += self.size[owner, axis]
        return owner, low, high

    def lines(self, values: Tensor, owner: Tensor, place: Tensor, axis: int, length: int) -> Tensor:
        """``(length, n_fields, m, n_steps + 1)``: the cells from each place on, along ``axis``."""
        size = [length if other == axis else 1 for other in range(place.shape[1])]
        cut = self.windows.cut(values, self.window[owner], self.frames[owner], place, size)
        return cut.flatten(3).permute(3, 0, 1, 2).contiguous()

    def gather(self, values: Tensor, owner: Tensor) -> Tensor:
        """Sum ``(rows, m, ...)`` into ``(rows, n, ...)``."""
        if len(owner) == len(self):
            return values
        total = values.new_zeros(len(values), len(self), *values.shape[2:])
        return total.index_add_(1, owner, values)

    def totals(self, values: Tensor) -> Tensor:
        """The sums ``(n_fields, n, n_steps + 1)`` of one of the windows' tensors."""
        owner, place = self.cells
        # Frames may differ by less than the round-off of a long sum in float32.
        return self.gather(self.lines(values, owner, place, 0, 1)[0].double(), owner)

    def losses(self, totals: Tensor) -> Tensor:
        """How fast such sums fall: ``(n_fields, n, modes)``."""
        gained = (totals - totals[..., :1]).float()
        return (gained[:, :, None] * self.in_time[0]).sum(3)


def lively_volumes(sampler: Sampler, n: int, n_steps: int, widest: int) -> Volumes:
    """``n`` volumes of up to ``widest`` cells a side, mostly where the solution varies."""
    windows = sampler.windows
    rng = sampler.rng
    seen = whole_domains(sampler, min(CANDIDATES * n, max(windows.starts[0].numel(), n)), 1)
    low = seen.corner
    high = seen.corner + seen.size
    place = low + _below(seen.size, rng)
    around = windows.cut(windows.starts, seen.window, seen.frames, place, [2] * place.shape[1])
    around = around.flatten(3)
    interval = windows.times[seen.window[:, None], seen.frames].diff()[:, 0]
    change = around[..., 0].diff().abs().sum((0, 2)) / interval
    # The root, since a shock would otherwise take every draw.
    odds = (change + around[:, :, 0].diff().abs().sum((0, 2))).sqrt().numpy() + 1e-12
    odds += EVEN_ODDS * odds.mean()
    drawn = torch.from_numpy(rng.choice(len(odds), n, p=odds / odds.sum()))

    window = seen.window[drawn]
    low = low[drawn]
    high = high[drawn]
    wide = rng.random((n, 1)) < WIDE_SHARE
    sides = np.where(wide, np.ceil(widest ** rng.random(low.shape)), 1)
    size = torch.from_numpy(sides).long().minimum(high - low)
    corner = (place[drawn] - _below(size, rng)).clamp(low, high - size)
    first = seen.first[drawn].minimum(windows.n_frames[window] - 1 - n_steps).clamp(min=0)
    return Volumes(windows, window, first, n_steps, corner, size)


def whole_domains(sampler: Sampler, n: int, n_steps: int) -> Volumes:
    """``n`` volumes that each hold every cell that a model has to predict."""
    windows = sampler.windows
    rng = sampler.rng
    window = sampler.chosen[rng.integers(len(sampler.chosen), size=n)]
    low, high = (bound[window] for bound in windows.free_cells())
    first = _below(windows.n_frames[window] - n_steps, rng)
    return Volumes(windows, window, first, n_steps, low, high - low)


def _below(limits: Tensor, rng: np.random.Generator) -> Tensor:
    return (torch.from_numpy(rng.random(limits.shape)) * limits).long()
