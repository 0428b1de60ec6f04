"""Real instruments: six detectors on the I-24, four gauges on a river, and tracks of people."""

import time

import numpy as np
from sklearn.utils import Bunch

from examples import traffic
from examples.benchmarks.measuring import recordings, river
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section
from fluxlearn.preprocessing import make_windows
from tests.reference.interpolation import rmse, straight_lines

from .baselines import adaptive_smoothing, ridge_forecast

DETECTORS = [0, 17, 36, 52, 71, 89]


def detectors(run: Run, seed: int) -> dict[str, float]:
    """The RMSE of the whole road on the test day, as a share of the densest traffic."""
    road = traffic.load_i24(run.file("i24"))
    *train, test = (
        u[: 100 if run.tiny else None] / traffic.I24_CAP for u in (*road.train, road.test)
    )
    grid = road.dx * np.arange(DETECTORS[-1] + 1)
    at, test = grid[DETECTORS], test[:, : len(grid)]
    readings = Bunch(data=[day[:, DETECTORS] for day in train], dx=None, dt=road.dt)
    model = fit(run, readings, seed, positions=at, boundary="observed").model
    began = time.perf_counter()
    ours = rmse(model.estimate_state(test[None, :, DETECTORS], positions=grid)[0] - test)
    found = {"ours": ours, "seconds": time.perf_counter() - began}
    smoothed = rmse(adaptive_smoothing(test[:, DETECTORS], at, grid, road.dt) - test)
    lines = rmse(straight_lines(test[:, DETECTORS], at, grid) - test)
    return found | {
        "baseline": smoothed,
        "ratio": ours / smoothed,
        "lines": lines,
        "over": ours / lines,
    }


def gauges(run: Run, seed: int) -> dict[str, float]:
    """The RMSE at the inner gauges, over that of persistence."""
    case = river.load_river(run.file("river"))
    train, test = (u[: 200 if run.tiny else None].reshape(-1, 4) for u in (case.train, case.test))
    readings = Bunch(data=[train], dx=None, dt=case.dt)
    model = fit(run, readings, seed, positions=case.positions, boundary="observed").model
    cut = make_windows(test, case.n_steps, field_axis=False)
    ridge = ridge_forecast(make_windows(train, case.n_steps, stride=1, field_axis=False), cut)
    ours, baseline, held = (
        rmse((made - cut[:, 1:])[..., 1:-1]) for made in (predict(model, cut), ridge, cut[:, :1])
    )
    return {"ours": ours / held, "baseline": baseline / held, "ratio": ours / baseline}


def tracks(run: Run, name: str, seed: int) -> dict[str, float]:
    """The same measure for the density of people, with the flow as a second field."""
    case = recordings.load(run, name, 2)
    train, test = (recordings.windows(case, part)[..., 0] for part in ("train", "test"))
    missed, held = (
        rmse(recordings.density(case, (made - test[:, 1:])[..., None]))
        for made in (ridge_forecast(train, test), test[:, :1])
    )
    ours = recordings.error_ratio(case, recordings.fitted(run, case, seed))
    return {"ours": ours, "baseline": missed / held, "ratio": ours * held / missed}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each seed and each recording that is there."""
    people = [name for name in ("loop", "corridor") if name in recordings.available(run)]
    found = run.seeded(tracks, {f"measured-{name}": (name,) for name in people})
    for name, measure in (("i24", detectors), ("river", gauges)):
        found |= run.seeded(measure, {f"measured-{name}": ()} if run.file(name) else {})
    return found


def report(run: Run) -> str:
    """Each error, its baseline's, and their ratio."""
    rows = []
    for name, title, baseline, keys, target in (
        ("i24", "I-24 from six detectors", "adaptive smoothing", ("baseline", "ratio"), 1),
        ("i24", "I-24 from six detectors", "straight lines", ("lines", "over"), None),
        ("river", "River", "ridge forecast", ("baseline", "ratio"), 1),
        ("loop", "Loop", "ridge forecast", ("baseline", "ratio"), None),
        ("corridor", "Corridor", "ridge forecast", ("baseline", "ratio"), None),
    ):
        results = run.over_seeds(f"measured-{name}")
        both = [median(results, "ours"), baseline, median(results, keys[0])]
        rows.append([title, *both, *figure(results, keys[1], target)])
    rows.append(
        [
            "I-24: seconds for a day",
            "",
            "",
            "",
            *figure(run.over_seeds("measured-i24"), "seconds", 60),
        ]
    )
    return section(
        "Measured sensors and tracks",
        "For the I-24, the RMSE of the road between the detectors on a day that the fit never saw. "
        "For the others, that of a forecast over that of persistence. They need "
        f"`--data`.\n\n{traffic.I24_CREDIT}\n{river.CREDIT}",
        ["Recording", "Error", "Baseline", "Its error", *FIGURE_COLUMNS],
        rows,
    )
