"""The state between simulated sensors, and what a history adds to a forecast."""

import numpy as np
from sklearn.utils import Bunch

from examples.benchmarks.measuring import standard
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section
from tests.reference import instruments
from tests.reference.interpolation import rmse, straight_lines

LAWS = ("greenshields", "burgers", "cubic")
N_SENSORS, HISTORY, AHEAD, NOISE = 16, 20, 40, 0.2


def _split(run: Run, law: str) -> tuple[Bunch, np.ndarray, np.ndarray]:
    made = standard.recording(run, law)
    return made, *np.split(made.data, [3 * len(made.data) // 4])


def between(run: Run, law: str, seed: int) -> dict[str, float]:
    """The RMSE over all cells of runs that the fit never saw."""
    made, train, test = _split(run, law)
    n, rng = train.shape[2], np.random.default_rng(seed)
    # The last sensor is one mean spacing before the first, as ``positions`` takes a ring to be.
    step = n // N_SENSORS
    cells = step * np.arange(N_SENSORS)
    cells[1:-1] += rng.integers(-(3 * step // 8), 3 * step // 8 + 1, N_SENSORS - 2)
    grid = made.dx * np.arange(n)
    readings = Bunch(data=train[:, :, cells], dx=None, dt=made.dt)
    model = fit(run, readings, seed, positions=grid[cells], boundary="periodic").model
    ours = rmse(model.estimate_state(test[:, :, cells], positions=grid) - test)
    lines = rmse(straight_lines(test[:, :, cells, 0], grid[cells], grid, 1.0) - test[..., 0])
    return {"ours": ours, "baseline": lines, "ratio": ours / lines}


def history(run: Run, law: str, seed: int) -> dict[str, float]:
    """The RMSE of the same frames, forecast from many frames and from the last of them."""
    made, train, test = _split(run, law)
    rng, (seen, ahead) = np.random.default_rng(seed), (5, 3) if run.tiny else (HISTORY, AHEAD)
    train, read = (instruments.every(instruments.white(u, rng, NOISE), 4) for u in (train, test))
    model = fit(run, Bunch(data=train, dx=made.dx, dt=made.dt), seed).model
    first = test.shape[1] - seen - ahead
    truth, read = test[:, -ahead:], read[:, first : first + seen]
    one = rmse(predict(model, read[:, -1], n_steps=ahead) - truth)
    model.set_params(history=seen)
    ours = rmse(predict(model, read, n_steps=seen - 1 + ahead)[:, -ahead:] - truth)
    return {"ours": ours, "baseline": one, "ratio": ours / one}


ROWS = {
    "between": (between, f"Between {N_SENSORS} uneven sensors", "straight lines", 0.5),
    "history": (history, f"Forecast from {HISTORY} frames", "from one frame", 0.7),
}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each law, row and seed."""
    found: dict[str, Job] = {}
    for name, (measure, *_) in ROWS.items():
        found |= run.seeded(measure, {f"sensors-{name}-{law}": (law,) for law in LAWS})
    return found


def report(run: Run) -> str:
    """Each RMSE, its baseline's, and their ratio."""
    rows = []
    for name, (_, title, baseline, target) in ROWS.items():
        for law in LAWS:
            results = run.over_seeds(f"sensors-{name}-{law}")
            both = [median(results, "ours"), baseline, median(results, "baseline")]
            ratio = figure(results, "ratio", target, float("inf"))
            rows.append([title, standard.ALL_LAWS[law].title, *both, *ratio])
    return section(
        "Simulated sensors",
        f"The RMSE over all cells, and its ratio to the baseline's. The forecast of {AHEAD} frames "
        f"starts from every 4th cell with {NOISE:.0%} noise.",
        ["Task", "Law", "RMSE", "Baseline", "Its RMSE", *FIGURE_COLUMNS],
        rows,
    )
