"""The price of each coefficient, which decides what a network does where the data says little."""

import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil.network import StencilModel
from fluxlearn.training.stencil.hidden import Sizes
from fluxlearn.training.stencil.least_squares import Equations, solve_fields

# Keeps the weights small enough for float32.
RIDGE = 2e-9
# A unit that is steeper in the state than one of these slopes costs more, by this power.
SLOPES, POWER = (0.1, 0.2, 0.4, 0.8, 1.6), 5
# Noise hides how well each slope fits, so noisy data takes this one.
NOISY_SLOPE = 0.4
# Residuals within this factor of the least are as good.
NEARLY_BEST = 1.3


def even_ridge(n_columns: int, sizes: Sizes) -> Tensor:
    """The same price for every column's squared coefficient."""
    price = RIDGE * float(sizes.jump[0] / sizes.radius[0]) ** 2
    return torch.full((n_columns,), price, dtype=torch.float64)


def gentle_ridge(rollout: Rollout, ridge: Tensor, slope: float) -> Tensor:
    """``ridge``, raised for the drawn units that are steeper in the state than ``slope``."""
    assert isinstance(rollout.model, StencilModel)
    n_fields = rollout.blueprint.n_fields
    slopes = torch.cat([net.weights[0][:, :n_fields] for net in rollout.model.networks]).norm(dim=1)
    raised = ridge.clone()
    raised[: len(slopes)] *= 1 + (slopes / slope) ** POWER
    return raised


def gentlest_ridge(rollout: Rollout, ridge: Tensor, system: Tensor, balances: Equations) -> Tensor:
    """The ridge of the smoothest law that fits ``balances``, which extrapolates the best."""
    ridges = [gentle_ridge(rollout, ridge, slope) for slope in SLOPES]
    solved = (solve_fields(system, each, "diffusion" in rollout.terms)[0] for each in ridges)
    misfits = torch.stack([balances.residuals(coefficients).norm() for coefficients in solved])
    return ridges[int((misfits <= NEARLY_BEST * misfits.min()).int().argmax())]
