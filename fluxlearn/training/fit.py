"""One fit, from checked recordings to a trained net."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from skorch.callbacks import LRScheduler

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.callbacks import BestWeights, CosineDecay, Progress
from fluxlearn.training.diagnosis import warn_if_unskilled
from fluxlearn.training.net import Diverged, RolloutNet, build_net
from fluxlearn.training.network_plan import network_plan
from fluxlearn.training.paper_plan import paper_plan
from fluxlearn.training.patches import Sampler
from fluxlearn.training.plan import Plan
from fluxlearn.training.preparation import prepare
from fluxlearn.training.settings import Settings
from fluxlearn.training.tile_calculus import REACH
from fluxlearn.training.upwind_plan import upwind_plan
from fluxlearn.trajectories import Recordings
from fluxlearn.warn import warn


@dataclass
class Fitted:
    """A trained net, its training loss per epoch, and the data's noise per field."""

    net: RolloutNet
    loss_curve: list[float]
    noise: NDArray


def fit_rollout(data: Recordings, settings: Settings, seed: int) -> Fitted:
    """Build a rollout for ``data`` and train it. The same seed gives the same fit."""
    rng = np.random.default_rng(seed)
    prepared = prepare(data, settings, rng)
    rollout = Rollout(prepared.blueprint, torch.Generator().manual_seed(seed))
    clips = prepared.clips = prepared.clips.with_halo(
        max(*rollout.model.ghosts, REACH), rollout.parity
    )
    if settings.paper:
        training = Sampler(clips, torch.arange(len(clips)), rng)
        plan = paper_plan(rollout, training, settings)
    else:
        training, held_out = (Sampler(clips, chosen, rng) for chosen in clips.split(rng))
        plan = (upwind_plan if settings.upwind else network_plan)(
            rollout, training, held_out, settings
        )
    trained = _train(rollout, plan, settings)
    if plan.finish:
        plan.finish()
    warn_if_unskilled(rollout, training)
    rollout.zero_grad()
    # The net that is kept holds no training data, and no callback that might not pickle.
    net = build_net(
        rollout, settings.device, plan.criterion, lr=trained.lr, max_epochs=trained.max_epochs
    )
    net.history = trained.history
    curve = [epoch["train_loss"] for epoch in net.history if "train_loss" in epoch]
    return Fitted(net, curve, prepared.noise)


def _train(rollout: Rollout, plan: Plan, settings: Settings) -> RolloutNet:
    best, progress = BestWeights(), Progress(settings.verbose)
    theirs = [item[1] if isinstance(item, tuple) else item for item in settings.callbacks]
    scheduled = any(isinstance(callback, LRScheduler) for callback in theirs)
    ours = [*plan.callbacks, best, progress]
    if plan.n_steps and not scheduled:
        ours.append(CosineDecay(plan.n_steps))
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
    except Diverged:
        cause = (
            f"The training loss became non-finite in epoch {len(net.history)}. Most likely the "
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
