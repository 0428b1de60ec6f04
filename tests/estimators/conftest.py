"""Tiny exact solutions, and tiny estimators that fit them in a fraction of a second."""

import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from fluxlearn import (
    ConservativeFluxRegressor,
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)
from fluxlearn.paper import fast_recipe

NETWORK = {"hidden_layer_sizes": (24,)}
ESTIMATORS = {
    "structured": (ConservativeFluxRegressor, {}),
    "symbolic": (ConservativeFluxRegressor, {"flux_model": "symbolic"}),
    "mlp": (ConservativeFluxRegressor, NETWORK | {"flux_model": "mlp"}),
    "rate": (NonConservativeRegressor, NETWORK),
    "regularized": (RegularizedNonConservativeRegressor, NETWORK),
}


class Tiny:
    """Periodic waves on the unit interval or square, known at any time."""

    dx, dt = 1 / 24, 0.02

    def _grid(self, n, times, cells, seed):
        times = self.dt * np.arange(times) if np.isscalar(times) else np.asarray(times)
        phase, size = np.random.default_rng(seed).random((2, n, 1, 1))
        return (np.arange(cells) + 0.5) / cells + phase, times[:, None], 0.2 + 0.1 * size

    def scalar(self, n=4, times=6, cells=24, seed=0):
        """``u_t + u_x = 0``."""
        x, t, size = self._grid(n, times, cells, seed)
        return 1 + size * np.sin(2 * np.pi * (x - t))

    def system(self, n=4, times=6, cells=24, seed=0):
        """Acoustics, ``p_t + v_x = 0`` and ``v_t + p_x = 0``."""
        x, t, size = self._grid(n, times, cells, seed)
        right, left = size * np.sin(2 * np.pi * (x - t)), 0.1 * np.cos(4 * np.pi * (x + t))
        return np.stack([2 + right + left, right - left], axis=-1)

    def plane(self, n=3, times=4, seed=0):
        """``u_t + u_x - u_y / 2 = 0`` on 12 by 10 cells."""
        x, t, size = (part[..., None] for part in self._grid(n, times, 12, seed))
        y = (np.arange(10) + 0.5) / 10
        return 1 + size * np.sin(2 * np.pi * (x - t)) + 0.2 * np.cos(2 * np.pi * (y + t / 2))

    def make(self, kind, **params):
        """An unfitted estimator for these waves."""
        cls, own = ESTIMATORS[kind]
        small = {"hidden_layer_sizes": (8,), "max_epochs": 1, "batch_size": 8, "rollout_steps": 2}
        grid = {"dx": self.dx, "dt": self.dt, "boundary": "periodic", "stencil": (1, 2)}
        return cls(**small | grid | {"random_state": 0} | own | params)

    def fit(self, kind, *data, **params):
        with self.quiet():
            return self.make(kind, **params).fit(*data)

    @cache  # noqa: B019
    def fitted(self, kind, problem="scalar"):
        """A fit that tests share, and so must not change."""
        params = {"dx": (1 / 12, 1 / 10)} if problem == "plane" else {}
        return self.fit(kind, getattr(self, problem)(), **params)

    @contextmanager
    def quiet(self):
        """So short a fit is allowed to be poor."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model is no better", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The prediction leaves", UserWarning)
            yield

    def error(self, model, truth, start=None):
        """The error of a rollout, over that of persistence."""
        predicted = model.predict(truth if start is None else start)
        return np.abs(predicted - truth[:, 1:]).mean() / np.abs(truth[:, :1] - truth[:, 1:]).mean()


TINY = Tiny()


@pytest.fixture
def tiny():
    with TINY.quiet():
        yield TINY


@pytest.fixture
def brief(monkeypatch):
    """Epochs of three batches, for tests that compare fits and do not need good ones."""
    monkeypatch.setattr(fast_recipe, "STEPS_PER_EPOCH", 3)


@pytest.fixture(params=["structured", "rate", "regularized"])
def kind(request):
    """Each of the three estimators."""
    return request.param
