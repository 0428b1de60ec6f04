"""Small recordings from a solver that shares no code with the package, and fits to them."""

import warnings
from functools import cache

import numpy as np

from fluxlearn import ConservativeFluxRegressor
from tests.reference import systems

CELLS, DT = 48, 0.008


@cache
def _runs(system, n, frames, seed, dt):
    return system.runs(n, frames, CELLS, dt, seed)


def runs(system=systems.TRAFFIC, n=8, frames=25, seed=0, dt=DT):
    return _runs(system, n, frames, seed, dt).copy()


def unseen(system=systems.TRAFFIC, frames=41):
    return runs(system, 3, frames, 1)


def fit(train, cls=ConservativeFluxRegressor, **params):
    """The model, and all that it said."""
    model = cls(**{"dx": 1 / CELLS, "dt": DT, "random_state": 0, "verbose": False} | params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(train)
    return model, "\n".join(str(warning.message) for warning in caught)


def predict(model, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The prediction leaves")
        return model.predict(*arguments, **options)


def miss(model, truth, field=slice(None), **options):
    """The mean error, as a share of that of persistence."""
    missed, held = (
        abs(u - truth[:, 1:])[..., field] for u in (predict(model, truth, **options), truth[:, :1])
    )
    return np.mean(missed) / np.mean(held)


@cache
def clean_fit(system=systems.TRAFFIC):
    """A fit that tests share, and so must not change."""
    model, said = fit(runs(system))
    assert not said
    return model
