"""Smooth features of a state: a quadratic polynomial beside a network with frozen weights."""

import torch
from torch import Tensor, nn

from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.blueprint import Blueprint

# Steepness of the units, per half-range of the data: from nearly polynomial to nearly a kink.
GENTLEST, STEEPEST = 0.4, 8.0
# Units of like steepness share one prior variance, so the data chooses how rough the flux is.
N_BANDS = 4


class StateFeatures(nn.Module):
    """Linear, quadratic and neural features of states ``(n_fields, n)``.

    Only the layer that combines them is learned. That makes the weak form a linear problem,
    which is solved exactly in a fraction of a second.
    """

    pairs: Tensor
    groups: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        n = blueprint.n_fields
        self.activation = blueprint.activation
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        low, high = blueprint.units.box()
        for depth, size in enumerate(blueprint.hidden_layer_sizes):
            direction = torch.randn(size, len(low), generator=generator, dtype=torch.float64)
            direction /= direction.norm(dim=1, keepdim=True)
            # Fewer steep units with more fields: they could not fill a larger space anyway.
            rank = torch.linspace(0, 1, size, dtype=torch.float64)[:, None]
            steepness = GENTLEST * (STEEPEST ** (1 / n) / GENTLEST) ** rank
            radius = torch.where(high > low, high - low, 2.0) / 2
            weight = direction / radius.T * (1.0 if depth else steepness)
            where = torch.rand(len(low), size, generator=generator, dtype=torch.float64)
            bias = -(weight * (low + 2 * radius * where).T).sum(1, keepdim=True)
            self.weights.append(nn.Parameter(weight, requires_grad=False))
            self.biases.append(nn.Parameter(bias, requires_grad=False))
            low, high = -torch.ones_like(bias), torch.ones_like(bias)
        pairs = torch.triu_indices(n, n)
        bands = 2 + torch.arange(len(low)) * N_BANDS // len(low)
        groups = torch.cat([torch.zeros(n), torch.ones(pairs.shape[1]), bands]).long()
        self.register_buffer("pairs", pairs, persistent=False)
        self.register_buffer("groups", groups, persistent=False)

    def forward(self, u: Tensor) -> Tensor:
        """Return the features ``(n_features, n)``."""
        hidden = u
        for weight, bias in zip(self.weights, self.biases, strict=True):
            hidden = ACTIVATIONS[self.activation].value(
                torch.addmm(bias.to(u), weight.to(u), hidden)
            )
        return torch.cat([u, u[self.pairs[0]] * u[self.pairs[1]], hidden])


class Combination:
    """A fixed combination of ``StateFeatures``, arranged so that a call is a few matrix products."""

    def __init__(self, features: StateFeatures, coefficients: Tensor) -> None:
        n, n_pairs = len(coefficients), features.pairs.shape[1]
        linear, quadratic, self.outer = coefficients.split_with_sizes(
            [n, n_pairs, coefficients.shape[1] - n - n_pairs], dim=1
        )
        upper = coefficients.new_zeros(n, n, n)
        upper[:, features.pairs[0], features.pairs[1]] = quadratic
        self.linear = linear
        self.hessian = (upper + upper.transpose(1, 2)).reshape(n * n, n)
        self.layers = [
            (weight.to(coefficients), bias.to(coefficients))
            for weight, bias in zip(features.weights, features.biases, strict=True)
        ]
        self.activation = ACTIVATIONS[features.activation]
        if len(self.layers) == 1:
            self.chained = (self.outer[:, None] * self.layers[0][0].T).reshape(n * n, -1)

    def __call__(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values ``(n_fields, n)`` and the Jacobian ``(out, in, n)``."""
        n = len(u)
        polynomial = torch.addmm(self.linear.reshape(-1, 1), self.hessian, u)
        # A quadratic without a constant is the mean of its slopes at 0 and at u, times u.
        values = torch.addmm(
            (polynomial.view(n, n, -1) * u).sum(1), self.linear, u, beta=0.5, alpha=0.5
        )
        hidden, slopes = u, []
        for weight, bias in self.layers:
            drive = torch.addmm(bias, weight, hidden)
            hidden = self.activation.value(drive)
            slopes.append(self.activation.slope(drive, hidden))
        values = torch.addmm(values, self.outer, hidden)
        if len(self.layers) == 1:
            return values, torch.addmm(polynomial, self.chained, slopes[0]).view(n, n, -1)
        chain = self.outer[:, :, None]
        for (weight, _), slope in zip(self.layers[::-1], slopes[::-1], strict=True):
            chain = weight.T @ (chain * slope)
        return values, polynomial.view(n, n, -1) + chain
