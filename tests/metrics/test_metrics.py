import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from fluxlearn import ConservativeFluxRegressor, NonConservativeRegressor, metrics
from fluxlearn.datasets import make_burgers, make_dam_break, true_flux
from fluxlearn.preprocessing import Coarsener

SCORERS = {name: getattr(metrics, name) for name in metrics.__all__ if name.endswith("_scorer")}
TINY = {"max_epochs": 1, "hidden_layer_sizes": (4,), "rollout_steps": 1, "random_state": 0}

# Models trained for one epoch are poor, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def water():
    data = make_dam_break(n_trajectories=4, n_cells=32, n_steps=4, random_state=0)
    model = NonConservativeRegressor(dx=data.dx, dt=data.dt, boundary="extrapolate", **TINY)
    return model.fit(data.data), data.data


def test_relative_error_weighs_fields_equally():
    true = np.ones((1, 10, 2)) * [1, -1000]
    assert metrics.relative_l1_error(true, true + [0.5, 100]) == pytest.approx(0.3)
    pooled = metrics.relative_l1_error(true, true + [0.5, 100], field_axis=False)
    assert pooled == pytest.approx(100.5 / 1001)


def test_relative_error_pools_the_cells_of_a_scalar_law_and_of_ragged_lists():
    true = np.arange(1.0, 11)[None]
    assert metrics.relative_l1_error(true, true + 1) == pytest.approx(10 / 55)
    ragged = [np.ones((2, 10)), 3 * np.ones((1, 20))]
    assert metrics.relative_l1_error(ragged, [item + 1 for item in ragged]) == pytest.approx(0.5)


def test_relative_error_skips_gaps_but_not_blow_ups():
    true, predicted = np.ma.ones((1, 10)), np.full((1, 10), 1.5)
    true[0, 3], predicted[0, 3] = np.ma.masked, np.inf
    assert metrics.relative_l1_error(true, predicted) == 0.5
    predicted[0, 4] = np.nan
    assert metrics.relative_l1_error(true, predicted) == np.inf
    with pytest.raises(ValueError, match="frames after the first"):
        metrics.relative_l1_error(np.ones((2, 5, 10)), np.ones((2, 4, 10)))


def test_skill_is_one_minus_the_ratio_of_rms_errors():
    first, true = np.zeros((1, 8, 2)), np.ones((1, 2, 8, 2)) * [4, 0]
    assert metrics.skill(true, true + [1, 1e-9], first) == pytest.approx(0.75)
    assert metrics.skill(true, np.zeros_like(true), first) == 0
    with pytest.raises(ValueError, match="one state for each"):
        metrics.skill(true, true, first[0])


def test_remainder_by_hand():
    u = np.array([[[2.0, 1, 1], [2, 2, 1], [4, 2, 1]]])
    assert_allclose(metrics.conservation_remainder(u, dx=0.5), [[0, 0.5, 1.5]])
    # The net inflow is 1, 1, 3, so 0.1 and then 0.5 have come in.
    with_flux = metrics.conservation_remainder(u, dx=0.5, dt=[0.1, 0.2], boundary_flux=lambda s: s)
    assert_allclose(with_flux, [[0, 0.4, 1.0]])
    u[0, 1, 1], u[0, 2, 1] = np.nan, np.inf
    assert_allclose(metrics.conservation_remainder(list(u), dx=0.5)[0], [0, np.nan, np.nan])


def test_remainder_in_two_dimensions_weighs_each_side_by_its_length():
    u = np.tile(np.arange(3.0)[:, None] + 10 * np.arange(4), (1, 2, 1, 1))
    C = metrics.conservation_remainder(u, dx=(2, 5), dt=1, boundary_flux=lambda s: [s, 3 * s])
    assert_allclose(C, [[0, 2 * 4 * 5 + 3 * 30 * 3 * 2]])


def test_a_true_solution_has_no_remainder_given_its_flux():
    data = make_dam_break(n_trajectories=2, n_cells=64, random_state=0)
    grid = {"dx": data.dx, "dt": data.dt}
    assert metrics.conservation_remainder(data.data, **grid).max() > 0.1
    closed = metrics.conservation_remainder(data.data, **grid, boundary_flux=true_flux("dam_break"))
    assert closed.shape == (2, 21, 2) and closed.max() < 1e-12


