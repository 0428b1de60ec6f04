"""Linear equations for the last layer, the price of each coefficient, and their solution."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil import StencilModel
from fluxlearn.paper.hidden import Sizes
from fluxlearn.weak_form.likelihood import Likelihood

# Keeps the weights small enough for float32.
RIDGE = 2e-9
# A unit that is steeper in the state than one of these slopes costs more, by this power.
SLOPES, POWER = (0.1, 0.2, 0.4, 0.8, 1.6), 5
# Noise hides how well each slope fits, so noisy data takes this one.
NOISY_SLOPE = 0.4
# Residuals within this factor of the least are as good.
NEARLY_BEST = 1.3


@dataclass
class LayerEquations:
    """``coefficients @ columns = losses``, weighted so that their squared residuals can be summed.

    Attributes
    ----------
    columns : Tensor of shape (n_copies, n_columns, n)
    losses : Tensor of shape (n_copies, n_fields, n)
        Noisy data has two copies, and each one's losses are measured with noise that is
        independent of its columns'.
    """

    columns: Tensor
    losses: Tensor

    def weighted(self, weights: Tensor | float) -> "LayerEquations":
        """Each equation times its weight."""
        return LayerEquations(self.columns * weights, self.losses * weights)

    def residuals(self, coefficients: Tensor) -> Tensor:
        """``(n_copies, n_fields, n)``."""
        return coefficients.float() @ self.columns - self.losses

    def normal(self, ridge: Tensor) -> Tensor:
        """The Gram matrix of the columns, and beside it their products with each field's losses."""
        columns = self.columns.detach().double()
        losses = self.losses.double()
        gram, moments = (columns @ columns.mT).mean(0), (columns @ losses.mT).mean(0)
        if len(columns) == 1:
            return torch.cat([gram, moments], 1)
        # Two-stage least squares. The noise that is left in one copy's columns would make waves
        # too slow, so only what the other copy's explain of them is kept.
        shared = columns[0] @ columns[1].T
        shared = (shared + shared.T) / 2
        explained = torch.linalg.solve(gram + ridge.diag(), shared)
        return explained.T @ torch.cat([shared, moments], 1)


def solve_fields(system: Tensor, ridge: Tensor, diffusion: bool) -> tuple[Tensor, Tensor]:
    """The coefficients ``(n_fields, n_columns)``, and a root of each field's inverse Gram matrix.

    ``system`` is a sum of ``LayerEquations.normal``. With ``diffusion`` its last columns are one
    for each field, which has no other field's, and none that is negative.
    """
    size = len(system)
    n_fields = system.shape[1] - len(system)
    shared = torch.arange(size - n_fields * diffusion)
    prior = 1 / ridge[: len(shared) + diffusion]
    if not diffusion:
        solved, factor = Likelihood(*system.split([size, n_fields], 1)).posterior(prior)
        return solved.T, factor.expand(n_fields, -1, -1)
    coefficients = system.new_zeros(n_fields, size)
    factors = []
    for field in range(n_fields):
        fit = Likelihood(system[:, :size], system[:, size + field])
        own = torch.cat([shared, shared[-1:] + 1 + field])
        coefficients[field, own], factor = fit.restricted(own).posterior(prior)
        if coefficients[field, own[-1]] < 0:
            coefficients[field] = 0
            coefficients[field, shared] = fit.restricted(shared).posterior(prior[:-1])[0]
        factors.append(factor)
    return coefficients, torch.stack(factors)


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


def gentlest_ridge(
    rollout: Rollout, ridge: Tensor, system: Tensor, balances: LayerEquations
) -> Tensor:
    """The ridge of the smoothest law that fits ``balances``, which extrapolates the best."""
    ridges = [gentle_ridge(rollout, ridge, slope) for slope in SLOPES]
    solved = (solve_fields(system, each, "diffusion" in rollout.terms)[0] for each in ridges)
    misfits = torch.stack([balances.residuals(coefficients).norm() for coefficients in solved])
    return ridges[int((misfits <= NEARLY_BEST * misfits.min()).int().argmax())]
