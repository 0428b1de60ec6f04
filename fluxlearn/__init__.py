"""Learn the flux of a conservation law from trajectories, and predict far past them."""

import importlib
from types import ModuleType

from fluxlearn.estimators.conservative import ConservativeFluxRegressor
from fluxlearn.estimators.nonconservative import (
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)
from fluxlearn.persistence.model_file import load, save
from fluxlearn.version import __version__ as __version__
from fluxlearn.warn import PoorFitWarning

__all__ = [
    "ConservativeFluxRegressor",
    "NonConservativeRegressor",
    "PoorFitWarning",
    "RegularizedNonConservativeRegressor",
    "load",
    "save",
]

_SUBMODULES = ("datasets", "io", "metrics", "plotting", "preprocessing")


def __getattr__(name: str) -> ModuleType:
    """Import a public submodule on first use, so that its extras are needed only then."""
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_SUBMODULES})
