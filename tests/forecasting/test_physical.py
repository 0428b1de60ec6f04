"""Predictions keep what the data kept, and nothing runs on without end."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from fluxlearn import ConservativeFluxRegressor, NonConservativeRegressor
from fluxlearn.datasets import simulate
from fluxlearn.forecasting.positivity import keep_non_negative
from tests.recordings import CELLS, DT, clean_fit, fit, miss, predict, runs
from tests.reference import systems as s
from tests.reference.solver import coarsen


@given(seed=st.integers(0, 999), shape=st.sampled_from([(40,), (9, 12)]), wraps=st.booleans())
def test_undershoots_are_filled_and_totals_kept(seed, shape, wraps):
    rng = np.random.default_rng(seed)
    frames = rng.random((3, *shape)) * (rng.random((3, *shape)) < 0.6) - 0.02
    totals = frames.reshape(3, -1).sum(1)
    keep_non_negative(frames, np.ones(shape, dtype=bool), [wraps] * len(shape))
    assert frames.min() >= 0
    np.testing.assert_allclose(frames.reshape(3, -1).sum(1), totals, rtol=1e-12)


def dry_bed(n, seed):
    """Ritter's solution, as cell averages."""
    depth, place = (
        np.random.default_rng(seed)
        .uniform([0.5, 0.4], [1, 0.5], (n, 1, 1, 2))
        .T[:, 0, 0, :, None, None]
    )
    x, t = (np.arange(8 * CELLS) + 0.5) / (8 * CELLS), DT * np.arange(25)[:, None] + 1e-12
    ray = np.clip((x - place) / t, -(depth**0.5), 2 * depth**0.5)
    h = (2 * depth**0.5 - ray) ** 2 / 9
    return coarsen(np.stack([h, h * 2 / 3 * (depth**0.5 + ray)], -1), CELLS)


def test_a_dry_bed_stays_dry_or_wet_and_nothing_is_left_out():
    (model, said), truth = fit(dry_bed(10, 0), boundary="extrapolate"), dry_bed(3, 1)
    depth = predict(model, truth)[..., 0]
    assert "Left out" not in said and depth.min() >= 0 and miss(model, truth) < 0.25


def test_a_law_that_leads_to_senseless_states_is_warned_of():
    # The wave speeds are ±sqrt(a), and a strong flow takes a below zero.
    phases = np.random.default_rng(0).random((2, 8, 1)) + np.arange(CELLS) / CELLS
    start = np.stack(0.1 * np.sin(2 * np.pi * phases), -1) + np.array([0.5, 0])
    model = fit(simulate(lambda a, b: (b, a**2 / 2), start, dx=1 / CELLS, dt=DT).data)[0]
    with warnings.catch_warnings(action="error"):
        model.predict(start[:1], n_steps=3)
    with pytest.warns(UserWarning) as caught:
        model.predict(start[:1] * [1, 10], times=[0.2])
    said = str(caught[-1].message)
    assert "'u0', which was never negative" in said and "stop being real" in said


@pytest.mark.filterwarnings("ignore:The prediction")
def test_a_blow_up_is_said_aloud_and_changes_no_earlier_frame():
    # Below a = 0 this law is elliptic, and its ripples grow without bound.
    phases = np.random.default_rng(0).random((2, 8, 1)) + np.arange(CELLS) / CELLS
    start = np.stack(0.1 * np.sin(2 * np.pi * phases), -1) + np.array([0.5, 0])
    data = simulate(lambda a, b: (b + b**3, a**2 / 2), start, dx=1 / CELLS, dt=DT).data
    model = fit(data, known_flux={0: "u1 + u1**3", 1: "u0**2/2 - u0**6/1000"})[0]
    hard = start[:1] * [1, 30]
    early = model.predict(hard, times=[0.002])
    with pytest.warns(RuntimeWarning, match="blew up"):
        both = model.predict(hard, times=[0.002, 5.0])
    np.testing.assert_array_equal(both[:, :1], early)
    in_torch = model.to_torch()(torch.from_numpy(hard), [0.002]).detach()
    np.testing.assert_allclose(in_torch, early, atol=1e-9)


def test_a_lake_at_rest_stays_at_rest():
    def bed(n):
        return 0.2 * np.cos(2 * np.pi * (np.arange(n) + 0.5) / n)[:, None] * [1, 0]

    pushed = s.WATER.but(
        source=lambda u, x: [0, 0.4 * np.pi] * u[..., :1] * np.sin(2 * np.pi * x)[:, None]
    )
    model = fit(
        runs(replace(pushed, prepared=lambda u: u - bed(u.shape[1])), 12, 31, dt=0.02),
        dt=0.02,
        source=True,
    )[0]
    lake = ([1, 0] - bed(CELLS))[None]
    later = predict(model, lake, times=[1.0, 5.0])
    assert abs(later - lake).max() < 0.02
    np.testing.assert_allclose(later[..., 0].mean(-1), 1, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::fluxlearn.PoorFitWarning")
@pytest.mark.parametrize("cls", [ConservativeFluxRegressor, NonConservativeRegressor])
def test_a_wild_learning_rate_stops_or_is_undone(cls):
    model = cls(dx=1 / CELLS, dt=DT, learning_rate=1e6, random_state=0)
    with pytest.warns(ConvergenceWarning, match="learning_rate"):
        model.fit(runs())
    assert miss(model, runs()) < 0.3


def test_a_forecast_in_wrong_units_is_refused():
    with pytest.raises(ValueError, match="other units"):
        clean_fit().predict(runs()[:1, 0], times=[1e9])
