"""The fully connected network that the paper's three models slide along the grid."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.numerics.stencils import neighbours

# Neighbours differ by far less than the field's spread, so their differences are magnified.
DIFFERENCE_GAIN = 3.0


class StencilNetwork(nn.Module):
    """Maps each run of ``p + q + 1`` cells to one value per field.

    Unless the blueprint is ``raw``, the first layer reads the mean of the cells and their
    differences. That is an invertible linear map, so it changes how fast the network trains
    and not what it can express.
    """

    mixing: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.size = sum(blueprint.stencil) + 1
        self.activation = blueprint.activation
        n = blueprint.n_fields
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for fan_in, fan_out in pairwise([self.size * n, *blueprint.hidden_layer_sizes, n]):
            weight = nn.init.xavier_uniform_(torch.empty(fan_out, fan_in), generator=generator)
            self.weights.append(nn.Parameter(weight))
            self.biases.append(nn.Parameter(torch.zeros(fan_out, 1)))
        mixing = torch.eye(self.size)
        if not blueprint.raw:
            mixing = torch.cat([mixing.mean(0, keepdim=True), DIFFERENCE_GAIN * mixing.diff(dim=0)])
            # Start near "nothing moves", from which the first rollouts cannot blow up.
            self.weights[-1].data *= 0.1
        self.register_buffer("mixing", torch.kron(mixing, torch.eye(n)))

    def forward(self, u: Tensor, dim: int) -> Tensor:
        """Apply the network along ``dim`` of ``u``, which shrinks by ``p + q``."""
        return self.evaluate(torch.cat(neighbours(u, dim, self.size)))

    def evaluate(self, stencils: Tensor) -> Tensor:
        """Map ``((p + q + 1) * n_fields, ...)``, cell after cell, to ``(n_fields, ...)``."""
        hidden = stencils.flatten(1)
        last = len(self.weights) - 1
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            weight = weight.to(hidden) if depth else weight.to(hidden) @ self.mixing.to(hidden)
            hidden = torch.addmm(bias.to(hidden), weight, hidden)
            if depth < last:
                hidden = ACTIVATIONS[self.activation].value(hidden)
        return hidden.view(len(hidden), *stencils.shape[1:])
