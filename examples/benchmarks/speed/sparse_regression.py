"""The flux that the default model recovers, beside that of PySINDy's weak form."""

from itertools import product

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import fit, flux_error
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section, skipped
from examples.benchmarks.paper.cases import TITLES
from fluxlearn.datasets import true_flux

from . import baseline
from .machine import absent, installed

TITLE, PACKAGE = "PySINDy's weak form", "pysindy"
PROBLEMS, NOISE_LEVELS = ("burgers", "dam_break"), (0.0, 0.1, 1.0)


def measure(run: Run, problem: str, noise: float, seed: int) -> dict[str, float]:
    """The flux error and the time of both, on the same data."""
    from .weak_sindy import candidates

    train, true = (
        problems.training(run, problems.dense(run, problem, noise), seed),
        true_flux(problem),
    )
    if noise:
        baseline.warm_up(run)
        ours = fit(run, train, seed)
        ours.flux = flux_error(ours.model.predict_flux, true, train.clean)
    else:
        ours = baseline.result(run, problem, seed)
    tried = candidates(problem, train.data, train.dx, train.dt, seed)
    error, seconds = min((flux_error(flux, true, train.clean), cost) for flux, cost in tried)
    found = {"their_error": error, "our_error": ours.flux, "error": ours.flux / error}
    return found | {"their_time": seconds, "our_time": ours.seconds, "time": ours.seconds / seconds}


def _cases(run: Run) -> dict[str, tuple[str, float]]:
    return {baseline.name(run, PACKAGE, *case): case for case in product(PROBLEMS, NOISE_LEVELS)}


def jobs(run: Run) -> dict[str, Job]:
    """One comparison for each problem and level of noise."""
    if not installed(PACKAGE):
        return {}
    return baseline.jobs(run, PROBLEMS) | run.seeded(measure, _cases(run))


def report(run: Run) -> str:
    """Our error and our time over theirs."""
    if not installed(PACKAGE):
        return skipped(TITLE, absent(PACKAGE))
    rows = []
    for name, (problem, noise) in _cases(run).items():
        results = run.over_seeds(name)
        for key, what, target in (("error", "flux error", 1), ("time", "fit, s", 1.5)):
            both = [median(results, f"{whose}_{key}") for whose in ("their", "our")]
            rows.append(
                [TITLES[problem], f"{noise:.0%}", what, *both, *figure(results, key, target)]
            )
    return section(
        TITLE,
        "Ours over PySINDy's, so that up to 1 is a lead. The flux error is the largest gap to the "
        "true flux over the noise-free training states, less the mean gap, as a share of the true "
        "flux's range, in the worst field. PySINDy is favoured: its small library holds the true "
        "terms, its subdomains and threshold are the best of a grid as judged by the true flux, "
        "and only that one setting is timed.",
        ["Problem", "Noise", "Figure", "PySINDy", "Ours", *FIGURE_COLUMNS],
        rows,
    )
