"""Measured people and traffic, in which a law holds only roughly. No drawn case shows that."""

from typing import Any

from examples.benchmarks.measuring import recordings
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import figure, section

HIDDEN = {"hidden_fields": 1, "history": 8}
KNOWN = {"known_flux": {0: "u1"}, "conserved": [0]}
# The recording, its fields, and the estimator's options.
CASES: dict[str, tuple[str, int, dict[str, Any]]] = {
    "loop": ("loop", 1, {}),
    "loop-hidden": ("loop", 1, HIDDEN),
    "loop-flow": ("loop", 2, {}),
    "loop-known": ("loop", 2, KNOWN),
    "corridor": ("corridor", 1, {}),
    "corridor-hidden": ("corridor", 1, HIDDEN),
    "corridor-flow": ("corridor", 2, {}),
    "corridor-known": ("corridor", 2, KNOWN),
    "i24": ("i24", 1, {}),
    "us101": ("us101", 1, {}),
    "us101-flow": ("us101", 2, {}),
}


def measure(run: Run, name: str, seed: int) -> dict[str, float]:
    """The error of forecasts of the test recordings."""
    recording, n_fields, options = CASES[name]
    case = recordings.load(run, recording, n_fields)
    return {"error": recordings.error_ratio(case, recordings.fitted(run, case, seed, **options))}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each seed and each case whose data is there."""
    there = [name for name, case in CASES.items() if case[0] in recordings.available(run)]
    return run.seeded(measure, {f"measured-{name}": (name,) for name in there})


def report(run: Run) -> str:
    """Each error."""
    rows = []
    for name, (recording, n_fields, options) in CASES.items():
        asked = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        given = [recordings.TITLES[recording], ("density", "density, flow")[n_fields - 1], asked]
        median, worst, *_ = figure(run.over_seeds(f"measured-{name}"), "error", None)
        rows.append([*given, median, worst])
    return section(
        "Measured recordings",
        "The RMSE of the density over that of persistence, in windows laid end to "
        "end, without observed end cells. They need `--data`.",
        ["Recording", "Fields", "Arguments", "Median", "Worst"],
        rows,
    )
