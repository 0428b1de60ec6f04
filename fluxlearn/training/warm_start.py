"""Sets the coefficients of a flux, a diffusion and a source from the weak form."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.training.clips import Clips
from fluxlearn.training.regression import robust_regression
from fluxlearn.training.weak_form import weak_equations


@torch.no_grad()
def warm_start(
    rollout: Rollout, clips: Clips, chosen: Tensor, rng: np.random.Generator
) -> dict[str, Tensor]:
    flux = rollout.model
    assert isinstance(flux, UpwindScheme)
    equations = weak_equations(rollout, clips, chosen, rng)
    n_axes, n_fields, n_features = flux.coefficients.shape
    groups = [flux.groups()] * n_axes
    if rollout.source is not None:
        groups.append(rollout.source.groups() + groups[0].max() + 1)
    groups = torch.cat(groups)
    groups = torch.cat([groups, groups.max()[None] + 1])
    factors = []
    for field in range(n_fields):
        design = torch.cat([equations.design, equations.spreading[field, :, None]], dim=1)
        fit = robust_regression(
            design, equations.change[field], groups, equations.roughness, equations.signal
        )
        flux.coefficients[:, field] = fit.mean[: n_axes * n_features].view(n_axes, -1)
        if rollout.source is not None:
            rollout.source.coefficients[field] = fit.mean[n_axes * n_features : -1]
        if rollout.diffusion is not None:
            rollout.diffusion[field] = fit.mean[-1].clamp(min=0)
        factors.append(fit.factor)
    return torch.stack(factors)
