"""The default flux: a neural ``f(u)`` inside an upwind scheme."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.features import Combination, StateFeatures
from fluxlearn.models.scheme import Law, UpwindScheme

# The network is trusted this many spans of the training range beyond each end of it.
MARGIN = 1.0


class StructuredFlux(UpwindScheme):
    """A learned combination of ``StateFeatures``; a subclass may put ``n_terms`` more in front."""

    def __init__(self, blueprint: Blueprint, generator: torch.Generator, n_terms: int = 0) -> None:
        network = StateFeatures(blueprint, generator)
        super().__init__(blueprint, n_terms + len(network.bands), network.domain(MARGIN))
        self.network = network

    def features(self, states: Tensor) -> Tensor:
        """The features ``(n_features, n)`` of states inside the box."""
        return self.network(states)

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        used = self.support[..., -len(self.network.biases[-1]) :].any((0, 1))
        return Combination(self.network, coefficients.to(like), np.flatnonzero(used).tolist())
