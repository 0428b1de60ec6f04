"""What a recipe settles before the first epoch."""

from collections.abc import Callable
from dataclasses import dataclass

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
    """

    posterior: Posterior | None = None
    regime: Regime | None = None
    finish: Callable[[], None] = lambda: None
