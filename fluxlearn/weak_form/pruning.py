"""Drops the hidden units that the data cannot tell from none, since every step pays for each."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.features import QUADRATIC
from fluxlearn.models.structured import StructuredFlux

# All dropped units together may cost each field the first chi-squared, a third of a standard
# deviation. Where the data is so good that even the second changes every flux by less than
# NEGLIGIBLE, far below any scheme's own error, they may cost up to that.
UNNOTICED, NEGLIGIBLE = (0.1, 3.0), 1e-4
# Beyond this many units the network takes half of a step's time, so a larger change is accepted.
# Fewer would be faster still, but then shocks in narrow data lose accuracy.
CHEAP_UNITS, TOLERABLE = 24, 1e-3


@torch.no_grad()
def prune(flux: StructuredFlux, factor: Tensor, gain: float) -> None:
    """Zero the coefficients of spare units, and let the others make up for them.

    This is Hassibi and Stork's optimal brain surgeon. ``factor`` is a square root of the
    covariance, ``(n_fields, size, size)`` with the flux's coefficients first. It is conditioned
    on the zeros in place, so that later steps along it keep them. ``gain`` is the
    chi-squared that the whole fit is worth, in the field where that is least.
    """
    n_axes, n_fields, n_features = flux.coefficients.shape
    mean = flux.coefficients.transpose(0, 1).flatten(1).clone()
    neural = torch.zeros(n_features, dtype=torch.bool)
    neural[-len(flux.network.bands) :] = flux.network.bands > QUADRATIC
    neural, rows = neural.repeat(n_axes), factor[:, : mean.shape[1]]
    spare, spent = neural & mean.any(0), 0.0
    while spare.any():
        variance = rows.square().sum(2).clamp(min=1e-300)
        cost, unit = (mean**2 / variance).sum(0).where(spare, torch.inf).min(0)
        spent += float(cost)
        change = TOLERABLE if spare.sum() > n_axes * CHEAP_UNITS else NEGLIGIBLE
        if spent > n_fields * np.clip(change**2 * gain, *UNNOTICED):
            break
        _condition_on_zero(mean, factor, int(unit))
        spare[unit] = False
    # A flux such as that of mass is often a plain polynomial, and then needs no unit at all.
    for field in range(n_fields):
        trial = mean[field : field + 1].clone(), factor[field : field + 1].clone()
        spent = sum(_condition_on_zero(*trial, int(unit)) for unit in spare.nonzero())
        if spent <= np.clip(NEGLIGIBLE**2 * gain, *UNNOTICED):
            mean[field], factor[field] = trial[0][0], trial[1][0]
    flux.coefficients.copy_(mean.view(n_fields, n_axes, -1).transpose(0, 1))


def _condition_on_zero(mean: Tensor, factor: Tensor, unit: int) -> float:
    """Change a posterior in place to one without this unit. Returns the chi-squared lost."""
    spread = factor[:, unit].square().sum(1).clamp(min=1e-300).sqrt()
    direction, deviations = factor[:, unit, None] / spread[:, None, None], mean[:, unit] / spread
    along = factor @ direction.mT
    mean -= along[:, : mean.shape[1], 0] * deviations[:, None]
    factor -= along * direction
    mean[:, unit], factor[:, unit] = 0.0, 0.0
    return float(deviations.square().sum())
