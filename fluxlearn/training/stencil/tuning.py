"""Gradient descent on hidden layers that are too narrow, or too deep, to be left as drawn."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil.network import StencilModel
from fluxlearn.training.stencil.damping import ripple_equations
from fluxlearn.training.stencil.equations import balance_equations, balance_weights
from fluxlearn.training.stencil.hidden import Sizes
from fluxlearn.training.stencil.least_squares import solve_fields
from fluxlearn.training.stencil.volumes import Volumes

# Adam's first step. The inputs are scaled, so it suits any data.
TUNING_RATE = 0.02
# Volumes in one step: several for each unit, or the solve would overfit them.
TUNING_VOLUMES = 1024


def tune_units(
    rollout: Rollout,
    volumes: Volumes,
    cells: list[Tensor],
    sizes: Sizes,
    ridge: Tensor,
    n_steps: int,
    rng: np.random.Generator,
) -> None:
    """Lower the residuals of ``volumes``, with the last layer solved anew at every step.

    That is variable projection, and takes a few hundred steps where descent on all layers takes
    many thousands.
    """
    assert isinstance(rollout.model, StencilModel)
    # Bias does no harm to the hidden layers, so single denoised steps will do.
    denoised = replace(volumes.windows, measured=volumes.windows.targets, twin=None)
    pool = replace(volumes, windows=denoised, n_steps=1)
    weights = balance_weights(rollout, pool, sizes) * (len(pool) / TUNING_VOLUMES) ** 0.5
    hidden = [
        layer
        for network in rollout.model.networks
        for layer in (*list(network.weights)[:-1], *list(network.biases)[:-1])
    ]
    optimizer = torch.optim.Adam(hidden)
    for step in range(n_steps):
        optimizer.param_groups[0]["lr"] = TUNING_RATE * (1 - step / n_steps)
        optimizer.zero_grad()
        some = torch.from_numpy(rng.integers(len(pool), size=TUNING_VOLUMES))
        calm = [part[..., some] for part in cells]
        with torch.enable_grad():
            parts = [
                balance_equations(rollout, pool[some], weights[some]),
                ripple_equations(rollout, calm, sizes, len(ridge), rng),
            ]
            system = torch.stack([part.normal(ridge) for part in parts]).sum(0)
            coefficients = solve_fields(system, ridge, "diffusion" in rollout.terms)[0]
            residuals = torch.cat([part.residuals(coefficients) for part in parts], 2)
            residuals.square().sum().backward()
        optimizer.step()
