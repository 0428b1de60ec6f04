"""What the one fit promises on a grid: one library, real wave speeds, and an honest refinement."""

import warnings

import numpy as np
import pytest
import torch

from fluxlearn import ConservativeFluxRegressor
from fluxlearn.datasets import simulate
from fluxlearn.fitting.grid.study import GridStudy
from fluxlearn.metrics import skill_scorer
from fluxlearn.settings import Settings
from fluxlearn.trajectories import for_training
from tests.recordings import fit, miss, runs, unseen
from tests.reference import instruments
from tests.reference import systems as s
from tests.reference.solver import coarsen

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")

GRID = {"dx": 1 / 64, "dt": 0.005, "boundary": "periodic"}


def sines(n_runs):
    phases = np.random.default_rng(0).random((n_runs, 1))
    return np.sin(2 * np.pi * ((np.arange(64) + 0.5) / 64 + phases))


def solved(flux, starts):
    return simulate(flux, starts, dx=GRID["dx"], dt=GRID["dt"]).data


def test_one_clean_shock_tube_gives_a_hyperbolic_law_that_goes_on():
    inside = abs((np.arange(768) + 0.5) / 768 - 0.5) < 0.25
    start = np.where(inside[:, None], [1.0, 0.0, 2.5], [0.125, 0.0, 0.25])[None]
    frames = coarsen(s.GAS.law.solve(start, 0.005, 120), 192)
    model, said = fit(frames[:, :41], dx=1 / 192, dt=0.005, boundary="periodic")
    assert not said
    states, flux = frames[0, :41].reshape(-1, 3)[::7], model.predict_flux
    jacobian = np.stack([flux(states + e) - flux(states - e) for e in 1e-5 * np.eye(3)], -1) / 2e-5
    assert abs(np.linalg.eigvals(jacobian).imag).max() < 1e-3
    assert skill_scorer(model, frames[:, 40:]) > 0.9


def test_the_default_learns_a_cubic_whose_coefficients_are_fields():
    rng = np.random.default_rng(0)
    weights = rng.uniform(-1, 1, (30, 3))
    starts = rng.uniform(-0.5, 0.5, (30, 1)) + sines(30)
    data = np.empty((30, 21, 64, 4))
    for run, (a, b, c), start in zip(data, weights, starts, strict=True):
        run[..., 0] = solved(lambda u, a=a, b=b, c=c: ((a * u + b) * u + c) * u, start[None])[0]
        run[..., 1:] = a, b, c
    model, _ = fit(data[:24], **GRID)
    assert skill_scorer(model, data[24:]) > 0.9


@pytest.mark.parametrize("offset", [0.0, 300.0, -1e4])
def test_a_field_far_from_zero_keeps_its_polynomial_beyond_the_data(offset):
    model, _ = fit(offset + solved(lambda u: u**3 / 3, sines(8)), **GRID)
    assert model.wave_speeds([[offset + 4]]).item() == pytest.approx(16, rel=0.05)


def test_extra_terms_add_to_the_default_library():
    data = solved(lambda u: (3 * u).sin() / 3, sines(8))
    model, _ = fit(data, **GRID, extra_terms=["sin(3*u0)"])
    beyond = np.array([[2.0], [3.0]])
    np.testing.assert_allclose(model.wave_speeds(beyond), np.cos(3 * beyond), atol=0.02)


def test_extra_terms_that_the_default_does_without_are_named():
    assert "none of the extra_terms" in fit(runs(), extra_terms=["sin(9*u0)"])[1]


def test_a_law_that_is_not_hyperbolic_on_its_data_is_named():
    model = ConservativeFluxRegressor(**GRID, known_flux={0: "u1", 1: "-u0"}, random_state=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(runs(s.ACOUSTICS))
    assert any("not hyperbolic at 100.0%" in str(warning.message) for warning in caught)


def test_a_refinement_that_was_asked_for_lowers_its_loss_and_spoils_no_law():
    model, said = fit(runs(), max_epochs=3)
    assert not said and len(model.loss_curve_) == 3
    assert model.loss_curve_[-1] <= model.loss_curve_[0]
    assert miss(model, unseen()) < 0.05


def test_the_corners_of_a_scalar_library_do_not_fit_smooth_noise():
    clean = s.TRAFFIC.runs(20, 101, 128, 0.004, 0)
    model, _ = fit(instruments.correlated(clean, np.random.default_rng(0)), dx=1 / 128, dt=0.004)
    states = np.quantile(clean, [0.1, 0.3, 0.5, 0.7, 0.9])
    assert abs(model.wave_speeds(states)[:, 0] - (1 - 2 * states)).max() < 0.02


def test_offsets_under_noise_do_not_slow_the_waves():
    rng, clean = np.random.default_rng(0), s.WATER.runs(20, 101, 128, 0.003, 0)
    read = instruments.white(instruments.offsets(clean, rng), rng, 0.05)
    model, _ = fit(read, dx=1 / 128, dt=0.003)
    assert "offsets" in model.report_.errors
    assert abs(model.wave_speeds([[1.0, 0.0]]) - [-1, 1]).max() < 0.005


def test_a_constant_field_is_no_part_of_the_score():
    rng, u = np.random.default_rng(0), runs()
    parameter = np.broadcast_to(rng.uniform(50, 90, (len(u), 1, 1, 1)), u.shape)
    study = GridStudy(
        for_training(np.concatenate([u, parameter], -1), None, 1 / 48, 0.008, None)[0],
        Settings("structured", (("periodic", "periodic"),), (2, 3)),
        seed=0,
    )
    # As denoising may leave it in the starts of the forecasts.
    windows = study.prepared.windows
    windows.starts = windows.starts + torch.tensor([0, 1e-4]).view(2, 1, 1, 1)
    with torch.no_grad():
        assert study.start().judgement.score < 0.05
