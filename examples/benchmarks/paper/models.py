"""The paper's three models and our default, and the paper's rule for choosing lambda."""

from functools import partial
from typing import Any

from sklearn.model_selection import GridSearchCV, ShuffleSplit

from fluxlearn import (
    ConservativeFluxRegressor,
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)
from fluxlearn.datasets import true_flux
from fluxlearn.metrics import one_step_scorer

from .cases import Case, training_data

LABELS = {"cfn": "CFN", "ncfn": "nCFN", "ncfn-reg": "nCFN-reg", "default": "default"}
NETWORKS = ("cfn", "ncfn", "ncfn-reg")
ESTIMATORS = {
    "cfn": partial(ConservativeFluxRegressor, flux_model="mlp"),
    "ncfn": NonConservativeRegressor,
    "ncfn-reg": RegularizedNonConservativeRegressor,
    "default": ConservativeFluxRegressor,
}
# The paper prints a grid from 1 upwards, but reports best values below 1.
LAMBDAS, TINY_LAMBDAS = (0.01, 0.1, 1.0, 10.0), (0.1, 10.0)


def build(model: str, case: Case, seed: int) -> Any:
    """An unfitted estimator. As in the paper, it is told the boundary, and R the true inflow."""
    data = training_data(case.clean)
    options = {name: data[name] for name in ("dx", "dt", "boundary", "field_names")}
    if model == "ncfn-reg":
        options["boundary_flux"] = true_flux(case.problem)
    return ESTIMATORS[model](max_epochs=1 if case.tiny else "auto", random_state=seed, **options)


def search_lambda(case: Case, seed: int) -> dict[str, Any]:
    """Score each candidate by its residual after one step, on trajectories it has not seen."""
    candidates = TINY_LAMBDAS if case.tiny else LAMBDAS
    search = GridSearchCV(
        build("ncfn-reg", case, seed),
        {"lam": candidates},
        scoring=one_step_scorer,
        cv=ShuffleSplit(1, test_size=0.2, random_state=seed),
        refit=False,
    ).fit(training_data(case.clean).data)
    residuals = -search.cv_results_["mean_test_score"]
    return {"best": search.best_params_["lam"], "candidates": candidates, "residuals": residuals}
