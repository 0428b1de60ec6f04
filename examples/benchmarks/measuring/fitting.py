"""Fit with default settings, and measure the fit."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from fluxlearn import ConservativeFluxRegressor
from fluxlearn.metrics import relative_l1_error

from .run import Run

# A flux is compared at about this many of the training states.
N_STATES = 200_000


def fit(run: Run, train: Bunch, seed: int, **options: Any) -> Bunch:
    """The fitted ``model``, its wall time in ``seconds``, and the text of its ``warnings``."""
    budget = {"max_epochs": 1} if run.tiny else {}
    model = ConservativeFluxRegressor(
        dx=train.dx, dt=train.dt, random_state=seed, verbose=False, **budget | options
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.perf_counter()
        model.fit(train.data)
        seconds = time.perf_counter() - began
    return Bunch(model=model, seconds=seconds, warnings="\n".join(str(w.message) for w in caught))


def predict(model: Any, initial: NDArray, **options: Any) -> NDArray:
    """``model.predict``, silent about extrapolation and blow-up, which the tables report."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The prediction (leaves|reaches)|The rollout blew up")
        return model.predict(initial, **options)


def error(model: Any, test: Bunch, **options: Any) -> float:
    """The relative L1 error at the test time."""
    final = predict(model, test.initial, times=[float(test.time)], **options)[:, 0]
    return relative_l1_error(test.reference, final)


def accuracy(fitted: Bunch, test: Bunch) -> dict[str, Any]:
    """A fit's error, the floor and their ratio, with its time and warnings."""
    found, floor = error(fitted.model, test), relative_l1_error(test.reference, test.same_grid)
    figures = {"error": found, "floor": floor, "ratio": found / floor}
    return figures | {"seconds": fitted.seconds, "warnings": fitted.warnings}


def flux_error(flux: Callable, true: Callable, clean: NDArray) -> float:
    """The largest gap between two fluxes over the states seen, as a share of the true range.

    Data fixes a flux only up to a constant, so the mean gap is removed. The worst field counts.
    """
    states = clean.reshape(-1, clean.shape[-1])
    states = states[np.random.default_rng(0).permutation(len(states))[:N_STATES]].astype(float)
    wanted = true(states)
    gap = flux(states) - wanted
    return float((abs(gap - gap.mean(0)).max(0) / np.ptp(wanted, axis=0)).max())
