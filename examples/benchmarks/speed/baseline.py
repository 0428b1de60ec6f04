"""The default fit to each of the paper's problems, which every peer is measured against."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from sklearn.utils import Bunch

import fluxlearn
from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import error, fit, flux_error
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.paper.cache import cached
from fluxlearn.datasets import make_burgers, true_flux

from .machine import in_fresh_process, peak_memory


def name(run: Run, part: str, problem: str, noise: float = 0.0) -> str:
    """The name of a part's jobs on one problem."""
    return f"{part}-{problems.label(run, problems.dense(run, problem, noise))}"


def model_path(run: Run, problem: str, seed: int) -> Path:
    """Where the fitted model is kept."""
    return run.path(f"{name(run, 'default', problem)}-seed{seed}").with_suffix(".safetensors")


@cache
def warm_up(run: Run) -> None:
    """A toy fit, so that no timed one pays for lazy imports, or for loading the kernels."""
    toy = make_burgers(n_trajectories=4, n_cells=16, n_steps=4, random_state=0)
    fit(replace(run, tiny=True), toy, 0).model.predict(toy.data)


def _fit(run: Run, train: Bunch, seed: int, path: Path) -> dict[str, float]:
    with peak_memory() as peak:
        warm_up(run)
        fitted = fit(run, train, seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    fluxlearn.save(fitted.model, path)
    return {"seconds": fitted.seconds, "bytes": peak.bytes}


def measure(run: Run, problem: str, seed: int) -> dict[str, Any]:
    """The time, the memory and the errors of one fit."""
    case, path = problems.dense(run, problem), model_path(run, problem, seed)
    train = problems.training(run, case, seed)
    cost = in_fresh_process(_fit, run, train, seed, path)
    model = fluxlearn.load(path)
    return cost | {
        "error": error(model, problems.unseen(run, case)),
        "flux": flux_error(model.predict_flux, true_flux(problem), train.clean),
    }


def jobs(run: Run, chosen: Iterable[str]) -> dict[str, Job]:
    """Every part lists the fits that it uses, so that ``--redo`` renews both sides of a ratio."""
    return run.seeded(measure, {name(run, "default", problem): (problem,) for problem in chosen})


def result(run: Run, problem: str, seed: int) -> Bunch:
    """What ``measure`` found, measuring first if need be."""
    path = run.path(f"{name(run, 'default', problem)}-seed{seed}")
    return cached(path, lambda: measure(run, problem, seed))


def model(run: Run, problem: str, seed: int) -> fluxlearn.ConservativeFluxRegressor:
    """The model that ``measure`` fitted."""
    result(run, problem, seed)
    return fluxlearn.load(model_path(run, problem, seed))
