"""What else a user waits for: threads, the first prediction, and a fit to measured data."""

import os
import tempfile
from functools import partial
from pathlib import Path

import torch
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import fluxlearn
from examples import traffic
from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section

from . import baseline
from .machine import in_fresh_process, timed
from .simulation import STATES, TIMES, initial_states

PROBLEM = "shu_osher"


def _first_call(path: Path, initial: NDArray, cache: str | None) -> float:
    if cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
    call = partial(predict, fluxlearn.load(path), initial, n_steps=1)
    return timed(call)[0] - timed(call)[0]


def predictions(run: Run, seed: int) -> dict[str, float]:
    """Two threads over one, and the first call of a process."""
    model, (initial, _) = (
        baseline.model(run, PROBLEM, seed),
        initial_states(run, PROBLEM, max(STATES)),
    )
    call = partial(predict, model, initial, times=[TIMES[PROBLEM]])
    one = timed(call, 2)[0]
    with threadpool_limits(2):
        torch.set_num_threads(2)
        two = timed(call, 2)[0]
        torch.set_num_threads(1)
    first = partial(
        in_fresh_process, _first_call, baseline.model_path(run, PROBLEM, seed), initial[:1]
    )
    with tempfile.TemporaryDirectory() as empty:
        cold = first(None if run.tiny else empty)
    return {"threads": two / one, "warm": first(None), "cold": cold}


def noisy(run: Run, seed: int) -> dict[str, float]:
    """The fit of a noisy dam break, over that of a clean one."""
    baseline.warm_up(run)
    clean, spoiled = (
        fit(
            run, problems.training(run, problems.dense(run, "dam_break", noise), seed), seed
        ).seconds
        for noise in (0.0, 0.1)
    )
    return {"ratio": spoiled / clean}


def highway(run: Run, seed: int) -> dict[str, float]:
    """Three days of the I-24, beside the default fit of clean data."""
    baseline.warm_up(run)
    road, budget = traffic.load_i24(run.file("i24")), {"max_epochs": 1} if run.tiny else {}
    seconds = timed(partial(traffic.fit, road, seed, verbose=False, **budget))[0]
    return {"seconds": seconds, "ratio": seconds / baseline.result(run, PROBLEM, seed).seconds}


def jobs(run: Run) -> dict[str, Job]:
    """The default fit, then what is measured against it."""
    found = baseline.jobs(run, [PROBLEM]) | run.seeded(predictions, {"costs-predictions": ()})
    found |= run.seeded(noisy, {"costs-noisy": ()})
    return found | run.seeded(highway, {"costs-i24": ()} if run.file("i24") else {})


def report(run: Run) -> str:
    """Each figure."""
    figures = (
        ("Two threads over one, 48 states", "predictions", "threads", 0.65),
        ("A process's first prediction beyond its second, s", "predictions", "warm", 1),
        ("The same with nothing compiled yet, s", "predictions", "cold", None),
        ("A dam break with 10% noise, over a clean one", "noisy", "ratio", 4),
        ("A fit to three days of the I-24, s", "i24", "seconds", None),
        ("… over a clean Shu–Osher fit", "i24", "ratio", 4),
    )
    rows = [
        [title, *figure(run.over_seeds(f"costs-{job}"), *what)] for title, job, *what in figures
    ]
    note = "Predictions are of Shu–Osher. The I-24 needs `--data`."
    return section("Other costs", note, ["Figure", *FIGURE_COLUMNS], rows)
