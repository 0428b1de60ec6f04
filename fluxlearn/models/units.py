"""The map between the user's units and the model's."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

# What float32 may leave of a zero, as a share of its field's size.
ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Units:
    """What one model unit is in the user's units, and which states the data covered.

    Attributes
    ----------
    shift, scale : one number per field
        ``user = shift + scale * model``.
    low, high : one number per field
        The range of the training states, in the user's units.
    length : one number per axis
        The spacing of the training grid.
    time : float
    """

    shift: tuple[float, ...]
    scale: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    length: tuple[float, ...]
    time: float

    def to_model(self, states: NDArray, dtype: torch.dtype = torch.float64) -> Tensor:
        """Convert an array ``(..., n_fields)`` to a tensor ``(n_fields, ...)``."""
        scaled = (states - np.array(self.shift)) / np.array(self.scale)
        return torch.from_numpy(scaled).movedim(-1, 0).to(dtype).contiguous()

    def to_user(self, states: Tensor) -> NDArray:
        """Convert a tensor ``(n_fields, ...)`` to a float64 array ``(..., n_fields)``."""
        values = states.detach().movedim(0, -1).cpu().numpy() * np.array(self.scale)
        values += np.array(self.shift)
        return values

    def round_off(self, field: int) -> float:
        """A value of ``field`` that is no larger than this may stand for zero."""
        return ROUND_OFF * max(self.scale[field], abs(self.shift[field]))

    def speed(self, axis: int) -> float:
        """One model unit of speed along ``axis``."""
        return self.length[axis] / self.time

    def aspect(self, axis: int) -> float:
        """Converts a diffusion from squared cells of the first axis to those of ``axis``."""
        return (self.length[0] / self.length[axis]) ** 2

    def box(self, margin: float = 0.0) -> Tensor:
        """The training range in model units, ``(2, n_fields, 1)``, widened by ``margin`` spans."""
        low, high = self.to_model(np.array([self.low, self.high])).T
        # A constant field has no span, and still needs room around it.
        span = torch.where(high > low, high - low, 1.0)
        return torch.stack([low - margin * span, high + margin * span])[..., None]
