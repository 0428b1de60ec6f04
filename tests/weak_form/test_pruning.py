import numpy as np
import torch

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.units import Units
from fluxlearn.weak_form import pruning
from fluxlearn.weak_form.pruning import condense

STATES = torch.linspace(-1, 1, 200, dtype=torch.float64)[None]


def fitted(noise, waves=4):
    """A ridge fit of a sine, with its features and the factor of its covariance."""
    blueprint = Blueprint(
        model="structured",
        units=Units((0.0,), (1.0,), (-1.0,), (1.0,), (1.0,), 1.0),
        sides=(("periodic", "periodic"),),
        odd_fields=((),),
        stencil=(2, 3),
        hidden_layer_sizes=(32,),
        activation="tanh",
        integrator="tvd_rk3",
        step=None,
        frame=1.0,
        cells=(64,),
    )
    flux = StructuredFlux(blueprint, torch.Generator().manual_seed(0)).requires_grad_(False)
    design = flux.features(STATES).T / noise
    precision = design.T @ design + torch.eye(design.shape[1])
    flux.coefficients[0, 0] = torch.linalg.solve(
        precision, design.T @ (waves * STATES[0]).sin() / noise
    )
    return flux, precision, torch.linalg.cholesky(precision).inverse().T[None].clone()


def n_units(flux):
    return int(flux.coefficients[0, 0, 2:].count_nonzero())


def test_fewer_units_give_the_same_flux_and_the_same_variance_between_the_probes():
    flux, _, factor = fitted(noise=0.01, waves=2)
    features = flux.features(STATES)
    features = features - features.mean(1, keepdim=True)
    before, spread = flux.coefficients[0] @ features, (factor[0].T @ features).norm()
    condense(flux, factor, STATES[:, [0, -1] * 200], np.random.default_rng(0))
    assert n_units(flux) == pruning.CHEAP_UNITS
    assert (flux.coefficients[0] @ features - before).norm() < 4e-4 * before.norm()
    assert not factor[0, flux.coefficients.flatten() == 0].any()
    assert 0.8 < (factor[0].T @ features).norm() / spread < 1.05


def test_a_rough_flux_keeps_the_units_that_it_needs():
    flux, _, factor = fitted(noise=0.0001, waves=14)
    before = flux.coefficients[0] @ flux.features(STATES)
    condense(flux, factor, STATES, np.random.default_rng(0))
    assert pruning.CHEAP_UNITS < n_units(flux) < 32
    assert (flux.coefficients[0] @ flux.features(STATES) - before).std() < 4e-4 * before.std()
