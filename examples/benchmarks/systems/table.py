"""Default fits to broad families of states, tried on the classical tests."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring import problems as paper
from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section, skipped
from examples.benchmarks.speed.machine import absent, installed
from fluxlearn.metrics import relative_l1_error

from .problems import FAMILIES, TESTS, training, trial

TITLE, PACKAGE, UNIT = "The classical tests", "clawpack", "shu_osher"
TITLES = {
    "gas": "Shock tubes of a gas",
    "plasma": "Shock tubes of a plasma",
    "smooth": "A smooth gas in a plane",
    "quadrants": "Quadrants of a gas",
    "sod": "Sod",
    "lax": "Lax",
    "sonic": "Sonic rarefaction",
    "brio_wu": "Brio and Wu",
    "weak_gas": "A weak jump in a gas",
    "weak_plasma": "A weak jump in a plasma",
    "four_shocks": "Four shocks",
    "four_contacts": "Four contacts",
}
# For each law: its error over that of Roe's solver, and its fit in clean Shu-Osher fits.
ERROR_TARGETS = {"gas": 1.4, "plasma": 1.4, "plane": 2}
TIME_TARGETS = {"gas": 1.5, "plasma": 6, "plane": 6}
# For the tests that have one: the total variation over the true one.
VARIATION_TARGETS = {"weak_gas": 1.05, "weak_plasma": 1.05}


def _tests(family: str) -> list[str]:
    return [name for name, test in TESTS.items() if test.law == FAMILIES[family].law]


@cache
def _warm_up(run: Run) -> None:
    """A toy fit, so that no timed one pays for lazy imports, or for compiling."""
    fit(replace(run, tiny=True), Bunch(**training("gas", 0, tiny=True)), 0)


def unit(run: Run, seed: int) -> dict[str, float]:
    """The time of a clean Shu-Osher fit."""
    _warm_up(run)
    return {"seconds": fit(run, paper.training(run, paper.dense(run, UNIT), seed), seed).seconds}


def measure(run: Run, family: str, seed: int) -> dict[str, float | str]:
    """One fit, and in each test of its law our error, Roe's, and their ratio."""
    _warm_up(run)
    fitted = fit(run, Bunch(**training(family, seed, run.tiny)), seed)
    figures = {"seconds": fitted.seconds, "warnings": fitted.warnings}
    for name in _tests(family):
        test = run.reference(f"systems-{name}", partial(trial, name, run.tiny))
        final = predict(
            fitted.model, test.initial, times=[float(test.time)], boundary="extrapolate"
        )[:, 0]
        # A field that is zero throughout has no relative error.
        used = test.reference.reshape(-1, final.shape[-1]).any(0)
        ours, roe = (
            relative_l1_error(test.reference[..., used], found[..., used])
            if np.isfinite(found).all()
            else np.inf
            for found in (final, test.same_grid)
        )
        figures |= {f"{name}_ours": ours, f"{name}_roe": roe, name: ours / roe}
        if final.ndim == 3:
            true = _variation(test.reference[..., used])
            for whose, found in (("ours", final), ("roe", test.same_grid)):
                figures[f"{name}_variation_{whose}"] = (_variation(found[..., used]) / true).max()
    return figures


def _variation(states: NDArray) -> NDArray:
    """The total variation of each field of ``(1, n_cells, n_fields)``."""
    return abs(np.diff(states[0], axis=0)).sum(0)


def jobs(run: Run) -> dict[str, Job]:
    """A fit for each family and seed."""
    if not installed(PACKAGE):
        return {}
    cases = {family: (family,) for family in FAMILIES}
    return run.seeded(unit, {UNIT: ()}) | run.seeded(measure, cases)


def report(run: Run) -> str:
    """The errors, the overshoots, and the times of the fits."""
    if not installed(PACKAGE):
        return skipped(TITLE, absent(PACKAGE))
    errors, variations, times = [], [], []
    one = median(run.over_seeds(UNIT), "seconds")
    for family, (law, *_) in FAMILIES.items():
        results = run.over_seeds(family)
        for name in _tests(family):
            both = [median(results, f"{name}_{whose}") for whose in ("roe", "ours")]
            ratio = figure(results, name, ERROR_TARGETS[law])
            errors.append([TITLES[name], TITLES[family], *both, *ratio])
            if law != "plane":
                ratio = figure(results, f"{name}_variation_ours", VARIATION_TARGETS.get(name))
                variations.append([TITLES[name], median(results, f"{name}_variation_roe"), *ratio])
        ratios = [Bunch(ratio=result.seconds / one) for result in results if one]
        warned = f"{sum(bool(str(result.warnings)) for result in results)} of {len(results)}"
        ratio = figure(ratios, "ratio", TIME_TARGETS[law], slack=np.inf)
        times.append([TITLES[family], warned, median(results, "seconds"), *ratio])
    accuracy = section(
        TITLE,
        "Our relative L1 error over that of PyClaw, which knows the flux, and runs Roe's solver "
        "with the MC limiter on the same grid. Both are measured against a much finer run.",
        ["Test", "Trained on", "PyClaw's error", "Our error", *FIGURE_COLUMNS],
        errors,
    )
    ripples = section(
        "Overshoots",
        "The total variation over that of the much finer run, in the worst field.",
        ["Test", "PyClaw's", *FIGURE_COLUMNS],
        variations,
    )
    speed = section(
        "The fits",
        "The time of each fit over that of a default fit to the clean Shu–Osher problem.",
        ["Trained on", "Fits that warned", "Seconds", *FIGURE_COLUMNS],
        times,
    )
    return f"{accuracy}\n\n{ripples}\n\n{speed}"
