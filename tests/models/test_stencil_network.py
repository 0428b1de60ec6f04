import numpy as np
import pytest
import torch

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.stencil import MlpFlux, MlpRate, StencilNetwork
from fluxlearn.models.units import Units


def build(cls, raw, stencil=(1, 2), n_axes=1):
    blueprint = Blueprint(
        model="mlp",
        units=Units((0.0, 0.0), (1.0, 1.0), (0.0, 0.0), (1.0, 1.0), (1.0,) * n_axes, 1.0),
        sides=(("periodic", "periodic"),) * n_axes,
        odd_fields=((),) * n_axes,
        stencil=stencil,
        hidden_layer_sizes=(7, 5),
        activation="relu" if raw else "silu",
        integrator="tvd_rk3",
        step=1.0,
        frame=1.0,
        cells=(12,) * n_axes,
        raw=raw,
    )
    generator = torch.Generator().manual_seed(0)
    module = cls(blueprint, generator)
    for parameter in module.parameters():
        parameter.data.normal_(std=0.5, generator=generator)
    return module.requires_grad_(False)


def states(*shape):
    return torch.from_numpy(np.random.default_rng(0).normal(size=(2, *shape)))


def plain_network(network, line):
    """The paper's network on one line of cells ``(n_fields, n)``, a stencil at a time."""
    outputs = []
    for j in range(line.shape[1] - network.size + 1):
        hidden = line[:, j : j + network.size].T.numpy().ravel()
        for weight, bias in zip(network.weights, network.biases, strict=True):
            output = weight.numpy() @ hidden + bias.numpy()[:, 0]
            hidden = np.maximum(output, 0)
        outputs.append(output)
    return np.array(outputs).T


@pytest.mark.parametrize("cls", [MlpFlux, MlpRate])
def test_raw_models_are_the_papers_plain_network(cls):
    model, u = build(cls, raw=True), states(1, 12)
    values, _ = model.operator(0, u)(u)
    np.testing.assert_allclose(values[:, 0], plain_network(model.networks[0], u[:, 0]), atol=1e-12)


@pytest.mark.parametrize("stencil", [(0, 0), (0, 1), (2, 3), (3, 0)])
def test_mixing_the_inputs_loses_nothing(stencil):
    mixing = build(StencilNetwork, raw=False, stencil=stencil).mixing
    assert torch.linalg.matrix_rank(mixing) == 2 * (sum(stencil) + 1)


@pytest.mark.parametrize("cls", [MlpFlux, MlpRate])
def test_a_cell_reaches_only_the_stencils_that_hold_it(cls):
    model, u = build(cls, raw=False), states(1, 12)
    operator, changed = model.operator(0, u), u.clone()
    changed[1, 0, 6] += 1
    moved = (operator(changed)[0] - operator(u)[0]).abs().amax((0, 1)) > 1e-12
    assert moved.nonzero()[:, 0].tolist() == [3, 4, 5, 6]


@pytest.mark.parametrize("cls", [MlpFlux, MlpRate])
def test_each_line_of_a_plane_is_treated_alone(cls):
    model, u = build(cls, raw=False, n_axes=2), states(3, 6, 9)
    model.networks[1].load_state_dict(model.networks[0].state_dict())
    line = u[:, :, 2]
    expected = model.operator(0, line)(line)[0]
    torch.testing.assert_close(model.operator(1, u)(u)[0][:, :, 2], expected)


@pytest.mark.parametrize("stencil", [(3, 3), (0, 2), (1, 0)])
def test_a_constant_state_has_no_rate(stencil):
    model, u = build(MlpRate, raw=False, stencil=stencil), states(5, 1).expand(-1, -1, 12)
    assert model.operator(0, u)(u)[0].abs().max() < 1e-14


def test_the_jacobian_matches_differences_of_the_flux():
    model, u, h = build(MlpFlux, raw=False), states(6), 1e-6
    jacobian = model.flux_and_jacobian(u, 0)[1]
    for field, step in enumerate(h * torch.eye(2, dtype=u.dtype)[..., None]):
        high, low = (model.flux_and_jacobian(u + sign * step, 0)[0] for sign in (1, -1))
        torch.testing.assert_close(jacobian[:, field], (high - low) / (2 * h), atol=1e-7, rtol=0)
