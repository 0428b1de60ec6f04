import numpy as np
import pytest
import torch
from skorch.callbacks import Callback

from fluxlearn import ConservativeFluxRegressor, NonConservativeRegressor
from fluxlearn.datasets import make_burgers, make_test_set
from fluxlearn.metrics import relative_l1_error
from fluxlearn.training.loop.soap import Soap
from fluxlearn.training.recipes.perturbation import rippled


@pytest.fixture(scope="module")
def burgers():
    return make_burgers(n_trajectories=48, n_cells=128, random_state=0)


class RolloutLengths(Callback):
    def __init__(self, record):
        self.record = record

    def on_batch_begin(self, net, batch=None, training=None, **kwargs):
        if training:
            self.record(batch[1].frames.shape[2])


def test_a_short_fit_follows_the_shock_to_twice_the_training_time(burgers):
    model = ConservativeFluxRegressor(
        dx=burgers.dx, dt=burgers.dt, flux_model="mlp", max_epochs=16, random_state=0
    ).fit(burgers.data)
    test = make_test_set("burgers", n_cells=128, reference_cells=512, random_state=0)
    error = relative_l1_error(test.reference, model.predict(test.initial, times=[test.time])[:, 0])
    assert error < 2 * relative_l1_error(test.reference, test.same_grid)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_rollouts_grow_from_one_frame_to_rollout_steps(burgers):
    lengths = []
    callbacks = [RolloutLengths(lambda n: lengths.append(n))]
    NonConservativeRegressor(
        rollout_steps=3, max_epochs=1, batch_size=2, callbacks=callbacks, random_state=0
    ).fit(burgers.data[:4])
    assert lengths == sorted(lengths)
    assert set(lengths) == {1, 2, 3}


@pytest.mark.parametrize("cells", [(20,), (12, 9)])
def test_ripples_spare_the_rim_the_totals_and_some_patches(cells):
    patches = torch.zeros(2, 200, *cells, dtype=torch.float64)
    ripples = rippled(patches, 2, 0.1, np.random.default_rng(0))
    assert not patches.any()
    assert ripples.flatten(2).sum(2).abs().max() < 1e-14
    sizes = ripples.flatten(2).std(2).amax(0)
    assert 70 < (sizes == 0).sum() < 130
    assert 0.03 < sizes.max() < 0.2
    ripples[(..., *[slice(2, -2)] * len(cells))] = 0
    assert not ripples.any()


def test_a_patch_too_narrow_for_a_ripple_stays_clean():
    assert not rippled(torch.zeros(1, 8, 6), 2, 0.1, np.random.default_rng(0)).any()


def least_squares_loss(optimizer):
    """What is left of a regression on nearly equal inputs, as the cells of a stencil are."""
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(1, 256, generator=generator) + 0.03 * torch.randn(6, 256, generator=generator)
    y = 10 * x.diff(dim=0)[:2] + 1
    weight, bias = torch.zeros(2, 6, requires_grad=True), torch.zeros(2, 1, requires_grad=True)
    descent = optimizer([weight, bias], lr=0.2)
    for _ in range(150):
        descent.zero_grad()
        loss = (weight @ x + bias - y).square().mean()
        loss.backward()
        descent.step()
    return loss.item()


def test_soap_beats_adam_on_correlated_inputs():
    assert least_squares_loss(Soap) < 0.1 * least_squares_loss(torch.optim.Adam)


def test_soap_passes_an_overflow_on_to_the_weights_without_raising():
    weight = torch.zeros(3, 4, requires_grad=True)
    weight.grad = torch.full_like(weight, torch.inf)
    Soap([weight], lr=0.1).step()
    assert weight.isnan().all()
