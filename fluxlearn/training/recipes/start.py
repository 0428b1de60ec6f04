"""What a recipe settles before the first epoch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.recipes.regimes import Regime
from fluxlearn.weak_form.posterior import Posterior


@dataclass(frozen=True)
class Start:
    """The outcome of a solved start. A model that begins from random weights has an empty one.

    Attributes
    ----------
    posterior : how sure the weak form is of the coefficients
    regime : how far rollouts may move them
    finish : called once training has ended and the best weights are back
    solved : the coefficients before training
    """

    posterior: Posterior | None = None
    regime: Regime | None = None
    finish: Callable[[], None] = lambda: None
    solved: Tensor | None = None

    def spread(self, rollout: Rollout) -> NDArray:
        """A root of the coefficients' covariance, wider by the way that training took them."""
        if self.posterior is None or self.solved is None:
            return np.zeros((0, 0, 0))
        moved = (rollout.coefficients() - self.solved).cpu()[..., None]
        return torch.cat([self.posterior.spread.cpu(), moved], dim=2).numpy()
