"""Gradient descent through the torch rollout, as skorch runs it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import inf
from typing import Any

import torch
from sklearn.exceptions import ConvergenceWarning
from skorch import NeuralNet
from skorch.callbacks import Callback, LRScheduler
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.net import Progress, RolloutNet, adam, build_net
from fluxlearn.paper.batches import Batch, Target
from fluxlearn.paper.losses import remainders
from fluxlearn.settings import Settings
from fluxlearn.warn import warn

# Training has run away once waves are this many times faster than at its start.
FASTER = 10.0


@dataclass
class Plan:
    """A training run.

    Attributes
    ----------
    training, held_out : iterables of batches; each pass is one epoch
    criterion, optimizer, learning_rate, max_epochs, callbacks : for the net
    n_steps : batches over which the learning rate decays, or None to keep it
    warm : whether the starting weights are already a fit worth keeping
    """

    training: Iterable[Batch]
    held_out: list[Batch] | None
    criterion: torch.nn.Module
    learning_rate: float
    max_epochs: int
    n_steps: int | None = None
    optimizer: Callable[[Any, float], torch.optim.Optimizer] = adam
    callbacks: list[Any] = field(default_factory=list)
    warm: bool = False


def train(rollout: Rollout, plan: Plan, settings: Settings) -> RolloutNet:
    """Train ``rollout`` in place, and leave it with its best weights."""
    best = BestWeights()
    progress = Progress(settings.verbose)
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
        kind=DescentNet,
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


class Diverged(FloatingPointError):
    """Training cannot go on."""


class DescentNet(RolloutNet):
    """Trains by gradient descent on batches with a ``Target``."""

    def get_loss(
        self, y_pred: Tensor, y_true: Target, X: Any = None, training: bool = False
    ) -> Tensor:
        """The criterion's value. skorch would train on through a NaN, so that raises here."""
        remainder = None
        if y_true.totals is not None:
            whole = y_pred if y_true.domains is None else self.infer(y_true.domains)
            remainder = remainders(whole, y_true.totals.to(self.device)), whole[0, 0, 0].numel()
        loss = self.criterion_(y_pred, y_true.frames.to(self.device), remainder)
        if training and not loss.isfinite():
            raise Diverged("The training loss became non-finite")
        return loss


def cosine_decay(n_steps: int) -> LRScheduler:
    """Takes the learning rate smoothly to zero over ``n_steps`` batches."""
    return LRScheduler("CosineAnnealingLR", step_every="batch", event_name=None, T_max=n_steps)


class BestWeights(Callback):
    """Remembers the weights with the lowest held-out loss."""

    def initialize(self) -> "BestWeights":
        self.loss_ = inf
        self.weights_: dict[str, torch.Tensor] | None = None
        return self

    def offer(self, net: NeuralNet, loss: float) -> None:
        """Remember the present weights if ``loss`` is the lowest so far."""
        if loss < self.loss_:
            self.loss_ = loss
            self.weights_ = {
                name: value.clone() for name, value in net.module_.state_dict().items()
            }

    def restore(self, net: NeuralNet) -> None:
        """Put the remembered weights back, if there are any."""
        if self.weights_ is not None:
            net.module_.load_state_dict(self.weights_)

    def on_epoch_end(self, net: NeuralNet, *args: Any, **kwargs: Any) -> None:
        self.offer(net, net.history[-1].get("valid_loss", inf))

    def on_train_end(self, net: NeuralNet, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        self.restore(net)


class StopRunaway(Callback):
    """Ends a fit whose time steps have collapsed, since each batch would then take for ever."""

    def on_train_begin(self, net: NeuralNet, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        self.probe_: Any = None

    def on_batch_begin(
        self, net: NeuralNet, batch: Any = None, training: Any = None, **kwargs: Any
    ) -> None:
        problem = batch[0].to(net.device) if self.probe_ is None else self.probe_
        with torch.no_grad():
            step = float(net.module_.rate(problem)(problem.start)[1].min())
        if self.probe_ is None:
            self.probe_ = problem
            self.first_ = step
        if step < self.first_ / FASTER:
            raise Diverged("The wave speeds ran away")
