"""Gradient descent on hidden layers that are too narrow, or too deep, to be left as drawn."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil import StencilModel
from fluxlearn.paper.balances import balance_equations, balance_weights
from fluxlearn.paper.hidden import Sizes
from fluxlearn.paper.least_squares import solve_fields
from fluxlearn.paper.stability import perturbation_equations
from fluxlearn.paper.volumes import Volumes

# Adam's first step, which suits any data as the inputs are scaled, and its memories. The gradient
# shrinks fast in these few steps, so they are shorter than usual.
TUNING_RATE, MEMORIES = 0.035, (0.8, 0.95)
# Units that go as far on noisy data fit what denoising left of the noise, and then blow up.
NOISY_RATE = 0.015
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

    That is variable projection, and takes about a hundred steps where descent on all layers takes
    many thousands.
    """
    assert isinstance(rollout.model, StencilModel)
    # Bias does no harm to the hidden layers, so single denoised steps will do.
    denoised = replace(volumes.windows, measured=volumes.windows.targets, recorrupted=None)
    pool = replace(volumes, windows=denoised, n_steps=1)
    weights = balance_weights(rollout, pool, sizes) * (len(pool) / TUNING_VOLUMES) ** 0.5
    hidden = [
        layer
        for network in rollout.model.networks
        for layer in (*list(network.weights)[:-1], *list(network.biases)[:-1])
    ]
    batches = torch.arange(len(pool)).tensor_split(max(len(pool) // TUNING_VOLUMES, 1))
    balances = [balance_equations(rollout, pool[some], weights[some]) for some in batches]
    optimizer = torch.optim.Adam(hidden, betas=MEMORIES)
    rate = NOISY_RATE if sizes.noisy else TUNING_RATE
    for step in range(n_steps):
        optimizer.param_groups[0]["lr"] = rate * (1 - step / n_steps)
        optimizer.zero_grad()
        # Perturbations weigh little, so half as many will do.
        some = torch.from_numpy(rng.integers(len(pool), size=TUNING_VOLUMES // 2))
        calm = [part[..., some] for part in cells]
        with torch.enable_grad():
            parts = [
                balances[step % len(balances)](),
                perturbation_equations(rollout, calm, sizes, len(ridge), rng),
            ]
            system = torch.stack([part.normal(ridge) for part in parts]).sum(0)
            coefficients = solve_fields(system, ridge, "diffusion" in rollout.terms)[0]
            residuals = torch.cat([part.residuals(coefficients) for part in parts], 2)
            residuals.square().sum().backward()
        optimizer.step()
