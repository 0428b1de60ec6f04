"""What else a user waits for: threads, the first prediction, and a fit to measured data."""

import cProfile
import os
import pstats
import tempfile
from copy import deepcopy
from functools import partial
from pathlib import Path

import torch
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import fluxlearn
from examples import traffic
from examples.benchmarks.measuring.fitting import predict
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


def _shares(model: fluxlearn.ConservativeFluxRegressor, initial: NDArray) -> dict[str, float]:
    """Python's share of a prediction, and the network's: what doubling each unit adds."""
    call = partial(predict, model, initial, times=[TIMES[PROBLEM]])
    with cProfile.Profile() as profile:
        call()
    times = {key[2]: row[2] for key, row in pstats.Stats(profile).stats.items()}
    doubled = deepcopy(model)
    flux = doubled.net_.module_.model
    network, n = flux.network, len(flux.network.biases[0])
    for layer in (network.weights[0], network.biases[0]):
        layer.data = layer.data.repeat(2, 1)
    flux.coefficients.data[..., -n:] /= 2
    flux.coefficients.data = torch.cat([flux.coefficients, flux.coefficients[..., -n:]], 2).detach()
    network.bands = torch.cat([network.bands, network.bands[-n:]])
    twice = timed(partial(predict, doubled, initial, times=[TIMES[PROBLEM]]), 5)[0]
    python, units = (
        1 - times.get("lax_wendroff", 0) / sum(times.values()),
        twice / timed(call, 5)[0] - 1,
    )
    return {"python": python, "units": units, "scheme": 1 - python - units}


def predictions(run: Run, seed: int) -> dict[str, float]:
    """Two threads over one, the first call of a process, and a profile."""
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
    return {"threads": two / one, "warm": first(None), "cold": cold} | _shares(model, initial[:1])


def highway(run: Run, seed: int) -> dict[str, float]:
    """Three days of the I-24, beside the default fit of clean data."""
    baseline.warm_up(run)
    road, budget = traffic.load_i24(run.file("i24")), {"max_epochs": 1} if run.tiny else {}
    seconds = timed(partial(traffic.fit, road, seed, verbose=False, **budget))[0]
    return {"seconds": seconds, "ratio": seconds / baseline.result(run, PROBLEM, seed).seconds}


def jobs(run: Run) -> dict[str, Job]:
    """The default fit, then what is measured against it."""
    found = baseline.jobs(run, [PROBLEM]) | run.seeded(predictions, {"costs-predictions": ()})
    return found | run.seeded(highway, {"costs-i24": ()} if run.file("i24") else {})


def report(run: Run) -> str:
    """Each figure."""
    figures = (
        ("Two threads over one, 48 states", "predictions", "threads", 0.65),
        ("A process's first prediction beyond its second, s", "predictions", "warm", 1),
        ("The same with nothing compiled yet, s", "predictions", "cold", None),
        ("Share of one state's prediction: hidden units", "predictions", "units", None),
        ("… the polynomial and the scheme", "predictions", "scheme", None),
        ("… Python", "predictions", "python", None),
        ("A fit to three days of the I-24, s", "i24", "seconds", None),
        ("… over a clean Shu–Osher fit", "i24", "ratio", 3),
    )
    rows = [
        [title, *figure(run.over_seeds(f"costs-{job}"), *what)] for title, job, *what in figures
    ]
    note = "Predictions are of Shu–Osher. The I-24 needs `--data`."
    return section("Other costs", note, ["Figure", *FIGURE_COLUMNS], rows)
