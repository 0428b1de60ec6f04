"""Totals change only by what crosses the boundary."""

import copy

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

FLUX_MODELS = ["structured", "symbolic", "mlp"]


def scrambled(model):
    model, generator = copy.deepcopy(model), torch.Generator().manual_seed(0)
    for parameter in model.net_.module_.parameters():
        if parameter.requires_grad and parameter.ndim:
            parameter.data *= 0.5 + torch.rand(parameter.shape, generator=generator)
            parameter.data += 1e-3 * torch.randn(parameter.shape, generator=generator)
    if model.flux_model == "symbolic":
        # It now uses other terms, which have other poles.
        model.net_.module_.model.fit_box()
    return model


@pytest.mark.parametrize("weights", [lambda model: model, scrambled], ids=["trained", "random"])
@pytest.mark.parametrize("problem", ["scalar", "system", "plane"])
@pytest.mark.parametrize("name", FLUX_MODELS)
def test_periodic_totals(tiny, name, problem, weights):
    start = getattr(tiny, problem)(seed=1)[:, 0]
    start += 0.05 * np.random.default_rng(0).random(start.shape)
    predicted = weights(tiny.fitted(name, problem)).predict(start, times=[0.013, 0.04, 0.1])
    cells = (2, 3) if problem == "plane" else 2
    assert np.abs(predicted[:, -1] - start).max() > 1e-3
    assert np.abs((predicted - start[:, None]).mean(cells)).max() < 1e-12


def test_a_rate_model_does_not_keep_them(tiny):
    start = tiny.scalar(seed=1)[:, 0]
    assert np.abs((tiny.fitted("rate").predict(start) - start[:, None]).mean(2)).max() > 1e-6


@pytest.mark.parametrize("boundary", ["extrapolate", "linear"])
@pytest.mark.parametrize("name", FLUX_MODELS)
def test_open_totals_follow_the_flux_at_the_ends(tiny, name, boundary, brief):
    model = tiny.fit(name, tiny.system(), boundary=boundary)
    ends = np.array([[2.2, 0.1], [1.9, -0.1]])
    # So wide that nothing from the jump reaches either end.
    start = np.repeat(ends, 100, axis=0)
    times = np.array([0.01, 0.04])
    gained = tiny.dx * (model.predict(start[None], times=times)[0] - start).sum(1)
    inflow = -np.diff(model.predict_flux(ends), axis=0)
    assert np.abs(inflow).max() > 1e-5
    assert_allclose(gained, times[:, None] * inflow, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", FLUX_MODELS)
def test_nothing_crosses_a_wall(tiny, name, brief):
    x, t = np.pi * (np.arange(24) + 0.5) / 24, np.pi * (0.2 + 0.02 * np.arange(6)[:, None])
    wave = np.stack([np.cos(x) * np.cos(t), np.sin(x) * np.sin(t)], axis=-1)
    U = np.array([[2, 0] + size * wave for size in (0.2, -0.3, 0.4)])
    model = tiny.fit(name, U, boundary="reflect")
    start = tiny.system()[:, 0]
    predicted = model.predict(start)
    gained = (predicted - start[:, None]).mean(2)
    # Round-off follows the states, which a network may let grow this far from its training.
    assert (np.abs(gained[..., 0]) < 1e-14 * np.abs(predicted).max((2, 3))).all()
    # The walls push back, so momentum is not kept.
    assert np.abs(gained[..., 1]).max() > 1e-7


def test_a_channel_keeps_its_mass_between_walls(tiny, brief):
    U = np.stack([tiny.plane(), tiny.plane(seed=1) - 1], axis=-1)
    params = {"boundary": ("periodic", "reflect"), "odd_fields": [[], [1]], "diffusion": True}
    model = tiny.fit("structured", U, dx=(1 / 12, 1 / 10), **params)
    assert np.abs((model.predict(U) - U[:, :1])[..., 0].mean((2, 3))).max() < 1e-12


def test_observed_boundaries_read_the_end_cells_and_nothing_else(tiny, kind):
    model, U = tiny.fit(kind, tiny.scalar(), boundary="observed"), tiny.scalar(seed=1)
    predicted = model.predict(U)
    assert_allclose(predicted[..., [0, -1]], U[:, 1:, [0, -1]], atol=1e-12)
    assert tiny.error(model, U) < 0.35
    for interior in (np.nan, 100.0):
        blind = U.copy()
        blind[:, 1:, 1:-1] = interior
        assert_array_equal(model.predict(blind), predicted)
    blind[:, 1:, 0] += 0.05
    assert np.abs(model.predict(blind) - predicted)[:, -1, 1].min() > 1e-3
    with pytest.raises(ValueError, match="needs trajectories"):
        model.predict(U[:, 0])
    with pytest.warns(UserWarning, match="past the last frame"):
        model.predict(U, n_steps=6)


def test_auto_tells_a_ring_from_an_open_road(tiny, brief):
    U = tiny.scalar()
    assert tiny.fit("rate", U, boundary="auto").boundary_ == "periodic"
    assert tiny.fit("rate", U[..., :14], boundary="auto").boundary_ == "extrapolate"
