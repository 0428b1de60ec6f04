"""The models by name."""

from fluxlearn.models.base import Model
from fluxlearn.models.stencil.mlp import MlpFlux
from fluxlearn.models.stencil.rate import MlpRate
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux

FLUX_MODELS: dict[str, type[Model]] = {
    "structured": StructuredFlux,
    "symbolic": SymbolicFlux,
    "mlp": MlpFlux,
}
MODELS: dict[str, type[Model]] = {**FLUX_MODELS, "rate": MlpRate}


def is_upwind(name: str) -> bool:
    """Whether a model is a physical flux in an upwind scheme: one with a weak form, on any grid."""
    return issubclass(MODELS[name], StructuredFlux)
