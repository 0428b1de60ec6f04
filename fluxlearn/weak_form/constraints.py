"""What is known of a law beforehand, as exact conditions on one field's posterior."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.source import Source
from fluxlearn.weak_form.likelihood import Likelihood
from fluxlearn.windows.stack import Windows

# A total is kept if it moves by less than this share of all that moves, or than this many times
# what its own jitter from frame to frame would explain.
KEPT, JITTER = 1e-4, 1.5
# A source is real if it explains this share of the change, and more than fitting noise would.
NEEDED = 0.05


def kept_fields(rollout: Rollout, windows: Windows) -> list[int]:
    """The fields that may have a source, but whose total stays as it is through every stretch."""
    kept = np.flatnonzero(kept_totals(windows)).tolist() if rollout.blueprint.source else []
    return [field for field in kept if rollout.terms["source"].learns(field)]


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
    rollout: Rollout, columns: slice, likelihood: Likelihood, mean: Tensor, factor: Tensor
) -> tuple[Tensor, Tensor]:
    """The posterior given that the source sums to zero over the domain, whatever the state.

    That leaves it only an inflow that depends on place, and is taken out again elsewhere. But a
    damping keeps the total too, of waves whose mean is its state of rest. So the posterior stays as
    it is if the data clearly needs the rest of the source.
    """
    source = rollout.terms["source"]
    assert isinstance(source, Source)
    first = columns.stop - len(source.local)
    place = source.local.right
    hats = slice(first, first + len(place))
    centres = torch.ones(rollout.blueprint.cells).nonzero().T.to(mean) + 0.5
    net = torch.zeros_like(mean)
    net[hats] = place(centres, centres).sum(1)
    others = [k for k in range(columns.start, columns.stop) if not first <= k < hats.stop]
    rows = torch.cat([torch.eye(len(mean)).to(mean)[others], net[None]])
    held, root = condition(mean, factor, rows)
    # Conditioning leaves round-off that is large where the posterior is nearly singular.
    held[others] = 0.0
    root[others] = 0.0
    unit = net / net.norm()
    held = held - unit * (unit @ held)
    root = root - unit[:, None] * (unit @ root)
    gain = likelihood.gain(mean)
    needed = gain - likelihood.gain(held) > max(NEEDED**2 * gain, len(rows))
    return (mean, factor) if needed else (held, root)


def condition(mean: Tensor, factor: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    """A normal distribution, as its mean and a root of its covariance, given ``rows @ x = 0``."""
    seen = rows @ factor
    size = seen.norm(dim=1, keepdim=True).clamp(min=1e-150)
    gain = factor @ torch.linalg.pinv(seen / size, rtol=1e-10) / size.T
    return mean - gain @ (rows @ mean), factor - gain @ seen
