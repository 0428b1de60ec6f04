"""One fit, from checked trajectories to a trained net."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.assimilation.estimation import Estimation
from fluxlearn.forecasting.error_bars import ErrorBars
from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.holdout import split
from fluxlearn.sampling.patches import Sampler
from fluxlearn.training.calibration import calibrate
from fluxlearn.training.judge import Judge
from fluxlearn.training.loop.net import RolloutNet, build_net
from fluxlearn.training.loop.run import train
from fluxlearn.training.recipes import upwind
from fluxlearn.training.recipes.trained import Trained
from fluxlearn.training.reporting.examination import examine
from fluxlearn.training.reporting.report import Report
from fluxlearn.training.settings import Settings
from fluxlearn.training.stencil import network, paper
from fluxlearn.trajectories import Trajectories
from fluxlearn.warn import PoorFitWarning, warn
from fluxlearn.weak_form.calculus import REACH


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


def fit_rollout(data: Trajectories, settings: Settings, names: list[str], seed: int) -> Fitted:
    """Build a rollout for ``data`` and train it. The same seed gives the same fit."""
    rng = np.random.default_rng(seed)
    recipe = paper if settings.recipe == "paper" else upwind if settings.upwind else network
    prepared = recipe.prepare(data, settings, rng)
    if prepared.left_out:
        found = "; ".join(kind.describe(names) for kind in prepared.left_out)
        warn(
            f"Left out of the fit: {found}. To fit in silence, mark bad readings with NaN, and "
            "pass separate runs as a list. If these readings are real, set screening=False."
        )
    rollout = Rollout(prepared.blueprint, torch.Generator().manual_seed(seed))
    windows = prepared.windows.with_halo(max(*rollout.model.ghosts, REACH), rollout.parity)
    # Without the copies that have no halo, the sample takes half the memory.
    prepared = replace(prepared, windows=windows)
    parts = split(windows, recipe.HELD_OUT, rng)
    judge = Judge(windows, parts, prepared.blueprint)
    if recipe is upwind:
        trained = upwind.fit(rollout, prepared, parts, judge, settings, rng)
    else:
        training, held_out = (Sampler(windows, chosen, rng) for chosen in parts[:2])
        net = train(rollout, recipe.plan(rollout, training, held_out, settings), settings)
        trained = Trained(rollout, net, judge(rollout))
    rollout = trained.rollout
    report = examine(data, trained, prepared, names, rng)
    if report.advice:
        warn(report.advice, PoorFitWarning)
    error_bars, noise = None, prepared.noise[: len(names)]
    if rollout.model.conservative:
        estimation = Estimation(rollout, noise, report.unexplained)
        with torch.no_grad():
            error_bars = calibrate(estimation, prepared.examples, settings.history, trained.spread)
    rollout.zero_grad()
    net, curve = kept_net(rollout, trained.net, settings.device)
    return Fitted(net, curve, noise, report, error_bars)


def kept_net(rollout: Rollout, used: RolloutNet, device: str) -> tuple[RolloutNet, list[float]]:
    """A net for ``rollout`` with the history of the one that was ``used``, and its loss curve.

    It holds no training data, and no callback that might not pickle.
    """
    net = build_net(rollout, device, used.criterion, lr=used.lr, max_epochs=used.max_epochs)
    net.history = used.history
    return net, [epoch["train_loss"] for epoch in net.history if "train_loss" in epoch]
