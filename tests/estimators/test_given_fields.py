"""Fields that the law reads but does not move, against a solver of their own."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, metrics
from tests.reference import given

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")

CELLS, DT, FRAMES = 64, 0.008, 21
LAWS = {
    "water": {"given_fields": [2], "conserved": [0]},
    "road": {"given_fields": ["lanes"], "field_names": ["density", "lanes"]},
    "slope": {"given_fields": [1], "source": True},
}


@cache
def runs(name, seed=1, **options):
    return getattr(given, name)(3 if seed else 12, CELLS, DT, FRAMES, seed, **options)


def fit(data, **params):
    params = {"dx": 1 / CELLS, "dt": DT, "max_epochs": 1, "random_state": 0} | params
    return ConservativeFluxRegressor(**params).fit(data)


@cache
def fitted(name):
    return fit(runs(name, 0), **LAWS[name])


def error(model, truth):
    """At the last frame, over persistence's, in the worst of the fields that move."""
    unknown = truth.copy()
    unknown[:, model.history :, ..., :-1] = np.nan
    predicted = model.predict(unknown)
    assert_array_equal(predicted[..., -1], truth[:, 1:, ..., -1])
    missed, held = (
        abs(u - truth[:, -1]).reshape(-1, truth.shape[-1]).sum(0)[:-1]
        for u in (predicted[:, -1], truth[:, 0])
    )
    return (missed / held).max()


@pytest.mark.parametrize("name", LAWS)
def test_a_law_holds_under_given_values_that_it_never_saw(name, tmp_path):
    model, truth = fitted(name), runs(name)
    assert error(model, truth) < 0.05 and model.report_.unexplained < 0.1
    assert model.wave_speeds(truth[0, 0]).shape == (CELLS, truth.shape[-1] - 1)
    fluxlearn.save(model, tmp_path / "model")
    assert_array_equal(fluxlearn.load(tmp_path / "model").predict(truth), model.predict(truth))
    for bound in model.predict_interval(truth):
        assert_array_equal(bound[..., -1], truth[:, 1:, :, -1])


def test_a_lake_stays_at_rest_over_a_new_bump():
    lake = given.lake(CELLS)
    frames = fitted("water").predict(lake[None], times=[0.25, 0.5])
    assert abs(frames - lake).max() < 1e-3
    assert_array_equal(frames[0, -1, :, 2], lake[:, 2])


def test_a_lane_closes_at_a_new_place_and_time():
    assert error(fitted("road"), runs("road", closure=True)) < 0.1


def test_a_sharp_bottleneck_passes_its_capacity():
    density = np.random.default_rng(0).uniform(0.7, 0.95)
    plan = np.full((1, 151, CELLS, 2), [density, 3.0])
    plan[:, :, 40:, 1] = 2
    queue = fitted("road").predict(plan, boundary="extrapolate")[0, -1, 38:40, 0]
    # Two lanes carry at most 1/2, which three do at this congested density.
    assert_allclose(queue, 1.5 + 0.75**0.5, rtol=0.005)


def test_a_field_that_changed_in_training_is_not_held():
    model, truth = fitted("road"), runs("road")
    cut = np.where(np.arange(FRAMES)[:, None, None] < 5, truth, np.nan)
    for short in (truth[:, 0], truth[:, :5], cut):
        with pytest.raises(ValueError, match=r"given_fields \[1\] changed in training"):
            model.predict(short, n_steps=8)


def test_scores_leave_given_fields_out():
    model, truth = fitted("road"), runs("road")
    wrong = truth.copy()
    wrong[:, 1:, :, 0] += 0.1
    density, made = wrong[:, 1:, :, 0], model.predict(truth)[..., 0]
    assert_allclose(model.score(wrong), 1 - np.mean((made - density) ** 2) / density.var())
    expected = -abs(made - density).sum() / abs(density).sum()
    assert_allclose(metrics.relative_l1_scorer(model, wrong), expected)


def test_a_step_in_a_given_field_is_no_bad_reading():
    train = runs("slope", 0).copy()
    train[0, 7, :, 1], train[1, 9, 20, 1], train[2, 11:, :, 1] = 3.0, 3.0, 0.0
    assert fit(train, **LAWS["slope"]).report_.left_out == ()
    narrow = runs("road").copy()
    narrow[:, :, 30, 1] = 0.3
    assert_array_equal(fitted("road").predict(narrow)[..., 1], narrow[:, 1:, :, 1])


def test_the_state_is_estimated_under_a_changing_field():
    truth = runs("slope")[:1]
    gappy = truth.copy()
    gappy[:, 3:-3, :, 0] = np.nan
    estimate = fitted("slope").estimate_state(gappy)
    assert_array_equal(estimate[..., 1], truth[..., 1])
    assert abs(estimate - truth).max() < 0.01


def test_in_a_plane():
    def plane(line):
        """Waves that cross the grid at an angle."""
        return line[:, :, (2 * np.arange(CELLS // 2)[:, None] + 4 * np.arange(16)) % CELLS]

    model = fit(plane(runs("road", 0)[:6]), dx=(2 / CELLS, 4 / CELLS), **LAWS["road"])
    assert error(model, plane(runs("road"))) < 0.2


def test_with_sensors():
    cells = np.sort(np.random.default_rng(0).choice(np.arange(2, CELLS - 2), 22, replace=False))
    cells = np.r_[0, cells, CELLS - 1]
    sensors = {"dx": None, "positions": cells / CELLS, "boundary": "observed"}
    model = fit(runs("slope", 0)[:, :, cells], **sensors, **LAWS["slope"])
    truth = runs("slope")[:, :, cells]
    predicted = model.predict(truth)
    assert_array_equal(predicted[..., 1], truth[:, 1:, :, 1])
    assert abs(predicted - truth[:, 1:])[:, -1].sum() < 0.2 * np.ptp(truth[:, [0, -1]], 1).sum()
