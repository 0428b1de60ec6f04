"""In two dimensions: totals hold, and a problem that is constant along one axis is the 1-D one."""

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section
from examples.benchmarks.paper import cases
from fluxlearn.metrics import relative_l1_error
from tests.reference.solver import extrude

from .plane import MAKERS, TINY_TRAINING, TITLES

ROUND_OFF = 1e-12
# Neither property depends on the size, so the data is small.
SMALL = {"n_trajectories": 8, "n_cells": 32}
N_FRAMES = 160
LINES, N_WINDOWS = {"burgers": 128, "dam_break": 128}, 32
# Two fits are never identical. They may differ by what a fit may add to the floor.
GAP_TARGET = 0.25


def drift(frames: NDArray) -> float:
    """The largest change of a total in ``(n, n_times, nx, ny, n_fields)``, over that of ``|u|``."""
    totals = frames.sum((2, 3))
    return float((abs(totals - totals[:, :1]).max(1) / abs(frames).sum((2, 3)).max(1)).max())


def measure_totals(run: Run, problem: str, seed: int) -> dict[str, float]:
    """The drift on a periodic domain, whose edges the dam's waves reach only after training."""
    size = TINY_TRAINING if run.tiny else SMALL
    train = MAKERS[problem](random_start=False, random_state=0, **size)
    train.data = train.data.reshape(*train.data.shape[:4], -1)
    model, start = fit(run, train, seed, boundary="periodic").model, train.data[:2, 0]
    frames = predict(model, start, n_steps=8 if run.tiny else N_FRAMES)
    return {"drift": drift(np.concatenate([start[:, None], frames], axis=1))}


def measure_line(run: Run, problem: str, seed: int) -> dict[str, float]:
    """Fit the same data on a line, and on a plane in both orientations."""
    case = cases.Case(problem, cases.TINY_CELLS // 2 if run.tiny else LINES[problem], tiny=run.tiny)
    train, test = problems.training(run, case, seed), problems.unseen(run, case)
    train.data, initial, times = train.data[:N_WINDOWS], test.initial[:4], [float(test.time)]
    on_line = predict(fit(run, train, seed).model, initial, times=times)[:, 0]
    floor = relative_l1_error(test.reference[:4], test.same_grid[:4])
    gaps, spreads, errors = [], [], []
    for axis in (0, 1):
        flat = Bunch(data=extrude(train.data, axis), dx=(train.dx, train.dx), dt=train.dt)
        final = predict(fit(run, flat, seed).model, extrude(initial, axis), times=times)[:, 0]
        gaps.append(relative_l1_error(extrude(on_line, axis), final) / floor)
        spreads.append(np.ptp(final, axis=1 + axis).max() / abs(on_line).max())
        errors.append(relative_l1_error(extrude(test.reference[:4], axis), final) / floor)
    line = relative_l1_error(test.reference[:4], on_line) / floor
    return {"gap": np.max(gaps), "spread": np.max(spreads), "plane": np.max(errors), "line": line}


def jobs(run: Run) -> dict[str, Job]:
    """Both checks, for a scalar law and a system."""
    totals = run.seeded(measure_totals, {f"totals-{problem}": (problem,) for problem in MAKERS})
    return totals | run.seeded(measure_line, {f"line-{problem}": (problem,) for problem in LINES})


def report(run: Run) -> str:
    """The drift of totals, and the distance to the result in one dimension."""
    rows = [
        [title, "drift of totals", *figure(run.over_seeds(f"totals-{name}"), "drift", ROUND_OFF)]
        for name, title in TITLES.items()
    ]
    for name in LINES:
        title, results = f"{cases.TITLES[name]}, extruded", run.over_seeds(f"line-{name}")
        rows += [
            [title, "spread along the constant axis", *figure(results, "spread", ROUND_OFF)],
            [title, "gap to the 1-D fit / floor", *figure(results, "gap", GAP_TARGET)],
            [title, "error / floor", *figure(results, "plane", None)],
            [title, "the same, for the 1-D fit", *figure(results, "line", None)],
        ]
    return section(
        "What two dimensions must keep",
        f"Totals are followed for {N_FRAMES} frames in float64, with periodic boundaries. An "
        "extruded problem is fitted anew, constant along each axis in turn, and the worse one "
        "counts. Its gap is the relative L1 distance to a 1-D fit of the same data.",
        ["Problem", "Figure", *FIGURE_COLUMNS],
        rows,
    )
