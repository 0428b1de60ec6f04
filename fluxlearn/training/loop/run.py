"""Runs a plan through skorch."""

from sklearn.exceptions import ConvergenceWarning
from skorch.callbacks import LRScheduler

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.loop.callbacks import BestWeights, Progress, StopRunaway, cosine_decay
from fluxlearn.training.loop.net import Diverged, RolloutNet, build_net
from fluxlearn.training.loop.plan import Plan
from fluxlearn.training.settings import Settings
from fluxlearn.warn import warn


def train(rollout: Rollout, plan: Plan, settings: Settings) -> RolloutNet:
    """Train ``rollout`` in place, and leave it with its best weights."""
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
