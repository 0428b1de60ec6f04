"""What diffusion and a source do to the forecast of the I-24, a road with ramps."""

from examples.benchmarks.measuring.roads import measure
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section, skipped
from examples.traffic import I24_CREDIT

TITLE, AIM = "The I-24 with each option", 0.65
OPTIONS = {
    "neither": {},
    "diffusion": {"diffusion": True},
    "source": {"source": True},
    "both": {"diffusion": True, "source": True},
}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each option and seed, if the data is there."""
    fits = {f"i24-{name}": ("i24", options) for name, options in OPTIONS.items()}
    return run.seeded(measure, fits) if run.file("i24") else {}


def report(run: Run) -> str:
    """The RMSE ratio with each option."""
    if not run.file("i24"):
        return skipped(TITLE, "needs `--data` with `i24/`")
    rows = []
    for name, options in OPTIONS.items():
        results = run.over_seeds(f"i24-{name}")
        rows.append(
            [name, median(results, "jam"), *figure(results, "ratio", AIM if options else None)]
        )
    return section(
        TITLE,
        f"The RMSE over that of persistence.\n\n{I24_CREDIT}",
        ["Option", "Jam waves, m/s", *FIGURE_COLUMNS],
        rows,
    )
