"""The batches of one epoch, for training on patches and for the paper's recipe."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass

import torch
from torch import Tensor

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.sampling.patches import Sampler

# Whole domains beside each batch of patches, where the penalty R needs their totals.
DOMAINS_PER_BATCH = 2


@dataclass
class Target:
    """What a batch should give.

    Attributes
    ----------
    frames : Tensor of shape (n_fields, batch, n_frames, *cells)
        NaN where it is not scored.
    totals : Tensor of shape (n_fields, batch, n_frames), optional
        The sums that whole domains should keep; NaN after a window's end.
    domains : InitialValueProblem, optional
        Those domains, where the batch itself is of patches.
    """

    frames: Tensor
    totals: Tensor | None = None
    domains: InitialValueProblem | None = None


Batch = tuple[InitialValueProblem, Target]


class Epochs:
    """Calls ``batches`` with the number of the epoch each time it is iterated."""

    def __init__(self, batches: Callable[[int], Iterator[Batch]]) -> None:
        self.batches, self.count = batches, 0

    def __iter__(self) -> Iterator[Batch]:
        self.count += 1
        return self.batches(self.count - 1)


def aside(sampler: Sampler) -> Sampler:
    """A copy with a stream of its own, so that the penalty R changes no other draw of a fit."""
    other = copy(sampler)
    other.rng = sampler.rng.spawn(1)[0]
    return other


def patch_batch(
    sampler: Sampler, size: int, n_steps: int, ghosts: int, gains: Tensor | None
) -> Batch:
    """Patches, and beside them whole domains if there are ``gains`` for their totals to follow."""
    problem, frames = sampler.patches(size, n_steps, ghosts)
    if gains is None:
        return problem, Target(frames)
    whole, target = domain_batch(
        sampler, *aside(sampler).draw_alike(DOMAINS_PER_BATCH, n_steps), n_steps, gains
    )
    return problem, Target(frames, target.totals, whole)


def domain_batch(
    sampler: Sampler, window: Tensor, first: Tensor, n_steps: int, gains: Tensor | None
) -> Batch:
    """Whole domains from these frames of these windows."""
    problem, frames = sampler.domains(window, first, n_steps)
    if gains is None:
        return problem, Target(frames)
    wanted = first[:, None] + torch.arange(frames.shape[2] + 1)
    last = sampler.windows.n_frames[window, None] - 1
    gained = gains[:, window[:, None], wanted.minimum(last)].masked_fill(wanted > last, torch.nan)
    totals = problem.start.flatten(2).sum(2, keepdim=True) + gained[..., 1:] - gained[..., :1]
    return problem, Target(frames, totals.to(frames))
