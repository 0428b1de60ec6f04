"""What a recipe ends with."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.judge import Judgement
from fluxlearn.training.loop.net import RolloutNet


class Trained(NamedTuple):
    """A model, the net that ran its rollouts, and the judge's finding.

    Attributes
    ----------
    spread : a root of the covariance of ``rollout.coefficients()``, if the recipe has one
    how : the way to the law that won, in words
    flux_holds : whether the weak form puts what is missed down to the fronts' width or the sensors
    """

    rollout: Rollout
    net: RolloutNet
    judgement: Judgement
    spread: NDArray = np.zeros((0, 0, 0))
    how: str = ""
    flux_holds: bool = False
