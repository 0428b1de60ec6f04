import numpy as np
import pytest
import torch

from fluxlearn.datasets import make_burgers, make_dam_break
from fluxlearn.readings.boundaries import looks_periodic
from fluxlearn.readings.noise import denoise, estimate_noise


@pytest.fixture(scope="module")
def dam():
    return make_dam_break(n_trajectories=60, n_cells=256, random_state=0).data


def noisy(data, level):
    return data + level * np.random.default_rng(0).standard_normal(data.shape)


def test_noise_is_found_per_field_through_shocks_and_gaps(dam):
    data = noisy(dam, np.array([0.3, 0.01]))
    data[np.random.default_rng(1).random(data.shape) < 0.1] = np.nan
    np.testing.assert_allclose(estimate_noise(list(data)), [0.3, 0.01], rtol=0.03)
    assert estimate_noise(list(dam)).max() < 1e-6


def test_denoising_removes_most_noise_and_keeps_the_jump(dam):
    values = torch.from_numpy(noisy(dam, 0.1)).float().movedim(-1, 0)
    clean = denoise(values, torch.tensor([0.1, 0.1]), np.random.default_rng(0)).movedim(0, -1)
    assert (clean.numpy() - dam).std() < 0.015
    steepest = [abs(np.diff(u[:, 0, :, 0])).max(1).mean() for u in (clean.numpy(), dam)]
    assert steepest[0] > 0.7 * steepest[1]


@pytest.mark.parametrize("level", [0.0, 0.02, 0.06, 0.13, 0.3, 0.6])
def test_a_periodic_boundary_is_recognised_at_every_noise_level(dam, level):
    burgers = make_burgers(n_trajectories=30, n_cells=256, random_state=0).data[..., None]
    for data, periodic in ((burgers, True), (dam, False)):
        windows = list(noisy(data, level))
        assert looks_periodic(windows, 0, estimate_noise(windows)) == periodic


def test_quiet_ends_that_happen_to_match_are_open():
    x = np.linspace(-1, 1, 64)
    bump = np.exp(-100 * (x - 0.01 * np.arange(5)[:, None]) ** 2)[..., None]
    assert not looks_periodic([bump], 0, np.zeros(1))
