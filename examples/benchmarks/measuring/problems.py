"""The paper's problems: from PyClaw's files where there are any, else simulated."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.paper.cache import read
from examples.benchmarks.paper.cases import Case, training_data, trials

from .run import Run


def dense(run: Run, problem: str, noise: float = 0.0) -> Case:
    """A problem at 512 cells, or at the toy size."""
    return replace(Case(problem, 0, tiny=run.tiny).dense, noise=noise)


def _file(run: Run, case: Case) -> Path | None:
    return run.file(f"pyclaw/{case.problem}_{case.n_cells}.npz")


def origin(run: Run, case: Case) -> str:
    """What made the data of ``case``."""
    return "PyClaw" if _file(run, case) else "fluxlearn.datasets"


def label(run: Run, case: Case) -> str:
    """A case in a job's name. Other data is another job."""
    maker = "pyclaw" if _file(run, case) else "simulated"
    return f"{case.problem}-{case.n_cells}cells-noise{100 * case.noise:03.0f}-{maker}"


def training(run: Run, case: Case, seed: int) -> Bunch:
    """``data`` and ``clean``, both ``(n, n_times, n_cells, n_fields)``, and ``dx`` and ``dt``."""
    if path := _file(run, case):
        made = read(path)
        clean = made.train
    else:
        made = training_data(replace(case, noise=0.0))
        clean = made.data.reshape(*made.data.shape[:3], -1)
    data = add_noise(clean, case.noise, seed)
    return Bunch(data=data, clean=clean, dx=float(made.dx), dt=float(made.dt))


def add_noise(clean: NDArray, level: float, seed: int) -> NDArray:
    """The paper's noise: Gaussian, with ``level`` times each field's mean absolute value."""
    if not level:
        return clean
    sigma = level * abs(clean).mean((0, 1, 2), dtype=float)
    noise = sigma * np.random.default_rng(seed).standard_normal(clean.shape)
    return (clean + noise).astype(clean.dtype)


def unseen(run: Run, case: Case) -> Bunch:
    """``time``, and ``initial``, ``reference`` and ``same_grid`` as ``(n, n_cells, n_fields)``."""
    if not (path := _file(run, case)):
        return simulated_trials(run, case)["unseen"]
    with np.load(path) as file:
        states = {name: file[name].astype(float) for name in ("initial", "reference", "same_grid")}
        return Bunch(**states, time=float(file["n_steps"] * file["dt"]))


def simulated_trials(run: Run, case: Case) -> dict[str, Bunch]:
    """The test sets of the paper's experiments, from their cache."""
    with run.lock(case.problem):
        return trials(replace(case, noise=0.0), run.output / "paper")
