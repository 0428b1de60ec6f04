"""The models, and the further terms of a law, by name."""

from typing import Any

import torch

from fluxlearn.models.base import Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.diffusion import Diffusion
from fluxlearn.models.extension import with_formula
from fluxlearn.models.medium import Medium
from fluxlearn.models.products import Products
from fluxlearn.models.source import Source
from fluxlearn.models.spline import SplineFlux
from fluxlearn.models.stencil import MlpFlux, MlpRate
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux

FLUX_MODELS: dict[str, type[Model]] = {
    "structured": StructuredFlux,
    "symbolic": SymbolicFlux,
    "mlp": MlpFlux,
}
MODELS: dict[str, type[Model]] = {**FLUX_MODELS, "rate": MlpRate, "spline": SplineFlux}
# Subclasses of ``Term``. Saved models hold their coefficients in this order, and their amendments
# are applied in the reverse one.
TERMS: dict[str, Any] = {
    "source": Source,
    "products": Products,
    "medium": Medium,
    "diffusion": Diffusion,
}


def build_model(blueprint: Blueprint, generator: torch.Generator) -> Model:
    """The flux or the rate that ``blueprint`` names, with a formula if it lists terms for one."""
    kind: type = MODELS[blueprint.model]
    return (with_formula(kind) if blueprint.terms else kind)(blueprint, generator)


def is_upwind(name: str) -> bool:
    """Whether a model is a physical flux in an upwind scheme: one with a weak form, on any grid."""
    return issubclass(MODELS[name], StructuredFlux | SplineFlux)
