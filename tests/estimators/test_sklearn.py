"""scikit-learn's tools work unchanged."""

import pickle

import joblib
import numpy as np
import pytest
import sklearn
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

# The other checks fit a table to one number per row, which is not a conservation law.
CHECKS = [
    "check_complex_data",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_sparse_tag",
    "check_estimator_tags_renamed",
    "check_estimators_unfitted",
    "check_fit1d",
    "check_get_params_invariance",
    "check_mixin_order",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_set_params",
    "check_valid_tag_types",
]


@pytest.mark.parametrize("check", CHECKS)
def test_estimator_checks(tiny, kind, check):
    cls = type(tiny.make(kind))
    getattr(estimator_checks, check)(cls.__name__, cls())


def test_a_clone_is_unfitted_and_fits_the_same(tiny, kind):
    model, U = tiny.fitted(kind), tiny.scalar()
    twin = clone(model)
    assert is_regressor(twin) and twin.get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        twin.predict(U)
    assert twin.fit(U) is twin and twin.get_params() == model.get_params()
    assert_array_equal(twin.predict(U), model.predict(U))


@pytest.mark.parametrize("name", ["structured", "symbolic", "mlp", "rate", "regularized"])
def test_pickle_and_set_params_keep_the_fit(tiny, name):
    model, U = tiny.fitted(name), tiny.scalar()
    copy = pickle.loads(pickle.dumps(model))
    copy.set_params(stencil=(3, 3), dx=1.0, dt=None, hidden_layer_sizes=(2,))
    assert_array_equal(copy.predict(U), model.predict(U))
    assert copy.loss_curve_ == model.loss_curve_


def test_score_is_r2_averaged_over_fields(tiny, kind):
    model, U = tiny.fitted(kind, "system"), tiny.system(seed=1)
    truth, predicted = U[:, 1:].reshape(-1, 2), model.predict(U).reshape(-1, 2)
    expected = r2_score(truth, predicted)
    for arguments in [(U,), (U[:, 0], U[:, 1:]), (U[:, 0], U[:, 1:].reshape(4, -1)), (list(U),)]:
        assert model.score(*arguments) == pytest.approx(expected, abs=1e-12)
    weights = np.array([1.0, 0, 3, 2])
    weighted = r2_score(truth, predicted, sample_weight=np.repeat(weights, 5 * 24))
    assert model.score(U, sample_weight=weights) == pytest.approx(weighted, abs=1e-12)
    U[:, 1:, :5] = np.nan
    seen = ~np.isnan(U[:, 1:, :, 0]).ravel()
    assert model.score(U) == pytest.approx(r2_score(truth[seen], predicted[seen]), abs=1e-12)


@pytest.mark.parametrize("routing", [False, True])
def test_a_pipeline_that_changes_x_is_scored_on_the_raw_y(tiny, kind, routing, brief):
    def smooth(U):
        return (np.roll(U, 1, -1) + 2 * U + np.roll(U, -1, -1)) / 4

    U = tiny.scalar()
    direct = tiny.fit(kind, smooth(U), U[:, 1:])
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(FunctionTransformer(smooth), tiny.make(kind)).fit(U, U[:, 1:])
        for keywords in ({"n_steps": 2}, {"times": [0.05]}, {"dx": tiny.dx}):
            assert_array_equal(
                pipeline.predict(U[:, 0], **keywords), direct.predict(smooth(U[:, 0]), **keywords)
            )
        assert pipeline.score(U, U[:, 1:]) == direct.score(smooth(U), U[:, 1:])
        assert pipeline.score(U) == direct.score(smooth(U)) != pipeline.score(U, U[:, 1:])


@pytest.mark.parametrize("routing", [False, True])
def test_cross_validation_of_arrays_lists_and_xarrays(tiny, routing, brief):
    U, times = tiny.scalar(), tiny.dt * np.arange(6)
    expected = [tiny.fit("rate", U[2:]).score(U[:2]), tiny.fit("rate", U[:2]).score(U[2:])]
    labelled = xr.DataArray(U, {"t": times, "x": tiny.dx * np.arange(24)}, ("run", "t", "x"))
    with sklearn.config_context(enable_metadata_routing=routing):
        for X, params in [(U, {}), (list(U), {}), (labelled, {"dx": None, "dt": None})]:
            scores = cross_val_score(tiny.make("rate", **params), X, cv=2, error_score="raise")
            assert_allclose(scores, expected, atol=1e-6, equal_nan=False)


def test_cross_validation_of_uneven_frames_in_a_ragged_list(tiny, brief):
    times = np.array([0, 0.01, 0.03, 0.07, 0.08])
    runs = [tiny.scalar(1, times[:n], seed=n)[0] for n in (3, 4, 5)]
    scores = cross_val_score(tiny.make("structured", dt=np.diff(times)), runs, cv=3)
    assert scores.min() > 0.9


def test_string_scorers_with_a_flat_y(tiny, kind, brief):
    U = tiny.scalar()
    X, y, model = U[:, 0], U[:, 1:].reshape(4, -1), tiny.make(kind)
    predicted = cross_val_predict(model, X, y, cv=2)
    expected = -((predicted - y) ** 2).reshape(2, -1).mean(1)
    scores = cross_val_score(model, X, y, cv=2, scoring="neg_mean_squared_error")
    assert_allclose(scores, expected, equal_nan=False)


def test_a_parallel_search_equals_a_serial_one(tiny):
    U, grid = tiny.scalar(), {"lam": [0.01, 10.0], "stencil": [(1, 1), (2, 2)]}
    model = tiny.make("regularized", rollout_steps=1)
    serial = GridSearchCV(model, grid, cv=[([0, 1, 2], [3])], refit=False).fit(U)
    with joblib.parallel_config("loky", idle_worker_timeout=5):
        parallel = clone(serial).set_params(n_jobs=2, refit=True).fit(U)
    scores = serial.cv_results_["mean_test_score"]
    assert np.isfinite(scores).all() and len(set(scores)) == 4
    assert_array_equal(parallel.cv_results_["mean_test_score"], scores)
    assert parallel.score(U) > 0.9
