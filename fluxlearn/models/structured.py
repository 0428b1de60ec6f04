"""The default flux: a neural ``f(u)`` inside an upwind scheme."""

import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.features import Combination, StateFeatures
from fluxlearn.models.scheme import Law, UpwindScheme

# The network is trusted this many spans of the training range beyond each end of it.
MARGIN = 1.0


class StructuredFlux(UpwindScheme):
    """A learned combination of ``StateFeatures``."""

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        network = StateFeatures(blueprint, generator)
        super().__init__(blueprint, len(network.groups), blueprint.units.box(MARGIN))
        self.network = network

    def features(self, states: Tensor) -> Tensor:
        return self.network(states)

    def groups(self) -> Tensor:
        return self.network.groups

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        return Combination(self.network, coefficients.to(like))
