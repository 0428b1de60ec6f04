"""What ``flux_model="symbolic"`` finds, inside its library and outside it."""

from typing import Any

from examples.benchmarks.measuring import problems
from examples.benchmarks.measuring.fitting import accuracy, error, fit, flux_error
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, count, figure, section
from examples.benchmarks.paper.cases import TITLES, Case
from fluxlearn.datasets import true_flux

from . import formulas
from .laws import LAWS, law_data
from .paper_cases import DENSE_TARGET, SLACK

NOISE_LEVELS = (0.0, 0.1)
TOLERANCE, PLOTTED_DAM_TARGET, GAMMA = 0.02, 0.02, 1.4
OUTSIDE = "sine"
WARNING = "fits clearly worse than a free flux"


def measure(run: Run, case: Case, seed: int) -> dict[str, Any]:
    """One formula for one of the paper's problems."""
    problem, train = case.problem, problems.training(run, case, seed)
    fitted = fit(run, train, seed, flux_model="symbolic", field_names=formulas.FIELDS[problem])
    formula = fitted.model.formula_
    found = accuracy(fitted, problems.unseen(run, case)) | {
        "formula": formulas.as_text(formula),
        "exact": formulas.has_true_terms(formula, problem),
        "flux": flux_error(formulas.as_function(formula, problem), true_flux(problem), train.clean),
        "warned": WARNING in fitted.warnings,
    }
    if problem == "shu_osher":
        gamma = formulas.gamma(formula)
        found |= {"gamma": gamma, "gamma_error": abs(gamma / GAMMA - 1)}
    if problem == "dam_break":
        plotted = problems.simulated_trials(run, case)["extrapolation"]
        found["plotted"] = error(fitted.model, plotted)
    return found


def measure_outside(run: Run, seed: int) -> dict[str, Any]:
    """One fit to a law that no formula of the library gives."""
    data = law_data(run, OUTSIDE)
    fitted = fit(run, data, seed, flux_model="symbolic")
    formula = formulas.as_text(fitted.model.formula_)
    return accuracy(fitted, data) | {"formula": formula, "warned": WARNING in fitted.warnings}


def _cases(run: Run) -> dict[str, Case]:
    every = [problems.dense(run, problem, noise) for noise in NOISE_LEVELS for problem in TITLES]
    return {f"symbolic-{problems.label(run, case)}": case for case in every}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each case and seed."""
    inside = run.seeded(measure, {name: (case,) for name, case in _cases(run).items()})
    return inside | run.seeded(measure_outside, {f"symbolic-{OUTSIDE}": ()})


def _rows(case: Case, results: list) -> dict[str, list]:
    rows = {
        "exactly the true terms": count(results, "exact"),
        "flux error": figure(results, "flux", TOLERANCE),
        "error of the prediction": figure(results, "error", None),
        "warns of a poor formula": count(results, "warned", wanted=False),
    }
    if case.problem == "shu_osher":
        rows["γ"] = figure(results, "gamma", None)[:1]
        rows["relative error of γ"] = figure(results, "gamma_error", TOLERANCE)
    if case.problem == "dam_break":
        rows["error at h_l = 3.57"] = figure(results, "plotted", PLOTTED_DAM_TARGET)
    # Under noise there are findings, but no targets.
    return {name: row[:2] for name, row in rows.items()} if case.noise else rows


def report(run: Run) -> str:
    """The figures, then the formulas themselves."""
    rows, fits = [], {}
    for name, case in _cases(run).items():
        title = f"{TITLES[case.problem]}, {case.setting}, {problems.origin(run, case)}"
        fits[title] = run.over_seeds(name)
        rows += [[title, what, *row] for what, row in _rows(case, fits[title]).items()]
    title = f"{LAWS[OUTSIDE].title}, outside the library"
    fits[title] = outside = run.over_seeds(f"symbolic-{OUTSIDE}")
    rows.append([title, "error / floor", *figure(outside, "ratio", DENSE_TARGET, SLACK)])
    rows.append([title, "warns of a poor formula", *count(outside, "warned")])
    figures = section(
        "Symbolic flux",
        "The flux error is the formula's largest gap to the true flux over the training states, "
        "less the mean gap, as a share of the true flux's range, in the worst field. γ is fitted "
        "to the four coefficients that hold it. Every seed has to meet a target, but error over "
        "floor is judged as for the other laws.",
        ["Case", "Figure", *FIGURE_COLUMNS],
        rows,
    )
    found = [
        [title, seed, f"`{result.formula}`"]
        for title, results in fits.items()
        for seed, result in zip(run.seeds, results, strict=False)
    ]
    note = "One for each field. `q` is the discharge, `m` the momentum and `e` the energy."
    return f"{figures}\n\n{section('Formulas found', note, ['Case', 'Seed', 'Flux'], found)}"
