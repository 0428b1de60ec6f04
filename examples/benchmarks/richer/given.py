"""Fields that the law reads but does not move: a bed, the number of lanes, and rain."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section
from tests.reference import given

SIZE, TINY_SIZE = Bunch(runs=20, frames=41, cells=128), Bunch(runs=4, frames=9, cells=32)
TEST_RUNS = 8
LAWS = {
    "water": {"given_fields": [2], "conserved": [0]},
    "road": {"given_fields": [1]},
    "slope": {"given_fields": [1], "source": True},
}
ROWS = (
    ("Shallow water over new beds", "water", "error", 0.05),
    ("A lake at rest over a new bump: drift over depth", "water", "drift", 0.001),
    ("A road whose lanes vary in new ways", "road", "error", 0.1),
    ("A lane closure at a new place and time", "road", "closure", 0.1),
    ("A kinematic wave under new storms", "slope", "error", 0.1),
)


def error(model: Any, truth: NDArray) -> float:
    """At the last frame, over persistence's, in the mean of the fields that move."""
    missed, held = (
        abs(u - truth[:, -1])[..., :-1].sum((0, 1))
        for u in (predict(model, truth)[:, -1], truth[:, 0])
    )
    return float(np.mean(missed / held))


def measure(run: Run, name: str, seed: int) -> dict[str, Any]:
    """Each seed draws its own training and test runs."""
    size, record = TINY_SIZE if run.tiny else SIZE, getattr(given, name)
    # The fastest waves cross about half a cell in a frame.
    dt = 0.5 / size.cells
    grid = (size.cells, dt, size.frames)
    train = Bunch(data=record(size.runs, *grid, 2 * seed), dx=1 / size.cells, dt=dt)
    model = fit(run, train, seed, **LAWS[name]).model
    found = {"error": error(model, record(TEST_RUNS, *grid, 2 * seed + 1))}
    if name == "road":
        found["closure"] = error(model, record(TEST_RUNS, *grid, 2 * seed + 1, closure=True))
    if name == "water":
        lake = given.lake(size.cells)
        found["drift"] = abs(predict(model, lake[None], n_steps=size.cells) - lake)[..., 0].max()
    return found


def jobs(run: Run) -> dict[str, Job]:
    """Each law for each seed."""
    return run.seeded(measure, {f"given-{name}": (name,) for name in LAWS})


def report(run: Run) -> str:
    """One row for each case."""
    return section(
        "Given fields",
        f"{SIZE.runs} runs of {SIZE.frames} frames on {SIZE.cells} cells, averaged from a finer "
        f"grid. The error of {TEST_RUNS} new runs at their last frame, over persistence's. The "
        "lake's bump is 40% of its depth, and its drift is the largest while a wave crosses half "
        "the domain.",
        ["Case", *FIGURE_COLUMNS],
        [
            [title, *figure(run.over_seeds(f"given-{name}"), key, target)]
            for title, name, key, target in ROWS
        ],
    )
