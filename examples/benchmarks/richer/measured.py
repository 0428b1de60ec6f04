"""Richer laws on measured people and traffic, beside the plain law."""

from typing import Any

from examples.benchmarks.measuring import recordings
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section

HIDDEN, MIXED = {"hidden_fields": 1, "history": 5}, {"known_flux": {0: "u1"}, "conserved": [0]}
# The recording, its fields, the estimator's options, and the error to reach.
CASES: dict[str, tuple[str, int, dict[str, Any], float | None]] = {
    "loop": ("loop", 1, {}, None),
    "loop-hidden": ("loop", 1, HIDDEN, 0.385),
    "loop-flow": ("loop", 2, {}, None),
    "loop-mixed": ("loop", 2, MIXED, 0.3325),
    "corridor": ("corridor", 1, {}, None),
    "corridor-hidden": ("corridor", 1, HIDDEN, 0.74),
    "corridor-flow": ("corridor", 2, {}, None),
    "corridor-mixed": ("corridor", 2, MIXED, 0.627),
    "i24": ("i24", 1, {}, None),
    "i24-medium": ("i24", 1, {"heterogeneous": True}, 0.638),
    "us101": ("us101", 1, {}, None),
    "us101-flow": ("us101", 2, {}, 0.59),
}


def measure(run: Run, name: str, seed: int) -> dict[str, float]:
    """The error of forecasts of the test recordings."""
    recording, n_fields, options, _ = CASES[name]
    case = recordings.load(run, recording, n_fields)
    return {"error": recordings.error_ratio(case, recordings.fitted(run, case, seed, **options))}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each seed and each case whose data is there."""
    there = [name for name, case in CASES.items() if case[0] in recordings.available(run)]
    return run.seeded(measure, {f"measured-{name}": (name,) for name in there})


def report(run: Run) -> str:
    """Each error."""
    rows = []
    for name, (recording, n_fields, options, target) in CASES.items():
        asked = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        given = [recordings.TITLES[recording], ("density", "density, flow")[n_fields - 1], asked]
        rows.append([*given, *figure(run.over_seeds(f"measured-{name}"), "error", target, 2)])
    return section(
        "Measured recordings",
        "The RMSE of the density over that of persistence, in windows laid end to "
        "end, without observed end cells. They need `--data`.",
        ["Recording", "Fields", "Arguments", *FIGURE_COLUMNS],
        rows,
    )
