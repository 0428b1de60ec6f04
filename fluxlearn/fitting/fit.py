"""One fit, from checked trajectories to a model with its report and its error bars."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.fitting.refinement import refine
from fluxlearn.fitting.remedy import remedy
from fluxlearn.fitting.study import study_of
from fluxlearn.forecasting.error_bars import ErrorBars
from fluxlearn.forecasting.estimation import Estimation
from fluxlearn.forecasting.measured_errors import measure_error_bars
from fluxlearn.judging.judge import Choice
from fluxlearn.net import RolloutNet, build_net
from fluxlearn.paper.study import NetworkStudy
from fluxlearn.readings.sample import Window
from fluxlearn.report.report import Report
from fluxlearn.report.summary import summarise, warn_of
from fluxlearn.settings import Settings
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
    study = study_of(data, settings, seed)
    # 2. Start from a regression.
    choice = study.start()
    # 3. Refine the law by its forecasts, and 4. choose by the held-out ones.
    solver = study.solver(choice)
    net = refine(solver, study.refined, choice, settings)
    choice.refuse_runaway()
    # 5. Report, and measure the errors for the bands.
    findings = study.examine(choice, names, remedy(choice, data, settings, seed))
    report = summarise(choice, findings, names, data.positions)
    return _concluded(choice, report, study.examples, net, settings)


def fit_network(data: Trajectories, settings: Settings, names: list[str], seed: int) -> Fitted:
    """The fit of the paper's stencil networks, which are trained through the torch rollout."""
    study = NetworkStudy(data, settings, seed)
    choice, net = study.train()
    with torch.no_grad():
        findings = study.examine(choice, names, remedy(choice, data, settings, seed))
        report = summarise(choice, findings, names, data.positions)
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
    warn_of(report, choice, settings)

    error_bars = None
    if rollout.model.conservative:
        estimation = Estimation(rollout, noise, report.unexplained)
        error_bars = measure_error_bars(estimation, examples, settings.history, choice.best.spread)

    # A new net holds no training data, and no callback that might not pickle.
    rollout.zero_grad()
    net = build_net(rollout, settings.device, None, lr=trained.lr, max_epochs=trained.max_epochs)
    net.history = trained.history
    curve = [epoch["train_loss"] for epoch in net.history if "train_loss" in epoch]
    return Fitted(net, curve, noise, report, error_bars)
