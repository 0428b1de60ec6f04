"""One fit, from checked trajectories to a model with its report and its error bars."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.assimilation.estimation import Estimation
from fluxlearn.forecasting.error_bars import ErrorBars
from fluxlearn.sampling.reading import Window
from fluxlearn.training.calibration import calibrate
from fluxlearn.training.choice import Choice
from fluxlearn.training.grid.study import GridStudy
from fluxlearn.training.loop.net import RolloutNet, build_net
from fluxlearn.training.refinement.epochs import refine
from fluxlearn.training.reporting.report import Report
from fluxlearn.training.reporting.summary import summarise, warn_of
from fluxlearn.training.sensors.record import is_record
from fluxlearn.training.sensors.study import SensorStudy
from fluxlearn.training.settings import Settings
from fluxlearn.training.stencil.study import NetworkStudy
from fluxlearn.training.study import Study
from fluxlearn.trajectories import Trajectories


@dataclass
class Fitted:
    """A trained net, its training loss per epoch, and the data's noise per field.

    A model that was saved in format 1 has no report, and no error bars.
    """

    net: RolloutNet
    loss_curve: list[float]
    noise: NDArray
    report: Report | None = None
    error_bars: ErrorBars | None = None


@torch.no_grad()
def fit_flux(data: Trajectories, settings: Settings, names: list[str], seed: int) -> Fitted:
    """The fit of every physical flux. The same seed gives the same fit."""
    # 1. Prepare: screen the readings, find their noise, and hold some out.
    study: Study
    if is_record(data, settings):
        study = SensorStudy(data, settings)
    else:
        study = GridStudy(data, settings, seed)
    # 2. Start from a regression.
    choice = study.start()
    # 3. Refine the law by its forecasts, and 4. choose by the held-out ones.
    solver = study.solver(choice)
    net = refine(solver, study.refined, choice, settings)
    choice.refuse_runaway()
    # 5. Report, and measure the errors for the bands.
    report = summarise(choice, study.examine(choice, names), names, data.positions)
    return _concluded(choice, report, study.examples, net, settings)


def fit_network(data: Trajectories, settings: Settings, names: list[str], seed: int) -> Fitted:
    """The fit of the paper's stencil networks, which are trained through the torch rollout."""
    study = NetworkStudy(data, settings, seed)
    choice, net = study.train()
    with torch.no_grad():
        report = summarise(choice, study.examine(choice, names), names, data.positions)
    return _concluded(choice, report, study.examples, net, settings)


@torch.no_grad()
def _concluded(
    choice: Choice,
    report: Report,
    examples: tuple[Window, ...],
    trained: RolloutNet,
    settings: Settings,
) -> Fitted:
    rollout = choice.best.rollout
    noise = np.array(report.noise)
    warn_of(report, choice)

    error_bars = None
    if rollout.model.conservative:
        estimation = Estimation(rollout, noise, report.unexplained)
        error_bars = calibrate(estimation, examples, settings.history, choice.best.spread)

    # A new net holds no training data, and no callback that might not pickle.
    rollout.zero_grad()
    net = build_net(rollout, settings.device, None, lr=trained.lr, max_epochs=trained.max_epochs)
    net.history = trained.history
    curve = [epoch["train_loss"] for epoch in net.history if "train_loss" in epoch]
    return Fitted(net, curve, noise, report, error_bars)
