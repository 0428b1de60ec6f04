"""The models by name."""

from collections.abc import Callable

import torch

from fluxlearn.models.base import Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.mlp import MlpFlux
from fluxlearn.models.rate import MlpRate
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux

Builder = Callable[[Blueprint, torch.Generator], Model]

FLUX_MODELS: dict[str, Builder] = {
    "structured": StructuredFlux,
    "symbolic": SymbolicFlux,
    "mlp": MlpFlux,
}
MODELS: dict[str, Builder] = {**FLUX_MODELS, "rate": MlpRate}
