"""How time and memory grow with trajectories, cells and frames, on Burgers' equation."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import fluxlearn
from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section

from . import baseline
from .machine import in_fresh_process, peak_memory, timed

PROBLEM, FACTOR = "burgers", 10
TRAJECTORIES_TARGET, CELLS_TARGET = 2, 12
N_FRAMES = 1000
# As shares of the size of all frames: the last alone needs little, and all need no second copy.
LAST_FRAME_TARGET, ALL_FRAMES_TARGET = 0.25, 1.5


def trajectories(run: Run, seed: int) -> dict[str, float]:
    """The time of a fit on more trajectories: on a periodic domain, shifted ones are as valid."""
    few = baseline.result(run, PROBLEM, seed).seconds
    train = problems.training(run, problems.dense(run, PROBLEM), seed)
    shifts = np.arange(FACTOR) * train.data.shape[2] // FACTOR
    train.data = np.concatenate([np.roll(train.data, shift, axis=2) for shift in shifts])
    baseline.warm_up(run)
    many = fit(run, train, seed).seconds
    return {"few": few, "many": many, "ratio": many / few}


def cells(run: Run, seed: int) -> dict[str, float]:
    """The time to predict periodic states, and the same laid end to end: the steps are equal."""
    model, test = (
        baseline.model(run, PROBLEM, seed),
        problems.unseen(run, problems.dense(run, PROBLEM)),
    )
    few, many = (
        timed(partial(predict, model, np.tile(test.initial, (n, 1)), times=[test.time / 20]), 3)[0]
        for n in (1, FACTOR)
    )
    return {"few": few, "many": many, "ratio": many / few}


def _peaks(path: Path, initial: NDArray, time: float) -> dict[str, float]:
    model, times = fluxlearn.load(path), np.linspace(0, time, N_FRAMES + 1)[1:]
    predict(model, initial[:1], times=times[:1])
    with peak_memory() as last:
        predict(model, initial, times=times[-1:])
    with peak_memory() as every:
        frames = predict(model, initial, times=times)
    # What the first call freed may serve the second, so it is counted in both.
    shares = {"last": last.bytes / frames.nbytes, "all": (last.bytes + every.bytes) / frames.nbytes}
    return shares | {"megabytes": frames.nbytes / 1e6}


def frames(run: Run, seed: int) -> dict[str, float]:
    """The memory of one rollout, when its last frame is asked for and when many are."""
    baseline.result(run, PROBLEM, seed)
    test = problems.unseen(run, problems.dense(run, PROBLEM))
    path = baseline.model_path(run, PROBLEM, seed)
    return in_fresh_process(_peaks, path, test.initial, float(test.time))


def jobs(run: Run) -> dict[str, Job]:
    """The default fit, then the three comparisons."""
    found = baseline.jobs(run, [PROBLEM])
    for measure in (trajectories, cells, frames):
        found |= run.seeded(measure, {f"scaling-{measure.__name__}": ()})
    return found


def report(run: Run) -> str:
    """Each ratio, after the figures that it comes from."""
    figures = [
        ("trajectories", "fit, s", "few", None),
        ("trajectories", f"fit on {FACTOR} times as many, s", "many", None),
        ("trajectories", "ratio", "ratio", TRAJECTORIES_TARGET),
        ("cells", "prediction, s", "few", None),
        ("cells", f"the same steps on {FACTOR} times as many, s", "many", None),
        ("cells", "ratio", "ratio", CELLS_TARGET),
        ("frames", f"size of {N_FRAMES:,} frames, MB", "megabytes", None),
        ("frames", "memory for the last one / that size", "last", LAST_FRAME_TARGET),
        ("frames", "memory for all / that size", "all", ALL_FRAMES_TARGET),
    ]
    rows = [
        [grown, name, *figure(run.over_seeds(f"scaling-{grown}"), key, target)]
        for grown, name, key, target in figures
    ]
    return section(
        "Growth",
        "On Burgers' equation. Memory is the peak of a fresh process beyond what it held before.",
        ["More", "Figure", *FIGURE_COLUMNS],
        rows,
    )
