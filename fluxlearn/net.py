"""The skorch net that holds a rollout, and runs the epochs of any fit."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import torch
from skorch import NeuralNet
from skorch.callbacks import Callback, EarlyStopping, PrintLog
from torch import Tensor
from tqdm import tqdm

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout


class _Counted:
    """Batches that know how many the last pass had, which skorch's ``ProgressBar`` asks."""

    def __init__(self, batches: Iterable) -> None:
        self.batches = batches
        self.count = 0

    def __iter__(self) -> Iterator:
        self.count = 0
        for batch in self.batches:
            self.count += 1
            yield batch

    def __len__(self) -> int:
        return self.count


class RolloutNet(NeuralNet):
    """A ``NeuralNet`` whose data is a pair of iterables of ready batches: training and held-out."""

    def initialize_optimizer(self, triggered_directly: Any = None) -> "RolloutNet":
        """Let ``optimizer`` choose its own parameters: it is called with the module and ``lr``."""
        self.optimizer_ = self.optimizer(self.module_, self.lr)
        return self

    def get_split_datasets(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """The split was made beforehand."""
        return [None if batches is None else _Counted(batches) for batches in X]

    def get_iterator(self, dataset: Iterable, training: bool = False) -> Iterable:
        """The batches need no loader."""
        return dataset

    def infer(self, x: InitialValueProblem, **fit_params: Any) -> Tensor:
        """Roll out a batch."""
        return self.module_(x.to(self.device))

    def partial_fit(
        self, X: Any, y: Any = None, classes: Any = None, **fit_params: Any
    ) -> "RolloutNet":
        """As in skorch, but Ctrl-C is passed on: only ``EarlyStopping`` ends a fit quietly."""
        if not self.initialized_:
            self.initialize()
        self.notify("on_train_begin", X=X, y=y)
        try:
            self.fit_loop(X, y)
        except KeyboardInterrupt:
            # EarlyStopping raises this too, but only once its patience is used up.
            stoppers = [item for _, item in self.callbacks_ if isinstance(item, EarlyStopping)]
            if not any(stopper.misses_ >= stopper.patience for stopper in stoppers):
                raise
        self.notify("on_train_end", X=X, y=y)
        return self


def adam(module: torch.nn.Module, lr: float) -> torch.optim.Optimizer:
    """Adam on everything that is not frozen."""
    return torch.optim.Adam([p for p in module.parameters() if p.requires_grad], lr)


def _no_optimizer(module: torch.nn.Module, lr: float) -> Any:
    """For a net that never trains: torch's first optimizer costs a second of imports."""


def build_net(
    rollout: Rollout,
    device: str,
    criterion: torch.nn.Module | None = None,
    optimizer: Callable[[Any, float], torch.optim.Optimizer] = adam,
    kind: type[RolloutNet] = RolloutNet,
    **settings: Any,
) -> RolloutNet:
    """An initialised net around ``rollout``. Without a criterion it can only hold the module."""
    if criterion is None and kind is RolloutNet:
        optimizer = _no_optimizer
    criterion = criterion or torch.nn.Identity()
    # Each item of the data is a whole batch already.
    settings |= {"batch_size": 1, "train_split": None, "callbacks__print_log": None}
    # A PrintLog is silent in a net that is not verbose, and one that a user passes should print.
    theirs = (
        item[-1] if isinstance(item, tuple) else item for item in settings.get("callbacks", ())
    )
    settings["verbose"] = int(any(isinstance(callback, PrintLog) for callback in theirs))
    net = kind(rollout, criterion, optimizer, device=device, **settings)
    return net.initialize()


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
