"""Richer laws through the estimator: what they reach, what they keep, and what they refuse."""

from copy import deepcopy
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, metrics, plotting
from tests.recordings import CELLS, DT, clean_fit, fit, miss, predict, runs, unseen
from tests.reference import systems as s
from tests.reference import tank

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")

NAMED = {
    "field_names": ["density", "speed"],
    "conserved": ["density"],
    "known_flux": {"density": "density*speed"},
}
HIDDEN = {"hidden_fields": 1, "history": 5}
LAWS = {
    "hidden": (s.first_alone(s.WATER, lambda h: 0.3 * h), HIDDEN),
    "hidden in a tank": (s.first_alone(s.WATER.but(parity=(1, -1))), HIDDEN),
    "carried": (s.DYED_WATER, {"conserved": [0, 1]}),
    "known": (s.second_order_traffic(np.square, lambda r: 2 * r, None), NAMED),
    "medium": (s.NARROW_ROAD, {"heterogeneous": True}),
    "parameter": (s.SPEED_LIMITS, {}),
}
PIER, OTHER = tank.masks(20)


@cache
def basin(n, seed):
    first = tank.mounds(n, 40, np.random.default_rng(seed))
    return tank.solve(first, OTHER if seed else PIER, 0.013, 21, 2)


@cache
def fitted(name):
    """A model, and new runs for it."""
    if name == "obstacles":
        train = np.where(PIER[..., None], 1e9, basin(5, 0))
        model, said = fit(train, dx=(0.05, 0.05), dt=0.013, obstacles=PIER, boundary="reflect")
    else:
        model, said = fit(runs(LAWS[name][0], 12), **LAWS[name][1])
    assert not said
    return model, basin(5, 0)[:2] if name == "obstacles" else unseen(LAWS[name][0])


@pytest.mark.parametrize("name", LAWS)
def test_a_law_forecasts_new_runs_and_keeps_its_first_total(name):
    model, truth = fitted(name)
    assert miss(model, truth, 0 if name == "parameter" else -1) < 0.12
    totals = predict(model, truth)[:, model.history - 1 :, :, 0].sum(2)
    assert_allclose(totals / totals[:, :1], 1, rtol=1e-12)


@pytest.mark.parametrize("name", [*LAWS, "obstacles"])
def test_a_law_goes_through_files_scorers_bars_and_pictures(name, tmp_path):
    model, truth = fitted(name)
    truth = truth[:1, :9]
    fluxlearn.save(model, tmp_path / "model")
    loaded = fluxlearn.load(tmp_path / "model")
    assert loaded.report_ == model.report_ and len(loaded.noise_) == truth.shape[-1]
    assert_array_equal(loaded.predict(truth), model.predict(truth))
    assert_array_equal(loaded.predict_interval(truth), model.predict_interval(truth))
    assert clone(loaded).get_params().keys() == model.get_params().keys()
    assert model.score(truth) > 0.99 and metrics.skill_scorer(model, truth) > 0.6
    assert model.estimate_state(truth).shape == truth.shape
    assert metrics.conservation_scorer(model, truth) > -0.01
    for display in ("Profile", "SpaceTime", "Residual", "Conservation", "Animation"):
        assert getattr(plotting, f"{display}Display").from_estimator(model, truth).axes_.size
    assert plotting.FluxDisplay.from_estimator(model).speed_std.min() > 0
    plt.close("all")


@pytest.mark.filterwarnings("ignore::fluxlearn.PoorFitWarning")
def test_a_search_finds_the_hidden_field():
    model = ConservativeFluxRegressor(dx=1 / CELLS, dt=DT, history=5, random_state=0, max_epochs=1)
    search = GridSearchCV(
        model, {"hidden_fields": [0, 1]}, cv=[(range(8), range(8, 10))], refit=False
    )
    assert search.fit(runs(LAWS["hidden"][0], 12)).best_params_ == {"hidden_fields": 1}


def test_a_hidden_field_adds_a_wave_and_nothing_else():
    model, truth = fitted("hidden")
    assert (model.n_fields_, model.state_range_.shape, model.predict_flux([1.0]).shape) == (
        1,
        (1, 2),
        (1, 1),
    )
    assert_allclose(model.wave_speeds([1.0]), [[-0.7, 1.3]], atol=0.06)
    assert_array_equal(predict(model, truth[:, :5], n_steps=40), predict(model, truth))
    with pytest.raises(ValueError, match="history > 1"):
        deepcopy(model).set_params(history=1).predict(truth)


def test_a_hidden_field_between_observed_ends():
    system = LAWS["hidden"][0]
    model = fit(runs(system, 12)[:, :, 4:], boundary="observed", **HIDDEN)[0]
    assert miss(model, unseen(system)[:, :, 4:]) < 0.2


