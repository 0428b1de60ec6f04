"""neuraloperator's Fourier neural operator, as a time stepper trained for a given time."""

import time
from math import cos, pi

import numpy as np
import torch
from neuralop import LpLoss
from neuralop.models import FNO
from neuralop.training import AdamW
from numpy.typing import NDArray
from torch import Tensor

# In seconds on one core, a narrow network with many modes and many small batches gets furthest.
MODES, WIDTH, BATCH = 128, 16, 4
LEARNING_RATE, WEIGHT_DECAY = 1e-2, 1e-4
# Frames in one step of the operator: a whole window, so that a rollout has few errors to add up.
STRIDE = 20
PADDING = 0.125


class Stepper:
    """Learns the scaled change of a state over ``stride`` frames."""

    def __init__(self, data: NDArray, periodic: bool, seed: int) -> None:
        torch.manual_seed(seed)
        self.stride = min(STRIDE, data.shape[1] - 1)
        frames = torch.as_tensor(data, dtype=torch.float32).movedim(-1, 2)
        self.before = frames[:, : -self.stride].flatten(0, 1)
        self.change = frames[:, self.stride :].flatten(0, 1) - self.before
        self.mean, self.scale = self.before.mean((0, 2))[:, None], self.before.std((0, 2))[:, None]
        self.change_scale = self.change.std((0, 2))[:, None]
        _, n_fields, n_cells = self.before.shape
        self.network = FNO(
            n_modes=(min(MODES, n_cells // 2),),
            in_channels=n_fields,
            out_channels=n_fields,
            hidden_channels=WIDTH,
            # The laws are the same everywhere, and test waves travel where no training wave was.
            positional_embedding=None,
            domain_padding=None if periodic else PADDING,
        )

    def _scaled_change(self, u: Tensor) -> Tensor:
        return self.network((u - self.mean) / self.scale)

    def fit(self, seconds: float) -> int:
        """Train until the time is up, with a cosine decay over it. Returns the batches seen."""
        optimizer = AdamW(self.network.parameters(), lr=LEARNING_RATE, weight_decay=WEIGHT_DECAY)
        loss, began, n_batches = LpLoss(d=1, p=2), time.perf_counter(), 0
        while (progress := (time.perf_counter() - began) / seconds) < 1:
            for group in optimizer.param_groups:
                group["lr"] = LEARNING_RATE * (1 + cos(pi * progress)) / 2
            batch = torch.randint(len(self.before), (BATCH,))
            wanted = self.change[batch] / self.change_scale
            optimizer.zero_grad()
            loss(self._scaled_change(self.before[batch]), wanted).backward()
            optimizer.step()
            n_batches += 1
        return n_batches

    @torch.no_grad()
    def predict(self, initial: NDArray, n_frames: int) -> NDArray:
        """The states ``n_frames`` later; a last part of a stride is a share of its change."""
        u = torch.as_tensor(initial, dtype=torch.float32).movedim(-1, 1)
        for left in range(n_frames, 0, -self.stride):
            u = u + min(left / self.stride, 1) * self.change_scale * self._scaled_change(u)
        return np.moveaxis(u.numpy(), 1, -1)
