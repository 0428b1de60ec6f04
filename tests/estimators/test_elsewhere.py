"""Another boundary in ``predict`` gives what padding or mirroring the state by hand does."""

from copy import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.recordings import CELLS, clean_fit, fit, runs, unseen
from tests.reference import systems, tank

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")


def test_an_open_end_is_a_ring_that_is_too_long_to_go_round(tiny, kind):
    model, pad = tiny.fitted(kind), 60
    start = 1 + 0.2 * np.sign(np.arange(48) - np.random.default_rng(0).integers(20, 28, (2, 1)))
    padded = model.predict(np.pad(start, [(0, 0), (pad, pad)], "edge"), 4)[..., pad:-pad]
    assert_allclose(model.predict(start, 4, boundary="extrapolate"), padded, atol=1e-4)
    assert abs(model.predict(start, 4) - padded).max() > 0.1
    assert model.boundary_ == "periodic"


def test_a_wall_is_a_mirror():
    model, start = clean_fit(systems.WATER), unseen(systems.WATER)[:, 0]
    mirrored = model.predict(np.concatenate([start, start[:, ::-1] * [1, -1]], 1), 30)
    walled = model.predict(start, 30, boundary="reflect")
    # The learned law is symmetric only as far as it is right.
    assert abs(walled - mirrored[:, :, :CELLS]).mean() < 0.01 * abs(walled - start[:, None]).mean()
    assert_allclose(walled[:, -1, :, 0].sum(1), start[..., 0].sum(1), rtol=1e-12)


def test_in_a_plane_each_wall_turns_its_own_momentum_round():
    train = tank.solve(
        tank.mounds(3, 20, np.random.default_rng(0)), np.zeros((20, 20), bool), 0.013, 9
    )
    grid = {"dx": (0.05, 0.05), "dt": 0.013, "max_epochs": 1}
    model = fit(train[:, :, 2:-2, 2:-2], boundary="observed", **grid)[0]
    named = copy(model).set_params(odd_fields=[[1], [2]])
    found, expected = (m.predict(train[:1], boundary="reflect") for m in (model, named))
    assert_array_equal(found, expected)
    assert abs(found - train[:1, 1:]).mean() < 0.2 * abs(train[:1, :1] - train[:1, 1:]).mean()


@pytest.mark.parametrize("name", ["structured", "mlp"])
def test_a_wall_seals_a_scalar_law(tiny, name):
    start = tiny.scalar()[:, 0]
    frames = tiny.fitted(name).predict(start, 3, boundary="reflect")
    assert_allclose(frames[:, -1].sum(1), start.sum(1), rtol=1e-12)
    assert (frames[:, -1, -1] > start[:, -1] + 0.3).all()


def test_so_does_an_obstacle(tiny):
    start, mask = tiny.plane()[:, 0], np.pad([[True]], [(5, 6), (4, 5)])
    frames = tiny.fitted("structured", "plane").predict(start, 2, obstacles=mask)
    assert_allclose(np.nansum(frames[:, -1], (1, 2)), start[:, ~mask].sum(1), rtol=1e-12)


def test_observed_ends_reach_forecasts_intervals_and_estimates():
    model, stretch = clean_fit(), unseen(frames=21)[:, :, 10:34]
    other = {"boundary": "observed"}
    gappy = stretch.copy()
    gappy[:, 1:-1, 1:-1] = np.nan
    change = abs(stretch - stretch[:, :1]).mean()
    assert abs(model.predict(gappy, **other) - stretch[:, 1:]).mean() < 0.1 * change
    assert abs(model.estimate_state(gappy, **other) - stretch).mean() < 0.1 * change
    low, high = model.predict_interval(gappy, **other)
    assert np.mean((low <= stretch[:, 1:]) & (stretch[:, 1:] <= high)) > 0.7
    assert abs(model.predict(gappy) - stretch[:, 1:]).mean() > 0.2 * change


def test_auto_keeps_the_side_of_training(tiny):
    model, start = tiny.fitted("structured"), tiny.scalar()
    assert_array_equal(model.predict(start, boundary="auto"), model.predict(start))
    with pytest.raises(ValueError, match="on both sides"):
        model.predict(start, boundary=("auto", "linear"))


def test_a_wall_is_refused_until_it_is_clear_what_it_turns_round():
    sound = runs(systems.WATER) - [1, 0]
    model = fit(sound, max_epochs=1)[0]
    with pytest.raises(ValueError, match=r"set_params\(odd_fields"):
        model.predict(sound, boundary="reflect")
    walled = model.set_params(odd_fields=[1]).predict(sound, 3, boundary="reflect")
    assert_allclose(walled[:, -1, :, 0].sum(1), sound[:, 0, :, 0].sum(1), atol=1e-12)
