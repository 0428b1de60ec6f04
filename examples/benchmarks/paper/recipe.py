"""How far the paper's own recipe gets in a given time."""

import argparse
import copy
import time
import warnings
from pathlib import Path
from typing import Any

import torch
from skorch.callbacks import Callback

from fluxlearn import ConservativeFluxRegressor
from fluxlearn.metrics import relative_l1_error

from .cases import COARSE, SEED, Case, training_data, trials


class OutOfTime(Exception):
    """The processor time is spent."""


class Checkpoints(Callback):
    """Prints the error on unseen states every so often, and ends the fit after the last time."""

    def __init__(self, tester: Any, test: Any, minutes: float, count: int) -> None:
        self.tester, self.test, self.minutes, self.count = tester, test, minutes, count

    def on_train_begin(self, net: Any, **kwargs: Any) -> None:
        self.began_, self.shown_ = time.process_time(), 0

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        spent = (time.process_time() - self.began_) / 60
        last = len(net.history) == net.max_epochs
        if spent < self.minutes * (self.shown_ + 1) / self.count and not last:
            return
        self.tester.net_.module_ = copy.deepcopy(net.module_)
        with warnings.catch_warnings(action="ignore"):
            final = self.tester.predict(self.test.initial[..., 0], times=[float(self.test.time)])
        error = relative_l1_error(self.test.reference, final[:, 0, :, None])
        floor = relative_l1_error(self.test.reference, self.test.same_grid)
        row = f"{spent:.0f} | {len(net.history)} | {net.history[-1, 'train_loss']:.2g}"
        print(f"| {row} | {error:.3g} | {error / floor:.3g} |", flush=True)
        self.shown_ += 1
        if spent >= self.minutes:
            raise OutOfTime


def main(arguments: list[str] | None = None) -> None:
    """Train the paper's CFN on the coarsest Burgers case, on one thread."""
    parser = argparse.ArgumentParser(prog="python -m examples.benchmarks.paper.recipe")
    parser.add_argument("--minutes", type=float, default=60, help="of processor time")
    parser.add_argument("--rows", type=int, default=12, help="errors to print on the way")
    parser.add_argument("--output", type=Path, default=Path("results/paper"))
    parser.add_argument("--tiny", action="store_true", help="toy sizes: a check that it runs")
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)
    case = Case("burgers", min(COARSE["burgers"]), tiny=options.tiny)
    train, test = training_data(case), trials(case, options.output)["unseen"]
    shared = {"dx": train.dx, "dt": train.dt, "boundary": train.boundary, "random_state": SEED}
    with warnings.catch_warnings(action="ignore"):
        tester = ConservativeFluxRegressor.from_paper(max_epochs=1, **shared).fit(train.data)
    print("| Minutes | Epochs | Loss | Error | Error / floor |\n|---|---|---|---|---|")
    callbacks = [Checkpoints(tester, test, options.minutes, options.rows)]
    try:
        ConservativeFluxRegressor.from_paper(callbacks=callbacks, **shared).fit(train.data)
    except OutOfTime:
        print("\nThe time is spent.")


if __name__ == "__main__":
    main()
