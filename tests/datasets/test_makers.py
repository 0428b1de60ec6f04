import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn import datasets
from fluxlearn.datasets import make_burgers, make_dam_break, make_test_set, true_flux
from fluxlearn.metrics import relative_l1_error
from fluxlearn.preprocessing import Coarsener

STATES = {
    "burgers": (32,),
    "dam_break": (32, 2),
    "shu_osher": (32, 3),
    "burgers_2d": (32, 32),
    "radial_dam_break": (32, 32, 3),
}


@pytest.mark.parametrize(("name", "state"), STATES.items())
def test_one_seed_is_one_problem_on_any_grid(name, state):
    make = getattr(datasets, f"make_{name}")
    settings = {"n_steps": 1, "random_start": False, "random_state": 3}
    coarse = make(n_trajectories=2, n_cells=32, **settings)
    fine = make(n_trajectories=3, n_cells=96, **settings)
    assert coarse.data.shape == (2, 2, *state)
    assert_allclose(coarse.dx, 3 * np.array(fine.dx))
    averaged = Coarsener(np.full(np.size(fine.dx), 3)).transform(fine.data[:2, 0])
    assert_allclose(averaged, coarse.data[:, 0], atol=2e-4 if "radial" in name else 1e-7)


def test_initial_states_are_the_papers():
    settings = {"n_trajectories": 1, "n_steps": 1, "random_start": False, "random_state": 0}
    burgers, edges = make_burgers(**settings), np.linspace(0, 2 * np.pi, 513)
    alpha, beta = burgers.parameters.values()
    assert_allclose(burgers.data[0, 0], alpha - beta * np.diff(np.cos(edges)) / burgers.dx)
    gas = datasets.make_shu_osher(**settings)
    p, x = {name: value[0] for name, value in gas.parameters.items()}, -5 + 300.5 * gas.dx
    momentum = p["rho_l"] * p["u_l"]
    assert_allclose(
        gas.data[0, 0, 0], [p["rho_l"], momentum, p["p_l"] / 0.4 + momentum * p["u_l"] / 2]
    )
    assert_allclose(
        gas.data[0, 0, 300], [1 + p["epsilon"] * np.sin(5 * x), 0, p["p_r"] / 0.4], 1e-3
    )
    assert gas.data[0, 0, -1, 0] == pytest.approx(1, abs=1e-4)


def test_the_radial_dam_holds_the_volume_of_its_ellipse():
    made = datasets.make_radial_dam_break(
        n_trajectories=3, n_cells=16, n_steps=1, random_start=False, random_state=0
    )
    p = made.parameters
    column = np.pi * p["radius_1"] * p["radius_2"] * (p["h_in"] - p["h_out"])
    assert_allclose(
        made.data[:, 0, ..., 0].sum((1, 2)) * np.prod(made.dx) - 36 * p["h_out"], column, 1e-4
    )


def test_windows_are_cut_from_the_long_run_at_their_start_times():
    settings = {"n_trajectories": 200, "n_cells": 32, "random_state": 0}
    windows, whole = make_burgers(**settings), make_burgers(**settings, n_steps=300)
    starts = np.rint(windows.start_times / 0.005).astype(int)
    assert 0 <= starts.min() < 10 and 270 < starts.max() <= 280
    expected = [run[start : start + 21] for run, start in zip(whole.data, starts, strict=True)]
    assert abs(windows.data - expected).mean() < 2e-4
    assert_allclose(np.percentile(windows.parameters["beta"], [0, 50, 100]), [0.75, 1, 1.25], 0.04)


def test_noise_is_a_share_of_each_fields_mean_size():
    settings = {"n_trajectories": 8, "n_cells": 64, "random_state": 0}
    clean, noisy = make_dam_break(**settings).data, make_dam_break(**settings, noise=0.2).data
    assert_allclose((noisy - clean).std((0, 1, 2)), 0.2 * abs(clean).mean((0, 1, 2)), rtol=0.03)
    assert_array_equal(noisy, make_dam_break(**settings, noise=0.2).data)


def test_a_test_set_is_unseen_and_its_reference_is_nearer_the_truth():
    test = make_test_set("burgers", n_cells=32, time=0.5, reference_cells=512, random_state=0)
    seen = make_burgers(n_trajectories=8, n_cells=8, n_steps=1, random_state=0).parameters
    assert not np.isin(test.parameters["alpha"], seen["alpha"]).any()
    alpha, beta = (values[:, None] for values in test.parameters.values())
    x = exact = (np.arange(1024) + 0.5) * 2 * np.pi / 1024
    for _ in range(60):
        exact = alpha + beta * np.sin(x - 0.5 * exact)
    exact = exact.reshape(8, 32, 32).mean(2)
    assert relative_l1_error(exact, test.reference) < relative_l1_error(exact, test.same_grid) / 10


def test_a_test_set_takes_given_parameters():
    small = {"n_cells": 16, "reference_cells": 32, "random_state": 0}
    test = make_test_set("dam_break", parameters={"h_l": [3.57, 3], "v_l": 0}, **small)
    assert test.time == 1
    assert_allclose(test.initial[:, 0], [[3.57, 0], [3, 0]])
    with pytest.raises(ValueError, match="keys from"):
        make_test_set("dam_break", parameters={"height": 3}, **small)


def test_a_two_dimensional_reference_keeps_the_total():
    test = make_test_set("burgers_2d", n_cells=8, reference_cells=20, time=0.5, random_state=0)
    assert_allclose(test.reference.sum((1, 2)), test.initial.sum((1, 2)))


@pytest.mark.parametrize(
    ("name", "state", "flux"),
    [
        ("burgers", [3], [[4.5]]),
        ("dam_break", [2, 6], [[6, 20]]),
        ("shu_osher", [2, 6, 19], [[6, 22, 69]]),
        ("burgers_2d", [3], [[[4.5]], [[4.5]]]),
        ("radial_dam_break", [2, 6, -2], [[[6, 20, -6]], [[-2, -6, 4]]]),
    ],
)
def test_true_flux_by_hand(name, state, flux):
    result = pickle.loads(pickle.dumps(true_flux(name)))([state])
    assert result.shape == np.shape(flux)
    assert_allclose(result, flux)


@pytest.mark.parametrize(
    "bad", [{"n_cells": 1}, {"noise": -1}, {"n_steps": 0}, {"random_start": 2}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_burgers(**bad)
