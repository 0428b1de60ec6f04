"""The paper's non-conservative form network (nCFN)."""

from typing import cast

import torch
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator, Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.stencil_network import StencilNetwork
from fluxlearn.numerics.stencils import neighbours


class MlpRate(Model):
    """``f(u)_x`` at cell ``j`` as a network of the cells ``j - p ... j + q``.

    Unless the blueprint is ``raw``, the network's value on a constant state equal to cell ``j``
    is subtracted. A constant state then stays constant, as it does under any flux. Without that,
    quiet regions drift out of the training range and a long rollout blows up.
    """

    conservative = False

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.ghosts = blueprint.stencil
        self.raw = blueprint.raw
        self.networks = nn.ModuleList(StencilNetwork(blueprint, generator) for _ in blueprint.sides)

    def operator(self, axis: int, like: Tensor) -> AxisOperator:
        network, dim = cast(StencilNetwork, self.networks[axis]), 2 + axis

        def rate(u: Tensor) -> tuple[Tensor, None]:
            if self.raw:
                return network(u, dim), None
            cells = neighbours(u, dim, sum(self.ghosts) + 1)
            constant = [cells[self.ghosts[0]]] * len(cells)
            return network.evaluate(torch.cat(cells)) - network.evaluate(torch.cat(constant)), None

        return rate
