"""``from_paper`` against the paper's equations, written out again in numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skorch.callbacks import Callback

from fluxlearn import (
    ConservativeFluxRegressor,
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)

DX, DT, LAM = 0.5, 0.1, 3.0
U = np.random.default_rng(0).uniform(1, 2, (3, 4, 8, 2))


class FirstWeights(Callback):
    def on_train_begin(self, net, **kwargs):
        (network,) = net.module_.model.networks
        self.layers_ = [
            (weight.detach().double().numpy(), bias.detach().double().numpy()[:, 0])
            for weight, bias in zip(network.weights, network.biases, strict=True)
        ]


def first_loss(cls, **params):
    """The loss of the one batch of the first epoch, and the weights that gave it."""
    first = FirstWeights()
    small = {"hidden_layer_sizes": (6, 5), "max_epochs": 1, "random_state": 0}
    model = cls.from_paper(dx=DX, dt=DT, callbacks=[first], **small, **params).fit(U)
    return model.loss_curve_[0], first.layers_


def network(layers, u, low, high, mode):
    padded = np.pad(u, [(0, 0), (low, high), (0, 0)], mode)
    size = len(layers[0][0].T) // 2
    hidden = np.stack(
        [padded[:, j : j + size].reshape(len(u), -1) for j in range(8 + low + high - size + 1)], 1
    )
    for weight, bias in layers[:-1]:
        hidden = np.maximum(hidden @ weight.T + bias, 0)
    return hidden @ layers[-1][0].T + layers[-1][1]


def rollout(rate):
    frames = [U[:, 0]]
    for _ in range(3):
        u = frames[-1]
        first = u + DT * rate(u)
        second = 3 / 4 * u + 1 / 4 * (first + DT * rate(first))
        frames.append(1 / 3 * u + 2 / 3 * (second + DT * rate(second)))
    return np.stack(frames, axis=1)


def recurrent_loss(frames):
    return ((frames - U)[:, 1:] ** 2).sum((2, 3)).mean()


def test_the_settings_are_the_papers(tiny, kind):
    params = type(tiny.make(kind)).from_paper(dx=2).get_params()
    assert params["stencil"] == ((2, 3) if kind == "structured" else (3, 3))
    expected = {
        "dx": 2,
        "hidden_layer_sizes": (64, 64, 64, 64, 64),
        "activation": "relu",
        "learning_rate": 1e-4,
        "max_epochs": 10_000,
        "rollout_steps": 20,
        "integrator": "tvd_rk3",
    }
    assert {name: params[name] for name in expected} == expected


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("extrapolate", "edge")])
def test_the_recurrent_loss(tiny, boundary, mode):
    loss, layers = first_loss(ConservativeFluxRegressor, boundary=boundary)
    frames = rollout(lambda u: -np.diff(network(layers, u, 3, 3, mode), axis=1) / DX)
    assert_allclose(loss, recurrent_loss(frames), rtol=1e-5)
    loss, layers = first_loss(NonConservativeRegressor, boundary=boundary)
    frames = rollout(lambda u: -network(layers, u, 3, 3, mode))
    assert_allclose(loss, recurrent_loss(frames), rtol=1e-5)


@pytest.mark.parametrize("inflow", ["none", "the data's", "the true flux's"])
def test_the_penalty(tiny, inflow):
    params = {"boundary": "extrapolate", "lam": LAM}
    gained = DX * (U - U[:, :1]).sum(2)[:, 1:]
    if inflow == "none":
        params["boundary"], gained = "periodic", 0
    elif inflow == "the true flux's":
        params["boundary_flux"] = lambda states: states[:, ::-1] ** 2
        net = U[:, :, 0, ::-1] ** 2 - U[:, :, -1, ::-1] ** 2
        gained = DT * np.cumsum((net[:, 1:] + net[:, :-1]) / 2, axis=1)
    loss, layers = first_loss(RegularizedNonConservativeRegressor, **params)
    frames = rollout(lambda u: -network(layers, u, 3, 3, "wrap" if inflow == "none" else "edge"))
    remainder = DX * (frames - U[:, :1]).sum(2)[:, 1:] - gained
    penalty = (remainder**2).sum((1, 2)).mean()
    assert_allclose((loss - recurrent_loss(frames)) / LAM**2, penalty, rtol=1e-4)


def test_the_first_step_is_adams_at_the_papers_rate(tiny):
    first = FirstWeights()
    model = NonConservativeRegressor.from_paper(max_epochs=1, callbacks=[first], random_state=0)
    bias = model.fit(U).net_.module_.model.networks[0].biases[-1].detach().numpy()[:, 0]
    assert_allclose(abs(bias - first.layers_[-1][1]), 1e-4, rtol=1e-3)
