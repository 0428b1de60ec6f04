"""The skorch callbacks of every fit."""

import sys
from math import inf
from typing import Any

import torch
from skorch import NeuralNet
from skorch.callbacks import Callback, LRScheduler
from tqdm import tqdm

from fluxlearn.training.loop.net import Diverged

# Training has run away once waves are this many times faster than at its start.
FASTER = 10.0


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


class Progress(Callback):
    """One bar for the whole fit. With ``verbose=None`` it shows only where someone is watching."""

    def __init__(self, verbose: bool | None) -> None:
        self.verbose = verbose
        self.bar_: tqdm | None = None

    def on_train_begin(self, net: NeuralNet, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if watched if self.verbose is None else self.verbose:
            self.bar_ = tqdm(
                total=net.max_epochs, desc="fit", unit="epoch", leave=bool(self.verbose)
            )

    def on_epoch_end(self, net: NeuralNet, *args: Any, **kwargs: Any) -> None:
        if self.bar_ is not None:
            self.bar_.set_postfix(loss=net.history[-1, "train_loss"], refresh=False)
            self.bar_.update()

    def close(self) -> None:
        """Take the bar down, however the fit ended."""
        if self.bar_ is not None:
            self.bar_.close()
            self.bar_ = None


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
            self.probe_, self.first_ = problem, step
        if step < self.first_ / FASTER:
            raise Diverged("The wave speeds ran away")
