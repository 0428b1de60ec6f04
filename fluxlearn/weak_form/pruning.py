"""Drops the hidden units that a flux can do without, since every step pays for each."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.features import QUADRATIC
from fluxlearn.models.structured import StructuredFlux

# All dropped units together may cost each field the first chi-squared, a third of a standard
# deviation. Where the data is so good that even the second changes every flux by less than
# NEGLIGIBLE, far below any scheme's own error, they may cost up to that.
UNNOTICED, NEGLIGIBLE = (0.1, 3.0), 1e-4
# With this many units the network takes less time than the scheme, so fewer gain little. Beyond
# them, the flux may change by this share for each field, since a unit costs more with more fields.
CHEAP_UNITS, TOLERABLE = 12, 3e-4
# A flux is compared at this many mixtures of two probes, and far less strictly over its whole box.
N_MIXTURES, BOX_WEIGHT = 2048, 0.01
# Keeps the units that stand in for others from cancelling each other.
RIDGE = 1e-10


@torch.no_grad()
def prune(flux: StructuredFlux, factor: Tensor, gain: float, slack: float = 0.0) -> None:
    """Drop the units that the data cannot tell from none, and let the others make up for them.

    This is Hassibi and Stork's optimal brain surgeon. ``factor`` is a square root of the
    covariance, ``(n_fields, size, size)`` with the flux's coefficients first. It is conditioned
    on the zeros in place, so that later steps along it keep them. ``gain`` is the
    chi-squared that the whole fit is worth, in the field where that is least. While the network is
    costly, the fit may also worsen by the share ``slack`` of the data's change.
    """
    n_axes, n_fields, n_features = flux.coefficients.shape
    mean = flux.coefficients.transpose(0, 1).flatten(1).clone()
    neural = torch.zeros(n_features, dtype=torch.bool)
    neural[-len(flux.network.bands) :] = flux.network.bands > QUADRATIC
    neural, rows = neural.repeat(n_axes), factor[:, : mean.shape[1]]
    spare, spent = neural & mean.any(0), 0.0
    budget = np.clip(NEGLIGIBLE**2 * gain, *UNNOTICED)
    while spare.any():
        variance = rows.square().sum(2).clamp(min=1e-300)
        cost, unit = (mean**2 / variance).sum(0).where(spare, torch.inf).min(0)
        spent += float(cost)
        costly = spare.sum() > n_axes * CHEAP_UNITS
        if spent > n_fields * max(budget, slack**2 * gain if costly else 0.0):
            break
        _condition_on_zero(mean, factor, int(unit))
        spare[unit] = False
    # A flux such as that of mass is often a plain polynomial, and then needs no unit at all.
    for field in range(n_fields):
        trial = mean[field : field + 1].clone(), factor[field : field + 1].clone()
        spent = sum(_condition_on_zero(*trial, int(unit)) for unit in spare.nonzero())
        if spent <= budget:
            mean[field], factor[field] = trial[0][0], trial[1][0]
    flux.coefficients.copy_(mean.view(n_fields, n_axes, -1).transpose(0, 1))


@torch.no_grad()
def condense(
    flux: StructuredFlux, factor: Tensor, probes: Tensor, rng: np.random.Generator
) -> None:
    """Drop the units that the others can stand in for.

    The same surgery as ``prune``, but judged by the flux and not by the data. A shock passes
    through states that no reading shows, so the flux is kept between the ``probes`` too. ``factor``
    is mapped like the coefficients, and so still says how sure that flux is.
    """
    network, (n_axes, n_fields, n_features) = flux.network, flux.coefficients.shape
    neural, first = network.bands > QUADRATIC, n_features - len(network.bands)
    ends, (low, high) = probes[:, rng.integers(probes.shape[1], size=(2, N_MIXTURES))], flux.box
    mixtures = torch.lerp(ends[:, 0], ends[:, 1], torch.from_numpy(rng.random(N_MIXTURES)))
    near = network(torch.cat([probes, mixtures], 1).clamp(low, high))
    far = network(torch.lerp(low, high, torch.from_numpy(rng.random(mixtures.shape))))
    gram = near.cov() + BOX_WEIGHT**2 * far.cov() + RIDGE * torch.eye(len(near))
    for axis in range(n_axes):
        mean = flux.coefficients[axis, :, first:]
        used = (mean.any(0) | ~neural).nonzero()[:, 0]
        values, vectors = torch.linalg.eigh(gram[used][:, used])
        root, spare = (vectors / values.abs().sqrt())[None], neural[used]
        size = (mean @ gram * mean).sum(1, keepdim=True).clamp(min=1e-300).sqrt()
        mapping, spent = torch.eye(len(used), dtype=mean.dtype), torch.zeros_like(size)
        while spare.sum() > CHEAP_UNITS:
            costs = (mean[:, used] @ mapping / size) ** 2 / root.square().sum(2).clamp(min=1e-300)
            unit = int(costs.sum(0).where(spare, torch.inf).argmin())
            spent += costs[:, [unit]]
            if spent.max() > (n_fields * TOLERABLE) ** 2:
                break
            _condition_on_zero(mapping, root, unit)
            spare[unit] = False
        rows = axis * n_features + first + used
        mean[:, used], factor[:, rows] = mean[:, used] @ mapping, mapping.T @ factor[:, rows]


def _condition_on_zero(mean: Tensor, factor: Tensor, unit: int) -> float:
    """Change a posterior in place to one without this unit. Returns the chi-squared lost."""
    spread = factor[:, unit].square().sum(1).clamp(min=1e-300).sqrt()
    direction, deviations = factor[:, unit, None] / spread[:, None, None], mean[:, unit] / spread
    along = factor @ direction.mT
    mean -= along[:, : mean.shape[1], 0] * deviations[:, None]
    factor -= along * direction
    mean[:, unit], factor[:, unit] = 0.0, 0.0
    return float(deviations.square().sum())