def test_total_variation_by_hand():
    u = np.array([0, 1, np.nan, 3, 2, 2, 2, 2])
    assert metrics.total_variation(u) == 4
    assert metrics.total_variation(u, periodic=True) == 6
    assert_allclose(metrics.total_variation(np.stack([u, 2 * u], -1)[None]), [[4, 8]])
    box = np.pad(np.ones((2, 3)), 4)
    assert metrics.total_variation(box, dx=(0.5, 2)) == 2 * (2 * 0.5 + 3 * 2)


@pytest.mark.parametrize("position", [3.0, 7.25, 12.9])
def test_shock_position_is_exact_for_an_averaged_step(position):
    u = 1 + 2 * np.clip(position - np.arange(16), 0, 1)
    assert metrics.shock_position(u, dx=0.1) == pytest.approx(0.1 * position)


def test_shock_position_across_the_seam_and_without_a_shock():
    assert metrics.shock_position(np.arange(16.0), periodic=True) == 0
    assert np.isnan(metrics.shock_position(np.ones((2, 16)))).all()
    with pytest.raises(ValueError, match="one line of cells"):
        metrics.shock_position(np.ones((16, 16)), dx=(1, 1))


def test_scorers_match_direct_calculation(water):
    model, U = water
    true, predicted = U[:, 1:], model.predict(U)
    error, cells = predicted - true, (0, 1, 2)
    variation, made = (abs(np.diff(frames, axis=2)).sum(2) for frames in (true, predicted))
    shocks = [metrics.shock_position(frames, dx=model.dx) for frames in (true, predicted)]
    expected = {
        "relative_l1": -(abs(error).sum(cells) / abs(true).sum(cells)).mean(),
        "one_step": -(error[:, 0] ** 2).mean(),
        "skill": 1 - np.sqrt((error**2).sum(cells) / ((true - U[:, :1]) ** 2).sum(cells)).mean(),
        "conservation": -abs(error.sum(2) * model.dx).mean(),
        "total_variation": -(abs(made - variation).sum((0, 1)) / variation.sum((0, 1))).mean(),
        "shock_position": -abs(shocks[0] - shocks[1]).mean(),
    }
    forms = [(U,), (U, true), (U[:, 0], true), (U[:, 0], true.reshape(4, -1)), (list(U),)]
    for name, value in expected.items():
        scorer = pickle.loads(pickle.dumps(SCORERS[f"{name}_scorer"]))
        assert_allclose([scorer(model, *form) for form in forms], value, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("scorer", SCORERS.values())
def test_scorers_take_gaps_and_ragged_lists_and_report_blow_ups(water, scorer, monkeypatch):
    model, U = water
    holes = np.where(np.random.default_rng(0).random(U.shape) < 0.1, np.nan, U)
    holes[0, 2] = np.nan
    assert np.isfinite(scorer(model, [holes[0], holes[1, :3], holes[2, :, 4:]]))
    with pytest.raises(ValueError, match="nothing to score"):
        scorer(model, U[:, 0])
    predict = model.predict
    monkeypatch.setattr(model, "predict", lambda *a, **k: [f * np.nan for f in predict(*a, **k)])
    assert scorer(model, U) == -np.inf


def test_observed_ends_keep_the_times_of_an_xarray():
    data = make_burgers(n_trajectories=2, n_cells=32, n_steps=4, random_state=0)
    X = xr.DataArray(data.data, {"time": data.dt * np.arange(5)}, ("run", "time", "x"))
    model = NonConservativeRegressor(dx=data.dx, boundary="observed", **TINY).fit(X)
    sparse = X[:, ::2]
    expected = metrics.relative_l1_error(data.data[:, 2::2], model.predict(sparse))
    assert metrics.relative_l1_scorer(model, sparse) == pytest.approx(-expected)


def test_scorers_in_a_search_over_a_pipeline_that_changes_the_grid():
    data = make_burgers(n_trajectories=4, n_cells=64, n_steps=3, random_state=0)
    model = ConservativeFluxRegressor(
        dx=2 * data.dx, dt=data.dt, boundary="periodic", flux_model="mlp", **TINY
    )
    search = GridSearchCV(
        make_pipeline(Coarsener(2), model),
        {"conservativefluxregressor__stencil": [(0, 1)]},
        scoring=SCORERS,
        refit="one_step_scorer",
        cv=[([0, 1], [2, 3])],
        error_score="raise",
    )
    with config_context(enable_metadata_routing=True):
        search.fit(data.data)
    assert all(np.isfinite(search.cv_results_[f"mean_test_{name}"]).all() for name in SCORERS)
    assert metrics.conservation_scorer(search, data.data) > -1e-12
