"""Drops the hidden units that a flux can do without, since every step pays for each."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.features import QUADRATIC
from fluxlearn.models.structured import StructuredFlux

# With this many units the network takes less time than the scheme, so fewer gain little. Beyond
# them, the flux may change by this share for each field, since a unit costs more with more fields.
CHEAP_UNITS, TOLERABLE = 12, 3e-4
# A flux is compared at this many states and mixtures of two, and far less strictly over its box.
N_PROBES, N_MIXTURES, BOX_WEIGHT = 256, 2048, 0.01
# Keeps the units that stand in for others from cancelling each other.
RIDGE = 1e-10


@torch.no_grad()
def condense(
    flux: StructuredFlux, factor: Tensor, states: Tensor, rng: np.random.Generator
) -> None:
    """Drop the units that the others can stand in for.

    This is Hassibi and Stork's optimal brain surgeon, judged by the flux. A shock passes
    through states that no reading shows, so the flux is kept between the ``states`` too. ``factor``
    is mapped like the coefficients, and so still says how sure that flux is.
    """
    network = flux.network
    n_axes, n_fields, n_features = flux.coefficients.shape
    neural = network.bands > QUADRATIC
    first = n_features - len(network.bands)
    if flux.coefficients[..., first:].any(1).sum(1).max() <= CHEAP_UNITS:
        return
    probes = _spread_evenly(states)
    ends = probes[:, rng.integers(probes.shape[1], size=(2, N_MIXTURES))]
    low, high = flux.box
    mixtures = torch.lerp(ends[:, 0], ends[:, 1], torch.from_numpy(rng.random(N_MIXTURES)))
    near = network(torch.cat([probes, mixtures], 1).clamp(low, high))
    far = network(torch.lerp(low, high, torch.from_numpy(rng.random(mixtures.shape))))
    gram = near.cov() + BOX_WEIGHT**2 * far.cov() + RIDGE * torch.eye(len(near))
    for axis in range(n_axes):
        mean = flux.coefficients[axis, :, first:]
        used = (mean.any(0) | ~neural).nonzero()[:, 0]
        values, vectors = torch.linalg.eigh(gram[used][:, used])
        root = (vectors / values.abs().sqrt())[None]
        spare = neural[used]
        size = (mean @ gram * mean).sum(1, keepdim=True).clamp(min=1e-300).sqrt()
        mapping = torch.eye(len(used), dtype=mean.dtype)
        spent = torch.zeros_like(size)
        while spare.sum() > CHEAP_UNITS:
            costs = (mean[:, used] @ mapping / size) ** 2 / root.square().sum(2).clamp(min=1e-300)
            unit = int(costs.sum(0).where(spare, torch.inf).argmin())
            spent += costs[:, [unit]]
            if spent.max() > (n_fields * TOLERABLE) ** 2:
                break
            _condition_on_zero(mapping, root, unit)
            spare[unit] = False
        rows = axis * n_features + first + used
        mean[:, used] = mean[:, used] @ mapping
        factor[:, rows] = mapping.T @ factor[:, rows]


def _spread_evenly(states: Tensor) -> Tensor:
    """Some of the states, each the furthest from those before it, and some more as they come."""
    chosen = [0]
    distance = torch.full(states.shape[1:], torch.inf)
    for _ in range(N_PROBES - 1):
        distance = distance.minimum((states - states[:, chosen[-1], None]).square().sum(0))
        chosen.append(int(distance.argmax()))
    return torch.cat([states[:, chosen], states[:, :N_PROBES]], dim=1)


def _condition_on_zero(mean: Tensor, factor: Tensor, unit: int) -> None:
    """Change a normal distribution in place to one without this unit."""
    spread = factor[:, unit].square().sum(1).clamp(min=1e-300).sqrt()
    direction = factor[:, unit, None] / spread[:, None, None]
    deviations = mean[:, unit] / spread
    along = factor @ direction.mT
    mean -= along[:, : mean.shape[1], 0] * deviations[:, None]
    factor -= along * direction
    mean[:, unit] = 0.0
    factor[:, unit] = 0.0
