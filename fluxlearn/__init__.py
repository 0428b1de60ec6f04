"""Learn the flux of a conservation law from trajectories, and predict far past them."""

from fluxlearn.estimators.conservative import ConservativeFluxRegressor
from fluxlearn.estimators.nonconservative import (
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)

__version__ = "0.1.0"

__all__ = [
    "ConservativeFluxRegressor",
    "NonConservativeRegressor",
    "RegularizedNonConservativeRegressor",
]
