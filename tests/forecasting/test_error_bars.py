"""Standard deviations of the law, and intervals of forecasts."""

import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluxlearn
from fluxlearn.metrics import coverage, interval_score
from tests.recordings import CELLS, clean_fit, fit, predict, runs, unseen
from tests.reference import instruments
from tests.reference import systems as s

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")


@cache
def noisy_fit(seed=0):
    return fit(instruments.white(runs(n=12), np.random.default_rng(seed), 0.2), random_state=seed)[
        0
    ]


def test_the_true_speed_lies_within_bars_that_are_not_too_wide():
    states, misses = np.linspace(0.2, 0.8, 25), []
    for seed in range(4):
        speeds, std = noisy_fit(seed).wave_speeds(states, return_std=True)
        misses.append(abs(speeds[:, 0] - (1 - 2 * states)) / std[:, 0])
    assert np.mean(np.array(misses) < 2) >= 0.85 and np.median(misses) > 0.2


@pytest.mark.parametrize("method", ["predict_flux", "wave_speeds"])
def test_bars_widen_with_noise_and_beyond_the_data(method):
    noisy, clean = (
        getattr(m, method)([0.6, 1.3], return_std=True) for m in (noisy_fit(), clean_fit())
    )
    np.testing.assert_array_equal(noisy[0], getattr(noisy_fit(), method)([0.6, 1.3]))
    assert noisy[1][1] > 3 * noisy[1][0] and noisy[1][0] > clean[1][0] > 0


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_intervals_cover_new_readings(level):
    read = instruments.white(runs(n=6, seed=1), np.random.default_rng(5), 0.2)
    low, high = noisy_fit().predict_interval(read, level)
    assert (low <= predict(noisy_fit(), read)).all() and (predict(noisy_fit(), read) <= high).all()
    assert coverage(read[:, 1:], low, high) == pytest.approx(level, abs=0.06)


def test_intervals_are_wide_at_a_shock_and_narrow_elsewhere():
    truth = unseen(frames=61)
    low, high = clean_fit().predict_interval(truth, times=[0.48])
    width, steep = (high - low)[:, 0, :, 0], abs(np.gradient(truth[:, -1, :, 0], axis=1))
    assert width[steep > 0.1].mean() > 5 * np.median(width)


def test_each_sensor_has_intervals_of_its_own():
    rng, columns = np.random.default_rng(0), np.arange(0, CELLS, 4)
    sizes = np.where(np.arange(len(columns)) == rng.integers(len(columns)), 0.15, 0.01)[:, None]
    train, test = (
        u[:, :, columns] for u in (runs(n=12, frames=61), runs(n=24, frames=61, seed=1)[:, 30:])
    )
    train, test = (u + sizes * rng.standard_normal(u.shape) for u in (train, test))
    model = fit(train, dx=None, positions=columns / CELLS, boundary="periodic", screening=False)[0]
    low, high = model.predict_interval(test)
    assert ((low <= test[:, 1:]) & (test[:, 1:] <= high)).mean((0, 1)).min() > 0.8
    widths = (high - low).mean((0, 1))
    assert np.median(widths) < 0.6 * widths[sizes.argmax()]


def test_intervals_allow_for_a_gap_in_the_start():
    truth = runs(n=8, seed=1)
    given = truth.copy()
    given[:, 0, 12:30] = np.nan
    assert coverage(truth[:, 1:], *clean_fit().predict_interval(given)) > 0.8


def test_intervals_stay_above_zero_and_stop_widening_behind_an_inflow():
    river = s.FLOOD.but(open=True, inflow=lambda t: 0.7 + 0.4 * np.sin(25 * t))
    rng = np.random.default_rng(0)
    train = abs(instruments.white(runs(river, 4, 61, dt=0.03), rng, 0.5))
    model = fit(train, dt=0.03, boundary=("observed", "extrapolate"))[0]
    low, high = model.predict_interval(np.full((1, 1000, CELLS, 1), 0.3), 0.999)
    assert low.min() == 0
    np.testing.assert_allclose(high[:, -1], high[:, 400], rtol=0.01)


@pytest.mark.parametrize("megabytes", [40, 70])
def test_intervals_fit_in_memory_or_are_refused(monkeypatch, megabytes):
    model, start = clean_fit(), np.tile(unseen()[:1, 0], (33, 1))
    model.predict(start, 1)
    monkeypatch.setattr("fluxlearn.forecasting.forecast.memory_size", lambda: megabytes * 1e6)
    if megabytes == 40:
        with pytest.raises(ValueError, match="memory"):
            model.predict_interval(start, n_steps=500)
        return
    tracemalloc.start()
    model.predict_interval(start, n_steps=500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * megabytes * 1e6


def test_refusals():
    old = fluxlearn.load(Path(__file__).parents[1] / "released/saved_models/structured.safetensors")
    with pytest.raises(ValueError, match="format 1. Refit"):
        old.predict_interval(np.ones((1, 16, 2)))
    with pytest.raises(ValueError, match="format 1. Refit"):
        old.wave_speeds([[1, 1]], return_std=True)
    with pytest.raises(AttributeError, match="format 1, which holds no report"):
        _ = old.report_
    with pytest.raises(ValueError, match="between 0 and 1"):
        clean_fit().predict_interval(unseen(), 90)


def test_the_metrics_by_hand():
    true, low, high = [1.0, 5.0, np.nan, -1.0], [0.0, 0, 0, 0], [2.0, 4, 1, 1]
    assert coverage(true, low, high) == pytest.approx(1 / 3)
    assert interval_score(true, low, high, 0.8) == pytest.approx((2 + 14 + 11) / 3)
    assert interval_score(true, low, [2, np.inf, 1, 1]) == np.inf
    with pytest.raises(ValueError, match="order"):
        coverage(true, high, low)
    with pytest.raises(ValueError, match="same shapes"):
        coverage(true[1:], low, high)


@given(shift=st.floats(-0.3, 0.3), widening=st.floats(0.5, 2))
def test_the_true_quantiles_score_best(shift, widening):
    true, ones = np.linspace(-1, 1, 2001), np.ones(2001)
    other = interval_score(true, (shift - 0.9 * widening) * ones, (shift + 0.9 * widening) * ones)
    assert interval_score(true, -0.9 * ones, 0.9 * ones) <= other + 1e-3
