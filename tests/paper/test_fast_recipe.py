import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from skorch.callbacks import Callback

from fluxlearn import (
    ConservativeFluxRegressor,
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)
from fluxlearn.datasets import make_burgers, make_test_set, simulate
from fluxlearn.metrics import relative_l1_error
from fluxlearn.models.registry import MODELS
from fluxlearn.models.stencil import MlpRate
from fluxlearn.paper.descent import perturbed


@pytest.fixture(scope="module")
def burgers():
    return make_burgers(n_trajectories=48, n_cells=128, random_state=0)


@pytest.fixture(scope="module")
def unseen():
    return make_test_set(
        "burgers", n_cells=128, n_trajectories=4, reference_cells=512, random_state=0
    )


class RolloutLengths(Callback):
    def __init__(self, record):
        self.record = record

    def on_batch_begin(self, net, batch=None, training=None, **kwargs):
        if training:
            self.record(batch[1].frames.shape[2])


def outcome(estimator, train, test, every=1, seed=0):
    """The error over the floor at twice the training time, and the mean drift of the total."""
    estimator.set_params(dx=train.dx, dt=every * train.dt, random_state=seed)
    estimator.fit(train.data[:, ::every])
    final = estimator.predict(test.initial, times=[test.time])[:, 0]
    floor = relative_l1_error(test.reference, test.same_grid)
    drift = abs((final - test.initial).mean(1)).mean()
    return relative_l1_error(test.reference, final) / floor, drift


def test_a_flux_follows_the_shock_and_keeps_the_total(burgers, unseen):
    error, drift = outcome(ConservativeFluxRegressor(flux_model="mlp"), burgers, unseen)
    assert error < 1.5
    assert drift < 1e-12


def test_a_rate_drifts_and_the_penalty_holds_it(burgers, unseen):
    # One fit's drift varies tenfold with its seed, so each figure is a mean of two.
    (plain, free), (penalized, held) = (
        np.mean([outcome(model, burgers, unseen, seed=seed) for seed in (0, 1)], axis=0)
        for model in (NonConservativeRegressor(), RegularizedNonConservativeRegressor(lam=1.0))
    )
    assert plain < 2.5
    assert penalized < 1.2 * plain
    assert 1e-6 < held < free


def test_heavy_noise_does_not_slow_the_waves(burgers):
    noisy = burgers.data + 0.3 * np.random.default_rng(0).standard_normal(burgers.data.shape)
    model = ConservativeFluxRegressor(
        dx=burgers.dx, dt=burgers.dt, flux_model="mlp", random_state=0
    )
    states = np.linspace(-0.8, 0.8, 9)
    speeds = model.fit(noisy).wave_speeds(states[:, None]).ravel()
    assert np.polyfit(states, speeds, 1)[0] == pytest.approx(1, abs=0.15)


def test_frames_far_apart_get_a_step_that_the_fastest_wave_allows(unseen):
    train = make_burgers(n_trajectories=16, n_cells=128, n_steps=240, random_state=0)
    model = ConservativeFluxRegressor(flux_model="mlp")
    assert outcome(model, train, unseen, every=20)[0] < 2
    blueprint = model.net_.module_.blueprint
    crossed = blueprint.step * blueprint.units.time * abs(train.data).max() / train.dx
    # Beyond the root of three, RK3 is unstable for any central scheme.
    assert 0.3 < crossed < 3**0.5


def test_a_flux_that_is_far_from_a_polynomial():
    rng, x = np.random.default_rng(0), np.arange(64) / 64
    waves = np.sin(2 * np.pi * (x + rng.random((20, 1))))
    states = rng.uniform(-2, 2, (20, 1)) + rng.uniform(2, 3, (20, 1)) * waves
    grid = {"dx": 1 / 64, "dt": 0.4 / 64}
    U = simulate(torch.sin, states, n_steps=40, **grid).data
    model = ConservativeFluxRegressor(flux_model="mlp", random_state=0, **grid).fit(U[:16])
    inside = np.linspace(-3, 3, 25)
    assert_allclose(model.wave_speeds(inside[:, None]).ravel(), np.cos(inside), atol=0.15)


def test_explicit_settings_are_kept(burgers):
    lengths = []
    model = NonConservativeRegressor(
        hidden_layer_sizes=(12, 7),
        activation="tanh",
        rollout_steps=3,
        substeps=2,
        max_epochs=1,
        callbacks=[RolloutLengths(lambda n: lengths.append(n))],
        random_state=0,
    ).fit(burgers.data[:8])
    rollout = model.net_.module_
    assert [len(weight) for weight in rollout.model.networks[0].weights] == [12, 7, 1]
    assert rollout.blueprint.activation == "tanh"
    assert rollout.blueprint.step == pytest.approx(rollout.blueprint.frame / 2)
    assert (set(lengths), len(model.loss_curve_)) == ({3}, 1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("flux_model", ["mlp", None])
def test_data_at_rest_gives_finite_weights(flux_model):
    model = (
        ConservativeFluxRegressor(flux_model="mlp") if flux_model else NonConservativeRegressor()
    )
    model.set_params(max_epochs=1, random_state=0).fit(np.ones((3, 5, 16)))
    assert all(weight.isfinite().all() for weight in model.net_.module_.parameters())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_model_of_ones_own_descends_on_rollouts_that_grow(burgers, monkeypatch):
    monkeypatch.setitem(MODELS, "rate", type("OwnRate", (MlpRate,), {}))
    lengths = []
    callbacks = [RolloutLengths(lambda n: lengths.append(n))]
    NonConservativeRegressor(
        rollout_steps=3, max_epochs=1, batch_size=2, callbacks=callbacks, random_state=0
    ).fit(burgers.data[:4])
    assert lengths == sorted(lengths)
    assert set(lengths) == {1, 2, 3}


@pytest.mark.parametrize("cells", [(20,), (12, 9)])
def test_perturbations_spare_the_rim_the_totals_and_some_patches(cells):
    patches = torch.zeros(2, 200, *cells, dtype=torch.float64)
    perturbations = perturbed(patches, 2, 0.1, np.random.default_rng(0))
    assert not patches.any()
    assert perturbations.flatten(2).sum(2).abs().max() < 1e-14
    sizes = perturbations.flatten(2).std(2).amax(0)
    assert 70 < (sizes == 0).sum() < 130
    assert 0.03 < sizes.max() < 0.2
    perturbations[(..., *[slice(2, -2)] * len(cells))] = 0
    assert not perturbations.any()


def test_a_patch_too_narrow_for_a_perturbation_stays_clean():
    assert not perturbed(torch.zeros(1, 8, 6), 2, 0.1, np.random.default_rng(0)).any()
