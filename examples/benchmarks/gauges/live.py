"""Live forecasts below a hydropower plant, and their bands while the top gauge is dead."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from examples.benchmarks.measuring.river import CREDIT, load_river
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import section, skipped, verdict
from fluxlearn import ConservativeFluxRegressor
from fluxlearn.metrics import coverage

TITLE = "Live forecasts"
HISTORY, DAY = 24, 96
# By the frames ahead: the words for that, and the error to reach.
LEADS = {1: ("15 minutes", 0.9), 4: ("An hour", 0.75), 8: ("Two hours", None)}
LEAST_COVERAGE = 0.7


def over_persistence(model: Any, test: NDArray) -> NDArray:
    """``(max(LEADS), n_gauges - 1)``, of forecasts from every frame that know no later one."""
    length = HISTORY + max(LEADS)
    windows = np.array([test[k : k + length] for k in range(len(test) - length + 1)])
    made = model.predict(windows[:, :HISTORY], n_steps=length - 1)[:, HISTORY - 1 :]
    last, later = windows[:, HISTORY - 1 : HISTORY], windows[:, HISTORY:]
    ours, held = (np.linalg.norm((guess - later)[..., 1:], axis=0) for guess in (made, last))
    return ours / held


def while_dead(model: Any, test: NDArray, recovers: bool) -> float:
    """The coverage downstream, over each day in turn on which the top gauge reads nothing."""
    length = HISTORY + DAY + recovers
    windows = np.array([test[k : k + length] for k in range(0, len(test) - length + 1, DAY // 2)])
    day, shown = slice(HISTORY, HISTORY + DAY), windows.copy()
    shown[:, day] = np.nan
    low, high = (bound[:, HISTORY - 1 :][:, :DAY, 1:] for bound in model.predict_interval(shown))
    return coverage(windows[:, day, 1:], low, high)


def example(model: Any, test: NDArray) -> dict[str, Any]:
    """The forecast that is issued just after the steepest rise at the top gauge, for a picture."""
    ahead = max(LEADS)
    first = np.diff(test[HISTORY - 3 : -ahead - 2, 0]).argmax()
    read = test[first : first + HISTORY + ahead]
    hours = np.arange(len(read)) / 4
    asked = {"X": read[None, :HISTORY], "times": model.dt * np.arange(len(read))}
    made, bounds = model.predict(**asked)[0], np.array(model.predict_interval(**asked))[:, 0]
    found = {"hours": hours, "issued": hours[HISTORY - 1], "positions": model.positions}
    return found | {"read": read, "made": made, "bounds": bounds}


def measure(folder: Path, tiny: bool) -> dict[str, Any]:
    """Fit the first two thirds of the month, and forecast the last."""
    river, frames = load_river(folder), slice(2 * DAY if tiny else None)
    model = ConservativeFluxRegressor(
        positions=river.positions,
        dt=river.dt,
        boundary=("observed", "extrapolate"),
        flux_field=0,
        history=HISTORY,
    )
    with warnings.catch_warnings(action="ignore"):
        model.fit(river.train[None, frames])
        return example(model, river.test[frames]) | {
            "ratios": over_persistence(model, river.test[frames]),
            "bridged": while_dead(model, river.test[frames], True),
            "held": while_dead(model, river.test[frames], False),
        }


def jobs(run: Run) -> dict[str, Job]:
    """One fit."""
    folder = run.file("river")
    return {"live": partial(measure, folder, run.tiny)} if folder else {}


def report(run: Run) -> str:
    """The error at the worst gauge, and the coverage."""
    if not (results := run.results("live")):
        return skipped(TITLE, "it needs `--data`, with `river/`")
    (found,), rows = results, []
    for lead, (words, target) in LEADS.items():
        worst = found.ratios[lead - 1].max()
        judged = [f"≤ {target}", verdict(worst <= target)] if target else []
        rows.append([f"{words} ahead: the worst gauge's RMSE over persistence's", worst, *judged])
    for key, words in {"bridged": "and then reads again", "held": "to the end of X"}.items():
        title = f"Coverage of the 90% band while the top gauge is dead for a day, {words}"
        share = float(found[key])
        rows.append([title, share, f"≥ {LEAST_COVERAGE}", verdict(share >= LEAST_COVERAGE)])
    note = f"From {HISTORY} frames of history, through the last third of the month. {CREDIT}"
    return section(TITLE, note, ["Figure", "Value", "Target", "Result"], rows)
