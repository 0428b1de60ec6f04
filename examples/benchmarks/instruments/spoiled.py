"""The law from recordings that an instrument has spoiled."""

from itertools import product
from typing import Any

from examples.benchmarks.measuring import standard
from examples.benchmarks.measuring.fitting import accuracy, fit
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section

LAWS = ("greenshields", "burgers", "cubic", "water", "isothermal")
# For a scalar law and for a system.
TARGETS = dict.fromkeys(("correlated", "offsets", "spikes", "every4"), (0.012, 0.03))
TARGETS |= dict.fromkeys(("every8", "apart12", "apart30", "all"), (0.024, 0.06))


def measure(run: Run, law: str, instrument: str, seed: int) -> dict[str, Any]:
    """The error from clean, unseen states, and what the report found."""
    made = standard.recording(run, law)
    fitted = fit(run, standard.spoiled(made, instrument, seed), seed)
    report = fitted.model.report_
    found = [*report.errors, *filter(None, [report.cause])]
    return accuracy(fitted, made) | {"found": ", ".join(found)}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each law, instrument and seed."""
    cases = product(LAWS, standard.INSTRUMENTS)
    return run.seeded(measure, {"spoiled-" + "-".join(case): case for case in cases})


def report(run: Run) -> str:
    """Each error beside that of a solver that knows the flux."""
    rows = []
    for name, (instrument, (title, *_)) in product(LAWS, standard.INSTRUMENTS.items()):
        law, results = standard.ALL_LAWS[name], run.over_seeds(f"spoiled-{name}-{instrument}")
        target = TARGETS.get(instrument, (None, None))[len(law.ranges) > 1]
        said = str(results[0].found) if results else ""
        figures = figure(results, "error", target, float("inf"))
        rows.append([law.title, title, said, median(results, "floor"), *figures])
    return section(
        "Spoiled recordings",
        "Twenty periodic runs of 101 frames on 128 cells. The relative L1 error from 8 new, clean "
        "states, once the fastest wave has crossed 120 cells. The floor is a solver's that knows "
        "the flux.",
        ["Law", "Instrument", "The report found", "Floor", *FIGURE_COLUMNS],
        rows,
    )
