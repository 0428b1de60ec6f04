"""The fully connected network that the paper's three models slide along the grid."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.base import Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.numerics.stencils import neighbours

# Neighbours differ by far less than the field's spread, so their differences are magnified.
DIFFERENCE_GAIN = 3.0
# Hidden values computed together: more would leave the cache.
VALUES_AT_ONCE = 2**16


class StencilNetwork(nn.Module):
    """Maps each run of ``p + q + 1`` cells to one value per field.

    Unless the blueprint is ``raw``, the first layer reads the mean of the cells and their
    differences. That is an invertible linear map, so it changes how fast the network trains
    and not what it can express. A solved start rescales that map to the data.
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
        *hidden, (weight, bias) = self._layers(stencils)
        count = max(VALUES_AT_ONCE // weight.shape[1], 1)
        parts = stencils.flatten(1).split(count, 1)
        values = [torch.addmm(bias, weight, self._through(hidden, part)) for part in parts]
        return torch.cat(values, 1).view(-1, *stencils.shape[1:])

    def units(self, stencils: Tensor) -> Tensor:
        """The last hidden layer, ``(n_units, ...)``, of the same input."""
        hidden = self._through(self._layers(stencils)[:-1], stencils.flatten(1))
        return hidden.view(-1, *stencils.shape[1:])

    def _layers(self, like: Tensor) -> list[tuple[Tensor, Tensor]]:
        pairs = zip(self.weights, self.biases, strict=True)
        (weight, bias), *rest = ((weight.to(like), bias.to(like)) for weight, bias in pairs)
        return [(weight @ self.mixing.to(like), bias), *rest]

    def _through(self, layers: list[tuple[Tensor, Tensor]], values: Tensor) -> Tensor:
        for weight, bias in layers:
            values = ACTIVATIONS[self.activation].value(torch.addmm(bias, weight, values))
        return values


class StencilModel(Model):
    """A flux or a rate that is one ``StencilNetwork`` along each axis.

    Attributes
    ----------
    size : int
        Cells in a stencil.
    centre : float
        The place among them of the face, or of the cell, that the network speaks for.
    """

    networks: Any

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        p, q = blueprint.stencil
        self.size, self.centre = p + q + 1, p + self.conservative / 2
        self.ghosts = (p + self.conservative, q)
        self.networks = nn.ModuleList(StencilNetwork(blueprint, generator) for _ in blueprint.sides)

    def evaluate(self, cells: Tensor, axis: int) -> Tensor:
        """The flux or the rate, ``(n_fields, ...)``, of stencils ``(size, n_fields, ...)``."""
        return self.networks[axis].evaluate(cells.flatten(0, 1))

    def units(self, cells: Tensor, axis: int) -> Tensor:
        """What the last layer combines, ``(n_units, ...)``, of the same stencils."""
        return self.networks[axis].units(cells.flatten(0, 1))
