"""Learn the flux of a conservation law from trajectories, and predict far past them."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from fluxlearn.version import __version__ as __version__

__all__ = [
    "ConservativeFluxRegressor",
    "NonConservativeRegressor",
    "PoorFitWarning",
    "RegularizedNonConservativeRegressor",
    "load",
    "save",
]

# Each name is imported on first use, so that reading a file does not wait for torch.
_HOMES = {
    "ConservativeFluxRegressor": "estimators.conservative",
    "NonConservativeRegressor": "estimators.nonconservative",
    "PoorFitWarning": "warn",
    "RegularizedNonConservativeRegressor": "estimators.nonconservative",
    "load": "persistence.model_file",
    "save": "persistence.model_file",
}
_SUBMODULES = {module.name for module in pkgutil.iter_modules(__path__)}

if TYPE_CHECKING:
    from fluxlearn.estimators.conservative import ConservativeFluxRegressor
    from fluxlearn.estimators.nonconservative import (
        NonConservativeRegressor,
        RegularizedNonConservativeRegressor,
    )
    from fluxlearn.persistence.model_file import load, save
    from fluxlearn.warn import PoorFitWarning

    from . import datasets as datasets
    from . import io as io
    from . import metrics as metrics
    from . import plotting as plotting
    from . import preprocessing as preprocessing
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
            return globals()[name]
        if name in _SUBMODULES:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, *_SUBMODULES})
