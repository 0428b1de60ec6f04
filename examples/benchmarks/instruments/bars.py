"""Whether error bars are honest: those of wave speeds, and those of forecasts."""

import time
import warnings
from itertools import product

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring import recordings
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import NOT_RUN, median, section, verdict
from fluxlearn.metrics import coverage, interval_score
from tests.reference import systems as s
from tests.reference.instruments import white

from .baselines import persistence_interval

LEVEL, NOISE_LEVELS = 0.9, (0.05, 0.2, 0.5)
# The recordings, and their numbers of fields.
MEASURED = (("loop", 1), ("corridor", 1), ("corridor", 2), ("i24", 1))
# Each law, and its true wave speeds in ascending order.
LAWS = {
    "Burgers": (s.BURGERS, lambda u: [u]),
    "traffic": (s.TRAFFIC, lambda u: [1 - 2 * u]),
    "flood": (s.FLOOD, lambda h: [h**0.5]),
    "water": (s.WATER, lambda h, q: [q / h - h**0.5, q / h + h**0.5]),
    "isothermal gas": (s.ISOTHERMAL, lambda rho, m: [m / rho - 1, m / rho + 1]),
}


def speeds(run: Run, name: str, noise: float, seed: int) -> dict[str, NDArray]:
    """How many standard deviations the learned speeds are off, at some of the training states."""
    (system, true), n, rng = LAWS[name], 32 if run.tiny else 128, np.random.default_rng(seed)
    clean = run.reference(f"bars-{name}", lambda: {"u": system.runs(12, 41, n, 0.5 / n, 0)}).u
    model = fit(run, Bunch(data=white(clean, rng, noise), dx=1 / n, dt=0.5 / n), seed).model
    states = rng.choice(clean.reshape(-1, clean.shape[-1]), 200)
    found, std = model.wave_speeds(states, return_std=True)
    return {"deviations": abs(found - s.fields(true)(states)).ravel() / std.ravel()}


def forecasts(run: Run, name: str, n_fields: int, seed: int) -> dict[str, float]:
    """The density's intervals on the test recordings, beside those round the last frame seen."""
    case = recordings.load(run, name, n_fields)
    model = recordings.fitted(run, case, seed)
    train, test = (recordings.windows(case, part) for part in ("train", "test"))
    clock = [time.perf_counter()]
    predict(model, test)
    clock.append(time.perf_counter())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The prediction leaves")
        ours = [recordings.density(case, end) for end in model.predict_interval(test, LEVEL)]
    clock.append(time.perf_counter())
    train, test = (recordings.density(case, u) for u in (train, test))
    held = persistence_interval(train, test, LEVEL)
    scores = [interval_score(test[:, 1:], *ends, LEVEL) for ends in (ours, held)]
    return {
        "coverage": coverage(test[:, 1:], *ours),
        "baseline": coverage(test[:, 1:], *held),
        "score": scores[0] / scores[1],
        "cost": (clock[2] - clock[1]) / (clock[1] - clock[0]),
    }


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each law and level of noise, and for each recording that is there."""
    noisy = {f"bars-{name}-{noise}": (name, noise) for name, noise in product(LAWS, NOISE_LEVELS)}
    measured = {
        f"bars-{name}-{n}": (name, n) for name, n in MEASURED if name in recordings.available(run)
    }
    return run.seeded(speeds, noisy) | run.seeded(forecasts, measured)


def _speed_row(title: str, results: list[Bunch]) -> list:
    if not results:
        return [title, "", "", NOT_RUN]
    deviations = np.concatenate([result.deviations for result in results])
    within, typical = np.mean(deviations <= 2), np.median(deviations)
    return [title, within, typical, verdict(within >= 0.85 and typical >= 0.25)]


def report(run: Run) -> str:
    """The share of true speeds within the bars, and the coverage and score of the intervals."""
    found = {n: [r for k in NOISE_LEVELS for r in run.over_seeds(f"bars-{n}-{k}")] for n in LAWS}
    rows = [_speed_row(name, results) for name, results in found.items()]
    of_speeds = section(
        "Error bars of wave speeds",
        f"With white noise of {', '.join(f'{k:.0%}' for k in NOISE_LEVELS)}. An exact normal "
        "error is within two deviations 95% of the time, and its median is 0.67 of one.",
        ["Law", "Within two deviations", "Median, in deviations", "Result"],
        [*rows, _speed_row("All", sum(found.values(), []))],
    )
    rows = []
    for name, n in MEASURED:
        results, title = (
            run.over_seeds(f"bars-{name}-{n}"),
            recordings.TITLES[name] + ", with the flow" * (n > 1),
        )
        share, theirs, score, cost = (
            median(results, k) for k in ("coverage", "baseline", "score", "cost")
        )
        met = verdict(0.84 <= share <= 0.96 and score <= 0.7 and cost <= 30) if results else NOT_RUN
        rows.append([title, share, theirs, score, cost, met])
    of_forecasts = section(
        "Intervals of forecasts",
        f"{LEVEL:.0%} intervals of the density. The baseline is the last "
        "frame seen, plus and minus the training data's quantile of the change at each lead.",
        [
            "Recording",
            "Coverage",
            "The baseline's",
            "Score / the baseline's",
            "Cost in predictions",
            "Result",
        ],
        rows,
    )
    return f"{of_speeds}\n\n{of_forecasts}"
