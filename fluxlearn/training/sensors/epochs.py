"""The last steps of a calibration as skorch's epochs, so that callbacks see them."""

from typing import Any

import numpy as np
import torch

from fluxlearn.training.loop.callbacks import Progress
from fluxlearn.training.loop.net import RolloutNet, build_net
from fluxlearn.training.sensors.gauss_newton import PROGRESS, GaussNewton
from fluxlearn.training.settings import Settings

# Steps on the model's own grid. They share the derivatives of one draft.
EPOCHS = 3


class CalibrationNet(RolloutNet):
    """Its one batch holds the solver, and an epoch is one step of that."""

    settled = False

    def train_step(self, batch: Any, **fit_params: Any) -> dict[str, Any]:
        """A step of Gauss-Newton, scaled by the learning rate; none once steps no longer pay."""
        solver, rate = batch[1], self.optimizer_.param_groups[0]["lr"]
        if not self.settled:
            fresh = len(self.history) % EPOCHS == 1
            if fresh:
                solver.differentiate()
            self.settled = solver.step(rate) < PROGRESS * min(rate, 1) and fresh
            solver.simulation.adopt(solver.law)
        # There are no gradients to apply, but a scheduler expects this call.
        self.optimizer_.step()
        return _outcome(solver, held_out=False)

    def validation_step(self, batch: Any, **fit_params: Any) -> dict[str, Any]:
        """The loss on the held-out windows, or without any on the others."""
        return _outcome(batch[1], held_out=bool(batch[1].misfit.held_out.any()))


def run_epochs(solver: GaussNewton, settings: Settings) -> RolloutNet:
    """Improve the solver's law, and return the net with the history."""
    progress, batches = Progress(settings.verbose), [(np.zeros(1), solver)]
    net = build_net(
        solver.simulation.rollout,
        "cpu",
        kind=CalibrationNet,
        lr=settings.learning_rate or 1.0,
        max_epochs=settings.max_epochs or EPOCHS,
        callbacks=[progress, *settings.callbacks],
    )
    try:
        return net.partial_fit((batches, batches))
    finally:
        progress.close()


def _outcome(solver: GaussNewton, held_out: bool) -> dict[str, Any]:
    return {"loss": torch.tensor(solver.misfit.loss(solver.made, held_out)), "y_pred": None}
