"""Hidden units drawn to suit the data."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.stencil import StencilModel, StencilNetwork
from fluxlearn.windows.stack import Windows

# Slopes of the units, from nearly polynomial to nearly a kink: in the state, per half of its
# range, and in the differences, per largest jump. A limiter needs the steep ones.
STATE_SLOPES, DIFFERENCE_SLOPES = (0.2, 5.0), (0.2, 12.0)
# A difference counts this much less for each cell that it lies further out, as in any scheme.
DECAY = 0.5
# Most laws are smooth, so gentle slopes in the state are the more common.
SKEW = 1.6
# Without an offset, every unit would bend at a constant state of the training range.
OFFSET = 0.7


@dataclass(frozen=True)
class Sizes:
    """The least value of each field, half its range, and its largest jump between cells.

    Each has the shape ``(n_fields, 1)``. The jumps are one share of the range in all fields.
    ``noisy`` says whether they are those of denoised data.
    """

    low: Tensor
    radius: Tensor
    jump: Tensor
    noisy: bool

    @classmethod
    def of(cls, windows: Windows, box: Tensor) -> "Sizes":
        """From the windows, and the training range."""
        low, high = box.float()
        radius = torch.where(high > low, high - low, 2.0) / 2
        share = 0.0
        for window, extent in enumerate(windows.extent.tolist()):
            # Waves are at their steepest as they start, or as they end.
            ends = windows.starts[:, window, [0, int(windows.n_frames[window]) - 1]]
            for dim, n in enumerate(extent, 2):
                ends = ends.narrow(dim, windows.halo, n)
            for dim in range(2, ends.ndim):
                share = max(share, float((ends.diff(dim=dim).flatten(1) / radius).abs().max()))
        return cls(low, radius, radius * (share or 1.0), windows.measured is not windows.targets)


def log_uniform(
    bounds: tuple[float, float], n: int, rng: np.random.Generator, skew: float = 1.0
) -> Tensor:
    """``n`` numbers, as many in each decade between the bounds; with ``skew``, more low ones."""
    low, high = bounds
    return torch.from_numpy(low * (high / low) ** (rng.random(n) ** skew)).float()


def normal(rng: np.random.Generator, *shape: int) -> Tensor:
    """Standard normal numbers."""
    return torch.from_numpy(rng.standard_normal(shape, dtype=np.float32))


def draw_units(
    model: StencilModel, network: StencilNetwork, sizes: Sizes, rng: np.random.Generator
) -> None:
    """Let the first layer read the central state and the differences, each at many slopes."""
    n_fields = len(sizes.low)
    n_units = len(network.weights[0])
    distance = torch.arange(model.size) - model.centre
    central = (distance.abs() < 1).to(network.mixing)[None]
    differences = torch.eye(model.size).diff(dim=0)
    network.mixing[:n_fields] = torch.kron(central / central.sum(), (1 / sizes.radius[:, 0]).diag())
    network.mixing[n_fields:] = torch.kron(differences, (1 / sizes.jump[:, 0]).diag())

    of_state = normal(rng, n_units, n_fields)
    slopes = log_uniform(STATE_SLOPES, n_units, rng, SKEW)
    of_state *= (slopes / of_state.norm(dim=1))[:, None]
    decay = DECAY ** (distance[1:] - 0.5).abs().repeat_interleave(n_fields)
    of_differences = normal(rng, n_units, len(decay)) * decay / n_fields**0.5
    of_differences *= log_uniform(DIFFERENCE_SLOPES, n_units, rng)[:, None]
    bends = (sizes.low / sizes.radius).T + 2 * torch.from_numpy(rng.random((n_units, n_fields)))
    for bias in network.biases[:-1]:
        bias.copy_(OFFSET * normal(rng, *bias.shape))
    network.weights[0].copy_(torch.cat([of_state, of_differences], 1))
    network.biases[0].sub_((of_state * bends).sum(1, keepdim=True))
