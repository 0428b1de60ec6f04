"""Linear equations for the last layer, and their solution."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fluxlearn.weak_form.likelihood import Likelihood


@dataclass
class Equations:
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

    def weighted(self, weights: Tensor | float) -> "Equations":
        """Each equation times its weight."""
        return Equations(self.columns * weights, self.losses * weights)

    def residuals(self, coefficients: Tensor) -> Tensor:
        """``(n_copies, n_fields, n)``."""
        return coefficients.float() @ self.columns - self.losses

    def normal(self, ridge: Tensor) -> Tensor:
        """The Gram matrix of the columns, and beside it their products with each field's losses."""
        columns, losses = self.columns.detach().double(), self.losses.double()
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

    ``system`` is a sum of ``Equations.normal``. With ``diffusion`` its last columns are one for
    each field, which has no other field's, and none that is negative.
    """
    size, n_fields = len(system), system.shape[1] - len(system)
    shared = torch.arange(size - n_fields * diffusion)
    prior = 1 / ridge[: len(shared) + diffusion]
    if not diffusion:
        solved, factor = Likelihood(*system.split([size, n_fields], 1)).posterior(prior)
        return solved.T, factor.expand(n_fields, -1, -1)
    coefficients, factors = system.new_zeros(n_fields, size), []
    for field in range(n_fields):
        fit = Likelihood(system[:, :size], system[:, size + field])
        own = torch.cat([shared, shared[-1:] + 1 + field])
        coefficients[field, own], factor = fit.restricted(own).posterior(prior)
        if coefficients[field, own[-1]] < 0:
            coefficients[field] = 0
            coefficients[field, shared] = fit.restricted(shared).posterior(prior[:-1])[0]
        factors.append(factor)
    return coefficients, torch.stack(factors)
