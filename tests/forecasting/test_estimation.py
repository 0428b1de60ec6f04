"""Sensors, histories and estimated states."""

import tracemalloc
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from fluxlearn.metrics import one_step_scorer, skill_scorer, total_variation_scorer
from tests.recordings import CELLS, clean_fit, fit, miss, predict, runs, unseen
from tests.reference import instruments
from tests.reference import systems as s
from tests.reference.interpolation import rmse, straight_lines

COLUMNS = np.array([0, 3, 8, 13, 16, 19, 25, 28, 31, 37, 40, 44])
GRID = np.arange(CELLS) / CELLS
RIVER = s.FLOOD.but(open=True, inflow=lambda t: 0.7 + 0.4 * np.sin(25 * t))


@cache
def from_sensors():
    return fit(
        runs(n=12, frames=61)[:, :, COLUMNS], dx=None, positions=GRID[COLUMNS], boundary="periodic"
    )[0]


def remembering(history, model=None):
    return deepcopy(model or clean_fit()).set_params(history=history)


def test_between_sensors_the_law_beats_straight_lines():
    truth = unseen(frames=61)
    estimate = from_sensors().estimate_state(truth[:, :, COLUMNS], positions=GRID)
    lines = straight_lines(truth[:, :, COLUMNS, 0], GRID[COLUMNS], GRID, 1.0)
    assert estimate.shape == truth.shape
    assert rmse(estimate - truth) < 0.7 * rmse(lines - truth[..., 0])


def test_a_forecast_is_made_at_the_sensors():
    read = unseen()[:, :, COLUMNS]
    assert miss(from_sensors(), read) < 0.4 and skill_scorer(from_sensors(), read) > 0.6
    with pytest.raises(ValueError, match="needs every cell"):
        total_variation_scorer(from_sensors(), read)


def test_falling_positions_and_an_xarray_give_the_same_law():
    u, states = runs(n=12, frames=61)[:, :, COLUMNS], [0.3, 0.5, 0.7]
    labelled = xr.DataArray(u[..., 0], {"x": GRID[COLUMNS]}, ("run", "t", "x"))
    for X, positions in ((u[:, :, ::-1], GRID[COLUMNS][::-1]), (labelled, None)):
        model = fit(X, dx=None, positions=positions, boundary="periodic")[0]
        assert_allclose(model.wave_speeds(states), from_sensors().wave_speeds(states), atol=1e-6)
    assert_allclose(model.wave_speeds(states)[:, 0], [0.4, 0, -0.4], atol=0.05)


def test_noise_and_gaps_are_removed():
    truth, rng = unseen(), np.random.default_rng(0)
    read = np.where(
        rng.random(truth.shape) < 0.3, np.nan, truth + 0.03 * rng.standard_normal(truth.shape)
    )
    assert rmse(clean_fit().estimate_state(read) - truth) < 0.01
    assert_array_equal(clean_fit().estimate_state(truth), truth)


def test_a_history_improves_a_forecast():
    truth = unseen()
    read = instruments.every(instruments.white(truth, np.random.default_rng(0), 0.2), 4)
    one = predict(clean_fit(), read[:, 19:])
    many = predict(remembering(20), read)
    assert many.shape == truth[:, 1:].shape
    assert rmse(many[:, 19:] - truth[:, 20:]) < 0.7 * rmse(one - truth[:, 20:])


@pytest.mark.parametrize("observed", [False, True])
def test_nothing_after_the_history_is_read_but_observed_ends(observed):
    base = fit(runs(RIVER), boundary="observed")[0] if observed else None
    model, read = (
        remembering(6, base),
        instruments.white(unseen(RIVER if observed else s.TRAFFIC), np.random.default_rng(0)),
    )
    other = read.copy()
    other[:, 6:, 1:-1] = np.nan
    assert_array_equal(predict(model, other), predict(model, read))
    other[:, 6:, 0] += 0.05
    assert np.array_equal(predict(model, other), predict(model, read)) != observed
    other[:, 5, 9] += 0.05
    assert not np.array_equal(predict(model, other)[:, 6:, 9], predict(model, read)[:, 6:, 9])


def test_scores_leave_the_history_out():
    model, truth = remembering(6), unseen()
    futures = truth[:, 1:].copy()
    futures[:, :4] += 0.3
    assert model.score(truth, futures) == model.score(truth) > 0.99
    assert skill_scorer(model, truth, futures) == skill_scorer(model, truth) > 0.9
    assert one_step_scorer(model, truth) == pytest.approx(
        one_step_scorer(clean_fit(), truth[:, 5:])
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"positions": [0, 1, 1, 2]}, "repeated"),
        ({"positions": [0, 2, 1, 3]}, "monotonic"),
        ({"positions": [0]}, "Too few sensors"),
        ({"positions": [0, 1, 2]}, "X has 4 columns"),
        ({"positions": [0, 1, 2, np.nan]}, "finite"),
        ({"positions": [0, 1, 2, 4], "dx": 1}, "not both"),
        ({"positions": [0, 1, 2, 4], "flux_model": "mlp"}, "stencil network"),
        ({"positions": [0, 1, 2, 4], "history": 99}, "longer than X"),
        ({"positions": [0, 1, 2, 4], "history": 0}, "positive"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        clone(from_sensors()).set_params(**params).fit(runs()[:, :, :4])


def test_bad_arguments():
    read = unseen()[:, :, COLUMNS]
    for call, message in [
        (lambda: remembering(6).predict(unseen()[:, :4]), "longer than X"),
        (lambda: remembering(6).score(unseen()[:, :6]), "none to score"),
        (lambda: from_sensors().predict(unseen()), "columns"),
        (lambda: from_sensors().predict(read, dx=0.1), "estimate_state"),
        (lambda: clean_fit().estimate_state(unseen()[:, 0]), "trajectories"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_an_estimate_reads_the_inflows():
    """Two floods, one of them from a tributary, pass at unit speed."""
    t = np.arange(400) / 20
    main, side = (lambda t: 2 + np.sin(2.3 * t)), (lambda t: 1 + 0.5 * np.sin(1.1 * t))
    flows = np.transpose([main(t), side(t), main(t - 1) + side(t - 0.5)])[None]
    river = {"positions": [0, 0.5, 1], "boundary": ("observed", "extrapolate"), "inflows": [1]}
    model, given = fit(flows, dx=None, dt=0.05, flux_field=0, **river)[0], flows[:, :100].copy()
    given[:, 40:80, 2] = np.nan
    assert rmse(model.estimate_state(given) - flows[:, :100]) < 0.03


def test_an_estimate_outside_the_training_range_warns():
    with pytest.warns(UserWarning, match="leaves the range"):
        clean_fit().estimate_state(unseen() + 0.5)


def test_a_far_position_on_a_ring_is_taken_round_it():
    near, far = (clean_fit().estimate_state(unseen(), [x]) for x in (0.25, 1e9 + 0.25))
    assert_allclose(far, near, atol=1e-3)


def test_memory_with_a_history_grows_like_the_cells():
    read, peaks = instruments.white(unseen()[:1, :2], np.random.default_rng(0)), []
    model = remembering(2, fit(instruments.white(runs(), np.random.default_rng(0)))[0])
    for copies in (1, 30, 150):
        tracemalloc.start()
        predict(model, np.tile(read, (copies, 1)), n_steps=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 7 * peaks[1]
