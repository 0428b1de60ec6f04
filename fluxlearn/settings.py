"""An estimator's parameters, checked, with None where the data decides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fluxlearn.models.obstacles import Obstacles
from fluxlearn.models.registry import is_upwind
from fluxlearn.trajectories import Trajectories


@dataclass(frozen=True)
class Settings:
    """See the estimators for the meaning of each.

    ``amended(data, params)`` gives the settings with other parameters, or raises as ``fit`` would.
    """

    model: str
    sides: tuple[tuple[str, str], ...]
    stencil: tuple[int, int]
    activation: str | None = None
    integrator: str = "auto"
    recipe: str = "fast"
    screening: bool = True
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
    history: int = 1
    known: tuple[tuple[int, tuple[str, ...]], ...] = ()
    conserved: tuple[int, ...] | None = None
    hidden_fields: int = 0
    heterogeneous: bool = False
    given: tuple[int, ...] = ()
    obstacles: Obstacles | None = None
    flux_field: int | None = None
    inflows: tuple[int, ...] = ()
    lam: float = 0.0
    boundary_flux: Callable | None = None
    amended: Callable[[Trajectories, dict[str, Any]], "Settings"] | None = None

    @property
    def asks_for_training(self) -> bool:
        """Whether the user set an argument that concerns nothing else."""
        return any((self.learning_rate, self.batch_size, self.max_epochs, self.rollout_steps))

    @property
    def upwind(self) -> bool:
        """Whether the model is a physical flux in an upwind scheme, which has a weak form."""
        return is_upwind(self.model)
