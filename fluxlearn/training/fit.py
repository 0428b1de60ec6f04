"""One fit, from checked trajectories to a model with its report and its error bars."""

from dataclasses import dataclass, replace
from typing import Any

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
from fluxlearn.training.reporting.advice import DEFAULT_FLUX
from fluxlearn.training.reporting.report import Report
from fluxlearn.training.reporting.summary import summarise, warn_of
from fluxlearn.training.sensors.record import is_record
from fluxlearn.training.sensors.study import SensorStudy
from fluxlearn.training.settings import Settings
from fluxlearn.training.stencil.study import NetworkStudy
from fluxlearn.training.study import Remedy, Study
from fluxlearn.trajectories import Trajectories
from fluxlearn.warn import muted

# Advice helps if it leaves at most this share of the score.
MENDED = 0.5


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
    study = _study(data, settings, seed)
    # 2. Start from a regression.
    choice = study.start()
    # 3. Refine the law by its forecasts, and 4. choose by the held-out ones.
    solver = study.solver(choice)
    net = refine(solver, study.refined, choice, settings)
    choice.refuse_runaway()
    # 5. Report, and measure the errors for the bands.
    findings = study.examine(choice, names, _remedy(choice, data, settings, seed))
    report = summarise(choice, findings, names, data.positions)
    return _concluded(choice, report, study.examples, net, settings)


def fit_network(data: Trajectories, settings: Settings, names: list[str], seed: int) -> Fitted:
    """The fit of the paper's stencil networks, which are trained through the torch rollout."""
    study = NetworkStudy(data, settings, seed)
    choice, net = study.train()
    with torch.no_grad():
        findings = study.examine(choice, names, _remedy(choice, data, settings, seed))
        report = summarise(choice, findings, names, data.positions)
    return _concluded(choice, report, study.examples, net, settings)


def _study(data: Trajectories, settings: Settings, seed: int) -> Study:
    if is_record(data, settings):
        return SensorStudy(data, settings)
    return GridStudy(data, settings, seed)


def _remedy(choice: Choice, own: Trajectories, settings: Settings, seed: int) -> Remedy:
    """Tries advice before it is given. A physical flux is only started, which is the quick part."""

    def helps(params: dict[str, Any], data: Trajectories | None = None) -> bool:
        # One more fit by the paper's recipe may take days.
        if settings.amended is None or settings.recipe == "paper":
            return False
        data = data or own
        try:
            with muted():
                if params == DEFAULT_FLUX:
                    other = Settings(
                        "structured", settings.sides, (2, 3), screening=settings.screening
                    )
                else:
                    other = replace(settings.amended(data, params), callbacks=(), verbose=False)
                if other.upwind:
                    tried = _study(data, other, seed).start()
                else:
                    with torch.enable_grad():
                        tried = NetworkStudy(data, other, seed).train()[0]
        except (ValueError, FloatingPointError):
            # The advice would be refused.
            return False
        judgement = tried.judgement
        return judgement.is_measured and judgement.score < MENDED * min(choice.judgement.score, 1)

    return helps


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
        error_bars = calibrate(estimation, examples, settings.history, choice.best.spread)

    # A new net holds no training data, and no callback that might not pickle.
    rollout.zero_grad()
    net = build_net(rollout, settings.device, None, lr=trained.lr, max_epochs=trained.max_epochs)
    net.history = trained.history
    curve = [epoch["train_loss"] for epoch in net.history if "train_loss" in epoch]
    return Fitted(net, curve, noise, report, error_bars)
