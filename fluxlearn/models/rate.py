"""The paper's non-conservative form network (nCFN)."""

import torch
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator, Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.stencil_network import StencilNetwork


class MlpRate(Model):
    """``f(u)_x`` at cell ``j`` as a network of the cells ``j - p ... j + q``."""

    conservative = False

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.ghosts = blueprint.stencil
        self.networks = nn.ModuleList(StencilNetwork(blueprint, generator) for _ in blueprint.sides)

    def operator(self, axis: int, like: Tensor) -> AxisOperator:
        return lambda u: (self.networks[axis](u, 2 + axis), None)
