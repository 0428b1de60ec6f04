"""The paper's three models and our default, and the paper's rule for choosing lambda."""

from typing import Any

from sklearn.model_selection import GridSearchCV, ShuffleSplit

from fluxlearn import (
    ConservativeFluxRegressor,
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)
from fluxlearn.datasets import true_flux
from fluxlearn.metrics import one_step_scorer

from .cases import SEED, Case, training_data

LABELS = {"cfn": "CFN", "ncfn": "nCFN", "ncfn-reg": "nCFN-reg", "default": "default"}
# The paper prints a grid from 1 upwards, but reports best values below 1.
LAMBDAS, TINY_LAMBDAS = (0.01, 0.1, 1.0, 10.0), (0.1, 10.0)
# Enough to rank the candidates, at a fifth of the default budget each.
SEARCH_EPOCHS = 10


def build(model: str, case: Case, max_epochs: int | str) -> Any:
    """An unfitted estimator. As in the paper, it is told the boundary, and R the true inflow."""
    data = training_data(case)
    shared = {name: data[name] for name in ("dx", "dt", "boundary", "field_names")}
    shared |= {"max_epochs": max_epochs, "random_state": SEED}
    if model == "ncfn":
        return NonConservativeRegressor(**shared)
    if model == "ncfn-reg":
        return RegularizedNonConservativeRegressor(boundary_flux=true_flux(case.problem), **shared)
    if model == "cfn":
        return ConservativeFluxRegressor(flux_model="mlp", **shared)
    return ConservativeFluxRegressor(**shared)


def search_lambda(case: Case) -> dict[str, Any]:
    """Score each candidate by its residual after one step, on trajectories it has not seen."""
    candidates = TINY_LAMBDAS if case.tiny else LAMBDAS
    search = GridSearchCV(
        build("ncfn-reg", case, 1 if case.tiny else SEARCH_EPOCHS),
        {"lam": candidates},
        scoring=one_step_scorer,
        cv=ShuffleSplit(1, test_size=0.2, random_state=SEED),
        refit=False,
    ).fit(training_data(case).data)
    residuals = -search.cv_results_["mean_test_score"]
    return {"best": search.best_params_["lam"], "candidates": candidates, "residuals": residuals}
