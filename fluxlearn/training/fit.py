"""One fit, from checked trajectories to a trained net."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from skorch.callbacks import LRScheduler

from fluxlearn.assimilation.estimation import Estimation
from fluxlearn.forecasting.error_bars import ErrorBars
from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.patches import Sampler
from fluxlearn.training.calibration import calibrate
from fluxlearn.training.loop.callbacks import BestWeights, Progress, StopRunaway, cosine_decay
from fluxlearn.training.loop.net import Diverged, RolloutNet, build_net
from fluxlearn.training.loop.plan import Plan
from fluxlearn.training.recipes import upwind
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
    split = windows.split(rng) if prepared.holds_out else [torch.arange(len(windows))] * 2
    training, held_out = (Sampler(windows, chosen, rng) for chosen in split)
    start = recipe.start(rollout, training, settings)
    plan = recipe.plan(rollout, start, training, held_out, settings)
    trained = _train(rollout, plan, settings)
    start.finish()
    spare = None if len(split[1]) == len(windows) else split[1]
    report = examine(data, rollout, prepared, spare, start.regime, names, rng)
    if report.advice:
        warn(report.advice, PoorFitWarning)
    error_bars, noise = None, prepared.noise[: len(names)]
    if rollout.model.conservative:
        estimation = Estimation(rollout, noise, report.unexplained)
        with torch.no_grad():
            error_bars = calibrate(
                estimation, prepared.examples, settings.history, start.spread(rollout)
            )
    rollout.zero_grad()
    # The net that is kept holds no training data, and no callback that might not pickle.
    net = build_net(
        rollout, settings.device, plan.criterion, lr=trained.lr, max_epochs=trained.max_epochs
    )
    net.history = trained.history
    curve = [epoch["train_loss"] for epoch in net.history if "train_loss" in epoch]
    return Fitted(net, curve, noise, report, error_bars)


def _train(rollout: Rollout, plan: Plan, settings: Settings) -> RolloutNet:
    best, progress = BestWeights(), Progress(settings.verbose)
    theirs = [item[1] if isinstance(item, tuple) else item for item in settings.callbacks]
    scheduled = any(isinstance(callback, LRScheduler) for callback in theirs)
    ours = [*plan.callbacks, best, progress]
    if rollout.blueprint.step is None or "diffusion" in rollout.terms:
        ours.append(StopRunaway())
    if plan.n_steps and not scheduled:
        ours.append(cosine_decay(plan.n_steps))
    net = build_net(
        rollout,
        settings.device,
        plan.criterion,
        plan.optimizer,
        lr=plan.learning_rate,
        max_epochs=plan.max_epochs,
        callbacks=[*ours, *settings.callbacks],
    )
    if plan.warm and plan.held_out:
        best.offer(net, float(net.validation_step(plan.held_out[0])["loss"]))
    try:
        net.partial_fit((plan.training, plan.held_out))
    except Diverged as error:
        cause = (
            f"{error} in epoch {len(net.history)}. Most likely the "
            f"learning_rate ({net.lr:g}) is too high, or the frames are too far apart for the "
            "time step: lower learning_rate, or raise substeps."
        )
        if best.weights_ is None:
            raise FloatingPointError(cause) from None
        best.restore(net)
        warn(f"{cause} The best earlier weights are kept.", ConvergenceWarning)
    finally:
        progress.close()
    return net
