"""Bad input, bad parameters and the limits: each is refused by name."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from sklearn.exceptions import NotFittedError

from fluxlearn.forecasting import forecast
from fluxlearn.models.rollout import Rollout


@pytest.fixture
def no_rollout(monkeypatch):
    """A limit has to act before the work starts."""

    def forbid(*models):
        monkeypatch.setattr(Rollout, "forward", lambda *_: pytest.fail("the rollout began"))
        return models[0] if models else None

    return forbid


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"dt": 0}, "dt must be positive"),
        ({"dt": [1, 1, 0, 1, 1]}, "none repeated"),
        ({"dt": [1, 1, -1, 1, 1]}, "increasing"),
        ({"dx": -1}, "dx must be positive"),
        ({"dx": np.linspace(1, 2, 23)}, "non-uniform"),
        ({"stencil": (12, 12)}, "wider than the grid"),
        ({"stencil": 3}, "stencil must be a pair"),
        ({"boundary": "wall"}, "boundary must be one of"),
        ({"boundary": ("periodic", "reflect")}, "both sides"),
        ({"substeps": 10**9}, "substeps.*units"),
        ({"dt": [1, 1, 1e9, 1, 1]}, "substeps.*units"),
        ({"max_epochs": 0}, "max_epochs"),
        ({"batch_size": 2.5}, "batch_size"),
        ({"learning_rate": -1}, "learning_rate"),
        ({"hidden_layer_sizes": (4, 0)}, "hidden_layer_sizes"),
        ({"activation": "step"}, "activation"),
        ({"integrator": "rk9"}, "integrator"),
        ({"callbacks": print}, "callbacks must be a list"),
        ({"device": "abacus"}, "device="),
        ({"odd_fields": [3]}, "odd_fields"),
        ({"random_state": "seed"}, "seed"),
    ],
)
def test_parameters(tiny, kind, params, message, no_rollout):
    no_rollout()
    with pytest.raises(ValueError, match=message):
        tiny.fit(kind, tiny.scalar(), **params)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("regularized", {"lam": -1}),
        ("regularized", {"boundary_flux": 3}),
        ("regularized", {"boundary_flux": np.sum, "boundary": "extrapolate"}),
        ("structured", {"flux_model": "spline"}),
        ("structured", {"diffusion": "yes"}),
        ("structured", {"recipe": "paper"}),
        ("symbolic", {"extra_terms": [np.log]}),
    ],
)
def test_parameters_of_one_estimator(tiny, name, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        tiny.fit(name, tiny.scalar(), **params)


def test_training_data(tiny, kind):
    U = tiny.scalar()
    stretched = xr.DataArray(U, {"x": np.arange(24) ** 1.1}, ("run", "t", "x"))
    for X, message in [
        (U[0], r"X\[None\]"),
        (tiny.system()[0], r"X\[None\]"),
        (np.where(U > 1.2, np.inf, U), "infinities"),
        (U * np.nan, "Too little was observed"),
        *[(stretched, "non-uniform")] * (kind != "structured"),
    ]:
        with pytest.raises(ValueError, match=message):
            tiny.fit(kind, X, dx=None)


def test_arguments_of_predict_and_score(tiny, kind):
    model, U = tiny.fitted(kind, "system"), tiny.system()
    for call, message in [
        (lambda: model.predict(U[..., :1]), "Expected 2 fields"),
        (lambda: model.predict(U[:, 0, :, 0]), "2 field"),
        (lambda: tiny.fitted(kind).predict(U[:, 0]), "as many fields"),
        (lambda: model.predict(U[:, :, :3]), "wider than the grid"),
        (lambda: model.predict(U * np.inf), "infinities"),
        (lambda: model.predict(U, n_steps=0), "n_steps"),
        (lambda: model.predict(U, times=[0.1, 0.1]), "none repeated"),
        (lambda: model.predict(U, times=[0.2, 0.1]), "increasing"),
        (lambda: model.predict(U, times=[-1]), "negative"),
        (lambda: model.predict(U, 2, times=[1]), "not both"),
        (lambda: model.predict(U, dx=(1, 1)), "1 spacing"),
        (lambda: tiny.fitted(kind).score(U[0, ..., 0]), r"ambiguous.*X\[None\]"),
        (lambda: model.score(U, sample_weight=[1, 2]), "sample_weight"),
        (lambda: model.score(U, U[:, 1:] * np.nan), "nothing to score"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotFittedError):
        tiny.make(kind).predict(U)


@pytest.mark.parametrize("name", ["mlp", "rate", "regularized"])
def test_a_stencil_network_is_tied_to_its_grid(tiny, name):
    with pytest.raises(ValueError, match="tied to its training grid"):
        tiny.fitted(name).predict(tiny.scalar(cells=48), dx=tiny.dx / 2)


def test_an_output_too_large_for_memory(tiny, kind, no_rollout):
    model, U = no_rollout(tiny.fitted(kind)), tiny.scalar()
    tracemalloc.start()
    try:
        for n_steps in (10**10, 10**400):
            with pytest.raises(ValueError, match="memory.*times="):
                model.predict(U, n_steps=n_steps)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_times_gets_a_late_frame_where_all_frames_would_not_fit(tiny, monkeypatch):
    model, U = tiny.fitted("structured"), tiny.scalar()
    last = model.predict(U, n_steps=40)[:, -1:]
    monkeypatch.setattr(forecast, "memory_size", lambda: 20_000)
    with pytest.raises(ValueError, match="times="):
        model.predict(U, n_steps=40)
    np.testing.assert_allclose(model.predict(U, times=[40 * tiny.dt]), last, atol=1e-12)


def test_an_absurd_number_of_substeps(tiny, kind, no_rollout):
    model = no_rollout(tiny.fitted(kind))
    with pytest.raises(ValueError, match="substeps.*units"):
        model.predict(tiny.scalar(), times=[1.7e9])
