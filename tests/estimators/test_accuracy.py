"""The default and the symbolic flux against known laws, at small sizes."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import sympy
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from fluxlearn import ConservativeFluxRegressor, PoorFitWarning
from fluxlearn.datasets import (
    make_burgers,
    make_burgers_2d,
    make_dam_break,
    make_test_set,
    simulate,
)
from fluxlearn.metrics import relative_l1_error
from tests.reference.balance_laws import NU, make_balance_law, source_error
from tests.reference.solver import extrude

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def fit(train, **params):
    model = ConservativeFluxRegressor(dx=train.dx, dt=train.dt, random_state=0, **params)
    return model.fit(train.data)


def error(model, test, **keywords):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The prediction leaves")
        final = model.predict(test.initial, times=[test.time], **keywords)[:, 0]
    return relative_l1_error(test.reference, final)


def unseen(problem, n_cells, **keywords):
    sizes = {"n_trajectories": 3, "reference_cells": 1024} | keywords
    return make_test_set(problem, n_cells=n_cells, random_state=1, **sizes)


def floor(test):
    return relative_l1_error(test.reference, test.same_grid)


def waves(n, n_cells, low, high):
    rng, x = np.random.default_rng(0), (np.arange(n_cells) + 0.5) / n_cells
    shape = 0.5 + rng.uniform(0.3, 0.5, (n, 1)) * np.sin(2 * np.pi * (x + rng.random((n, 1))))
    return low + (high - low) * shape


@pytest.fixture(scope="module")
def burgers():
    return fit(make_burgers(n_trajectories=60, n_cells=128, random_state=0))


@pytest.fixture(scope="module")
def dam():
    return make_dam_break(n_trajectories=60, n_cells=128, random_state=0)


def test_burgers_is_as_accurate_as_its_solver_and_better_on_a_finer_grid(burgers):
    coarse, fine = unseen("burgers", 128), unseen("burgers", 512)
    assert error(burgers, coarse) < 1.25 * floor(coarse)
    assert error(burgers, fine, dx=fine.dx) < min(error(burgers, coarse), 0.6 * floor(coarse))
    states = np.linspace(-1, 1, 9)[:, None]
    np.testing.assert_allclose(burgers.wave_speeds(states), states, atol=0.03)


def test_unseen_windows_are_followed_closely(burgers):
    data = make_burgers(n_trajectories=20, n_cells=128, random_state=1).data
    missed, held = (abs(u - data[:, 1:]).sum() for u in (burgers.predict(data), data[:, :1]))
    assert missed < 0.1 * held


def test_leaving_the_training_range_warns_once_and_stays_bounded(burgers):
    start = 3 * make_burgers(n_trajectories=4, n_cells=128, random_state=1).data[:, 0]
    with pytest.warns(UserWarning, match=r"field 'u0' reaches \[-[34]") as caught:
        frames = burgers.predict(start, times=[1.0, 10.0])
    assert len(caught) == 1
    assert abs(frames).max() <= abs(start).max()


def test_the_dam_break_is_as_accurate_as_its_solver_and_has_its_wave_speeds(dam):
    model, test = fit(dam), unseen("dam_break", 128)
    assert error(model, test) < 1.25 * floor(test)
    speeds = model.wave_speeds([[1.0, 0.0], [2.0, 0.0]])
    np.testing.assert_allclose(speeds, [[-1, 1], [-(2**0.5), 2**0.5]], rtol=0.01)


@pytest.mark.parametrize(("noise", "hidden"), [(0.1, False), (0.3, True)])
def test_noise_slows_no_wave_and_warns_only_where_it_hides_the_change(noise, hidden):
    with pytest.warns(PoorFitWarning, match="cannot tell") if hidden else nullcontext():
        model = fit(make_burgers(n_trajectories=100, n_cells=256, noise=noise, random_state=0))
    assert model.boundary_ == "periodic"
    slow, fast = model.wave_speeds([-0.7, 0.7])[:, 0]
    assert fast - slow == pytest.approx(1.4, rel=0.1)


def test_a_non_convex_flux_is_learned_with_no_tuning():
    law = simulate(
        lambda u: u**2 / (u**2 + (1 - u) ** 2), waves(20, 128, 0, 1), dx=1 / 128, dt=0.002
    )
    u = np.linspace(0.05, 0.95, 19)
    exact = 2 * u * (1 - u) / (u**2 + (1 - u) ** 2) ** 2
    np.testing.assert_allclose(fit(law).wave_speeds(u)[:, 0], exact, atol=0.03)


def test_two_dimensions_give_one_speed_per_axis():
    model = fit(make_burgers_2d(n_trajectories=8, n_cells=32, random_state=0), max_epochs=1)
    states = np.linspace(-0.6, 0.6, 5)[:, None]
    np.testing.assert_allclose(model.wave_speeds(states), [states, states], atol=0.04)


@pytest.mark.parametrize("constant", [0, 1])
def test_a_dam_break_in_a_channel_is_as_accurate_as_its_solver(dam, constant):
    test = unseen("dam_break", 128)
    train = Bunch(data=extrude(dam.data[:32], constant), dx=(dam.dx, dam.dx), dt=dam.dt)
    flat = {name: extrude(test[name], constant) for name in ("initial", "reference")}
    assert error(fit(train), Bunch(time=test.time, **flat)) < 1.25 * floor(test)


def test_a_viscosity_is_recovered():
    law = make_balance_law("viscous", n_trajectories=6, n_cells=128, n_steps=20)
    assert fit(law, diffusion=True, max_epochs=1).diffusion_[0] == pytest.approx(NU, rel=0.1)


@pytest.mark.parametrize("name", ["friction", "on_ramp"])
def test_a_source_is_recovered(name):
    law = make_balance_law(name, n_trajectories=12, n_cells=96, n_steps=20)
    assert source_error(fit(law, source=True, max_epochs=1), name, law.data) < 0.1


def test_the_formula_of_shallow_water_is_exact_and_extrapolates(dam):
    model = fit(dam, flux_model="symbolic", field_names=["h", "q"])
    h, q = sympy.symbols("h q")
    found = [{k: float(v) for k, v in f.as_coefficients_dict().items()} for f in model.formula_]
    assert found == [pytest.approx(f, rel=0.02) for f in ({q: 1}, {h**2: 0.5, q**2 / h: 1})]
    np.testing.assert_allclose(model.wave_speeds([[4.0, 2.0]]), [[-1.5, 2.5]], rtol=0.02)


def test_a_law_outside_the_library_warns_and_is_found_with_a_term_of_ones_own():
    law = simulate(lambda u: (2 * u).sin(), waves(20, 128, -3, 3), dx=1 / 128, dt=0.001)
    u = np.linspace(-2.5, 2.5, 21)
    with pytest.warns(ConvergenceWarning, match="clearly worse than a free flux"):
        model = fit(law, flux_model="symbolic", max_epochs=1)
    np.testing.assert_allclose(model.wave_speeds(u)[:, 0], 2 * np.cos(2 * u), atol=0.05)
    model = fit(law, flux_model="symbolic", max_epochs=1, extra_terms=["sin(2*u0)", "exp(u0)"])
    coefficient, term = model.formula_[0].as_coeff_Mul()
    assert (float(coefficient), str(term)) == (pytest.approx(1, rel=0.01), "sin(2*u0)")


def test_a_term_that_is_undefined_on_the_data_is_refused(dam):
    with pytest.raises(ValueError, match=r"log\(u1\) is not finite"):
        fit(dam, flux_model="symbolic", extra_terms=["log(u1)"])
