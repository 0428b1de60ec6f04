"""The weak form alone, with no judge and no refinement, on laws whose solutions are known."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fluxlearn.estimators import law
from fluxlearn.fitting.grid.study import GridStudy
from fluxlearn.settings import Settings
from fluxlearn.trajectories import for_training
from tests.reference import instruments

RING = Settings("symbolic", (("periodic", "periodic"),), (2, 3), screening=False)


@pytest.fixture(autouse=True)
def without_gradients():
    with torch.no_grad():
        yield


def starts_of(u, dx, dt, seed=0, **changes):
    data = for_training(u, None, dx, dt, None)[0]
    return GridStudy(data, replace(RING, **changes), seed).starts


def narrow(u, dx, dt, **changes):
    starts = starts_of(u, dx, dt, **changes)
    return starts.regression.solve(starts.moments)


def speeds(posterior, states):
    at = law.Points(np.reshape(states, (len(states), -1)))
    return law.speeds(posterior.rollout, at).squeeze()


def advected(speed, n_runs=6, n_frames=21, n_cells=48, dt=0.005, decay=0.0):
    """Exact cell averages of sines that travel, and decay as a viscosity makes them."""
    rng = np.random.default_rng(0)
    phase, size = rng.random((2, 2, n_runs, 1, 1))
    x, t = (np.arange(n_cells) + 0.5) / n_cells, dt * np.arange(n_frames)[:, None]
    modes = [
        np.sinc(k / n_cells)
        * np.exp(-decay * (2 * np.pi * k) ** 2 * t)
        * np.sin(2 * np.pi * (k * (x - speed * t) + phase[k - 1]))
        for k in (1, 2)
    ]
    return 2 + ((0.1 + 0.2 * size) * modes).sum(0)


def burgers(n_runs=8, n_frames=21, n_cells=64, dt=0.005):
    """Before any shock, ``u = u0(x - u t)``. Cells are averages of four points."""
    phase, mean = np.random.default_rng(0).random((2, n_runs, 1, 1))
    x, t = (np.arange(4 * n_cells) + 0.5) / (4 * n_cells), dt * np.arange(n_frames)[:, None]
    u = 0.0
    for _ in range(60):
        u = mean + 0.4 * np.sin(2 * np.pi * (x - u * t + phase))
    return u.reshape(n_runs, n_frames, n_cells, 4).mean(3)


@settings(max_examples=8)
@given(
    speed=st.floats(0.3, 2) | st.floats(-2, -0.3),
    n_runs=st.integers(2, 6),
    n_cells=st.integers(32, 80),
    unit=st.sampled_from([1e-3, 1.0, 1e4]),
)
def test_advection_has_its_speed_on_any_grid_and_in_any_unit(speed, n_runs, n_cells, unit):
    u = unit * advected(speed, n_runs, n_cells=n_cells)
    posterior = narrow(u, 1 / n_cells, 0.005)
    assert posterior.rollout.blueprint.terms == ("u0",)
    assert_allclose(speeds(posterior, [2 * unit]), speed, rtol=3e-3)


def test_characteristics_give_burgers_flux_and_no_other_term():
    posterior = narrow(burgers(), 1 / 64, 0.005)
    states = np.linspace(-0.2, 1.2, 8)
    assert posterior.rollout.blueprint.terms == ("u0**2",)
    assert_allclose(speeds(posterior, states), states, atol=2e-3)
    assert posterior.misfit < 0.01


def test_a_network_finds_the_same_flux_without_any_term():
    starts = starts_of(burgers(), 1 / 64, 0.005, model="structured")
    posterior = starts.regression.solve(starts.moments, loose=True)
    states = np.linspace(0, 1, 8)
    assert posterior.rollout.blueprint.terms == ()
    assert_allclose(speeds(posterior, states), states, atol=0.02)


def test_shocks_alone_give_the_flux_by_the_jump_condition():
    """Each run is one exact shock of Burgers' equation, so no cell shows a smooth wave."""
    rng = np.random.default_rng(0)
    left, right = rng.uniform([[0.6], [-0.2]], [[1.2], [0.4]], (2, 16))[..., None, None]
    front = 0.3 + (left + right) / 2 * 0.01 * np.arange(21)[:, None]
    u = right + (left - right) * (64 * front - np.arange(64)).clip(0, 1)
    posterior = narrow(u, 1 / 64, 0.01, sides=(("extrapolate", "extrapolate"),))
    states = np.linspace(0, 1, 6)
    assert_allclose(speeds(posterior, states), states, atol=0.01)


def test_a_system_has_the_eigenvalues_of_its_matrix():
    right, left = advected(1.5), advected(-0.5)[::-1]
    posterior = narrow(np.stack([right + left, right - 2 * left], -1), 1 / 48, 0.005)
    assert_allclose(speeds(posterior, [[4.0, -2.0]]), [-0.5, 1.5], rtol=5e-3)


@pytest.mark.parametrize("asked", [False, True])
def test_a_viscosity_is_not_taken_for_flux(asked):
    posterior = narrow(advected(1.0, decay=0.004), 1 / 48, 0.005, diffusion=asked)
    rollout = posterior.rollout
    assert_allclose(speeds(posterior, [1.8, 2.2]), 1, rtol=3e-3)
    assert ("diffusion" in rollout.terms) == asked
    if asked:
        found = law.diffusion(rollout.terms["diffusion"].coefficients, rollout.blueprint)
        assert_allclose(found, 0.004, rtol=0.02)


def test_noise_does_not_slow_the_waves_and_the_posterior_knows_its_size():
    clean, found, deviations = advected(1.0, n_runs=8), [], []
    for seed in range(6):
        u = clean + 0.05 * np.random.default_rng(seed).standard_normal(clean.shape)
        posterior = narrow(u, 1 / 48, 0.005, seed=seed)
        found.append(speeds(posterior, [2.0]))
        rollout = posterior.rollout
        deviations.append(float(posterior.factor[0, 0].norm() / rollout.coefficients()[0, 0]))
    errors = np.array(found) - 1
    assert abs(errors.mean()) < 0.01
    assert 0.2 < np.sqrt(np.mean(errors**2)) / np.mean(deviations) < 3


def test_wide_test_functions_see_through_offsets_that_pass_for_waves():
    clean = burgers(n_runs=16, n_frames=41, dt=0.004)[..., None]
    starts = starts_of(instruments.offsets(clean, np.random.default_rng(0)), 1 / 64, 0.004)
    first = posterior = starts.regression.solve(starts.moments)
    for _ in range(2):
        posterior = starts.regression.solve(starts.wide.moments(posterior))
    states = np.linspace(0.1, 0.9, 5)
    before, after = (abs(speeds(found, states) - states).max() for found in (first, posterior))
    assert after < min(0.03, before / 3)


def test_wide_test_functions_take_off_their_own_error_between_far_frames():
    """A wave crosses three cells in a frame, and the trapezoid rule is then far off."""
    starts = starts_of(advected(1.0, dt=0.06), 1 / 48, 0.06)
    first = posterior = starts.regression.solve(starts.moments)
    for _ in range(3):
        posterior = starts.regression.solve(starts.wide.moments(posterior))
    assert abs(speeds(first, [2.0]) - 1) > 0.02
    assert abs(speeds(posterior, [2.0]) - 1) < 0.003
