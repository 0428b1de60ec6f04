"""The paper's non-conservative form network (nCFN)."""

import torch

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.stencil.network import StencilModel


class MlpRate(StencilModel):
    """``f(u)_x`` at cell ``j`` as a network of the cells ``j - p ... j + q``.

    Unless the blueprint is ``raw``, the network's value on a constant state equal to cell ``j``
    is subtracted. A constant state then stays constant, as it does under any flux. Without that,
    quiet regions drift out of the training range and a long rollout blows up.
    """

    conservative = False

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint, generator)
        self.anchor = None if blueprint.raw else blueprint.stencil[0]
