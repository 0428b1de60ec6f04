import torch

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.units import Units
from fluxlearn.weak_form import pruning
from fluxlearn.weak_form.pruning import prune

STATES = torch.linspace(-1, 1, 200, dtype=torch.float64)[None]


def fitted(noise):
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
        precision, design.T @ (4 * STATES[0]).sin() / noise
    )
    return flux, precision, torch.linalg.cholesky(precision).inverse().T[None].clone()


def test_units_are_dropped_within_the_budget_and_stay_dropped():
    flux, precision, factor = fitted(noise=0.01)
    before = flux.coefficients.flatten().clone()
    prune(flux, factor, gain=0.0)
    after = flux.coefficients.flatten()
    dropped = after == 0
    assert dropped.sum() >= 4
    assert not dropped[:2].any(), "the polynomial stays"
    assert 0 < (after - before) @ precision @ (after - before) <= 0.1
    assert not factor[0, dropped].any()
    values = flux.flux_and_jacobian(STATES, 0)[0]
    torch.testing.assert_close(values, after[None] @ flux.features(STATES))
    assert (values - (4 * STATES).sin()).abs().max() < 0.02


def test_better_data_keeps_more_units():
    kept = []
    for noise in (0.1, 0.0001):
        flux, _, factor = fitted(noise)
        prune(flux, factor, gain=0.0)
        kept.append(flux.coefficients.count_nonzero())
    assert kept[0] < kept[1]


def test_a_larger_change_is_accepted_only_for_a_costly_network(monkeypatch):
    def kept(cheap_units):
        monkeypatch.setattr(pruning, "CHEAP_UNITS", cheap_units)
        flux, precision, factor = fitted(noise=0.0001)
        before = flux.coefficients.flatten().clone()
        prune(flux, factor, gain=3e6)
        moved = flux.coefficients.flatten() - before
        return int(flux.coefficients[0, 0, 2:].count_nonzero()), moved @ precision @ moved

    (most, small), (fewest, large) = kept(32), kept(0)
    assert small <= 0.1 < large <= 3
    assert fewest < most - 1
    assert kept(most - 1)[0] == most - 1
