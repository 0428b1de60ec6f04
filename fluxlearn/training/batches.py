"""The batches of one epoch, for training on patches and for the paper's recipe."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from fluxlearn.models.rollout import Problem
from fluxlearn.training.patches import Sampler, Target

# Whole domains beside each batch of patches, where the penalty R needs their totals.
DOMAINS_PER_BATCH = 2


@dataclass
class Inputs:
    """The problems of one batch. The first is scored cell by cell, the last by its totals."""

    problems: list[Problem]

    def __len__(self) -> int:
        return len(self.problems[0])


Batch = tuple[Inputs, Target]


class Epochs:
    """Calls ``batches`` with the number of the epoch each time it is iterated."""

    def __init__(self, batches: Callable[[int], Iterator[Batch]]) -> None:
        self.batches, self.count = batches, 0

    def __iter__(self) -> Iterator[Batch]:
        self.count += 1
        return self.batches(self.count - 1)


def patch_batch(
    sampler: Sampler, size: int, n_steps: int, ghosts: int, gains: Tensor | None
) -> Batch:
    """Patches, and beside them whole domains if there are ``gains`` for their totals to follow."""
    problem, frames = sampler.patches(size, n_steps, ghosts)
    if gains is None:
        return Inputs([problem]), Target(frames)
    whole, target = domain_batch(
        sampler, *sampler.draw_alike(DOMAINS_PER_BATCH, n_steps), n_steps, gains
    )
    return Inputs([problem, *whole.problems]), Target(frames, target.totals)


def domain_batch(
    sampler: Sampler, clip: Tensor, first: Tensor, n_steps: int, gains: Tensor | None
) -> Batch:
    """Whole domains from these frames of these clips."""
    problem, frames = sampler.domains(clip, first, n_steps)
    if gains is None:
        return Inputs([problem]), Target(frames)
    wanted = first[:, None] + torch.arange(frames.shape[2] + 1)
    last = sampler.clips.n_frames[clip, None] - 1
    gained = gains[:, clip[:, None], wanted.minimum(last)].masked_fill(wanted > last, torch.nan)
    totals = problem.start.flatten(2).sum(2, keepdim=True) + gained[..., 1:] - gained[..., :1]
    return Inputs([problem]), Target(frames, totals.to(frames))
