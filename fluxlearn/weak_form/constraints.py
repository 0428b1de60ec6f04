"""What is known of a law beforehand, as exact conditions on one field's posterior."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.source import Source
from fluxlearn.sampling.windows import Windows

# A total is kept if it moves by less than this share of all that moves, or than this many times
# what its own jitter from frame to frame would explain.
KEPT, JITTER = 1e-4, 1.5


def kept_totals(windows: Windows) -> list[bool]:
    """For each field, whether the sum over the domain stays as it is through every stretch."""
    drift, jitter, moved = np.zeros((3, len(windows.starts)))
    for stretch in windows.stretches(len(windows)):
        u = windows.whole(stretch, windows.measured)[0].double()
        totals = u[:, 0].flatten(2).sum(2)
        drift += totals.var(1).numpy()
        jitter += totals.diff(n=2, dim=1).square().mean(1).nan_to_num().numpy() / 6
        moved += (u[:, 0, -1] - u[:, 0, 0]).abs().flatten(1).sum(1).square().numpy()
    return (drift <= KEPT**2 * moved + JITTER * jitter).tolist()


def without_net_source(
    source: Source, columns: slice, mean: Tensor, factor: Tensor
) -> tuple[Tensor, Tensor]:
    """The posterior given that the source sums to zero over the domain, whatever the state.

    That leaves it only an inflow that depends on place, and is taken out again elsewhere.
    """
    first, n_hats = columns.start + sum(source.sizes[:2]), source.sizes[2]
    hats = slice(first, first + n_hats)
    centres = torch.cartesian_prod(*(torch.arange(n, dtype=mean.dtype) + 0.5 for n in source.cells))
    net = torch.zeros_like(mean)
    net[hats] = source.hats(centres.view(-1, len(source.cells)).T).sum(1)
    others = [k for k in range(columns.start, columns.stop) if not first <= k < hats.stop]
    mean, factor = condition(
        mean, factor, torch.cat([torch.eye(len(mean)).to(mean)[others], net[None]])
    )
    # Conditioning leaves round-off that is large where the posterior is nearly singular.
    mean[others], factor[others], unit = 0.0, 0.0, net / net.norm()
    return mean - unit * (unit @ mean), factor - unit[:, None] * (unit @ factor)


def condition(mean: Tensor, factor: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    """A normal distribution, as its mean and a root of its covariance, given ``rows @ x = 0``."""
    seen = rows @ factor
    size = seen.norm(dim=1, keepdim=True).clamp(min=1e-150)
    gain = factor @ torch.linalg.pinv(seen / size, rtol=1e-10) / size.T
    return mean - gain @ (rows @ mean), factor - gain @ seen
