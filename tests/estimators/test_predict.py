"""Frames at any times and on any grid, and what a prediction warns of."""

import copy

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from fluxlearn.forecasting import solver
from fluxlearn.models.fallback import GuardedRungeKutta
from fluxlearn.models.rollout import Rollout


def test_the_number_of_frames(tiny, kind):
    model, U = tiny.fitted(kind), tiny.scalar(times=9)
    full = model.predict(U)
    assert full.shape == (4, 8, 24)
    assert_allclose(model.predict(U[:, 0]), full[:, :5], atol=1e-12)
    assert_allclose(model.predict(U[:, :2]), full[:, :1], atol=1e-12)
    assert_allclose(model.predict(U[2:, 0], n_steps=7), full[2:, :7], atol=1e-12)


def test_frames_between_steps(tiny, kind):
    model, times = tiny.fitted(kind), [0, 0.007, 0.02, 0.051]
    exact = tiny.scalar(times=times)
    predicted = model.predict(exact[:, 0], times=times)
    assert_allclose(predicted[:, 0], exact[:, 0], atol=1e-12)
    assert_allclose(predicted[:, 2], model.predict(exact[:, 0])[:, 0], atol=1e-12)
    # Far closer than the frame before or after is.
    for frame, nearest in [(1, 0.0), (3, 0.06)]:
        gap = np.abs(tiny.scalar(times=[nearest])[:, 0] - exact[:, frame]).mean()
        assert np.abs(predicted - exact)[:, frame].mean() < 0.6 * gap


@pytest.mark.parametrize(("integrator", "stages"), [("tvd_rk3", 3), ("tvd_rk2", 2), ("euler", 1)])
@pytest.mark.parametrize("name", ["structured", "rate"])
def test_substeps_are_the_steps_in_a_frame(tiny, name, integrator, stages, brief, monkeypatch):
    U, calls, prepare = tiny.scalar(), [], Rollout.rate
    model = tiny.fit(name, U, substeps=3, integrator=integrator)

    def counted(rollout, problem):
        rate = prepare(rollout, problem)
        return lambda u: (calls.append(None), rate(u))[1]

    monkeypatch.setattr(Rollout, "rate", counted)
    monkeypatch.setattr(solver, "is_compiled", lambda rollout: False)
    model.predict(U, n_steps=1)
    one = len(calls)
    model.predict(U, n_steps=2)
    assert len(calls) - 2 * one == 3 * stages


@pytest.mark.parametrize(
    ("integrator", "stages", "named"),
    [("auto", 0, "Lax-Wendroff"), ("tvd_rk3", 3, "tvd_rk3"), ("tvd_rk2", 2, "tvd_rk2")],
)
def test_a_system_takes_the_steps_that_the_integrator_names(
    tiny, integrator, stages, named, monkeypatch
):
    U, calls, increment = tiny.system(), [], GuardedRungeKutta.increment
    model = tiny.fit("structured", U, integrator=integrator)
    compiled = model.predict(U[:, 0], times=[tiny.dt / 100])
    monkeypatch.setattr(solver, "is_compiled", lambda rollout: False)
    monkeypatch.setattr(GuardedRungeKutta, "increment", lambda *a: calls.append(a) or increment(*a))
    np.testing.assert_allclose(model.predict(U[:, 0], times=[tiny.dt / 100]), compiled, rtol=1e-10)
    assert len(calls) == stages and named in model.report_.scheme


def test_a_physical_flux_predicts_on_a_finer_grid(tiny):
    fine = tiny.scalar(cells=48, seed=1)
    model = tiny.fitted("structured")
    assert np.abs(model.predict(fine, dx=tiny.dx / 2) - fine[:, 1:]).mean() < 0.004
    assert np.abs(model.predict(fine) - fine[:, 1:]).mean() > 0.02


@pytest.mark.parametrize("name", ["structured", "symbolic"])
def test_the_flux_is_in_the_users_units(tiny, name):
    states = np.array([[0.9], [1.1]])
    assert_allclose(np.diff(tiny.fitted(name).predict_flux(states), axis=0), [[0.2]], rtol=0.1)
    speeds = tiny.fitted(name, "plane").wave_speeds(states)
    assert_allclose(speeds, [[[1], [1]], [[-0.5], [-0.5]]], atol=0.15)


@pytest.mark.parametrize("name", ["structured", "symbolic", "mlp"])
def test_wave_speeds_are_the_slopes_of_the_flux(tiny, name):
    model, states = tiny.fitted(name), np.array([[0.83], [1.07]])
    slopes = (model.predict_flux(states + 1e-6) - model.predict_flux(states - 1e-6)) / 2e-6
    assert_allclose(model.wave_speeds(states), slopes, atol=1e-4)


def test_the_formula_is_the_flux(tiny):
    model, states = tiny.fitted("symbolic"), np.array([0.9, 1.1])
    values = [float(model.formula_[0].subs(sympy.Symbol("u0"), u)) for u in states]
    assert_allclose(np.diff(values), np.diff(model.predict_flux(states)[:, 0]), rtol=1e-6)
    assert not hasattr(tiny.fitted("mlp"), "formula_")


def test_leaving_the_training_range_warns_once_at_the_callers_line(tiny):
    start = tiny.system()[:, 0] + [0, 0.5]
    with pytest.warns(UserWarning, match="field 'u1' reaches.*training covered") as caught:
        make_pipeline(tiny.fitted("structured", "system")).predict(start)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("factor", [np.nan, 1e3], ids=["not a number", "a runaway"])
def test_a_blow_up_is_reported_and_scores_minus_infinity(tiny, factor):
    model, U = copy.deepcopy(tiny.fitted("rate")), tiny.scalar()
    model.net_.module_.model.networks[0].weights[-1].data *= factor
    with pytest.warns(RuntimeWarning, match="blew up in 4.*likely cause") as caught:
        model.predict(U)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(RuntimeWarning, match="blew up"):
        assert model.score(U) == -np.inf
