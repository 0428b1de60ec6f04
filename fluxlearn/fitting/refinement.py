"""The steps of a refinement as skorch's epochs, so that callbacks see them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from torch import nn

from fluxlearn.fitting.gauss_newton import GaussNewton
from fluxlearn.judging.judge import Candidate, Choice, Judgement
from fluxlearn.net import Progress, RolloutNet, build_net
from fluxlearn.settings import Settings
from fluxlearn.warn import warn

# The most steps, unless the user asks for a number.
MAX_EPOCHS = 6


class Refinement(nn.Module):
    """The net's criterion. It holds the unknowns, so that skorch's checkpoints hold them too.

    Attributes
    ----------
    solver : GaussNewton
    model_of : makes a candidate of the solver's present law
    choice : Choice
    """

    def __init__(
        self, solver: GaussNewton, model_of: Callable[[GaussNewton], Candidate], choice: Choice
    ) -> None:
        super().__init__()
        self.solver = solver
        self.model_of = model_of
        self.choice = choice
        self.unknowns = nn.Parameter(torch.tensor(solver.unknowns))
        # A solver that has nothing to gain holds the best law, which was judged before.
        self._judged = (choice.best, choice.judgement) if solver.settled else None

    def step(self, rate: float) -> float:
        """Take ``rate`` times a step, and return the mean squared error of the forecasts."""
        self._follow()
        if not self.solver.settled:
            self.solver.step(rate)
            self.unknowns.data = torch.tensor(self.solver.unknowns)
            self._judged = None
        return self.solver.objective.loss(self.solver.made)

    def judged(self) -> tuple[Candidate, Judgement]:
        """The model with the present unknowns, and how it forecasts the held-out readings."""
        self._follow()
        if self._judged is None:
            candidate = self.model_of(self.solver)
            self._judged = candidate, self.choice.judge(candidate.rollout)
        return self._judged

    def _follow(self) -> None:
        """Take the solver to the unknowns that a callback may have loaded."""
        unknowns = self.unknowns.detach().numpy().copy()
        if not np.array_equal(unknowns, self.solver.unknowns):
            self.solver.move_to(unknowns)
            self._judged = None


class RefinementNet(RolloutNet):
    """An epoch is one step, on all the forecasts at once. Its held-out loss is the score."""

    def initialize_optimizer(self, triggered_directly: Any = None) -> "RefinementNet":
        """It applies no gradients, and only holds the rate for schedulers."""
        self.optimizer_ = torch.optim.SGD(self.criterion_.parameters(), self.lr)
        return self

    def train_step(self, batch: Any, **fit_params: Any) -> dict[str, Any]:
        loss = self.criterion_.step(self.optimizer_.param_groups[0]["lr"])
        self.optimizer_.step()
        return {"loss": torch.tensor(loss), "y_pred": None}

    def validation_step(self, batch: Any, **fit_params: Any) -> dict[str, Any]:
        return {"loss": torch.tensor(self.criterion_.judged()[1].score), "y_pred": None}


class SettlingNet(RefinementNet):
    """It ends as soon as steps no longer pay."""

    def fit_loop(self, X: Any, y: Any = None, epochs: Any = None, **fit_params: Any) -> Any:
        for _ in range(self.max_epochs):
            super().fit_loop(X, y, epochs=1)
            if self.criterion_.solver.settled:
                break
        return self


def refine(
    solver: GaussNewton,
    model_of: Callable[[GaussNewton], Candidate],
    choice: Choice,
    settings: Settings,
) -> RolloutNet:
    """Improve the solver's law, and offer it to the ``choice``. The net has the history."""
    refinement = Refinement(solver, model_of, choice)
    progress = Progress(settings.verbose)
    net = build_net(
        solver.objective.rollout,
        "cpu",
        refinement,
        kind=RefinementNet if settings.max_epochs else SettlingNet,
        lr=settings.learning_rate or 1.0,
        max_epochs=settings.max_epochs or MAX_EPOCHS,
        callbacks=[progress, *settings.callbacks],
    )
    first = solver.unknowns
    batches = [(np.zeros(1), None)]
    try:
        net.partial_fit((batches, batches))
    finally:
        progress.close()
    if net.lr > 1 and np.array_equal(solver.unknowns, first):
        warn(
            f"No step of the refinement helped. learning_rate={net.lr:g} is the share of a "
            "Gauss-Newton step that is taken, so it overshoots: lower it to 1 or less.",
            ConvergenceWarning,
        )
    choice.offer(*refinement.judged())
    return net