def test_a_field_that_never_changes_is_not_given_the_hidden_flux():
    depth = runs(LAWS["hidden"][0], 6)[:, :, 4:].reshape(6, -1, CELLS - 4, 1)
    gravity = np.broadcast_to(np.linspace(1, 2, 6)[:, None, None, None], depth.shape)
    model = fit(np.concatenate([gravity, depth], -1), boundary="extrapolate", **HIDDEN)[0]
    assert model.net_.module_.blueprint.hidden.field == 1


def test_a_known_flux_is_used_exactly():
    model, states = fitted("known")[0], np.array([[0.3, 0.5], [0.6, 0.4]])
    flux, std = model.predict_flux(states, return_std=True)
    assert_allclose(flux[:, 0], states.prod(1), rtol=1e-12)
    assert np.isnan(flux[:, 1]).all() and not std[:, 0].any()
    speeds = [states[:, 1] - 2 * states[:, 0] ** 2, states[:, 1]]
    assert_allclose(model.wave_speeds(states).T, speeds, atol=0.03)


def test_a_known_flux_beside_a_formula_and_in_a_plane(tiny):
    model = tiny.fit("symbolic", tiny.system(), known_flux={1: "u0"})
    assert float(model.formula_[1].subs("u0", 2)) == pytest.approx(2)
    plane = tiny.fit(
        "structured", tiny.plane(), dx=(1 / 12, 1 / 10), known_flux={0: ("u0", "-u0/2")}
    )
    assert_allclose(plane.predict_flux([1.2]).ravel(), [1.2, -0.6])


def test_a_narrowing_is_found_and_a_steady_flow_through_it_stays_steady():
    model = fitted("medium")[0]
    assert_allclose(model.wave_speeds([0.25], positions=[0.2, 0.55])[:, 0], [0.5, 0.3], atol=0.02)
    width = s.narrowing((np.arange(4 * CELLS) + 0.5) / (4 * CELLS))
    for side in (-1, 1):
        steady = (
            ((1 + side * np.sqrt(1 - 0.48 / width)) / 2).reshape(1, CELLS, 4).mean(2)[..., None]
        )
        assert abs(predict(model, steady, n_steps=200)[:, -1] - steady).mean() < 0.003
    with pytest.raises(ValueError, match="domain of length 1"):
        model.predict(steady[:, :30])
    with pytest.raises(ValueError, match="needs heterogeneous=True"):
        clean_fit().wave_speeds([0.3], positions=[0.1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_parameter_stays_exactly_constant(dtype):
    model, truth = fitted("parameter")
    assert_array_equal(
        predict(model, truth.astype(dtype))[..., 1], truth.astype(dtype)[:, 1:, :, 1]
    )


def test_water_goes_round_an_obstacle_that_it_never_met():
    model, truth = fitted("obstacles")[0], basin(2, 1)
    predicted = predict(model, np.where(OTHER[..., None], -999, truth), obstacles=OTHER)
    assert np.isnan(predicted[:, :, OTHER]).all() and model.obstacles is PIER
    missed, floor = (
        abs(u[:, -1] - truth[:, -1])[:, ~OTHER].mean()
        for u in (predicted, tank.solve(truth[:, 0], OTHER, 0.013, 21))
    )
    assert missed < 1.4 * floor
    assert_allclose(
        np.nansum(predicted[:, -1, ..., 0], (1, 2)), truth[:, 0, ~OTHER, 0].sum(1), rtol=1e-12
    )
    assert np.isfinite(predict(model, truth, 2, obstacles=0 * OTHER)).all()
    with pytest.raises(ValueError, match="on the grid of X"):
        model.predict(truth[:, :, 2:])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"hidden_fields": 1}, "history > 1"),
        ({"hidden_fields": 2, "history": 3}, "0 or 1"),
        (
            {"hidden_fields": 1, "history": 3, "source": True},
            "hidden_fields cannot be combined with source",
        ),
        (
            {"heterogeneous": True, "flux_model": "mlp"},
            "heterogeneous cannot be combined with flux_model",
        ),
        ({"given_fields": [0, 1]}, "nothing to move"),
        ({"given_fields": [1], "known_flux": {1: "0"}}, "it has no flux"),
        ({"conserved": [2]}, "the fields are"),
        ({"conserved": "u0"}, "a list of fields"),
        ({"conserved": [1], "known_flux": {0: "u1"}}, "list them in conserved"),
        ({"known_flux": {0: "__import__('os')"}}, "known_flux is not readable"),
        ({"known_flux": {0: "u1", "u0": "u1"}}, "twice"),
        ({"known_flux": "u1"}, "must map"),
        ({"known_flux": {0: "1e30*u0"}}, "Check known_flux"),
        ({"obstacles": np.eye(3)}, "one dimension"),
    ],
)
def test_refusals(tiny, params, message):
    with pytest.raises(ValueError, match=message):
        tiny.fit("structured", tiny.system(), **params)
