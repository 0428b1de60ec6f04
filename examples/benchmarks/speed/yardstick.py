"""The fit by which other times are measured."""

import time

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import fit
from examples.benchmarks.measuring.run import Run
from examples.benchmarks.speed.baseline import warm_up


def yardstick(run: Run) -> dict[str, float]:
    """The processor seconds of a clean Shu-Osher fit."""
    train = problems.training(run, problems.dense(run, "shu_osher"), 0)
    warm_up(run)
    began = time.process_time()
    fit(run, train, 0)
    return {"seconds": time.process_time() - began}
