"""What one run of the skorch loop is made of."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import torch

from fluxlearn.training.loop.batches import Batch
from fluxlearn.training.loop.net import adam


@dataclass
class Plan:
    """A training run.

    Attributes
    ----------
    training, held_out : iterables of batches; each pass is one epoch
    criterion, optimizer, learning_rate, max_epochs, callbacks : for the net
    n_steps : batches over which the learning rate decays, or None to keep it
    warm : whether the starting weights are already a fit worth keeping
    """

    training: Iterable[Batch]
    held_out: list[Batch] | None
    criterion: torch.nn.Module
    learning_rate: float
    max_epochs: int
    n_steps: int | None = None
    optimizer: Callable[[Any, float], torch.optim.Optimizer] = adam
    callbacks: list[Any] = field(default_factory=list)
    warm: bool = False
