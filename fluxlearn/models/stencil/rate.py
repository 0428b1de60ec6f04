"""The paper's non-conservative form network (nCFN)."""

from collections.abc import Callable

import torch
from torch import Tensor

from fluxlearn.models.base import AxisOperator
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.stencil.network import StencilModel
from fluxlearn.numerics.stencils import neighbours


class MlpRate(StencilModel):
    """``f(u)_x`` at cell ``j`` as a network of the cells ``j - p ... j + q``.

    Unless the blueprint is ``raw``, the network's value on a constant state equal to cell ``j``
    is subtracted. A constant state then stays constant, as it does under any flux. Without that,
    quiet regions drift out of the training range and a long rollout blows up.
    """

    conservative = False

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint, generator)
        self.raw = blueprint.raw

    def operator(self, axis: int, like: Tensor) -> AxisOperator:
        return lambda u: (
            self.evaluate(torch.stack(neighbours(u, 2 + axis, self.size)), axis),
            None,
        )

    def evaluate(self, cells: Tensor, axis: int) -> Tensor:
        return self._less_constant(self.networks[axis].evaluate, cells)

    def units(self, cells: Tensor, axis: int) -> Tensor:
        return self._less_constant(self.networks[axis].units, cells)

    def _less_constant(self, function: Callable[[Tensor], Tensor], cells: Tensor) -> Tensor:
        if self.raw:
            return function(cells.flatten(0, 1))
        both = torch.stack([cells, cells[self.ghosts[0]].expand_as(cells)], 2)
        values, constant = function(both.flatten(0, 1)).unbind(1)
        return values - constant
