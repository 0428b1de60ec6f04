"""What ``diffusion=True`` and ``source=True`` recover."""

import numpy as np
from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section
from fluxlearn.io import read_trajectories
from fluxlearn.metrics import relative_l1_error
from tests.reference.balance_laws import LAWS, NU, make_balance_law, source_error

SHOCK_FILE, SHOCK_NU, SHOCK_TARGET = "pinns/burgers_shock.mat", 0.01 / np.pi, 0.02
TOLERANCE = 0.1
TINY = {"n_trajectories": 6, "n_cells": 32, "n_steps": 6}


def measure(run: Run, name: str, seed: int) -> dict[str, float]:
    """The relative error of the known term of one law."""
    made = run.reference(name, lambda: make_balance_law(name, **(TINY if run.tiny else {})))
    train = Bunch(data=made.data, dx=float(made.dx), dt=float(made.dt))
    if LAWS[name].source:
        model = fit(run, train, seed, source=True).model
        return {"error": source_error(model, name, train.data[:, ::5])}
    (nu,) = fit(run, train, seed, diffusion=True).model.diffusion_
    return {"nu": nu, "error": abs(nu / NU - 1)}


def measure_shock(run: Run, seed: int) -> dict[str, float]:
    """Fit the first half of a single run, and predict the second from its last frame."""
    whole = read_trajectories(run.file(SHOCK_FILE))
    first, second = np.array_split(whole.data, 2, axis=1)
    model = fit(run, Bunch(data=first, dx=whole.dx, dt=whole.dt), seed, diffusion=True).model
    frames = predict(model, first[:, -1], n_steps=second.shape[1])
    return {
        "last": relative_l1_error(second[:, -1], frames[:, -1]),
        "all": relative_l1_error(second, frames),
        "nu": model.diffusion_[0],
    }


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each law and seed."""
    found = run.seeded(measure, {f"balance-{name}": (name,) for name in LAWS})
    return found | run.seeded(measure_shock, {"balance-shock": ()} if run.file(SHOCK_FILE) else {})


def report(run: Run) -> str:
    """Each recovered term, and the forecast of the viscous shock."""
    results = {name: run.over_seeds(f"balance-{name}") for name in [*LAWS, "shock"]}
    figures = [
        ("Viscous Burgers", f"ν (true: {NU:g})", "viscous", "nu", None),
        ("Viscous Burgers", "relative error of ν", "viscous", "error", TOLERANCE),
        ("Shallow water with friction", "error of the source", "friction", "error", TOLERANCE),
        ("Traffic with an on-ramp", "error of the source", "on_ramp", "error", TOLERANCE),
    ]
    shock = "`burgers_shock.mat`"
    if run.file(SHOCK_FILE):
        figures += [
            (shock, "error at the last frame", "shock", "last", SHOCK_TARGET),
            (shock, "error over the second half", "shock", "all", SHOCK_TARGET),
            (shock, f"ν (true: {SHOCK_NU:.3g})", "shock", "nu", None),
        ]
    rows = [[case, what, *figure(results[name], *goal)] for case, what, name, *goal in figures]
    if not run.file(SHOCK_FILE):
        rows.append([shock, f"skipped: needs `--data` with `{SHOCK_FILE}`"])
    return section(
        "Balance laws",
        "The error of a source is its relative L1 error at the training states and places. Every "
        f"seed has to meet a target. {shock} is by Raissi et al. (github.com/maziarraissi/PINNs).",
        ["Case", "Figure", *FIGURE_COLUMNS],
        rows,
    )
