"""Shallow water, learned round a square pier and run round a disc and a jetty."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section
from tests.reference.tank import masks, mounds, solve

SIZE = Bunch(runs=8, frames=31, cells=48, finer=3)
TINY_SIZE = Bunch(runs=3, frames=9, cells=16, finer=2)
COURANT, LATER, TEST_RUNS = 0.4, 2, 3


def recordings(run: Run) -> Bunch:
    """``train``, ``test``, and the test runs as the solver makes them on the ``same_grid``."""
    size = TINY_SIZE if run.tiny else SIZE

    def make() -> dict[str, Any]:
        rng, (pier, other), fine = (
            np.random.default_rng(0),
            masks(size.cells),
            size.cells * size.finer,
        )
        dt, frames = COURANT / size.cells / 1.5, LATER * (size.frames - 1) + 1
        train = solve(mounds(size.runs, fine, rng), pier, dt, size.frames, size.finer)
        test = solve(mounds(TEST_RUNS, fine, rng), other, dt, frames, size.finer)
        return {
            "train": train,
            "test": test,
            "same_grid": solve(test[:, 0], other, dt, frames),
            "dt": dt,
        }

    return run.reference("richer-obstacles", make)


def measure(run: Run, seed: int) -> dict[str, float]:
    """The error at the last frame over the floor, and the water that is gained or lost."""
    made = recordings(run)
    n = made.train.shape[2]
    (pier, other), grid = masks(n), {"dx": (1 / n, 1 / n), "dt": float(made.dt)}
    fitted = fit(run, Bunch(data=made.train, **grid), seed, obstacles=pier, boundary="reflect")
    last = predict(fitted.model, made.test, obstacles=other)[:, -1, ~other]
    true, floor = made.test[:, -1, ~other], made.same_grid[:, -1, ~other]
    error, floor = (
        np.mean(abs(u - true).sum((0, 1)) / abs(true).sum((0, 1))) for u in (last, floor)
    )
    gained = abs(last[..., 0].sum(1) / made.test[:, 0, ~other, 0].sum(1) - 1).max()
    return {"error": error, "ratio": error / floor, "gained": gained, "seconds": fitted.seconds}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each seed."""
    return run.seeded(measure, {"obstacles": ()})


def report(run: Run) -> str:
    """The error, and its ratio to the floor."""
    figures = {
        "error": ("error", None),
        "error / floor": ("ratio", 1),
        "share of the water gained or lost": ("gained", 1e-12),
        "fit, s": ("seconds", None),
    }
    return section(
        "Obstacles",
        f"{SIZE.cells} × {SIZE.cells} cells, averaged from a finer grid, at {LATER} times the "
        "training span. The floor is the error of the data's own solver on those cells.",
        ["Figure", *FIGURE_COLUMNS],
        [[name, *figure(run.over_seeds("obstacles"), *what)] for name, what in figures.items()],
    )
