"""The parts of the weak form, each against a value that is known without it."""

import numpy as np
import pytest
import torch

from fluxlearn.weak_form.calculus import time_weights
from fluxlearn.weak_form.equations import Columns, Equations
from fluxlearn.weak_form.likelihood import Likelihood
from fluxlearn.weak_form.selection import select_terms
from fluxlearn.weak_form.weights import weigh


def test_time_weights_integrate_by_parts_on_uneven_and_short_windows():
    times = torch.tensor([[0, 0.1, 0.3, 0.7, 0.8], [0, 0.5, 0.5, 0.5, 0.5]], dtype=torch.float64)
    of_states, of_fluxes = time_weights(times, torch.tensor([5, 2]))
    state, loss = 3 - 2 * times - times**2, 2 + 2 * times
    torch.testing.assert_close(of_states @ state[..., None], of_fluxes @ loss[..., None])
    assert of_states.square().sum(2).round().tolist() == [[1, 1, 1], [1, 0, 0]]


def test_instruments_remove_the_bias_of_noise_in_the_states():
    rng, n = np.random.default_rng(0), 20_000
    slope = rng.standard_normal(n).repeat(2)
    copies = slope + rng.standard_normal((2, 2 * n))
    nuisance = 0.01 * rng.standard_normal((3, 2 * n))
    change = 2 * slope + 0.1 * rng.standard_normal(2 * n)
    columns, instruments = (torch.from_numpy(np.vstack([change, nuisance, c])) for c in copies)
    causes = torch.zeros(2 * n).double(), torch.ones(2 * n).double()
    found, layout = [], Columns({"change": 1, "viscous": 2, "diffusion": 1, "flux": 1})
    for tests in (None, instruments):
        fit = weigh(Equations(columns, tests, layout), *causes, 0, 1).moments().likelihood()
        found.append(float(fit.posterior(torch.ones(4).double())[0][0]))
    assert found == pytest.approx([1.0, 2.0], abs=0.05)


def test_selection_finds_a_pair_that_greedy_choice_would_miss():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((500, 12))
    target = design[:, 3] + design[:, 7]
    design[:, 0] = target + 0.2 * rng.standard_normal(500)
    design, target = torch.from_numpy(design * 100), torch.from_numpy(target * 100)
    target = target + torch.from_numpy(rng.normal(size=500))
    fit = Likelihood(design.T @ design, design.T @ target, float(target @ target))
    assert select_terms(fit, torch.linspace(0, 1, 12), most=6) == [3, 7]


def test_selection_tells_two_terms_apart_when_the_noise_was_overestimated():
    gram = 1e4 * torch.tensor([[1, 0.995], [0.995, 1]]).double()
    fit = Likelihood(gram, gram[1], total=1e4 - 150)
    assert select_terms(fit, torch.tensor([0.0, 1.0]), most=2) == [1]
