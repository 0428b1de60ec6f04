"""An estimator's parameters, checked, with None where the data decides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fluxlearn.models.registry import is_upwind

# Hidden units of a structured flux, per field and one more.
UNITS_PER_FIELD = 16
NETWORK_LAYERS, NETWORK_ACTIVATION = (32, 32, 32), "silu"


@dataclass(frozen=True)
class Settings:
    """See the estimators for the meaning of each."""

    model: str
    sides: tuple[tuple[str, str], ...]
    stencil: tuple[int, int]
    activation: str | None = None
    integrator: str = "tvd_rk3"
    paper: bool = False
    odd_fields: tuple[tuple[int, ...], ...] | None = None
    hidden_layer_sizes: tuple[int, ...] | None = None
    learning_rate: float | None = None
    batch_size: int | None = None
    max_epochs: int | None = None
    rollout_steps: int | None = None
    substeps: int | None = None
    callbacks: tuple[Any, ...] = ()
    device: str = "cpu"
    verbose: bool | None = False
    diffusion: bool = False
    source: bool = False
    extra_terms: tuple[str, ...] = ()
    lam: float = 0.0
    boundary_flux: Callable | None = None

    @property
    def upwind(self) -> bool:
        """Whether the model is a physical flux in an upwind scheme, which has a weak form."""
        return is_upwind(self.model)

    def layers(self, n_fields: int) -> tuple[int, ...]:
        """The hidden layers to build."""
        automatic = (UNITS_PER_FIELD * (n_fields + 1),) if self.upwind else NETWORK_LAYERS
        return self.hidden_layer_sizes or automatic
