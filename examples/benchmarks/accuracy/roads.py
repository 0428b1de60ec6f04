"""The default model on measured traffic."""

from examples.benchmarks.measuring.roads import measure
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import (
    FIGURE_COLUMNS,
    NOT_RUN,
    figure,
    median,
    section,
    values,
    verdict,
)
from examples.traffic import I24_CREDIT, US101_CREDIT

ROADS = {"i24": ("I-24", 0.68), "ngsim": ("US-101", 0.64)}
JAM_SPEEDS = (-7, -4)


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each seed and each road whose data is there."""
    there = filter(run.file, ROADS)
    return run.seeded(measure, {f"traffic-{folder}": (folder, {}) for folder in there})


def _jam(results: list) -> list:
    low, high = JAM_SPEEDS
    if not results:
        return ["", "", f"{low} to {high}", NOT_RUN]
    speeds = values(results, "jam")
    worst = max(speeds, key=lambda speed: abs(speed - (low + high) / 2))
    return [median(results, "jam"), worst, f"{low} to {high}", verdict(low <= worst <= high)]


def report(run: Run) -> str:
    """Each road's RMSE ratio, and the jam waves of the I-24."""
    rows = []
    for folder, (title, target) in ROADS.items():
        if not run.file(folder):
            rows.append([title, f"skipped: needs `--data` with `{folder}/`"])
            continue
        results = run.over_seeds(f"traffic-{folder}")
        rows.append([title, "RMSE ratio", *figure(results, "ratio", target)])
        rows.append(
            [
                title,
                "the same, without each window's last frame",
                *figure(results, "shorter", target),
            ]
        )
        jam = _jam(results) if folder == "i24" else [median(results, "jam")]
        rows.append([title, "jam wave speed, m/s", *jam])
    return section(
        "Measured traffic",
        "The RMSE of the interior over that of persistence, with observed "
        f"end cells. Every seed has to meet a target.\n\n{I24_CREDIT}\n{US101_CREDIT}",
        ["Road", "Figure", *FIGURE_COLUMNS],
        rows,
    )
