from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from fluxlearn.preprocessing import bin_tracks


def fields(*rows, **keywords):
    return np.moveaxis(bin_tracks(*rows, **keywords).data[0], -1, 0)


def test_one_walker_by_hand():
    result = bin_tracks([7, 7], [10, 14], [1, 5], dx=2, dt=2)
    assert_array_equal(result.data[0, ..., 0], np.eye(3) / 2)
    assert_array_equal(result.data[0, ..., 1], np.array([[2, 2, 0], [1, 2, 1], [0, 2, 2]]) / 8)
    assert (result.dx, result.dt, result.boundary, result.extent) == (2, 2, "observed", (0, 6))
    assert result.field_names == ["density", "flow"]


def test_a_smoothed_walker_is_a_gaussian_that_carries_its_speed():
    density, flow = fields([1, 1], [0, 1], [1, -1], dx=0.05, dt=0.01, extent=(-4, 4), smoothing=0.5)
    expected = norm.pdf(np.arange(-4, 4, 0.05) + 0.025, scale=0.5)
    assert_allclose(density[50], expected, atol=1e-3)
    assert_allclose(flow[50], -2 * expected, atol=5e-3)


def test_an_even_file_round_a_loop_is_uniform():
    ids, times = (index.ravel() for index in np.indices((20, 30)))
    result = bin_tracks(
        ids, times, (ids / 2 + 1.3 * times) % 10, dx=0.3, dt=1, period=10, smoothing=1
    )
    assert (result.dx, result.boundary) == (10 / 33, "periodic")
    assert_allclose(result.data, np.broadcast_to([2, 2.6], (1, 30, 33, 2)), rtol=1e-3)


@given(
    seed=st.integers(0, 2**32 - 1),
    dx=st.floats(0.1, 2),
    dt=st.floats(0.1, 3),
    smoothing=st.sampled_from([0, 0.05, 0.7, 4]),
    path=st.sampled_from([{}, {"period": 7.0}]),
)
def test_people_are_counted_exactly_and_continuity_holds(seed, dx, dt, smoothing, path):
    rng = np.random.default_rng(seed)
    times = np.sort(np.c_[np.zeros(5), rng.uniform(0, 10, (5, 8)), np.full(5, 10)])
    places = np.cumsum(rng.uniform(-2, 3, times.shape), axis=1)
    rows = rng.permutation(np.c_[np.repeat(range(5), 10), times.ravel(), places.ravel()])
    result = bin_tracks(*rows.T, dx=dx, dt=dt, smoothing=smoothing, **path)
    data = result.data[0]
    assert_allclose(result.dx * data[..., 0].sum(axis=1), 5, rtol=1e-13)
    assert data[..., 0].min() > -1e-12
    density, flow = np.moveaxis(np.concatenate([data, data[:, :1]], 1) if path else data, -1, 0)
    change = np.gradient(density, dt, axis=0)
    assert_allclose((change[:, 1:] + change[:, :-1]) / 2, -np.diff(flow) / result.dx, atol=1e-10)


@pytest.mark.parametrize("smoothing", [0, 0.4])
def test_people_appear_and_vanish(smoothing):
    rows = list("aabbcdd"), [0, 2, 0.5, 4, 3, 3.2, 3.4], [0, 2, 10, 17, 5, 6, 7]
    density, flow = fields(*rows, dx=0.5, dt=1, smoothing=smoothing)
    assert_allclose(0.5 * density.sum(axis=1), [1, 2, 2, 2, 1])
    # The flow adds up to the speeds of those present.
    assert_allclose(0.5 * flow.sum(axis=1), [1, 3, 3, 2, 2], atol=0.51 * (not smoothing) + 1e-4)


def test_only_those_inside_the_extent_count():
    density, _ = fields([1, 1], [0, 4], [-1.5, 2.5], dx=1, dt=1, extent=(0, 2))
    assert_array_equal(density.sum(axis=1), [0, 0, 1, 1, 0])


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_count_in_seconds(zone):
    times = pd.Series(pd.date_range("2024-05-01", periods=3, freq="min", tz=zone))
    result = bin_tracks(pd.Series(["a"] * 3), times, [0, 1, 2], dx=1, dt=timedelta(minutes=1))
    assert result.dt == 60
    assert_array_equal(result.data[0, ..., 0], np.eye(3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": [[0, 0], [1, 1]]}, "distance along the path"),
        ({"ids": [], "times": [], "positions": []}, "at least one row"),
        ({"ids": ["a", None]}, "ids is missing or infinite in row 1"),
        ({"positions": [0, np.nan]}, "positions is missing or infinite in row 1"),
        ({"times": ["9:00", "9:01"]}, "times must hold numbers"),
        ({"ids": [1, 1, 1], "times": [0, 2, 0], "positions": [0, 1, 2]}, "Rows 0 and 2"),
        ({"dx": 0}, "dx must be"),
        ({"dx": 1e-13}, "too large.*units"),
        ({"dt": [1, 1]}, "one interval"),
        ({"dt": 5}, "only one frame"),
        ({"smoothing": -1}, "smoothing must be"),
        ({"period": 1}, "too short"),
        ({"period": 9, "extent": (0, 9)}, "only one"),
        ({"extent": (3, 0)}, "low first"),
        ({"extent": (0, 2.5)}, "whole number"),
        ({"extent": (50, 60)}, "Nobody"),
    ],
)
def test_faults_are_named(changes, message):
    arguments = {"ids": [1, 1], "times": [0, 2], "positions": [0, 1], "dx": 1, "dt": 1}
    with pytest.raises(ValueError, match=message):
        bin_tracks(**(arguments | changes))


def test_real_seconds_count_across_a_change_of_the_clocks():
    start, zone = datetime(2024, 3, 30, 22, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    times = [(start + timedelta(hours=i)).astimezone(zone) for i in range(6)]
    walk = bin_tracks([1] * 6, times, np.arange(6) + 0.5, dx=1.0, dt=3600)
    assert walk.data[0, :, :, 0].tolist() == np.eye(6).tolist()


@pytest.mark.parametrize(
    ("times", "keywords", "message"),
    [
        ([datetime(2024, 1, 1), None], {}, "missing"),
        ([datetime(2024, 1, 1), datetime(2024, 1, 2, tzinfo=UTC)], {}, "time zone"),
        ([0.0, 2.0], {"dt": 1e-320}, "endless"),
        ([0.0, 2.0], {"extent": (-1e308, 1e308)}, "endless"),
    ],
)
def test_senseless_times_and_grids_are_refused(times, keywords, message):
    with pytest.raises(ValueError, match=message):
        bin_tracks([1, 1], times, [0.0, 1.0], **{"dx": 1.0, "dt": 1.0} | keywords)
